"""A link's quantum state, as the negative logarithms of its Bell numbers: its decays.

They are whole multiples of a small unit, so both ends of a chain of swaps reach the same sum.
Storage is added only when a link is looked at, so an idle link costs nothing, and no rate is too
slow to register.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcd.engine.state import SlotParameters
from jaxcd.engine.vector.arrays import read, u32
from jaxcd.engine.vector.backends import repeat_while
from jaxcd.engine.vector.packing import Record
from jaxcd.model import bell

WERNER, BELL = ("w",), ("x", "y", "z")  # the fields of a link that hold its decays
UNEVEN_NOISE = "dephasing_time", "phase_flip", "measurement_fidelity"
_UNIT = 2.0**-25
_MOST = 2**30  # nothing is left of a number that has decayed so far
_SLACK = 1e-6  # a link that is made just at a threshold is not below it
_NEVER = 2.0**31
_MOST_STEPS = 40


def decay_names(links: Record) -> tuple[str, ...]:
    return next((names for names in (WERNER, BELL) if names[0] in links), ())


def _in_units(decay: Array) -> Array:
    return jnp.clip(jnp.round(decay / _UNIT), 0, _MOST).astype(jnp.int32).astype(u32)


def _decayed(links: Record, decays: Sequence[Array]) -> Record:
    """With more decay. A Werner link takes the first of the three."""
    pairs = zip(decay_names(links), decays, strict=False)
    return links.replace(**{x: jnp.minimum(links[x] + _in_units(y), u32(_MOST)) for x, y in pairs})


def times(links: Record, factors: Sequence[Array]) -> Record:
    return _decayed(links, [-jnp.log(x) for x in factors])


def with_state(links: Record, state: Sequence[Array]) -> Record:
    return times(links.replace(**dict.fromkeys(decay_names(links), 0)), state)


def product(first: Record, second: Record) -> Record:
    """`second` with the decays of both."""
    names = decay_names(first)
    return second.replace(**{x: jnp.minimum(first[x] + second[x], u32(_MOST)) for x in names})


def _rates(params: SlotParameters, near: Array, links: Record) -> list[Array]:
    def of_link(by_node: Array) -> Array:
        return read(by_node, near) + read(by_node, links["far"])

    across = of_link(params.decay_rates[0])
    return [across] * 2 + [of_link(params.decay_rates[2]) if "z" in links else across]


def stored(params: SlotParameters, near: Array, links: Record, slots: Array) -> Record:
    """After some slots in the qubits of `near` and of the far ends."""
    return _decayed(links, [rate * slots for rate in _rates(params, near, links)])


def up_to_date(params: SlotParameters, near: Array, links: Record) -> Record:
    if "since" not in links:
        return links
    slots = (links["age"] - links["since"]).astype(jnp.int32).astype(jnp.float32)
    return stored(params, near, links, slots).replace(since=links["age"] & links.most("since"))


def _logarithms(links: Record) -> list[Array]:
    found = [links[x].astype(jnp.int32).astype(jnp.float32) * -_UNIT for x in decay_names(links)]
    return found * (3 // len(found))


def state_of(params: SlotParameters, near: Array, links: Record) -> list[Array]:
    """(x, y, z) at this moment."""
    return [jnp.exp(x) for x in _logarithms(up_to_date(params, near, links))]


def fidelity_of(params: SlotParameters, near: Array, links: Record) -> Array:
    return bell.fidelity(state_of(params, near, links))


def slots_above(params: SlotParameters, near: Array, links: Record, least: Array) -> Array:
    """The slots until links that are up to date are below a fidelity; 0 if they already are."""
    starts, rates = _logarithms(links), _rates(params, near, links)
    goal = jnp.log(jnp.maximum(4 * least - 1, 1e-30)) - _SLACK

    def excess(time: Array) -> tuple[Array, Array | float]:
        parts = [jnp.exp(x - rate * time) for x, rate in zip(starts, rates, strict=True)]
        falling = sum(rate * x for x, rate in zip(parts, rates, strict=True)) / sum(parts)
        return jnp.log(sum(parts)) - goal, falling

    # The excess is convex, so Newton's method never overshoots. For Werner links it takes one step.
    def approach(carry: Any) -> Any:
        time, steps, _ = carry
        above, falling = excess(time)
        moves = (above > _SLACK / 4) & (time < _NEVER)
        further = jnp.minimum(time + above / jnp.maximum(falling, 1e-30), _NEVER)
        return jnp.where(moves, further, time), steps + 1, moves.any()

    at_first = excess(jnp.float32(0))[0]
    start: Any = jnp.where(least > 0.25, jnp.zeros_like(at_first), _NEVER), 0, True
    time, *_ = repeat_while(lambda x: x[2] & (x[1] < _MOST_STEPS), _MOST_STEPS, approach, start)
    return jnp.where(at_first < 0, 0, time.astype(u32) + 1)


def is_below(links: Record, least: Array) -> Array:
    """Of links that are up to date."""
    return sum(map(jnp.exp, _logarithms(links))) < (4 * least - 1) * (1 - _SLACK)


def decays_needed(is_read: bool, is_uneven: bool) -> tuple[str, ...]:
    """A Werner link stays one number, unless some noise or DEJMPS tells the three apart."""
    return (BELL if is_uneven else WERNER) if is_read else ()
