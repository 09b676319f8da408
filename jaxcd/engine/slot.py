"""One time slot: the only transition in jaxcd."""

from typing import Any, NamedTuple

from jax import Array

from jaxcd.engine.physics.consumption import Consumption, consume
from jaxcd.engine.physics.generation import Attempts, generate
from jaxcd.engine.physics.links import (
    Held,
    counts,
    cutoff_of,
    end_of_life,
    held_links,
    keep_only,
    taken,
)
from jaxcd.engine.physics.purification import Purifications, purify
from jaxcd.engine.physics.requests import serve
from jaxcd.engine.physics.swapping import Swaps
from jaxcd.engine.state import Engine, SlotParameters, State
from jaxcd.engine.vector.arrays import read, u32
from jaxcd.engine.vector.backends import computed_once
from jaxcd.engine.vector.packing import Record
from jaxcd.engine.vector.random_streams import SlotRandom

_ONE = u32(1)


class Events(NamedTuple):
    """What happened in a slot, in storage order. The compiler drops the parts nobody reads."""

    rng: SlotRandom
    attempts: Attempts
    generated: Held  # the links after step 2
    purifications: list[Purifications]
    purified: Held  # after step 3
    swaps: Swaps
    swapped: Record  # after step 5
    requests: Any  # `Requests`, if there are demands
    consumption: Consumption
    joined: Record  # after the swaps, with the poor and the old links still there


def run_slot(
    engine: Engine,
    params: SlotParameters,
    state: State,
    rng: SlotRandom | None = None,
    slots: Array | u32 = _ONE,
) -> tuple[State, Events]:
    """The next slot; or, with the `rng` of a jump, the last of `slots`, the rest being idle."""
    rng = rng or SlotRandom.for_slot(state.stream, state.slot)

    links = apply_cutoff(params, state.links, slots)  # 1
    links, attempts = generate(engine, params, rng, links)  # 2
    generated = computed_once(held_links(engine.layout, links))
    links, purifications = purify(engine, params, rng, links)  # 3
    purified = held_links(engine.layout, links) if purifications else generated
    joined, swaps = engine.policy.swap(engine, params, rng, purified, state.waiting)  # 4 and 5
    swapped = discard_poor_links(discard_old_links(params, joined))  # 5
    links, requests = serve(engine, params, rng, swapped, state, state.slot + slots)  # 6
    links, consumption = consume(engine, params, rng, links)  # 6 and 7

    queues = () if requests is None else (requests.waiting, requests.arrivals)
    after = State(links, state.stream, state.slot + slots, *queues)
    return after, Events(
        rng,
        attempts,
        generated,
        purifications,
        purified,
        swaps,
        swapped,
        requests,
        consumption,
        joined,
    )


def apply_cutoff(params: SlotParameters, links: Record, slots: Array | u32) -> Record:
    """Every age grows, and links go that reach the cutoff, or fall below their least fidelity."""
    older = links.increment("age", slots)
    return keep_only(older, taken(links) & (older["age"] < end_of_life(params, links)))


def discard_old_links(params: SlotParameters, links: Record) -> Record:
    """Where cutoffs differ, a swap may hand a link to a node for which it is already too old."""
    if params.own_cutoff is None:
        return links
    return keep_only(links, links["age"] < cutoff_of(params, links))


def discard_poor_links(links: Record) -> Record:
    """Those that were made below `discard_below` in this slot go before anyone can use them."""
    if "unfit" not in links:
        return links
    is_poor = counts(links) & (links["expiry"] <= links["age"]) & ~links.has("unfit")
    return keep_only(links, ~is_poor)


def flush(engine: Engine, nodes: Array, state: State) -> State:
    """Remove every link with an end at one of the nodes marked in `nodes`."""
    marked = nodes[engine.layout.order]
    hit = marked[engine.layout.holder, None] | read(marked, state.links["far"])
    return state._replace(links=keep_only(state.links, ~hit))
