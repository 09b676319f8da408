"""Werner states: fidelity under storage and swaps, and the cutoff that protects it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from jaxcd import checks
from jaxcd.checks import FIDELITY, NON_NEGATIVE, POSITIVE, PROBABILITY, Floats
from jaxcd.errors import InfeasibleError
from jaxcd.limits import SLOTS


def _parameter(name: str, fidelity: ArrayLike) -> Floats:
    return (4 * checks.numbers(name, fidelity, PROBABILITY) - 1) / 3


def fidelity_after_storage(
    fidelity: ArrayLike, slots: ArrayLike, coherence_time: ArrayLike
) -> Floats:
    """The fidelity of a link after it has waited for `slots` slots."""
    waited = checks.numbers("slots", slots, NON_NEGATIVE)
    decay = np.exp(-waited / checks.numbers("coherence_time", coherence_time, POSITIVE))
    return (1 + 3 * _parameter("fidelity", fidelity) * decay) / 4


def fidelity_after_swap(first: ArrayLike, second: ArrayLike) -> Floats:
    """The fidelity of the link that a swap makes of two."""
    return (1 + 3 * _parameter("first", first) * _parameter("second", second)) / 4


def safe_cutoff(f_new: float, f_app: float, coherence_time: float, max_length: int) -> int:
    """The largest cutoff at which no link of up to `max_length` hops falls below `f_app`.

    >>> safe_cutoff(f_new=0.8875, f_app=0.6, coherence_time=2000, max_length=4)
    56
    """
    new = -math.log(_parameter("f_new", checks.number("f_new", f_new, FIDELITY)))
    allowed = -math.log(_parameter("f_app", checks.number("f_app", f_app, FIDELITY)))
    time = checks.number("coherence_time", coherence_time, POSITIVE)
    max_length = checks.count("max_length", max_length)

    margin = allowed / max_length - new
    cutoff = SLOTS if margin >= 0 and math.isinf(time) else time * margin
    if cutoff >= 1:
        return math.floor(min(cutoff, SLOTS))
    per_hop = new + 1 / time
    longest = min(max_length - 1, math.floor(allowed / per_hop))
    remedy = (
        f"max_length (M) = {longest} or less would work"
        if longest >= 1
        else "no max_length (M) would work: raise f_new or coherence_time, or lower f_app"
    )
    raise InfeasibleError(
        f"no cutoff keeps links of length {max_length} at f_app = {f_app:g} with "
        f"f_new = {f_new:g} and coherence_time = {time:g}; {remedy}"
    )
