"""Sums of mean zero that move with a reading, so that regressing them out cuts its noise.

Each is a coin minus its probability, times something that was known before the toss.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd.lanes.arrays import fold, narrowed, scatter, stack_rows, total, u32
from jaxcd.lanes.fence import fence
from jaxcd.lanes.packing import Record
from jaxcd.lanes.tiles import map_nodes
from jaxcd.measures.definition import Controls, Slot
from jaxcd.rules.consumption import Usage, pair_coin
from jaxcd.rules.links import partner_keys


def _surprise(counts: Any, heads: Any, p: Array) -> Array:
    return jnp.where(counts, heads.astype(jnp.float32) - p, 0)


def _of_consumption(slot: Slot) -> list[Array]:
    """The coins of a node's pairs, by whether the pair shared one link, two or more."""
    engine, odds, events, *_ = slot

    def at_node(node: Array, usage: Usage) -> list[Array]:
        marks, p = usage.marks, pair_coin(engine, odds, node, usage.links["far"])[1].p
        kinds = usage.shared == 1, usage.shared == 2, usage.shared > 2
        return [total(_surprise(marks.has("tossed") & x, marks.has("wanted"), p)) for x in kinds]

    groups = zip(engine.layout.groups, events.usage, strict=True)
    return jax.tree.map(stack_rows, *(jax.vmap(at_node)(x.members, usage) for x, usage in groups))


def _of_generation(slot: Slot) -> list[Array]:
    """The coins of a node's channels, by whether the two nodes already shared a link."""
    engine, odds, events, *_ = slot
    layout, parts = engine.layout, []
    surprise = fence(_surprise(*events.attempts[:2], odds.generate.p))
    keys, neighbors = partner_keys(events.aged, layout.nodes), layout.far[:, None] + 1
    for group in layout.groups:
        own, far = (group.registers(x, layout.register_size) for x in (surprise, neighbors))
        same = group.of(keys).swapaxes(0, 1)[:, :, None] == narrowed(far, layout.nodes)
        linked = fence(fold(jnp.maximum, same.astype(keys.dtype))) > 0
        parts.append([jax.vmap(total)(jnp.where(x, own, 0)) for x in (linked, ~linked)])
    return jax.tree.map(stack_rows, *parts)


def _of_swaps(slot: Slot) -> list[Array]:
    """A node's own coin, and those of the nodes that picked a link to it.

    Each comes alone, and where the swap would take the last link to a partner.
    """
    engine, odds, events, *_ = slot
    swaps, nodes = events.swaps, engine.layout.nodes
    surprise = fence(
        swaps.made.astype(jnp.float32) - swaps.possible.astype(jnp.float32) * odds.swap.p
    )
    if swaps.ends is None:
        return [surprise]

    def is_last(node: Array, own: Record, far: Array) -> Array:
        keys = partner_keys(own, nodes)
        return total((keys[:, None] == narrowed(far + 1, nodes)).astype(u32)) == 1

    far = swaps.ends["far"]
    last = map_nodes(engine.layout, is_last, events.generated, far.swapaxes(0, 1)).swapaxes(0, 1)
    costly = jnp.where(last, surprise, 0)
    blank = jnp.zeros_like(surprise)
    theirs = [scatter(blank, far, x, "add") for x in (jnp.stack([surprise, surprise]), costly)]
    return [surprise, costly[0] + costly[1], *theirs]


def _of_nodes(slot: Slot) -> list[Array]:
    return [*_of_consumption(slot), *_of_generation(slot), *_of_swaps(slot)]


def _of_demands(slot: Slot) -> list[Array]:
    """A demand's own coin, by the links that its pair had and by whether its queue was full."""
    requests, odds = slot.events.requests, slot.odds
    links, room = requests.available, requests.waited < odds.queue
    kinds = links == 1, links == 2, links > 2, (links == 0) & room, room & (requests.waited > 0)
    return [_surprise(kind, requests.arrived, odds.request.p) for kind in kinds]


NODE_CONTROLS = Controls(_of_nodes, lambda engine: 6 if engine.policy.swaps_many else 9)
DEMAND_CONTROLS = Controls(_of_demands, lambda engine: 5)
