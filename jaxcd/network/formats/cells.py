"""Delimited text to rows of cells.

Python values, as networkx prints them, are taken apart as text and never run.
"""

import csv
import functools
import math
import re
from collections import Counter
from collections.abc import Set
from typing import Any, NamedTuple

from jaxcd import limits
from jaxcd.errors import InputError
from jaxcd.network.formats.text import DELIMITERS, ReadOptions, clean_name


def _bracketed(levels: int) -> str:
    inner = f"|{_bracketed(levels - 1)}" if levels > 1 else ""
    return rf"[(\[{{](?:[^()\[\]{{}}\n]++{inner})*+[)\]}}]"


# A tuple or the like whose own commas and spaces must not split it: "(0, 1)", "frozenset({1, 2})".
COMPOUND = rf"[\w.]*+(?=[(\[{{][^\n]{{0,200}}?,[ )]){_bracketed(4)}"

_STRING = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_TOKEN = re.compile(rf"{_STRING}|[()\[\]{{}},:]")
_PLAIN_ENTRY = re.compile(r"'(\w+)': ([\w.+-]++(?:\([\w.+-]*\))?)(?:, |$)")
_DICTIONARY_START = re.compile(r"(?<=[^\w\"'(\[{])\{")
_WRAPPED = re.compile(r"(?:[\w.]+\()?['\"]?([\w.+-]+)['\"]?(?:, dtype=\w+)?\)?")
_FRACTION = re.compile(r"Fraction\((-?\d{1,99}), ([1-9]\d{0,99})\)")
_MAX_STARTS = 8

MAX_LINES = 2_100_000  # every channel in both directions, and room for comments
QUOTED = r'"(?:[^"\n]|"")*+"'

_DELIMITERS = "\t;,|"
_SAMPLED_LINES = 500
_MARKER = re.compile(r"\s*(?:#|//|%)")
# A spreadsheet quotes a comment that holds the delimiter. Beside other cells, it would be data.
_QUOTED_COMMENT = re.compile(r'\s*"(?:#|//|%)(?:[^"]|"")*+"[\s,;|]*$')
_TRAILING_COMMENT = re.compile(r'("[^"]*")|\s#+(?:\s.*|$)|(?<=[\d}])\s+#[a-z].*')
_CELL_ON_SEVERAL_LINES = re.compile(
    r'(?<![^,;\t|\n])"(?:[^"\n]|"")*+(?:\n(?:[^"\n]|"")*+){1,9}"(?![^,;\t|\n])'
)
_MARKDOWN = re.compile(r"[-+:|,;\s]+|```\w*\s*")  # the rule under a header, or a fence
_WORD = re.compile(rf"{QUOTED}(?!\S)|\S+")
_COMPOUND_CELL = re.compile(rf"{QUOTED}|(?<![^\s,;|])({COMPOUND})(?![^\s,;|])")


