"""Times and rates with units, such as "100ms" and "5Hz", as slots and probabilities per slot.

A range of them, START:STOP:STEP or log:START:STOP:COUNT, becomes a list of values.
The arithmetic is decimal, so that 0.3 s is exactly 3 slots of 0.1 s.
"""

import math
import re
from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import Any, NamedTuple, TypeVar

from jaxcd.checks import PROBABILITY, rounded
from jaxcd.errors import InputError, option
from jaxcd.limits import SWEEP_POINTS
from jaxcd.parameters import PARAMETERS, PER_SLOT, SLOTS

SECONDS, HERTZ = "s", "Hz"
_BASE_UNITS = {SLOTS: SECONDS, PER_SLOT: HERTZ}
UNIT_OF = {x.name: _BASE_UNITS[x.unit] for x in PARAMETERS.values() if x.unit in _BASE_UNITS}
_SPELLINGS = {
    SECONDS: {
        "ns": "1e-9",
        "us µs μs": "1e-6",  # the micro sign, and the Greek letter
        "ms": "1e-3",
        "s sec second seconds": "1",
        "min minute minutes": "60",
        "h hour hours": "3600",
    },
    HERTZ: {
        "mHz": "1e-3",
        "Hz hz HZ /s": "1",
        "kHz khz KHz KHZ": "1e3",
        "MHz": "1e6",
        "GHz": "1e9",
    },
}
_UNITS = {
    word: (Decimal(factor), base)
    for base, units in _SPELLINGS.items()
    for words, factor in units.items()
    for word in words.split()
}
_EXPECTED = {
    SECONDS: "a number of slots, or a time in ns, us, ms, s or min",
    HERTZ: "a probability per slot, or a rate in mHz, Hz, kHz or MHz",
}
_QUANTITY = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(/?[^\W\d_]+)?\s*")

Given = TypeVar("Given")


class Amount(NamedTuple):
    amount: Decimal
    unit: str  # SECONDS, HERTZ, or empty for a bare number


def parse(text: str) -> Amount | None:
    """None unless the text is a number, bare or with a known unit."""
    found = _QUANTITY.fullmatch(text)
    if not found or (found[2] and found[2] not in _UNITS):
        return None
    factor, unit = _UNITS.get(found[2], (1, ""))
    return Amount(Decimal(found[1]) * factor, unit)


def _quantity(name: str, value: Any, expected: str) -> Amount:
    try:
        found = parse(value) if isinstance(value, str) else Amount(Decimal(float(value)), "")
    except (TypeError, ValueError, OverflowError):
        found = None
    if found is None:
        raise InputError(f"{name} must be {expected}, got {value!r:.60}")
    return found


def seconds(name: str, value: object, example: str) -> float:
    """From a time with its unit, or a bare number of seconds."""
    expected = f"a positive time, such as {example}"
    amount, unit = _quantity(name, value, expected)
    if unit == HERTZ or not 0 < float(amount) < math.inf:
        raise InputError(f"{name} must be {expected}, got {value!r}")
    return float(amount)


def slot_seconds(slot_time: object) -> float | None:
    return None if slot_time is None else seconds("slot_time", slot_time, "250us")


def _in_slots(
    name: str, value: object, slot_time: float | None, wanted: str, is_probability: bool = True
) -> float:
    amount, unit = _quantity(name, value, _EXPECTED[wanted])
    if not unit:
        return float(amount)
    if unit != wanted:
        kind = "time" if unit == SECONDS else "rate"
        raise InputError(f"{name} must be {_EXPECTED[wanted]}, but {value!r} is a {kind}")
    if slot_time is None:
        raise InputError(
            f"{name} is {value!r}, which needs the length of a slot; give slot_time, as in "
            f"{option('slot_time', '250us')}"
        )
    slot = Decimal(str(slot_time))
    if unit == HERTZ and is_probability and amount * slot > 1:
        raise InputError(
            f"{name} is {value!r}, which is more than once in a slot; "
            f"slots of {slot_time:g} s allow at most {rounded(1 / slot_time, 6)} Hz"
        )
    return float(amount / slot if unit == SECONDS else amount * slot)


def slots(name: str, value: object, slot_time: float | None) -> float | None:
    """A time or a bare number as slots, not rounded.

    >>> slots("cutoff", "100ms", 250e-6)
    400.0
    """
    return None if value is None else _in_slots(name, value, slot_time, SECONDS)


def per_slot(name: str, value: object, slot_time: float | None) -> float | None:
    """A rate or a bare number as a probability per slot."""
    return None if value is None else _in_slots(name, value, slot_time, HERTZ)


def whole_slots(name: str, value: Given, slot_time: float | None) -> Given | float:
    """A time as the nearest number of slots. Anything else is left for the caller to check."""
    if not isinstance(value, str):
        return value
    count = _in_slots(name, value, slot_time, SECONDS)
    if not has_unit(value) or not math.isfinite(count):
        return count
    if 0 < count < 0.5:
        raise InputError(f"{name} is {value!r}, which is less than a slot of {slot_time:g} s")
    return math.floor(count + 0.5)


def has_unit(value: object) -> bool:
    """Whether this is a number followed by a word, which need not be a known unit."""
    found = _QUANTITY.fullmatch(value) if isinstance(value, str) else None
    return bool(found and found[2])


def without_units(
    name: str, value: Any, slot_time: float | None, columns: Collection[str] = ()
) -> Any:
    """A parameter in slots or probabilities, also inside lists and mappings. Column names stay."""
    if isinstance(value, Mapping):
        return {key: without_units(name, x, slot_time, columns) for key, x in value.items()}
    if getattr(getattr(value, "dtype", None), "kind", "") in ("U", "O"):
        value = value.tolist()
    if type(value) in (list, tuple):
        # An array that holds a unit anywhere holds its bare numbers as text too.
        return [without_units(name, bare_as_number(x), slot_time) for x in value]
    if not has_unit(value) or value in columns:
        return value
    if name not in UNIT_OF:
        raise InputError(f"{name} takes a number with no unit, got {value!r}")
    if PARAMETERS[name].is_integer:
        return whole_slots(name, value, slot_time)
    return _in_slots(name, value, slot_time, UNIT_OF[name], PARAMETERS[name].domain is PROBABILITY)


def bare_as_number(value: Given) -> Given | float:
    """The text of a number with no unit, as a float. Anything else stays as it is."""
    found = parse(value) if isinstance(value, str) else None
    return float(found.amount) if found and not found.unit else value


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
    found = [each for each in map(parse, parts) if each and math.isfinite(each.amount)]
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
