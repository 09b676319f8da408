"""Rates of requests, and their unit."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from jaxcd.errors import warn
from jaxcd.network.columns import squeeze
from jaxcd.network.formats.numbers import decimal_mark, is_missing, to_number

Rate = float | str  # a probability per slot, or a text with its unit

RATE_WORDS = "rate|demand|request|arrival|traffic|load|volume|prob|probability|chance|frequency"
_HERTZ = {"": 1, "k": 1e3, "K": 1e3, "kilo": 1e3, "m": 1e-3, "M": 1e6, "G": 1e9}
_SECONDS = {"ms": 1e-3, "s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60}
_SECONDS |= {"h": 3600, "hr": 3600, "hour": 3600, "day": 86_400}
_COUNTED = re.compile(rf"(?i)(?:(?:{RATE_WORDS}|req|pair|link|ebit|in|lambda)s?)?")
_GLUED = re.compile(rf"(?i)((?:{RATE_WORDS})s?)(?:(?:in)?(?=[kmg]?hz)|(per))")
_MENTION = re.compile(
    r"(?i)(?<!\w)(?P<amount>\d[\d.,]* ?)?(?:(?P<prefix>\w*?)h(?:ert)?z|(?P<percent>%|percent)"
    rf"|(?P<counted>\w*)/(?P<time>(?:\d+ ?)?(?:{'|'.join(_SECONDS)}|[uµn]s|week|month|year))s?"
    r"|\w*/(?:time ?)?(?P<slot>slot|step)"
    r"|(?:rate|request|arrival)s?/(?!pair|node|link|demand)\w+"
    r"|\w*bps|[cp]ps|[kmgt](?:b|bits?|bytes?)|bytes|erlangs?|hourly|daily"
    r"|thousands?|millions?|[x×] ?1[0e]\S*|10\^\S+)(?!\w)"
)
# A remark is plainly about the rates if it has only these words beside its unit: "rates in Hz".
_PLAIN = re.compile(
    rf"(?:(?:{RATE_WORDS}|value|number|unit|step|pair|table)s?|frequencies|probabilities"
    r"|entries|matrix|entanglement|mean|average|offered|requested|all|the|of|are|is|given|in|as"
    r"|note|below|above|\d)*"
)
# A count per time may also follow a longer heading: "Surfnet's traffic for 2025, in Hz".
_HEADING = re.compile(
    r"(?i)[^,]*\b(?:demand|request|traffic|arrival)s?(?: rates?| matrix| table)?"
    r"(?: (?:for|of|between|from) [^,(]*)?(?:\W+(?:are|is|given|in))*\W*"
)
_CELL = re.compile(r"([+\-\u2212]?[.,]?\d[\d.,' ]*?(?:[eE][+-]?\d+)?) ?([%/].*|[^\W\d].*)?")


class Unit(NamedTuple):
    written: str
    base: str | None = None  # "Hz", "" for a probability per slot, or None for anything else
    factor: float = 1.0


PER_SLOT = Unit("per slot", "")


def _plain(text: str) -> str:
    """With one spelling, "/s", for "PerSecond", "per_s", "s^-1" and the like."""
    text = _GLUED.sub(r"\1 \2 ", re.sub(r"_|(?<=[a-z])(?=%)", " ", text[:1000]))
    text = re.sub(r"\bs ?(?:\^?\{?-1\}?|⁻¹)", "/s", text)
    return re.sub(r" *(?:/|(?i:\bper(?= |sec|min|slot))|(?<=[a-z])Per) *", "/", text)


def _unit(found: re.Match[str]) -> Unit:
    written, time = found[0].strip(), (found["time"] or "").lower()
    if (found["amount"] or "1").strip() != "1":
        return Unit(written)
    if found["percent"] or found["slot"]:
        return Unit(written, "", 0.01 if found["percent"] else 1)
    if found["prefix"] in _HERTZ and written not in ("mhz", "MHZ"):  # milli or mega
        return Unit(written, "Hz", _HERTZ[found["prefix"]])
    if time in _SECONDS and _COUNTED.fullmatch(found["counted"]):
        return Unit(written, "Hz", 1 / _SECONDS[time])
    return Unit(written)


def without_units(title: str) -> str:
    return squeeze(re.sub(r"[(\[].*", "", _MENTION.sub("", _plain(title))))


def units_in(title: str) -> list[Unit]:
    """Those of a title, where whatever stands in brackets or after a slash is meant as one."""
    units = [_unit(found) for found in _MENTION.finditer(_plain(title))]
    rest = squeeze("".join(re.findall(r"[(\[/].*", _MENTION.sub("", _plain(title)))))
    return units if re.fullmatch(rf"(?:{RATE_WORDS}|mean|in)*1?", rest) else [Unit(title)]


def is_unit(text: str) -> bool:
    return bool(_MENTION.fullmatch(_plain(text))) and units_in(text)[0].base is not None


def _units_of_rates(remark: str) -> list[Unit]:
    """Those of a title or comment, or of its clauses, that is plainly about the rates."""
    remark = _plain(remark).strip()
    if named := re.fullmatch(r"(?i)(?:rate )?units? ?[:=] ?(\S+)", remark):
        return units_in(f"({named[1]})")
    clauses = re.split(r"[;,]|\. | and ", remark) + re.split(r"[;,()]", remark)
    clauses += re.split(" (?:for|between|from) ", remark)[:1]
    units: list[Unit] = []
    for text in remark, *clauses:
        found, rest = list(_MENTION.finditer(text)), _MENTION.sub(" ", text)
        names_rates = bool(re.search(f"(?i){RATE_WORDS}", text))
        per_time = all(re.search("(?i)/|z$|ps$", x[0]) and not x["amount"] for x in found)
        # "50% load" measures something, whereas "in steps of 10 Hz" gives a unit.
        says_in = bool(re.search(r"(?i)\b(?:in|units?)\b", rest))
        as_unit = says_in or per_time or (names_rates and not any(x["amount"] for x in found))
        is_plain = _PLAIN.fullmatch(squeeze(rest)) and as_unit and (names_rates or text == remark)
        if is_plain or (per_time and _HEADING.fullmatch(" ".join(rest.split()))):
            units += map(_unit, found)
    return units


def stated_unit(title: str, remarks: Iterable[str] = ()) -> Unit:
    """The unit on which the rates' own title and any remarks about them agree."""
    remarks = list(dict.fromkeys(remarks))
    units = units_in(title) + [unit for text in remarks for unit in _units_of_rates(text)]
    others = (x for x in remarks if any(is_unit(y[0]) for y in _MENTION.finditer(_plain(x))))
    if not units and (other := next(others, None)):
        warn(
            f"took no unit from {other.strip()[:60]!r}, which is not plainly about the rates; "
            "if they have one, write it in their title, as in 'rate (Hz)'"
        )
    if any(unit[1:] == ("", 0.01) for unit in units):  # a percentage is per slot too
        units = [unit for unit in units if unit[1:] != ("", 1)]
    distinct = {unit[1:] if unit.base is not None else unit: unit for unit in units}
    if len(distinct) > 1:
        return Unit(" or ".join(unit.written for unit in distinct.values()))
    return units[0] if units else PER_SLOT