def as_number(value: Any) -> float:
    """A number, or its text such as "12.5" or "np.float64(12.5)"; otherwise NaN."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        if not isinstance(value, str):
            return math.nan
    if fraction := _FRACTION.fullmatch(value):
        return int(fraction[1]) / int(fraction[2])
    wrapped = _WRAPPED.fullmatch(value)
    try:
        return float(wrapped[1]) if wrapped and _is_number_type(value) else math.nan
    except ValueError:
        return math.nan


def _is_number_type(text: str) -> bool:
    return text.lower().startswith(("np.", "numpy.", "array(", "decimal(", "'", '"'))


def _join_wrapped_arrays(text: str) -> str:
    """NumPy prints a long array over several lines."""
    return re.sub(r",\n+ {6,}", ", ", text) if ": array(" in text else text


def split_dictionary(line: str) -> tuple[str, dict[str, str] | None]:
    """What stands before a closing dictionary, and the text of each of its values."""
    line = line.rstrip()
    if line.endswith("}"):
        for _, start in zip(range(_MAX_STARTS), _DICTIONARY_START.finditer(line), strict=False):
            if (entries := _entries(line[start.end() : -1])) is not None:
                return line[: start.start()], entries
    return line, None


def _entries(inside: str) -> dict[str, str] | None:
    if not _PLAIN_ENTRY.sub("", inside):
        return dict(_PLAIN_ENTRY.findall(inside))
    entries: dict[str, str] = {}
    depth, start, key = 0, 0, None
    for token in _TOKEN.finditer(inside + ","):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if depth < 0:
            return None
        if depth == 0 and token[0] == ":" and key is None:
            key, start = inside[start : token.start()].strip().strip("'\""), token.end()
        elif depth == 0 and token[0] == "," and key is not None:
            entries[key], start, key = inside[start : token.start()].strip(), token.end(), None
    return entries if entries and depth == 0 else None


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end, or a comment's marker
    width: int  # with the empty ones
    comment: str = ""  # for a comment, its first cell with the marker
    attributes: dict[str, str] | None = None  # the {...} that networkx writes after an edge


def split_rows(
    text: str, options: ReadOptions, nodes: Set[str] = frozenset()
) -> tuple[list[Row], str]:
    """The rows that are not blank, and the delimiter; " " stands for any white space.

    With `comments` left open, a line is data if its marked first cell is one of the `nodes`, or
    with none given, names a node elsewhere.
    """
    limits.check_limit(text.count("\n"), MAX_LINES, "lines")
    comments, delimiter = options.get("comments"), DELIMITERS.get(options.get("delimiter", ""))
    if '"' in text:
        text = _CELL_ON_SEVERAL_LINES.sub(lambda cell: cell[0].replace("\n", " "), text)
    lines = _join_wrapped_arrays(text).split("\n")
    first = next((number for number, line in enumerate(lines) if line.strip()), 0)
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[first]):
        delimiter, lines[first] = delimiter or declared[1], ""
    delimiter = delimiter or _delimiter_of(lines, comments)

    clean = functools.cache(clean_name)  # so equal cells also share their memory
    rows = []
    for number, line in enumerate(lines, 1):
        try:
            cells, attributes = _split(line, delimiter)
        except (csv.Error, InputError) as error:
            raise InputError(f"line {number}: {error}") from None
        cells, width = list(map(clean, cells)), len(cells)
        while cells and not cells[-1]:
            cells.pop()
        if cells and not (("---" in line or "`" in line) and _MARKDOWN.fullmatch(line)):
            marked = comments is not False and cells[0][:1] in "#/%" and _is_comment(line)
            rows.append(Row(number, cells, width, cells[0] if marked else "", attributes))
    return _without_margin(_unmarked(rows, comments, nodes)), delimiter


def below(rows: list[Row], header: int) -> list[Row]:
    """The data under the header at this position, which may come again."""
    return [
        row for row in rows[header + 1 :] if not row.comment and row.cells != rows[header].cells
    ]


def check_body(rows: list[Row], width: int) -> None:
    if not rows:
        raise InputError("there are no rows below the header")
    for row in (row for row in rows if len(row.cells) > width):
        raise InputError(
            f"line {row.line} has {len(row.cells)} cells, not {width}; name every column in a "
            "header, and quote a name or number that holds the delimiter"
        )


def shown(row: Row) -> str:
    return repr(" ".join(row.cells)[:80])


def cells_at(rows: list[Row], index: int) -> list[str]:
    return [row.cells[index] if index < len(row.cells) else "" for row in rows]


def distinct(rows: list[Row], start: int = 0, stop: int | None = None) -> set[str]:
    """The cells that occur from the column `start` up to `stop`."""
    return {cell for row in rows for cell in row.cells[start:stop]}


def _is_comment(line: str) -> bool:
    return bool(_MARKER.match(line) or _QUOTED_COMMENT.match(line))


def _unmarked(rows: list[Row], comments: bool | None, nodes: Set[str]) -> list[Row]:
    """Turn comments that start with a node's name into data, and drop the others' markers."""
    marked = [position for position, row in enumerate(rows) if row.comment]
    names = nodes
    if marked and comments is None and not nodes:
        names = {cell for row in rows if not row.comment for cell in row.cells if cell[1:]}
    for position in marked:
        row = rows[position]
        if row.comment in names and len(row.cells) > 1:
            rows[position] = row._replace(comment="")
        else:
            first = row.comment.lstrip("#/% ")
            rows[position] = row._replace(cells=[first, *row.cells[1:]] if first else row.cells[1:])
    return rows


def _without_margin(rows: list[Row]) -> list[Row]:
    """Drop empty columns at the left. A lone row keeps them: one may be a matrix's corner."""
    data = [row for row in rows if not row.comment]
    if len(data) < 2 or any(row.cells[0] for row in data):
        return rows
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in data)
    return [row if row.comment else row._replace(cells=row.cells[margin:]) for row in rows]


