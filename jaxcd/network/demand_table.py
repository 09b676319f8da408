"""A table of demands: which columns hold the ends, the rate, and what a request asks for."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from jaxcd import checks
from jaxcd.errors import InputError, listing, option, option_form, warn
from jaxcd.network.columns import MODEL_COLUMNS, canonical, sounds_like_hardware, squeeze, unit_of
from jaxcd.network.formats import rates
from jaxcd.network.formats.cells import Row, cells_at, check_body, shown
from jaxcd.network.formats.numbers import (
    columns_in,
    decimal_mark,
    is_infinite,
    is_missing,
    to_number,
)
from jaxcd.network.formats.rates import RATE_WORDS, is_rate, without_units
from jaxcd.network.sheets import Sheet
from jaxcd.parameters import PARAMETERS

_WORDS = f"(?:(?:{RATE_WORDS})s?|lambda|requested|required|offered|mean|average|entanglement)"
_VAGUE = "weight|value|p|r|pcons"
_SAMPLED = 200
_FIDELITY = re.compile(
    r"(?:min|minimum|least|required|requested|target)?(?:fidelity|fid)(?:min|threshold|target)?"
    r"(?:percent|pct)?|fmin|minf|fapp"
)
_NO_RATE = re.compile(
    r"^(?:|n[or]|index|row|request)$|id$|unnamed|priority|cost|capacity|hops|time|date|year|error"
    r"|latency|deadline|wait|stock|rounds|purif|burst|^units?$"
)
_OF_REQUESTS = re.compile(r"(?i)deadline|burst|size|time.?out|expir|wait")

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

_Columns = dict[int, tuple[str, str]]  # by position, the parameter and the unit in the title


class Listed(NamedTuple):
    a: str
    b: str
    rate: Any  # not yet checked, nor is the fidelity
    fidelity: Any = None
    place: str | int = ""  # a line of the source, or words for where it stands
    own: Mapping[str, float | str] = {}  # its values of parameters, such as a deadline


class DemandRows(NamedTuple):
    """A matrix may give a pair from both sides. If it `mirrors`, it should do so throughout."""

    listed: list[Listed]
    is_matrix: bool = False
    mirrors: bool = False
    taken: str = ""  # which columns and unit
    source: str = ""

    def where(self, listed: Listed) -> str:
        """What an error about a demand starts with."""
        place = f"line {listed.place}: " if isinstance(listed.place, int) else listed.place
        return f"{self.source}: {place}" if self.source else place


def table_of(
    sheet: Sheet, titles: list[str], ends: Sequence[int] | None, rows: list[Row], remarks: list[str]
) -> DemandRows:
    if titles and rows and all(map(_is_unit_or_blank, rows[0].cells)):
        units, *rows = rows  # a second line of the header
        titles = [_with_unit(*x) for x in zip_longest(titles, units.cells, fillvalue="")]
    check_body(rows, len(titles) or 3)
    minimums = [at for at, title in enumerate(titles) if _FIDELITY.fullmatch(without_units(title))]
    own = _request_columns(titles)
    ends = ends or _ends(sheet, titles, rows)
    column = _rate_column(sheet, titles, {*ends, *minimums, *own}, rows) if titles else 2
    # A size may also be a volume of traffic.
    sizes = (at for at, x in enumerate(titles) if squeeze(x) == "size" and at != column)
    own |= dict.fromkeys(sizes, ("request_size", ""))
    cells, taken = cells_at(rows, column), [*ends, column, *minimums, *own]
    for row in (row for row, cell in zip(rows, cells, strict=True) if is_missing(cell)):
        raise InputError(f"line {row.line}: expected two node names and a rate, got {shown(row)}")
    if (at := _unit_column(titles, column, ends, rows)) is not None:
        cells = [f"{x} {unit}".strip() for x, unit in zip(cells, cells_at(rows, at), strict=True)]
        taken.append(at)
    bare = any(cell.rstrip(".,")[-1:].isdigit() for cell in cells)
    unit = rates.stated_unit(titles[column] if titles else "", remarks if bare else ())
    lines = {cell: row.line for cell, row in zip(cells[::-1], rows[::-1], strict=True)}
    rate = rates.rates_in(lines, unit, sheet.delimiter, sheet.options.get("decimal"))
    starts, stops = (map(sheet.node, cells_at(rows, x), (row.line for row in rows)) for x in ends)
    columns = starts, stops, map(rate.get, cells), _fidelities(sheet, titles, minimums, rows)
    of_requests = _request_values(sheet, titles, own, rows)
    _note_unit_in_remark(of_requests, remarks)
    further = (row.line for row in rows), of_requests
    listed = [x for x in map(Listed, *columns, *further) if x.rate]

    left = [title for at, title in enumerate(titles) if title and at not in taken]
    if unused := [x for x in left if sounds_like_hardware(x) or _OF_REQUESTS.search(x)]:
        warn(f"the demands do not use {listing(map(repr, unused))}")
    if not titles and unit == rates.PER_SLOT:
        return DemandRows(listed)
    account = listing(repr(titles[at]) for at in taken) if titles else "three columns"
    account += f", with the unit {unit.written!r}" if bare else ", with the unit of each row"
    if left:
        account += f"; left {listing(map(repr, left))}"
    return DemandRows(listed, taken=account)


def _is_unit_or_blank(cell: str) -> bool:
    cell = cell.strip("()[]")
    return is_missing(cell) or rates.is_unit(cell) or _is_request_unit(cell)


def _with_unit(title: str, unit: str) -> str:
    unit = unit.strip("()[]")
    return title if is_missing(unit) or title.endswith(f"({unit})") else f"{title} ({unit})"


def _unit_column(titles: list[str], rate: int, ends: Sequence[int], rows: list[Row]) -> int | None:
    """The column with each rate's unit. A "unit" that follows other numbers may be theirs."""
    for at in (at for at in range(len(titles)) if at not in (rate, *ends)):
        title, cells = squeeze(titles[at]), set(cells_at(rows, at)) - {""}
        per_time = all(map(rates.is_unit, cells)) and not re.search("%|percent", "".join(cells))
        if title in ("unit", "units"):
            before = [] if at - 1 in (-1, rate, *ends) else cells_at(rows, at - 1)
            is_ours = per_time or not any(map(is_rate, before))
        elif "unit" in title:
            is_ours = bool(re.fullmatch(f"{_WORDS}+units?|units?of{_WORDS}+", title))
        else:  # titled in another language
            is_ours = per_time and at == rate + 1
        if cells and is_ours:
            return at
    return None


