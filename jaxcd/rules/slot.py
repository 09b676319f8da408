"""One time slot: the only transition in jaxcd."""

from typing import Any, NamedTuple

from jax import Array

from jaxcd.lanes.arrays import read, u32
from jaxcd.lanes.draws import Dice
from jaxcd.lanes.packing import Record
from jaxcd.rules.consumption import Consumption, consume
from jaxcd.rules.generation import Attempts, generate
from jaxcd.rules.links import Held, decay_of, held_links, with_decay
from jaxcd.rules.many_swaps import swap_many
from jaxcd.rules.requests import serve
from jaxcd.rules.structure import Engine, Odds, State
from jaxcd.rules.swapping import Swaps, swap_once

_ONE = u32(1)


class Events(NamedTuple):
    """What happened in a slot, in storage order. The compiler drops the parts nobody reads."""

    dice: Dice
    aged: Record  # the links after step 1
    attempts: Attempts
    generated: Held  # after step 2
    swaps: Swaps
    swapped: Record  # after step 4
    requests: Any  # `Requests`, if there are demands
    consumption: Consumption


def run_slot(
    engine: Engine, odds: Odds, state: State, dice: Dice | None = None, slots: Any = _ONE
) -> tuple[State, Events]:
    """The next slot; or, with the `dice` of a jump, the last of `slots`, the rest being idle."""
    dice = dice or Dice.for_slot(state.stream, state.slot)
    swap = swap_many if engine.policy.swaps_many else swap_once

    aged = apply_cutoff(engine, odds, state.links, slots)  # 1
    links, attempts = generate(engine, odds, dice, aged)  # 2
    generated = held_links(engine.layout, links)
    swapped, swaps = swap(engine, odds, dice, generated)  # 3 and 4
    links, requests = swapped, None
    if engine.demands is not None:
        links, requests = serve(engine, odds, dice, links, state.waiting)  # 5
    links, consumption = consume(engine, odds, dice, links)  # 5 and 6

    after = State(links, state.stream, state.slot + slots, requests and requests.waiting)
    return after, Events(dice, aged, attempts, generated, swaps, swapped, requests, consumption)


def apply_cutoff(engine: Engine, odds: Odds, links: Record, slots: Any) -> Record:
    """Every age grows, and links that reach the cutoff go."""
    older = links.increment("age", slots)
    if "decay" in links:
        rate = odds.decay_rate[engine.layout.holder, None] + read(odds.decay_rate, links["far"])
        older = with_decay(older, decay_of(links) + rate * slots.astype(rate.dtype))
    return older.keep(links.has("length") & (older["age"] < odds.cutoff))


def flush(engine: Engine, nodes: Array, state: State) -> State:
    """Remove every link with an end at one of the nodes marked in `nodes`."""
    marked = nodes[engine.layout.order]
    hit = marked[engine.layout.holder, None] | read(marked, state.links["far"])
    return state._replace(links=state.links.keep(~hit))
