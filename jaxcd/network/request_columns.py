"""The columns of a table of demands that give a request's size, burst and deadline."""

import re
import unicodedata
from collections.abc import Iterable

from jaxcd.errors import InputError, listing, warn
from jaxcd.network.columns import squeeze, unit_of
from jaxcd.network.formats.cells import Row, cells_at
from jaxcd.network.formats.numbers import decimal_mark, is_infinite, is_missing, to_number
from jaxcd.network.sheets import Sheet
from jaxcd.parameters import PARAMETERS

_TITLES = {
    name: f"(?:{squeeze(name)}|{PARAMETERS[name].titles or name})s?"
    for name in ("request_size", "burst", "deadline")
}
_SLOTS, _COUNT = "slots", "count"
_FILLERS = "in", "of", "per", "number", "bell", "epr"  # as in "number of Bell pairs"
_SPELLINGS = {
    _SLOTS: "(?:time.?)?(?:slot|step)s?",
    _COUNT: "(?:link|pair|ebit|request|burst|count)s?",
    "ms": "msecs?|milliseconds?",
    "µs": "[uμ]secs?|microseconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
}
_TIMES = "ns", "µs", "ms", "s", "min", "h"

Columns = dict[int, tuple[str, str]]  # by position, the parameter and the unit in the title


class WithoutUnit(float):
    """A number for which its table states no unit."""


def _words(text: str) -> list[str]:
    text = re.sub("(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return re.findall(r"time.?(?:slot|step)s?|[^\W_]+|%", text.lower())


def _units(words: Iterable[str]) -> list[str]:
    """Each once, in one spelling. An unknown word stands for itself."""

    def spelled(word: str) -> str:
        known = (unit for unit, pattern in _SPELLINGS.items() if re.fullmatch(pattern, word))
        return next(known, None) or unit_of(word) or word

    return list(dict.fromkeys(spelled(x) for x in words if x not in _FILLERS))


def _are_known(units: list[str]) -> bool:
    return all(x in (*_TIMES, _SLOTS, _COUNT) for x in units)


def is_unit(cell: str) -> bool:
    """Whether it could stand below such a title, in a row of units."""
    units = _units(_words(cell))
    return cell == "#" or (len(units) == 1 and _are_known(units))


def find(titles: list[str]) -> Columns:
    return {at: found for at, title in enumerate(titles) if (found := _meaning(title))}


def _meaning(title: str) -> tuple[str, str] | None:
    words = _words(title)
    for cut in range(min(len(words), 3), 0, -1):
        if words[cut - 1] == "s":  # seconds, and no plural
            continue
        start, units = "".join(words[:cut]), _units(words[cut:])
        if start == "size" and units == [_COUNT]:  # any other size may be a volume of traffic
            return "request_size", _COUNT
        name = next((x for x, pattern in _TITLES.items() if re.fullmatch(pattern, start)), None)
        if name == "deadline":  # as in "deadline per request (ms)"
            units = [x for x in units if x not in (_COUNT, "time")]
        if name and len(units) > 1 and _are_known(units):
            raise InputError(f"the column {title!r} has {len(units)} units; keep one")
        if name and len(units) < 2 and all(map(str.isalpha, units)):
            return name, "".join(units)
    return None


def values(
    sheet: Sheet, titles: list[str], columns: Columns, rows: list[Row]
) -> list[dict[str, float | str]]:
    """By row. A time keeps its unit, since only the model knows the length of a slot."""
    found: list[dict[str, float | str]] = [{} for _ in rows]
    for at, (name, unit) in columns.items():
        if (same := [repr(titles[i]) for i, x in columns.items() if x[0] == name])[1:]:
            raise InputError(f"{listing(same)} each give {name}; keep one")
        cells = cells_at(rows, at)
        parts = [re.split(r" ?(?=[^\W\d_]+$)", cell, maxsplit=1) for cell in cells]
        mark = decimal_mark((x[0] for x in parts), sheet.delimiter, sheet.options.get("decimal"))
        units = {word: "".join(_units(_words(word))) for x in parts for word in x[1:]}
        for own, row, cell, (digits, *written) in zip(found, rows, cells, parts, strict=True):
            if not (is_missing(cell) or (name == "deadline" and is_infinite(cell))):
                amount, _ = to_number(digits or cell, mark, row.line)
                own[name] = _with_unit(amount, units[written[0]] if written else unit)
    return found


def _with_unit(amount: float, unit: str) -> float | str:
    if not unit:
        return WithoutUnit(amount)
    return amount if unit in (_SLOTS, _COUNT) else f"{amount!r} {unit}"


def note_unit_in_remark(found: list[dict[str, float | str]], remarks: list[str]) -> None:
    """A comment never scales a deadline, so one that seems to gets a notice."""
    if not any(isinstance(own.get("deadline"), WithoutUnit) for own in found):
        return
    for remark in remarks:
        units = [x for x in _units(_words(remark.replace("'s", ""))) if x in _TIMES]
        if units and re.search(r"(?i)deadline|\btimes\b", remark):
            warn(
                f"took no unit from {remark.strip()[:60]!r}, so the deadlines are in slots; "
                f"if they have one, write it in their title, as in 'deadline ({units[-1]})'"
            )
            return
