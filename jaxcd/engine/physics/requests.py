"""Step 6 for a demand: requests arrive, wait in a queue, and take the pair's links.

Within a slot, requests arrive; the oldest is served if it can be; those at their deadline are
lost; and then the newest are lost until the queue fits.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcd import limits
from jaxcd.engine.physics import queues
from jaxcd.engine.physics.links import fit_for_requests, free_rows, link_at, links_of_pairs
from jaxcd.engine.physics.queues import Arrivals
from jaxcd.engine.state import Engine, RequestRules, SlotParameters, State
from jaxcd.engine.stream_ids import StreamId
from jaxcd.engine.vector.arrays import largest, least, total, u32
from jaxcd.engine.vector.backends import computed_once
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import places
from jaxcd.engine.vector.packing import Record
from jaxcd.engine.vector.random_streams import SlotRandom, pick_row
from jaxcd.model.model import Model

NO_DEADLINE = u32(2**32 - 1)  # -1 in `Parameters`
_USUAL_PLACES, _USUAL_DEADLINE = 16, 2**12  # so that most models share a program


class Requests(NamedTuple):
    """What happened to each demand, [demands, samples]."""

    waited: Array  # requests in the queue before the slot
    arrived: Array  # a request or a burst did
    available: Array  # the pair's links before any was taken
    links: Record  # [max_size, demands, samples] those on offer, as the near end holds them
    taken: Array  # which of them a request took
    served: Array
    waiting: Array
    wait: Array | None = None  # of the oldest request, if the times of arrival are kept
    arrivals: Arrivals | None = None


def request_rules(model: Model, reads_waits: bool) -> RequestRules:
    if model.demands is None:
        return RequestRules()
    size = longest = 0
    if reads_waits or model.deadline is not None:
        what = "places in the queues of all demands, with a deadline or quantiles"
        limits.check_limit(len(model.demands.rates) * model.queue, limits.TIMED_REQUESTS, what)
        size = max(_USUAL_PLACES, 1 << model.queue.bit_length())
    if model.deadline is not None:
        deadline = int(np.nan_to_num(model.deadline).max())
        longest = max(_USUAL_DEADLINE, 1 << deadline.bit_length())
    return RequestRules(
        max_size=int(np.max(model.request_size)),
        youngest=model.serve == "youngest",
        bursts=model.is_set("burst"),
        max_deadline=longest and longest - 1,
        places=size,
    )


def _size(params: SlotParameters) -> Array | u32:
    return u32(1) if params.request_size is None else params.request_size


def _on_offer(engine: Engine, rng: SlotRandom, ages: Array, fit: Array) -> tuple[Array, Array]:
    """The numbers of the links that a request would take, in turn; and how many there are."""
    rules, demands = engine.requests, engine.demand_count

    def pick(among: Array, age: Array, bits: Array) -> Array:
        if rules.youngest:
            age = age if engine.serves_youngest is None else age * engine.serves_youngest
            youth = fence(jnp.where(among, ~age, 0))
            among = among & (youth == largest(youth))
        return pick_row(among, bits)[0].astype(u32)

    def next_link(among: Array, item: Array) -> tuple[Array, Array]:
        number = jax.vmap(pick)(among, ages, rng.draw(StreamId.SERVE, item))
        return among & (places(among.shape[1]) + 1 != number[:, None]), number

    items = places(rules.max_size)[:, None] * engine.own.demands + places(demands)
    _, numbers = lax.scan(next_link, fit, items, unroll=min(rules.max_size, 4))
    return numbers, total(fit.swapaxes(0, 1))


def serve(
    engine: Engine,
    params: SlotParameters,
    rng: SlotRandom,
    links: Record,
    before: State,
    now: Array,
) -> tuple[Record, Requests | None]:
    """The oldest request takes all its links at once. `now` counts this slot from 1."""
    layout, pairs, waited = engine.layout, engine.demands, before.waiting
    if pairs is None:
        return links, None
    links = fence(links)  # read and then written: both must see one array
    held, fit = links_of_pairs(layout, pairs, links, fit_for_requests)
    numbers, available = _on_offer(engine, rng, held["age"], fit)
    rows = pairs.rows[:, :1] + jnp.maximum(numbers, 1) - 1
    offered, available = computed_once((link_at(links, rows), available))

    arrived = rng.bernoulli(StreamId.REQUEST, places(engine.demand_count), params.request)
    new = arrived.astype(u32) if params.burst is None else arrived * params.burst
    served = (waited + new > 0) & (available >= _size(params))
    taken = served & (places(len(numbers))[:, None] < _size(params))
    ends = jnp.stack([rows, layout.row(offered["far"], offered["place"])])
    links = free_rows(links, jnp.where(taken, ends, layout.spare_qubit))

    queue = _move_queue(params, before, now, new, served.astype(u32))
    return links, Requests(waited, arrived, available, offered, taken, served, *queue)


def _move_queue(
    params: SlotParameters, before: State, now: Array, new: Array, left: Array
) -> tuple[Array, Array | None, Arrivals | None]:
    """The requests that stay, the wait of the oldest before it left, and the times of arrival."""
    waited = before.waiting
    if before.arrivals is None:
        return jnp.minimum(waited + new - left, params.queue), None, None
    arrivals = queues.noted(before.arrivals, now, waited)
    wait, in_front = now - arrivals.oldest_slot, queues.oldest_burst(arrivals, waited, new)
    if params.deadline is not None:
        left = jnp.where(wait >= params.deadline, in_front, left)
    waiting = jnp.minimum(waited + new - left, params.queue)
    return waiting, wait, queues.advanced(arrivals, waited, in_front, left, waiting)


def _can_serve(engine: Engine, params: SlotParameters, state: State) -> Array:
    assert engine.demands is not None
    _, fit = links_of_pairs(engine.layout, engine.demands, state.links, fit_for_requests)
    return total(fit.swapaxes(0, 1)) >= _size(params)


def turns_requests_away(engine: Engine, params: SlotParameters, state: State) -> Array:
    """The demands at which a new request would simply be lost, and so would end no jump."""
    return ~_can_serve(engine, params, state) & (state.waiting >= params.queue)


def first_request(engine: Engine, params: SlotParameters, rng: SlotRandom, state: State) -> Array:
    """The wait until a request is served, or one arrives that will not simply be lost."""
    linked = _can_serve(engine, params, state)
    arrival = rng.wait(StreamId.REQUEST, places(engine.demand_count), params.request)
    wait = jnp.where(linked & (state.waiting > 0), 0, arrival)
    return least(fence(wait), linked | (state.waiting < params.queue))


def first_deadline(params: SlotParameters, state: State) -> Array | u32:
    """The slots until a waiting request is lost, that slot included."""
    if params.deadline is None or state.arrivals is None:
        return NO_DEADLINE
    wait = state.slot - state.arrivals.oldest_slot
    remaining = jnp.maximum(params.deadline, wait + 1) - wait
    return ~largest(jnp.where(state.waiting > 0, ~remaining, 0))
