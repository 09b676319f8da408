"""Werner states: fidelity under storage and swaps, and the cutoff that protects it."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from jaxcd import checks
from jaxcd.checks import FIDELITY, NON_NEGATIVE, POSITIVE, PROBABILITY
from jaxcd.custom_types import Floats
from jaxcd.errors import InfeasibleError
from jaxcd.limits import SLOTS


def _parameter(name: str, fidelity: ArrayLike) -> Floats:
    return (4 * checks.numbers(name, fidelity, PROBABILITY) - 1) / 3


def fidelity_after_storage(
    fidelity: ArrayLike, slots: ArrayLike, coherence_time: ArrayLike
) -> Floats:
    """Work out the fidelity of a link that has waited in depolarizing memories.

    Args:
        fidelity: the fidelity at the start.
        slots: the time that the link has waited, in slots.
        coherence_time: the depolarizing time T of the link, in slots.

    Returns:
        The fidelity, in the shape that the arguments broadcast to.

    Example:
        >>> print(fidelity_after_storage(0.95, slots=100, coherence_time=1000).round(4))
        0.8834
    """
    waited = checks.numbers("slots", slots, NON_NEGATIVE)
    decay = np.exp(-waited / checks.numbers("coherence_time", coherence_time, POSITIVE))
    return (1 + 3 * _parameter("fidelity", fidelity) * decay) / 4


def fidelity_after_swap(first: ArrayLike, second: ArrayLike) -> Floats:
    """Work out the fidelity of the link that a perfect swap makes of two.

    Args:
        first: the fidelity of one link.
        second: the fidelity of the other.

    Returns:
        The fidelity, in the shape that the arguments broadcast to.

    Example:
        >>> print(fidelity_after_swap(0.95, 0.9).round(4))
        0.8567
    """
    return (1 + 3 * _parameter("first", first) * _parameter("second", second)) / 4


def safe_cutoff(f_new: float, f_app: float, coherence_time: float, max_length: int) -> int:
    """Find the largest cutoff at which no link falls below the fidelity that applications need.

    Args:
        f_new: the fidelity of a new link.
        f_app: the fidelity that applications need.
        coherence_time: the depolarizing time T of a link, in slots.
        max_length: the maximum number of elementary links in one link, M.

    Returns:
        The cutoff, in slots. If there is none, an `InputError` says which M would work.

    Example:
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
