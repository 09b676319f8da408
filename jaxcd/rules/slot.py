"""One time slot: the only transition in jaxcd."""

from typing import NamedTuple

import jax
from jax import Array

from jaxcd.lanes.arrays import read, stack_rows
from jaxcd.lanes.draws import Dice
from jaxcd.lanes.packing import Record
from jaxcd.lanes.tiles import each_node
from jaxcd.rules.consumption import Usage, consume
from jaxcd.rules.generation import Attempts, generate
from jaxcd.rules.links import decay_of, with_decay
from jaxcd.rules.structure import Engine, Odds, State
from jaxcd.rules.swapping import Swaps, choose_swaps, free_swapped, join_chains


class Events(NamedTuple):
    """What happened in a slot, in storage order. The compiler drops the parts nobody reads."""

    attempts: Attempts
    swaps: Swaps
    usage: list[Usage]
    v: Array  # [nodes, samples]
    k: Array


def run_slot(engine: Engine, odds: Odds, state: State) -> tuple[State, Events]:
    dice = Dice.for_slot(state.stream, state.slot)
    links = apply_cutoff(engine, odds, state.links)  # 1
    links, attempts = generate(engine, odds, dice, links)  # 2
    swaps = choose_swaps(engine, odds, dice, links)  # 3
    links = join_chains(engine, swaps, links)  # 3 and 4

    def finish(node: Array, own: Record, picks: Record) -> tuple[Record, Usage]:
        return consume(engine, odds, dice, node, free_swapped(own, picks))

    links, usage = each_node(engine.layout, finish, links, swaps.picks)  # 5
    v, k = measure(usage)  # 6
    return State(links, state.stream, state.slot + 1), Events(attempts, swaps, usage, v, k)


def apply_cutoff(engine: Engine, odds: Odds, links: Record) -> Record:
    """Every age grows by one, and links that reach the cutoff go."""
    older = links.increment("age")
    if "decay" in links:
        rate = odds.decay_rate[engine.layout.holder, None] + read(odds.decay_rate, links["far"])
        older = with_decay(older, decay_of(links) + rate)
    return older.keep(links.has("length") & (older["age"] < odds.cutoff))


def measure(usage: list[Usage]) -> tuple[Array, Array]:
    """The number of other nodes that share a link with each node, and the number of such links."""
    sums = jax.tree.map(stack_rows, *(each.counts for each in usage))
    return sums["partner"], sums["link"]


def flush(engine: Engine, nodes: Array, state: State) -> State:
    """Remove every link with an end at one of the nodes marked in `nodes`."""
    marked = nodes[engine.layout.order]
    hit = marked[engine.layout.holder, None] | read(marked, state.links["far"])
    return state._replace(links=state.links.keep(~hit))
