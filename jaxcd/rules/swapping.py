"""Steps 4 and 5: every node picks a pair, the swaps chain up, and long links go."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcd.lanes.arrays import lookup, permute_rows, u32
from jaxcd.lanes.draws import Chance
from jaxcd.lanes.fence import fence
from jaxcd.lanes.few_nodes import map_few
from jaxcd.lanes.layout import Layout, places
from jaxcd.lanes.packing import Record, plan_fields
from jaxcd.lanes.tiles import map_nodes
from jaxcd.rules import chains
from jaxcd.rules.links import Held, keep_only, link_in, write_rows
from jaxcd.rules.purposes import Purpose
from jaxcd.rules.structure import Engine, Odds
from jaxcd.rules.view import NodeView, Scene


class Choice(NamedTuple):
    first: Array  # the number of a qubit, from 1; 0 for none
    second: Array
    log_chance: Any


class Swaps(NamedTuple):
    """What each node did, [nodes, samples]. The first three are counts."""

    possible: Array  # pairs that the policy found
    made: Array
    succeeded: Array
    log_chance: Any = None  # of the picks that had logits, where the q coin let them count
    ends: Any = None  # [2, nodes, samples] the links of a node's one pair


def pair_items(engine: Engine, node: Array, pairs: int) -> Array:
    """The numbers of the coins for a node's first pairs."""
    return node + places(pairs) * engine.layout.nodes


def over_live_coins(
    engine: Engine, odds: Odds, keys: Array, live: Array, rule: Callable[..., Any]
) -> Any:
    """`rule(items, chance, is_live)` of each node's q coins, of which the first `live` count."""

    def at_node(node: Array, own: Array, count: Array, chance: Chance) -> Any:
        coins = engine.policy.coins(len(own))
        return rule(pair_items(engine, node, coins), chance, places(coins) < count)

    return map_nodes(engine.layout, at_node, keys, live, odds.swap)


def ask_nodes(scene: Scene, held: Held, ask: Callable[[NodeView], Any]) -> Any:
    """Each node's answer from its view; zeros from those that are known never to swap."""
    layout, few = scene.engine.layout, scene.engine.tables.get("swappers")

    def at_node(node: Array, own: Held) -> Any:
        return ask(NodeView(own, node, scene))

    return map_nodes(layout, at_node, held) if few is None else map_few(layout, few, at_node, held)


def swap_once(
    scene: Scene, held: Held, policy: Callable[[NodeView], Choice]
) -> tuple[Record, Swaps]:
    """Every node picks a pair by the policy, and swaps it with probability q."""
    engine, odds, dice = scene.engine, scene.odds, scene.dice
    layout, links, node = engine.layout, held.links, places(engine.layout.nodes)

    first, second, log_chance = ask_nodes(scene, held, policy)
    ends = link_in(layout, links, node, fence(jnp.stack([first, second])))

    possible = (first > 0) & (second > 0) & (first != second)
    heads = dice.toss(Purpose.SWAP, node, odds.swap, known=True)
    succeeds = dice._replace(window=None).toss(Purpose.SUCCEED, node, odds.succeed)
    fields = plan_fields(first=layout.widest, second=layout.widest)
    picks = fence(Record.of(fields, first=first, second=second).keep(possible & heads))

    links = _without_picks(layout, _join_chains(engine, odds, picks, succeeds, ends, links), picks)
    made = picks.has("first")
    counts = (x.astype(u32) for x in (possible, made, made & succeeds))
    log_chance = None if log_chance is None else jnp.where(heads, log_chance, 0)
    return links, Swaps(*counts, log_chance, ends)  # type: ignore[call-arg]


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
    engine: Engine, odds: Odds, picks: Record, succeeds: Array, ends: Record, links: Record
) -> Record:
    """Give the outer qubits of each chain their new link; none if it failed or is too long."""
    layout, max_length, node = engine.layout, engine.max_length, places(engine.layout.nodes)
    ends = chains.as_chains(odds, node, ends)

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
    reach = chains.followed(
        engine,
        chains.through_swap(odds, node, ends),
        lambda x: x["place"] * layout.nodes + x["far"],
        min(max_length - 1, layout.nodes),
        outer[::-1],
    )
    chain = chains.joined(ends, reach.map(lambda word: word[::-1]), max_length)
    link = chains.as_link(engine, odds, ends["far"], ends, chain)
    return write_rows(layout, links, layout.row(ends["far"], ends["place"]), link, outer)
