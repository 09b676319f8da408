"""Steps 4 and 5: every node picks a pair, the swaps chain up, and long links go."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcd.engine.decisions.view import NodeView, Scene
from jaxcd.engine.physics import swap_chains
from jaxcd.engine.physics.links import Held, keep_only, link_in, write_rows
from jaxcd.engine.state import Engine, SlotParameters
from jaxcd.engine.stream_ids import StreamId
from jaxcd.engine.vector.arrays import lookup, permute_rows, u32
from jaxcd.engine.vector.backends import by_backend
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.few_nodes import map_few
from jaxcd.engine.vector.layout import Layout, places
from jaxcd.engine.vector.mapping import map_nodes
from jaxcd.engine.vector.packing import Record, plan_fields
from jaxcd.engine.vector.random_streams import Probability


class PickedPair(NamedTuple):
    first: Array  # the number of a qubit, from 1; 0 for none
    second: Array
    log_probability: Array | None


class Swaps(NamedTuple):
    """What each node did, [nodes, samples]. The first three are counts."""

    possible: Array  # pairs that the policy found
    made: Array
    succeeded: Array
    log_probability: Array | None = (
        None  # of the picks that had logits, where the q trial let them count
    )
    ends: Record | None = None  # [2, nodes, samples] the links of a node's one pair
    mates: Record | None = None  # [qubits, samples] with many pairs, what each was swapped with


def pair_items(engine: Engine, node: Array, pairs: int) -> Array:
    """The numbers of the trials for a node's first pairs."""
    return node + places(pairs) * engine.own.nodes


def over_enabled_trials(
    engine: Engine, params: SlotParameters, keys: Array, enabled: Array, rule: Callable[..., Any]
) -> Any:
    """`rule(items, probability, is_enabled)` of each node's trials of q. The first few count."""

    def at_node(node: Array, own: Array, count: Array, probability: Probability) -> Any:
        trials = engine.policy.trials(len(own))
        return rule(pair_items(engine, node, trials), probability, places(trials) < count)

    return map_nodes(engine.layout, at_node, keys, enabled, params.swap)


def ask_nodes(scene: Scene, held: Held, ask: Callable[[NodeView], Any]) -> Any:
    """Each node's answer from its view. A CPU spares those that are known never to swap."""
    layout, few = scene.engine.layout, scene.engine.tables.get("swappers")

    def at_node(node: Array, own: Held) -> Any:
        return ask(NodeView(own, node, scene))

    if few is None:
        return map_nodes(layout, at_node, held)
    return by_backend(
        cpu=lambda: map_few(layout, few, at_node, held),
        accelerator=lambda: map_nodes(layout, at_node, held),
    )


def swap_once(
    scene: Scene, held: Held, policy: Callable[[NodeView], PickedPair]
) -> tuple[Record, Swaps]:
    """Every node picks a pair by the policy, and swaps it with probability q."""
    engine, params, rng = scene.engine, scene.params, scene.rng
    layout, links, node = engine.layout, held.links, places(engine.layout.nodes)

    first, second, log_probability = ask_nodes(scene, held, policy)
    ends = link_in(layout, links, node, fence(jnp.stack([first, second])))

    possible = (first > 0) & (second > 0) & (first != second)
    wants_swap = rng.bernoulli(StreamId.SWAP, node, params.swap, known=True)
    succeeds = rng._replace(window=None).bernoulli(StreamId.SUCCEED, node, params.succeed)
    fields = plan_fields(first=layout.widest, second=layout.widest)
    picks = fence(Record.of(fields, first=first, second=second).keep(possible & wants_swap))

    links = _without_picks(
        layout, _join_chains(engine, params, picks, succeeds, ends, links), picks
    )
    made = picks.has("first")
    found, tried, succeeded = (x.astype(u32) for x in (possible, made, made & succeeds))
    log_probability = None if log_probability is None else jnp.where(wants_swap, log_probability, 0)
    return links, Swaps(found, tried, succeeded, log_probability, ends)


def _without_picks(layout: Layout, links: Record, picks: Record) -> Record:
    """Free the two qubits that a node swapped. `picks` has their numbers, or is blank."""
    own, number = (
        picks.map(lambda word: permute_rows(word, layout.owner)[:, None]),
        layout.numbers(),
    )
    kept = keep_only(
        links.map(layout.by_register), (number != own["first"]) & (number != own["second"])
    )
    return kept.map(lambda word: word.reshape(layout.qubits, -1))


def _join_chains(
    engine: Engine,
    params: SlotParameters,
    picks: Record,
    succeeds: Array,
    ends: Record,
    links: Record,
) -> Record:
    """Give the outer qubits of each chain their new link; none if it failed or is too long."""
    layout, max_length, node = engine.layout, engine.max_length, places(engine.layout.nodes)
    ends = swap_chains.as_chains(params, node, ends)

    # A link goes onward if its far qubit is swapped too. Its place then names the side by
    # which the chain leaves that node. A failed swap makes the whole chain too long.
    theirs = picks.map(lambda word: lookup(word, ends["far"]))
    into_first = theirs["first"] == ends["place"] + 1
    onward = into_first | (theirs["second"] == ends["place"] + 1)
    ends = fence(
        ends.replace(
            onward=onward,
            place=jnp.where(onward, into_first.astype(u32), ends["place"]),
            length=jnp.where(succeeds, ends["length"], max_length + 1),
        )
    )

    # A closed loop has no outer qubit to write to.
    outer = picks.has("first") & ~ends.has("onward")
    reach = swap_chains.followed(
        engine,
        swap_chains.through_swap(params, node, ends),
        lambda x: x["place"] * layout.nodes + x["far"],
        max_length - 1,
        layout.nodes,
        outer[::-1],
    )
    chain = swap_chains.joined(ends, reach.map(lambda word: word[::-1]), max_length)
    link = swap_chains.as_link(engine, params, ends["far"], ends, chain)
    return write_rows(layout, links, layout.row(ends["far"], ends["place"]), link, outer)
