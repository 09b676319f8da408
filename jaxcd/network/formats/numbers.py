"""Cells and columns to numbers in jaxcd's units, whatever their decimal mark and grouping."""

import re
from collections.abc import Iterable

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError, option, warn
from jaxcd.network.attributes import MAX_TITLES, meaning_at
from jaxcd.network.columns import FACTORS, HARDWARE_COLUMNS, Column, Meaning, Place, unit_of
from jaxcd.network.formats.cells import Row, cells_at
from jaxcd.network.formats.text import ReadOptions

_MISSING = {"", "-", "–", "—", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(
    r"([+-]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][+-]?\d+)?) ?([^\W\d]+(?:/[^\W\d]+)?|%)?"
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = {mark: re.compile(rf"-?\d+(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?") for mark in ".,"}
_INTEGER = re.compile(r"\d{1,9}[.,]0+|\d\.\d+[eE]\+0\d")
_SHAPE = str.maketrans("23456789", "11111111")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_infinite(cell: str) -> bool:
    return cell.lower() in ("inf", "+inf", "infinity", "∞")


def as_integer(cell: str) -> str:
    """NumPy and spreadsheets write node 3 as "3.0" or "3.000e+00"."""
    number = float(cell.replace(",", ".")) if _INTEGER.fullmatch(cell) else 0.5
    return str(int(number)) if number.is_integer() else cell


def is_number(cell: str) -> bool:
    found = _NUMBER.fullmatch(cell.replace("\u2212", "-"))
    return bool(found and (found[2] is None or unit_of(found[2])))


def is_value(cell: str) -> bool:
    """Whether a cell could stand in a column of numbers."""
    return is_number(cell) or is_missing(cell)


def decimal_mark(cells: Iterable[str], delimiter: str, stated: str | None) -> str | None:
    """The decimal mark, as stated or as the numbers show; None if "1,234" remains open."""
    if stated:
        return {"point": ".", "comma": ","}[stated]
    # A large table has few shapes of number.
    shapes = set("\n".join(cells).translate(_SHAPE).split("\n"))
    numbers = list(filter(is_number, shapes))
    shown = set()
    for cell in numbers:
        digits = re.sub(r"[^\d.,]+$", "", cell)
        marks = re.findall("[.,]", digits)
        if len(marks) > 1 and len(set(marks)) == 1:
            shown.add("." if marks[0] == "," else ",")
        elif marks and not _GROUPED.fullmatch(digits):
            shown.add(marks[-1])
    if len(shown) == 1:
        return shown.pop()
    return "." if delimiter != ";" and not any("," in cell for cell in numbers) else None


def to_number(cell: str, mark: str | None, line: int) -> tuple[float, str | None]:
    """A cell's value, and its unit if it names one."""
    if cell.isdecimal() or (mark and _PLAIN[mark].fullmatch(cell)):
        return float(cell.replace(",", ".")), None
    if is_infinite(cell):
        return float("inf"), None
    found = _NUMBER.fullmatch(cell.replace("\u2212", "-"))
    if not found or not is_number(cell):
        hint = "; a comment needs a line of its own" if " #" in cell else ""
        raise InputError(f"line {line}: {cell[:60]!r} is not a number{hint}")
    digits = found[1].strip()
    if mark is None and _GROUPED.fullmatch(digits):
        raise InputError(
            f"line {line}: {cell!r} could be a decimal or a number of thousands; say which with "
            f"{option('decimal', 'point')} or {option('decimal', 'comma')}"
        )
    mark = mark or (re.findall("[.,]", digits) or ["."])[-1]
    integer, point, fraction = digits.partition(mark)
    grouped = re.fullmatch(r"[+-]?(\d*|[1-9]\d{0,2}([.,' ]\d{3})+)([eE][+-]?\d+)?", integer)
    if not grouped or re.search("[.,' ]", fraction):
        raise InputError(f"line {line}: {cell!r} is not a number with the decimal mark {mark!r}")
    integer = re.sub("[.,' ]", "", integer)
    value = float(f"{integer}.{fraction}" if point else integer)
    return value, unit_of(found[2]) if found[2] else None


def columns_in(
    titles: list[str],
    keys: tuple[int, ...],
    rows: list[Row],
    delimiter: str,
    place: Place,
    options: ReadOptions,
) -> list[Column]:
    """Every column but the `keys`, which name nodes."""
    width = max((len(row.cells) for row in rows), default=0)
    limits.check_limit(width, MAX_TITLES, "columns")
    others = [index for index in range(width) if index not in keys]
    every_cell = (cell for index in others for cell in set(cells_at(rows, index)))
    mark = decimal_mark(every_cell, delimiter, options.get("decimal"))
    columns = []
    for index in others:
        title = "".join(titles[index : index + 1]) or f"column{index + 1}"
        meaning = meaning_at(place, title, options.get("length_unit"), options.get("length_column"))
        cells = cells_at(rows, index)
        is_hardware = meaning.name in HARDWARE_COLUMNS[place]
        if is_hardware or all(map(is_value, set(cells))):
            columns.append(_column(title, meaning, cells, rows, mark))
        else:
            columns.append(Column(title, meaning.name, np.broadcast_to(np.nan, len(rows))))
    return columns


def _column(
    title: str, meaning: Meaning, cells: list[str], rows: list[Row], mark: str | None
) -> Column:
    name, factor, stated = meaning
    # A cell's own unit wins over the title's. In a column that jaxcd does not know, only % counts.
    factors = FACTORS.get(name, {"%": 0.01})
    known: dict[str, float] = {}
    bare, scaled = "", ""
    for cell, row in zip(cells, rows, strict=True):
        if cell in known:
            continue
        value, unit = (np.nan, None) if is_missing(cell) else to_number(cell, mark, row.line)
        if unit and name in FACTORS and unit not in factors:
            hint = f"; name the column {name}_{unit}" if "slots" in factors else ""
            raise InputError(f"line {row.line}: {title} cannot be in {unit}, got {cell!r}{hint}")
        known[cell] = value * (factors.get(unit, 1.0) if unit else factor)
        stated = stated or unit or ""
        if not unit and 0 < value < np.inf:
            bare = bare or f"line {row.line}: {cell!r}"
        elif unit and unit != "%" and factors.get(unit, 1) != 1:
            scaled = unit
    if bare and scaled and not meaning.unit:
        usual = next(unit for unit, x in factors.items() if x == 1)
        warn(f"{bare} has no unit, and was read in {usual}, though other cells are in {scaled}")
    return Column(title, name, np.array([known[cell] for cell in cells], float), stated)
