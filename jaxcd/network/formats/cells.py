"""Delimited text to rows of cells, and cells to numbers."""

import ast
import csv
import re
from collections import Counter
from typing import NamedTuple

from jaxcd.base.errors import InputError
from jaxcd.network.columns import KM_PER_UNIT, unit_of
from jaxcd.network.draft import clean_name

_DELIMITERS = "\t;,|"
_COMMENT = re.compile(r'\s*"?(#|//|%)')
_CELL_ON_SEVERAL_LINES = re.compile(
    r'(?<![^,;\t|\n])"(?:[^"\n]|"")*+(?:\n(?:[^"\n]|"")*+){0,9}"(?![^,;\t|\n])'
)
_MISSING = {"", "-", "?", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(r"([+-]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][+-]?\d+)?) ?([^\W\d]+|%)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool
    attributes: dict[str, object]  # the {...} that networkx writes after an edge


def split_rows(text: str) -> tuple[list[Row], str]:
    """The rows that are not blank, and the delimiter; " " stands for any white space."""
    text = _CELL_ON_SEVERAL_LINES.sub(lambda cell: cell[0].replace("\n", " "), text)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0][1])
    if declared:
        del lines[0]
    bare = [_without_tail(line)[0] for _, line in lines[:500] if not _COMMENT.match(line)]
    delimiter = declared[1] if declared else _delimiter_of(bare)
    rows = []
    for number, line in lines:
        comment = _COMMENT.match(line)
        body, attributes = (line[comment.end() :], {}) if comment else _without_tail(line)
        try:
            cells = _split(body, delimiter)
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        if any(cells):
            rows.append(Row(number, cells, bool(comment), attributes))
    data = [row for row in rows if not row.comment]
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in data), default=0)
    return [row._replace(cells=row.cells[margin:]) for row in rows], delimiter


def _without_tail(line: str) -> tuple[str, dict[str, object]]:
    """A line without its trailing comment or attribute dictionary."""
    if "#" in line:
        line = re.sub(r'("[^"]*")|(?<=\s)#(?![\d]|N/A).*', lambda found: found[1] or "", line)
    head, brace, tail = line.partition("{")
    if brace and len(tail) < 10_000 and tail.rstrip().endswith("}") and not head[-1:].isalnum():
        try:
            attributes = ast.literal_eval(brace + tail.rstrip())
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            return line, {}
        if isinstance(attributes, dict):
            return head, attributes
    return line, {}


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    else:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [clean_name(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter_of(lines: list[str]) -> str:
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip() for line in lines]
    # In "a b 1,5" the comma is a decimal mark.
    spaced = [re.sub(r"(?<=\s)([+-]?\d+),(\d+)(?=\s|$)", r"\1.\2", line) for line in unquoted]
    counts = Counter({mark: sum(mark in line for line in spaced) for mark in _DELIMITERS})
    most = max(counts.values())
    if most == 0 or 2 * most < len(lines):
        return " "
    return next(mark for mark in _DELIMITERS if counts[mark] >= 0.75 * most)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    found = _NUMBER.fullmatch(cell.replace("\u2212", "-"))
    return bool(found and (found[2] in (None, "%") or unit_of(found[2])))


def decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """The decimal mark that the numbers show; None if "1,234" and "1.234" remain open."""
    shown = set()
    for cell in filter(is_number, cells):
        digits = re.sub(r"[^\d.,]+$", "", cell)
        marks = re.findall("[.,]", digits)
        if len(marks) > 1 and len(set(marks)) == 1:
            shown.add("." if marks[0] == "," else ",")
        elif marks and not _GROUPED.fullmatch(digits):
            shown.add(marks[-1])
    if len(shown) == 1:
        return shown.pop()
    has_commas = any("," in cell for cell in cells if is_number(cell))
    return "." if delimiter != ";" and not has_commas else None


def to_number(cell: str, mark: str | None, line: int) -> tuple[float, float | None]:
    """A cell's value and, if it names a unit of length, the kilometres in that unit."""
    found = _NUMBER.fullmatch(cell.replace("\u2212", "-"))
    if not found or not is_number(cell):
        raise InputError(f"line {line}: {cell!r} is not a number")
    digits = found[1].strip()
    if mark is None and _GROUPED.fullmatch(digits):
        raise InputError(
            f"line {line}: {cell!r} could be a decimal or a number of thousands; "
            "say which with --decimal point or --decimal comma"
        )
    mark = mark or (re.findall("[.,]", digits) or ["."])[-1]
    whole, point, fraction = digits.partition(mark)
    grouped = re.fullmatch(r"[+-]?(\d*|[1-9]\d{0,2}([.,' ]\d{3})+)([eE][+-]?\d+)?", whole)
    if not grouped or re.search("[.,' ]", fraction):
        raise InputError(f"line {line}: {cell!r} is not a number with the decimal mark {mark!r}")
    value = float(re.sub("[.,' ]", "", whole) + "." * bool(point) + fraction)
    if found[2] == "%":
        return value / 100, None
    return value, KM_PER_UNIT.get(unit_of(found[2] or "") or "")
