"""Checks of plain numbers. Each error says what was expected and what came."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxcd.base.errors import InputError, suggestion

Floats = NDArray[np.float64]


class Domain(NamedTuple):
    description: str
    contains: Callable[[Floats], Any]


PROBABILITY = Domain("a probability in [0, 1]", lambda x: (x >= 0) & (x <= 1))
FIDELITY = Domain("a fidelity above 0.25 and at most 1", lambda x: (x > 0.25) & (x <= 1))
POSITIVE = Domain("a positive number", lambda x: x > 0)
NON_NEGATIVE = Domain("a finite number, 0 or more", lambda x: (x >= 0) & np.isfinite(x))
FINITE = Domain("a finite number", np.isfinite)


def whole(least: int, most: int = 2**31 - 1) -> Domain:
    return Domain(
        f"a whole number from {least} to {most:,}",
        lambda x: (x >= least) & (x <= most) & (x == np.floor(x)),
    )


def numbers(name: str, value: Any, domain: Domain, labels: Sequence[str] = ()) -> Floats:
    """`value` as a float array. `labels` name the entries of a list in an error."""
    try:
        if value is None or np.asarray(value).dtype.kind in "USc":
            raise TypeError
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be {domain.description}, got {value!r:.60}") from None
    bad = np.flatnonzero(~domain.contains(array))
    if len(bad):
        where = f" for {labels[bad[0]]}" if array.shape == (len(labels),) else ""
        raise InputError(f"{name} must be {domain.description}, got {array.flat[bad[0]]:g}{where}")
    return array


def number(name: str, value: Any, domain: Domain) -> float:
    array = numbers(name, value, domain)
    if array.ndim:
        raise InputError(f"{name} must be a single number, got {array.size} values")
    return float(array)


def count(name: str, value: Any, least: int = 1, most: int = 2**31 - 1) -> int:
    return int(number(name, value, whole(least, most)))


def choice(name: str, value: Any, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        hint = suggestion(str(value), known) or f"; choose from {', '.join(known)}"
        raise InputError(f"unknown {name} {value!r}{hint}")
    return value


def seed_value(seed: Any) -> int:
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"seed must be a whole number from 0 to 2^63 - 1, got {seed!r}")
    return int(seed)
