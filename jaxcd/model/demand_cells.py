"""The rate in a cell of a table of demands, with the unit of the cell or of its header."""

import re

from jaxcd.base.errors import InputError
from jaxcd.model import units
from jaxcd.model.demand_matrices import Rate
from jaxcd.network.formats.numbers import decimal_mark, is_missing, to_number

_CELL = re.compile(r"([+\-\u2212]?[.,]?\d[\d.,' ]*?(?:[eE][+\-\u2212]?\d+)?) ?(%|/?[^\W\d_]+)?")
_HERTZ = re.compile(r"(?<![a-zA-Z])[kKmMG]?(?i:hz)(?![a-z])|[kMG]?Hz(?![a-z])")
_PER_SECOND = re.compile(r"(?:/ ?|per[ _]?)s(?:ec(?:ond)?)?(?![a-z])|\bs\^?-1", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"[(\[/]|(?<![a-z])per(?![a-z])|bps", re.IGNORECASE)
_PER_SLOT = re.compile(r"slot|step|prob|chance|[(\[][-1]?[)\]]", re.IGNORECASE)


def _parts(cell: str) -> tuple[str, str]:
    found = _CELL.fullmatch(cell)
    return (found[1], found[2] or "") if found else (cell, "")


def is_rate(cell: str) -> bool:
    return bool(_CELL.fullmatch(cell))


def unit_in(title: str, strict: bool = False) -> str:
    """The unit that a title names, or "". If `strict`, one that is not known is an error."""
    if found := _HERTZ.search(title):
        return found[0]
    if _PER_SECOND.search(title):
        return units.HERTZ
    if re.search(r"[(\[]%[)\]]|%$|percent", title.strip()):
        return "%"
    if strict and _OTHER_UNIT.search(title) and not _PER_SLOT.search(title):
        raise InputError(f"the unit of {title!r} is not known; give rates per slot, or in Hz")
    return ""


class RateReader:
    """Reads cells that share a decimal mark. A blank cell is 0."""

    def __init__(self, cells: set[str], delimiter: str, decimal: str | None, unit: str) -> None:
        self._mark = decimal_mark([_parts(cell)[0] for cell in cells], delimiter, decimal)
        self._unit = unit
        self._known: dict[str, Rate] = {}

    def __call__(self, cell: str, line: int) -> Rate:
        if cell not in self._known:
            self._known[cell] = 0.0 if is_missing(cell) else self._read(cell, line)
        return self._known[cell]

    def _read(self, cell: str, line: int) -> Rate:
        digits, unit = _parts(cell)
        value, unit = to_number(digits, self._mark, line)[0], unit or self._unit
        if unit == "%":
            return value / 100
        return f"{value}{unit}" if unit and value else value