def _is_no_rate(title: str) -> bool:
    known = canonical(title).name in MODEL_COLUMNS or sounds_like_hardware(title)
    return known or bool(_NO_RATE.search(without_units(title)))


def _ends(sheet: Sheet, titles: list[str], rows: list[Row]) -> list[int]:
    """Under titles that jaxcd does not know, the two columns that hold the nodes."""
    columns = [cells_at(rows[:_SAMPLED], at) for at in range(len(titles))]
    found = [at for at, x in enumerate(columns) if 2 * sum(map(sheet.is_node, x)) >= len(x)]
    if found[2:]:  # Whole numbers may be nodes, ids or rates.
        found = [at for at in found if not _is_no_rate(titles[at])]
    is_rates = [bool(re.fullmatch(f"{_WORDS}+|{_VAGUE}", without_units(x))) for x in titles]
    if found[2:] and (
        is_rates[found[2]] or not any(is_rate(x[0]) for x in columns[found[2] + 1 :])
    ):
        found = found[:2]
    if len(found) < 2:  # so that the unknown node is named
        found = [0, 1]
    if found[2:] or any(is_rates[at] for at in found):
        raise InputError(
            f"cannot tell the two columns of nodes among {listing(map(repr, titles))}; name them "
            f"with {option_form('ends')}. The nodes are {listing(sheet.graph.nodes)}"
        )
    return found


def _rate_column(sheet: Sheet, titles: list[str], taken: set[int], rows: list[Row]) -> int:
    words = {at: without_units(title) for at, title in enumerate(titles) if at not in taken}
    if wanted := sheet.options.get("rate_column"):
        others = {titles[at].casefold(): at for at in words}
        return others[checks.choice("rate column", wanted.casefold(), others)]
    numeric = [at for at in words if any(map(is_rate, cells_at(rows[:_SAMPLED], at)))]
    known = [at for at in numeric if titles[at] and re.fullmatch(f"{_WORDS}*(?:in)?", words[at])]
    known = [at for at in known if words[at] != "request" and (words[at] or "%" not in titles[at])]
    vague = [at for at in numeric if re.fullmatch(_VAGUE, words[at])]
    rest = [at for at in numeric if at in vague or not _is_no_rate(titles[at])]
    certain = [at for at in words if re.fullmatch(f"{_WORDS}*rate(?:in)?", words[at])]
    likely = {*known, *(at for at in rest if "rate" in words[at] or rates.units_in(titles[at]))}
    found = certain or list(likely) or vague or rest
    if len(found) != 1:
        raise InputError(
            f"expected one column of rates among {listing(map(repr, titles))}; name it with "
            f"{option('rate_column')}"
        )
    if found[0] not in (*certain, *known) and rest != vague:
        warn(f"took {titles[found[0]]!r} as the rate; if it is, pass {option('rate_column')}")
    return found[0]


def _fidelities(
    sheet: Sheet, titles: list[str], minimums: list[int], rows: list[Row]
) -> list[float | None]:
    if minimums[1:]:
        raise InputError(f"{listing(repr(titles[at]) for at in minimums)} are fidelities; keep one")
    if not minimums:
        return [None] * len(rows)
    title = "fidelity (%)" if re.search("(?i)%|percent|pct", titles[minimums[0]]) else "fidelity"
    own = [Row(x.line, x.cells[minimums[0] :][:1], 1) for x in rows]
    found = columns_in([title], (), own, sheet.delimiter, "channel", sheet.options)
    values = found[0].values.tolist() if found else [0] * len(rows)
    return [float(f"{x:.15g}") if x and not math.isnan(x) else None for x in values]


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


def _is_request_unit(cell: str) -> bool:
    """Whether it could stand in a row of units, below a request's size, burst or deadline."""
    units = _units(_words(cell))
    return cell == "#" or (len(units) == 1 and _are_known(units))


def _request_columns(titles: list[str]) -> _Columns:
    """Those that give a request's size, burst and deadline."""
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


def _request_values(
    sheet: Sheet, titles: list[str], columns: _Columns, rows: list[Row]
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
                own[name] = _with_time_unit(amount, units[written[0]] if written else unit)
    return found


def _with_time_unit(amount: float, unit: str) -> float | str:
    if not unit:
        return WithoutUnit(amount)
    return amount if unit in (_SLOTS, _COUNT) else f"{amount!r} {unit}"


def _note_unit_in_remark(found: list[dict[str, float | str]], remarks: list[str]) -> None:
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
