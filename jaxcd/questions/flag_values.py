"""The text of a flag as a value. Ranges are checked later, by the model."""

from argparse import ArgumentTypeError
from typing import Any

from jaxcd.errors import InputError
from jaxcd.model import ranges, units


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        hint = "; lists and ranges are for jaxcd sweep" if set(text) & set(",:") else ""
        raise ArgumentTypeError(f"expected a number, got {text!r}{hint}") from None


def numbers(text: str) -> list[float]:
    return [number(part) for part in text.split(",")]


def quantity(text: str) -> float | str:
    """A number; or one with its unit, or a word that stands for one, which the model converts."""
    is_word = text.strip().lower() in ("auto", "max")
    return text.strip() if is_word or units.has_unit(text) else number(text)


def quantities(text: str) -> list[float | str]:
    return [quantity(part) for part in text.split(",")]


def words(text: str) -> Any:
    """One word, or a list of them if there are commas."""
    return [part.strip() for part in text.split(",")] if "," in text else text


def axis(text: str, integer: bool = False) -> float | str | list[float | str]:
    """A value, A,B,C, START:STOP:STEP with STOP included, or log:START:STOP:COUNT."""
    if not set(text) & set(",:"):
        return quantity(text)
    try:
        return [
            value
            for part in text.split(",")
            for value in (ranges.expand(part, integer) if ":" in part else [quantity(part)])
        ]
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def demand(text: str) -> tuple[str, float | str]:
    """The last value, and what is before it: only the network tells where the names end."""
    rest, _, last = text.rpartition(",")
    if "," not in rest:
        raise ArgumentTypeError(f"expected NODE,NODE,RATE or NODE,NODE,RATE,FIDELITY, got {text!r}")
    return rest, last.strip() if last.endswith("%") else quantity(last)


def pair_minimum(text: str) -> tuple[str, float]:
    pair, _, minimum = text.rpartition(",")
    if "," not in pair:
        raise ArgumentTypeError(f"expected NODE,NODE,MINIMUM, got {text!r}")
    return pair, number(minimum)
