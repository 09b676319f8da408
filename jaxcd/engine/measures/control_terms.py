"""Control variates: sums of mean zero that move with a reading, and are regressed out of it.

Each is the outcome of a Bernoulli trial minus its probability, times something that was known
before the draw. So it is a martingale difference, and its mean is zero in any state.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcd.engine.measures.definition import ControlVariates, Slot
from jaxcd.engine.physics.consumption import Usage, over_usage
from jaxcd.engine.physics.generation import makes_raw_links
from jaxcd.engine.physics.links import Held
from jaxcd.engine.vector.arrays import count, narrowed, scatter, stack_rows, total
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import places
from jaxcd.engine.vector.mapping import map_nodes
from jaxcd.engine.vector.random_streams import fraction


def _surprise(counts: Array, success: Array, p: Array) -> Array:
    return jnp.where(counts, success.astype(jnp.float32) - p, 0)


def _of_consumption(slot: Slot) -> list[Array]:
    """The trials of a node's pairs, by whether the pair shared one link, two or more."""
    engine, params, events, *_ = slot

    def at_node(node: Array, own: Held, usage: Usage) -> Array:
        kind = jnp.where(usage.drawn, jnp.minimum(usage.shared, 3) + usage.wanted * np.uint8(3), 0)
        return count(narrowed(kind, 6)[:, None] == places(6, np.uint8) + 1, engine.layout.widest)

    counts, p = (
        over_usage(engine, events.consumption, at_node).astype(jnp.float32),
        params.consume.p,
    )
    if (
        p.ndim or not engine.consuming
    ):  # probabilities by pair would cost a table lookup for each qubit
        return [jnp.zeros_like(counts[:, 0])] * 3
    return [counts[:, 3 + kind] * (1 - p) - counts[:, kind] * p for kind in range(3)]


def _of_generation(slot: Slot) -> list[Array]:
    """The trials of a node's channels, by whether the two nodes already shared a link."""
    engine, params, events, *_ = slot
    layout, parts = engine.layout, []
    possible, succeeded, made = events.attempts
    surprise = total(_surprise(possible, succeeded, params.generate.p))
    # New links show in the keys, unless they are raw.
    shown = made & ~makes_raw_links(engine, params) if engine.purifying else made
    neighbors, made = narrowed(layout.far[:, None] + 1, layout.nodes), count(shown, layout.widest)
    for group in layout.groups:
        own, far, new = (
            group.registers(x, layout.register_size) for x in (surprise, neighbors, made)
        )
        linked = count(group.of(events.generated.keys).swapaxes(0, 1)[:, :, None] == far) > new
        parts.append([jax.vmap(total)(jnp.where(x, own, 0)) for x in (linked, ~linked)])
    return jax.tree.map(stack_rows, *parts)


def _of_swaps(slot: Slot) -> list[Array]:
    """A node's own trial, and those of the nodes that picked a link to it.

    Each comes alone, and where the swap would take the last link to a partner.
    """
    engine, params, events, *_ = slot
    swaps, nodes = events.swaps, engine.layout.nodes
    surprise = fence(
        swaps.made.astype(jnp.float32) - swaps.possible.astype(jnp.float32) * params.swap.p
    )
    if swaps.ends is None:
        return [surprise, *[jnp.zeros_like(surprise)] * 3]

    def shared(node: Array, keys: Array, *picked: Array) -> list[Array]:
        return [count(keys == each, engine.layout.widest) for each in picked]

    far = swaps.ends["far"]
    last = (
        jnp.stack(map_nodes(engine.layout, shared, events.purified.keys, *narrowed(far + 1, nodes)))
        == 1
    )
    # One scatter carries both sums: whole numbers, rounded at random, in two halves of a word.
    unit = jnp.maximum(1, 2**15 // (engine.own.widest + 1)).astype(jnp.float32)
    steps = jnp.floor(surprise * unit + fraction(events.rng.high)).astype(jnp.int32)
    both = scatter(jnp.zeros_like(steps), far, jnp.where(last, steps << 16, steps), "add")
    spare = both << 16 >> 16
    theirs = [x.astype(jnp.float32) / unit for x in (spare, (both - spare) >> 16)]
    return [surprise, surprise * (last[0].astype(jnp.float32) + last[1]), *theirs]


def _of_nodes(slot: Slot) -> list[Array]:
    return [*_of_consumption(slot), *_of_generation(slot), *_of_swaps(slot)]


def _of_demands(slot: Slot) -> list[Array]:
    """A demand's own trial, by the links that its pair had and by whether its queue was full."""
    requests, params = slot.events.requests, slot.params
    links, room = requests.available, requests.waited < params.queue
    if params.request_size is not None:  # 1 stands for just enough
        links = jnp.maximum(links + 1, params.request_size) - params.request_size
    kinds = links == 1, links == 2, links > 2, (links == 0) & room, room & (requests.waited > 0)
    return [_surprise(kind, requests.arrived, params.request.p) for kind in kinds]


NODE_CONTROL_VARIATES = ControlVariates(_of_nodes, lambda engine: 9)
DEMAND_CONTROL_VARIATES = ControlVariates(_of_demands, lambda engine: 5)