def _split(line: str, delimiter: str) -> tuple[list[str], dict[str, str] | None]:
    if len(line) > limits.NODES:
        if delimiter == " ":
            limits.check_limit(line.count(" ") + line.count("\t"), 20 * limits.NODES, "cells")
        else:
            limits.check_limit(line.count(delimiter), limits.NODES, "cells")
    line, attributes = split_dictionary(line) if "}" in line else (line, None)
    if delimiter == " " and "#" in line and attributes is None and not _MARKER.match(line):
        line = _TRAILING_COMMENT.sub(lambda found: found[1] or "", line)
        line, attributes = split_dictionary(line) if "}" in line else (line, None)
    cells = _cells(line, delimiter)
    if attributes is not None and any(cells[2:]):  # The quotes, if any, are part of a name.
        return line.split(None if delimiter == " " else delimiter), attributes
    return cells, attributes


def _cells(line: str, delimiter: str) -> list[str]:
    if ", " in line or ",)" in line:
        line = _COMPOUND_CELL.sub(_quoted, line)
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    if delimiter == " ":
        return [_unquoted(word) for word in _WORD.findall(line)]
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _quoted(found: re.Match[str]) -> str:
    compound = found[1] and re.search(",[ )]", found[1])
    return '"' + found[1].replace('"', '""') + '"' if compound else found[0]


def _unquoted(word: str) -> str:
    return word[1:-1].replace('""', '"') if re.fullmatch(QUOTED, word) else word


def _delimiter_of(lines: list[str], comments: bool | None) -> str:
    sample: list[str] = []
    for line in lines:
        if line.strip() and (comments is False or not _is_comment(line)):
            sample.append(line[:10_000])
            if len(sample) == _SAMPLED_LINES:
                break
    # networkx puts its delimiter before the dictionary.
    split = [split_dictionary(line) for line in sample]
    before = {head.rstrip(" ")[-1:] for head, attributes in split if attributes is not None}
    if before:
        return before.pop() if len(before) == 1 and before <= set(_DELIMITERS + ":") else " "

    bare = [_COMPOUND_CELL.sub(_quoted, line) for line in sample]
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in bare]
    # In "a b 1,5" the comma is a decimal mark.
    bare = [re.sub(r"(?<=\s)([+-]?\d+),(\d+)(?=\s|$)", r"\1.\2", line) for line in bare]
    bare = [re.sub(r"(\S\s+\S+)\s+# .*", r"\1", line).rstrip() or line for line in bare]
    counts = Counter({mark: sum(mark in line.strip() for line in bare) for mark in _DELIMITERS})
    highest = max(counts.values())
    if highest == 0 or 2 * highest < len(bare):
        return " "
    found = next(mark for mark in _DELIMITERS if counts[mark] >= 0.75 * highest)
    return " " if _only_spaces_divide_evenly(bare, found) else found


def _only_spaces_divide_evenly(lines: list[str], mark: str) -> bool:
    """Whether tabs merely align the columns, or another mark merely occurs in some names."""
    by_space = {len(line.split()) for line in lines}
    by_mark = {len(line.split(mark)) for line in lines}
    if len(by_space) > 1 or by_space == {1} or len(by_mark) == 1:
        return False
    padded = any(re.search(rf"\s[{mark}]|[{mark}]\s", line) for line in lines)
    # A title of two words above a table of two columns is no reason.
    return (padded or by_space != {2}) if mark == "\t" else not padded
