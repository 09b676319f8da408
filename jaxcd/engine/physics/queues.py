"""When the requests in a first-in, first-out queue arrived: a ring buffer for each demand.

An entry stands for one burst. In a slot at most one burst arrives and at most one meets its
deadline, so the work does not grow with the queue. All counters wrap around harmlessly.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcd.engine.vector.arrays import lookup, scatter, u32
from jaxcd.engine.vector.layout import places


class Arrivals(NamedTuple):
    """The rings are [demands · places, samples], and the rest [demands, samples]."""

    slots: Array  # the ring of the slots in which the bursts arrived
    oldest: Array  # the bursts that have left
    oldest_slot: Array  # when the next to leave arrived
    # These three are None if requests come alone.
    starts: Any  # the ring of the number of each burst's first request
    newest: Any  # the bursts that have joined
    gone: Any  # the requests that have left from the front


def no_arrivals(
    demands: int, size: int, samples: int, bursts: bool, arrays: Any
) -> Arrivals | None:
    """Empty rings of `size` places, a power of two above the queue's length; None for 0."""
    if not size:
        return None
    ring, row = (arrays.zeros((x, samples), u32) for x in (demands * size, demands))
    return Arrivals(ring, row, row, *((ring, row, row) if bursts else (None,) * 3))


def _row(arrivals: Arrivals, burst: Array) -> Array:
    size = len(arrivals.slots) // len(burst)
    return places(len(burst)) * u32(size) + (burst & u32(size - 1))


def noted(arrivals: Arrivals, now: Array, waited: Array) -> Arrivals:
    """With an entry for this slot in the free place. It counts only if requests then stay.

    Writing before any reading lets the compiler update the rings in place.
    """
    is_single = arrivals.starts is None
    row = _row(arrivals, arrivals.oldest + waited if is_single else arrivals.newest)
    now = jnp.broadcast_to(now, waited.shape)
    return arrivals._replace(
        slots=scatter(arrivals.slots, row, now),
        oldest_slot=jnp.where(waited > 0, arrivals.oldest_slot, now),
        starts=None if is_single else scatter(arrivals.starts, row, arrivals.gone + waited),
    )


def oldest_burst(arrivals: Arrivals, waited: Array, arrived: Array) -> Array:
    """The requests that arrived together with the oldest and are still there, itself included."""
    if arrivals.starts is None:
        return jnp.minimum(waited + arrived, 1)
    following = lookup(arrivals.starts, _row(arrivals, arrivals.oldest + 1))
    return jnp.where(waited > 0, following - arrivals.gone, arrived)


def advanced(
    arrivals: Arrivals, waited: Array, in_front: Array, left: Array, waiting: Array
) -> Arrivals:
    """After `left` of the requests `in_front` have gone, and `waiting` are in the queue."""
    oldest = arrivals.oldest + ((waited > 0) & (left == in_front))
    after = arrivals._replace(
        oldest=oldest, oldest_slot=lookup(arrivals.slots, _row(arrivals, oldest))
    )
    if arrivals.starts is None:
        return after
    has_joined = waiting > waited - jnp.minimum(left, waited)
    return after._replace(newest=arrivals.newest + has_joined, gone=arrivals.gone + left)
