"""START:STOP:STEP and log:START:STOP:COUNT as lists of values, with or without units."""

import math
from decimal import Decimal

from jaxcd.errors import InputError
from jaxcd.limits import SWEEP_POINTS
from jaxcd.model import units


def expand(text: str, integer: bool = False) -> list[float | str]:
    """The values of a range, with both ends. `integer` rounds bare numbers and drops repeats.

    >>> expand("log:1ms:100ms:3")
    ['0.001s', '0.01s', '0.1s']
    """
    first, *rest = text.split(":")
    is_log = first.strip().lower() == "log"
    values, unit = _logarithmic(text, rest) if is_log else _linear(text, [first, *rest])
    if unit:
        return [f"{value}{unit}" for value in values]
    return list(dict.fromkeys(float(math.floor(x + 0.5)) for x in values) if integer else values)


def _amounts(text: str, parts: list[str], malformed: InputError) -> tuple[list[Decimal], str]:
    found = [each for each in map(units.parse, parts) if each and math.isfinite(each.amount)]
    if len(found) != len(parts):
        raise malformed
    kinds = {each.unit for each in found if each.amount or each.unit}  # 0 needs no unit
    if len(kinds) > 1:
        raise InputError(f"the parts of {text!r} must all be times, all rates, or all bare numbers")
    return [each.amount for each in found], "".join(kinds)


def _check_size(text: str, points: Decimal | int) -> None:
    if points > SWEEP_POINTS:
        raise InputError(f"{text} has more than the limit of {SWEEP_POINTS:,} points")


def _linear(text: str, parts: list[str]) -> tuple[list[float], str]:
    malformed = InputError(
        f"expected START:STOP:STEP with a STEP that leads to STOP, or log:START:STOP:COUNT, "
        f"got {text!r}"
    )
    if len(parts) != 3:
        raise malformed
    (start, stop, step), unit = _amounts(text, parts, malformed)
    if not step or (stop - start) / step < 0:
        raise malformed
    points = int((stop - start) / step + Decimal("1e-9")) + 1
    _check_size(text, points)
    return [float(start + index * step) for index in range(points)], unit


def _logarithmic(text: str, parts: list[str]) -> tuple[list[float], str]:
    malformed = InputError(
        "expected log:START:STOP:COUNT with two different ends above 0 and a whole COUNT "
        f"of 2 or more, got {text!r}"
    )
    if len(parts) != 3:
        raise malformed
    ends, unit = _amounts(text, parts[:2], malformed)
    (count,), count_unit = _amounts(text, parts[2:], malformed)
    start, stop = map(float, ends)
    if min(start, stop) <= 0 or start == stop or count_unit or count < 2 or count != int(count):
        raise malformed
    _check_size(text, count)
    low, step = math.log10(start), (math.log10(stop) - math.log10(start)) / (int(count) - 1)
    # Twelve digits, so that a decade can be selected as it is written.
    inner = [float(f"{10 ** (low + index * step):.12g}") for index in range(1, int(count) - 1)]
    return [start, *inner, stop], unit
