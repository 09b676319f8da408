"""Checks of plain numbers. Each error says what was expected and what came.

NumPy is imported on first use, since `jaxcd --help` reads the domains and must answer at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, NamedTuple

from jaxcd.errors import InputError, suggestion

if TYPE_CHECKING:
    from jaxcd.custom_types import Booleans, Floats


class Domain(NamedTuple):
    description: str
    contains: Callable[[Floats], Booleans]
    is_integer: bool = False
    is_fraction: bool = False  # so a file may give it in percent


def fraction(minimum: float, maximum: float = 1, noun: str = "number") -> Domain:
    description = f"a {noun} in [{minimum:g}, {maximum:g}]"
    return Domain(description, lambda x: (x >= minimum) & (x <= maximum), is_fraction=True)


def integer(minimum: int, maximum: int = 2**31 - 1) -> Domain:
    return Domain(
        f"a whole number from {minimum} to {maximum:,}",
        lambda x: (x >= minimum) & (x <= maximum) & (x == x.round()),
        is_integer=True,
    )


PROBABILITY = fraction(0, 1, "probability")
FIDELITY = Domain(
    "a fidelity above 0.25 and at most 1", lambda x: (x > 0.25) & (x <= 1), is_fraction=True
)
POSITIVE = Domain("a positive number", lambda x: x > 0)
NON_NEGATIVE = Domain("a finite number, 0 or more", lambda x: (x >= 0) & (x < math.inf))


def rounded(value: float, digits: int = 3) -> str:
    """To so many digits, but with no power of ten for a number that is easy to read in full.

    >>> rounded(1598.2), rounded(0.012345), rounded(999.7), rounded(100_000_001, 15)
    ('1,598', '0.0123', '1,000', '100,000,001')
    """
    text = f"{value:,.{digits}g}"
    return f"{value:,.0f}" if "e+" in text and abs(value) < 1e10 else text


def numbers(name: str, value: object, domain: Domain, labels: Sequence[str] = ()) -> Floats:
    """`value` as a float array. `labels` name the entries of a list in an error."""
    import numpy as np

    try:
        if value is None or np.asarray(value).dtype.kind in "USc":
            raise TypeError
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be {domain.description}, got {value!r:.60}") from None
    bad = np.flatnonzero(~domain.contains(array))
    if len(bad):
        where = f" for {labels[bad[0]]}" if array.shape == (len(labels),) else ""
        got = rounded(array.flat[bad[0]], 15)
        raise InputError(f"{name} must be {domain.description}, got {got}{where}")
    return array


def number(name: str, value: object, domain: Domain) -> float:
    array = numbers(name, value, domain)
    if array.ndim:
        raise InputError(f"{name} must be a single number, got {array.size} values")
    return float(array)


def count(name: str, value: object, minimum: int = 1, maximum: int = 2**31 - 1) -> int:
    return int(number(name, value, integer(minimum, maximum)))


def choice(name: str, value: object, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        hint = suggestion(str(value), known) or f"; choose from {', '.join(known)}"
        raise InputError(f"unknown {name} {value!r}{hint}")
    return value


def seed_value(seed: object) -> int:
    if not isinstance(seed, Integral) or not 0 <= int(seed) < 2**63:
        raise InputError(f"seed must be a whole number from 0 to 2^63 - 1, got {seed!r}")
    return int(seed)