def is_max(rate: object) -> bool:
    """Whether a rate is the word for a request in every slot."""
    return isinstance(rate, str) and rate.strip().lower() == "max"


def is_rate(cell: str) -> bool:
    return bool(_CELL.fullmatch(cell)) or is_max(cell)


def in_unit(value: float, unit: Unit) -> Rate:
    if unit.factor != 1:
        value = float(f"{value * unit.factor:.15g}")
    return f"{value}{unit.base or ' ' + unit.written}" if value and unit.base != "" else value


def rates_in(
    lines: Mapping[str, int], unit: Unit, delimiter: str, decimal: str | None
) -> dict[str, Rate]:
    """The rate in each cell, given with a line that has it. A cell's own unit wins."""
    words: dict[str, Rate] = {x: "max" for x in lines if is_max(x)}
    cells = (x for x in lines if x not in words)
    parts = {x: found.groups("") if (found := _CELL.fullmatch(x)) else (x, "") for x in cells}
    mark = decimal_mark([digits for digits, _ in parts.values()], delimiter, decimal)
    units = {x: stated_unit(f"({x})") if x else unit for x in {x for _, x in parts.values()}}
    return words | {
        cell: 0.0 if is_missing(x) else in_unit(to_number(x, mark, lines[cell])[0], units[suffix])
        for cell, (x, suffix) in parts.items()
    }
