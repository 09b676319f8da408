"""Steps 3 and 4: every node picks a pair, the swaps chain up, and long links go."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd.lanes.arrays import lookup, scatter, stack_rows, u32
from jaxcd.lanes.draws import Dice, Purpose, heads
from jaxcd.lanes.fence import fence
from jaxcd.lanes.layout import places
from jaxcd.lanes.packing import Record, plan_fields
from jaxcd.lanes.tiles import each_node
from jaxcd.rules.links import joined
from jaxcd.rules.structure import Engine, Odds
from jaxcd.rules.view import NodeView, ask


class Swaps(NamedTuple):
    """What each node decided, [nodes, samples]."""

    possible: Array  # the policy found a pair
    succeeded: Array
    picks: Record  # places of the `first` and `second` qubit, from 1; blank with no swap
    ends: Record  # [2, nodes, samples] the links in those qubits

    @property
    def made(self) -> Array:
        return self.picks.has("first")


def choose_swaps(engine: Engine, odds: Odds, dice: Dice, links: Record) -> Swaps:
    """Every node picks a pair by the policy, and swaps it with probability q."""
    layout = engine.layout

    def choose(node: Array, own: Record) -> tuple[None, Any]:
        view = NodeView(own, node, layout, engine.neighbors, dice, engine.max_length)
        return None, ask(engine.policy, view)

    _, choices = each_node(layout, choose, links)
    first, second = (stack_rows(*(choice[side] for choice in choices)) for side in (0, 1))
    ends = jax.tree.map(stack_rows, *(choice[side] for side in (2, 3) for choice in choices))

    node = places(layout.nodes)
    possible = (first > 0) & (second > 0) & (first != second)
    picks = Record.of(
        plan_fields(first=layout.widest, second=layout.widest), first=first, second=second
    )
    return Swaps(
        possible=possible,
        succeeded=heads(dice.draw(Purpose.SUCCEED, node), odds.succeed),
        picks=fence(picks.keep(possible & heads(dice.draw(Purpose.SWAP, node), odds.swap))),
        ends=ends.map(lambda word: word.reshape(2, layout.nodes, -1)),
    )


def join_chains(engine: Engine, swaps: Swaps, links: Record) -> Record:
    """Give the outer qubits of each chain their new link; none if it failed or is too long."""
    layout, max_length, ends = engine.layout, engine.max_length, swaps.ends

    # A link goes onward if its far qubit is swapped too. Its place then names the side by
    # which the chain leaves that node. A failed swap makes the whole chain too long.
    theirs = swaps.picks.map(lambda word: lookup(word, ends["far"]))
    into_first = theirs["first"] == ends["place"] + 1
    onward = into_first | (theirs["second"] == ends["place"] + 1)
    ends = fence(
        ends.replace(
            onward=onward,
            place=jnp.where(onward, into_first.astype(u32), ends["place"]),
            length=jnp.where(swaps.succeeded, ends["length"], max_length + 1),
        )
    )

    # Each round doubles how far an end has followed its chain. Whatever is still going
    # onward after M - 1 links is too long, and a closed loop has no outer qubit to write to.
    reach = ends
    for _ in range(max(0, min(max_length - 1, layout.nodes) - 1).bit_length()):
        reach = _follow(reach, max_length)

    link = joined(ends, reach.map(lambda word: word[::-1]), max_length)
    link = link.keep(~link.has("onward") & (link["length"] <= max_length))
    outer = swaps.made & ~ends.has("onward")
    row = jnp.where(outer, layout.row(ends["far"], ends["place"]), layout.spare_qubit)
    return links.map(lambda old, word: scatter(old, row, word), link)


def _follow(ends: Record, max_length: int) -> Record:
    onward = ends.has("onward")
    _, nodes, samples = onward.shape
    row = jnp.where(onward, ends["place"] * nodes + ends["far"], 0)
    beyond = ends.map(lambda word: lookup(word.reshape(-1, samples), row))
    return fence(ends.overlay(onward, joined(ends, beyond, max_length)))


def free_swapped(own: Record, picks: Record) -> Record:
    """Free the two qubits that a node swapped."""
    number = places(len(own["far"])) + 1
    return fence(own.keep((number != picks["first"]) & (number != picks["second"])))
