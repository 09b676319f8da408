"""The text of a flag as a value. Ranges are checked later, by the model."""

from argparse import ArgumentTypeError
from decimal import Decimal
from typing import Any

from jaxcd.base.limits import SWEEP_POINTS


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        hint = "; lists and ranges are for jaxcd sweep" if set(text) & set(",:") else ""
        raise ArgumentTypeError(f"expected a number, got {text!r}{hint}") from None


def numbers(text: str) -> list[float]:
    return [number(part) for part in text.split(",")]


def words(text: str) -> Any:
    """One word, or a list of them if there are commas."""
    return [part.strip() for part in text.split(",")] if "," in text else text


def axis(text: str) -> float | list[float]:
    """A number, A,B,C or START:STOP:STEP with STOP included."""
    if not set(text) & set(",:"):
        return number(text)
    return [
        value
        for part in text.split(",")
        for value in (_range(part) if ":" in part else [number(part)])
    ]


def _range(text: str) -> list[float]:
    try:
        start, stop, step = map(Decimal, text.split(":"))
        steps = (stop - start) / step
        if not steps.is_finite() or steps < 0:
            raise ValueError
    except (ValueError, ArithmeticError):
        raise ArgumentTypeError(
            f"expected START:STOP:STEP with a STEP that leads to STOP, got {text!r}"
        ) from None
    if steps >= SWEEP_POINTS:
        raise ArgumentTypeError(f"{text} has more than the limit of {SWEEP_POINTS:,} points")
    return [float(start + index * step) for index in range(int(steps + Decimal("1e-9")) + 1)]


def pair_minimum(text: str) -> tuple[str, float]:
    pair, _, minimum = text.rpartition(",")
    if "," not in pair:
        raise ArgumentTypeError(f"expected NODE,NODE,MINIMUM, got {text!r}")
    return pair, number(minimum)
