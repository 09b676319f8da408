"""Edge lists, adjacency matrices and hardware sheets as CSV, TSV or plain text."""

import os
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from jaxcd.base.errors import InputError, suggestion, warn
from jaxcd.network.columns import CONVERTED_LENGTH, MODEL_COLUMNS, canonical
from jaxcd.network.draft import Draft, draft_from_matrix
from jaxcd.network.formats import headers
from jaxcd.network.formats.cells import (
    Row,
    decimal_mark,
    is_missing,
    is_number,
    split_rows,
    to_number,
)
from jaxcd.network.formats.matrix import as_matrix, refuse_broken_matrix
from jaxcd.network.formats.options import ReadOptions
from jaxcd.network.formats.text import naming, read_text

_Values = dict[str, float]


def read(text: str, options: ReadOptions) -> Draft:
    rows, delimiter = split_rows(text)
    wanted, has_header = options.get("format"), options.get("header")
    body = [row for row in rows if not row.comment]
    if not body:
        raise InputError("the file holds no edges")
    titled = _title_rows(body)

    # A matrix whose nodes are a, b, ... must not pass for an edge list with the header "a, b".
    if wanted == "matrix" or (wanted is None and not headers.named_header(rows, clear_only=True)):
        for start in range(titled + 1):
            if matrix := as_matrix(body[start:], certain=wanted == "matrix"):
                _note_skipped(body[:start])
                return _matrix(*matrix, delimiter, options)
        if wanted == "matrix":
            raise InputError("expected a square table of numbers, with or without node names")
        refuse_broken_matrix(body[titled:])
    if has_header is not False and (header := headers.named_header(rows)):
        position, ends = header
        _note_skipped(rows[:position])
        titles = rows[position].cells
        body = [row for row in rows[position + 1 :] if not row.comment and row.cells != titles]
        return _edge_list(titles, ends, body, delimiter, options)
    if has_header is not False:
        _note_skipped(body[:titled])
        body = body[titled:]
    titles = []
    if has_header or (has_header is None and headers.unnamed_header(body)):
        titles, body = body[0].cells, body[1:]
        if any(canonical(title, None, None)[0] in MODEL_COLUMNS for title in titles[:2]):
            raise InputError(f"expected two columns of node names first, got {', '.join(titles)}")
        if not has_header:
            warn(f"read {' '.join(titles)!r} as a header; if it is an edge, pass --no-header")
    elif has_header is None and _stands_apart(body):
        warn(f"read {' '.join(body[0].cells)!r} as an edge; if it is a header, pass --header")
    return _edge_list(titles, (0, 1), body, delimiter, options)


def _note_skipped(rows: list[Row]) -> None:
    if titles := [row for row in rows if not row.comment]:
        warn(
            f"skipped the title {' '.join(titles[0].cells)[:40]!r} above line "
            f"{titles[-1].line + 1}; if it is data, pass --no-header"
        )


def _title_rows(rows: list[Row]) -> int:
    """How many rows of words stand above a table of another width."""
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    uses = Counter(cell for row in rows for cell in row.cells[:2])
    for position, row in enumerate(rows):
        numeric = all(is_number(cell) for cell in row.cells if cell)
        recurs = any(uses[cell] > 1 for cell in row.cells[:2] if cell)
        weighted = len(row.cells) > 2 and all(map(is_number, row.cells[2:]))
        if len(row.cells) == width or numeric or recurs or weighted or not row.cells[0]:
            return position
    return 0


def _stands_apart(rows: list[Row]) -> bool:
    first = rows[0].cells
    if len(rows) < 3 or any(map(is_number, first)):
        return False
    return not any(set(first[:2]).intersection(row.cells) for row in rows[1:])


def _mark(cells: list[str], delimiter: str, options: ReadOptions) -> str | None:
    stated = {"point": ".", "comma": ","}.get(options.get("decimal", ""))
    return stated or decimal_mark(cells, delimiter)


def _matrix(
    names: list[str] | None, rows: list[Row], delimiter: str, options: ReadOptions
) -> Draft:
    mark = _mark(list({cell for row in rows for cell in row.cells}), delimiter, options)
    known = {"": 0.0}
    values = np.zeros((len(rows), len(rows)))
    for position, row in enumerate(rows):
        known |= {
            cell: to_number(cell, mark, row.line)[0] for cell in set(row.cells) - known.keys()
        }
        values[position, : len(row.cells)] = [known[cell] for cell in row.cells]
    return draft_from_matrix(values, names)


def _values(
    titles: list[str], keys: tuple[int, ...], rows: list[Row], delimiter: str, options: ReadOptions
) -> list[_Values]:
    """The numbers in each row, by canonical column name and in jaxcd's units."""
    width = max((len(row.cells) for row in rows), default=0)
    others = [column for column in range(width) if column not in keys]
    cells = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    mark = _mark(list({line[column] for line in cells for column in others}), delimiter, options)
    values: list[_Values] = [{} for _ in rows]
    origins: dict[str, str] = {}
    for column in others:
        title = "".join(titles[column : column + 1]) or f"column{column + 1}"
        name, factor = canonical(title, options.get("length_unit"), options.get("length_column"))
        filled = [(i, line[column]) for i, line in enumerate(cells) if not is_missing(line[column])]
        if name in MODEL_COLUMNS and name in origins:
            fix = "choose with --length-column" if name == "length" else "remove one"
            raise InputError(f"{origins[name]!r} and {title!r} both give {name}; {fix}")
        origins[name] = title
        if name not in MODEL_COLUMNS and not all(is_number(cell) for _, cell in filled):
            continue
        for position, cell in filled:
            value, unit = to_number(cell, mark, rows[position].line)
            values[position][name] = value * (unit if unit and name == "length" else factor)
    return values


def _node_name(cell: str) -> str:
    """NumPy and spreadsheets write node 3 as "3.0" or "3.000e+00"."""
    written = re.fullmatch(r"\d{1,9}\.0+|\d\.\d+[eE]\+0\d", cell)
    return str(int(float(cell))) if written and float(cell).is_integer() else cell


def _edge_list(
    titles: list[str], ends: tuple[int, int], rows: list[Row], delimiter: str, options: ReadOptions
) -> Draft:
    draft = Draft("")
    for row in rows:
        if titles and len(row.cells) > len(titles):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells but the header has {len(titles)}; "
                "put quotes around a name or number that holds the delimiter"
            )
    for row, values in zip(rows, _values(titles, ends, rows, delimiter, options), strict=True):
        names = [name for end in ends for name in row.cells[end : end + 1] if name]
        if len(names) < 2:
            raise InputError(
                f"line {row.line}: expected two node names, got {' '.join(row.cells)!r}"
            )
        if not titles and delimiter == " " and not all(map(is_number, row.cells[2:])):
            raise InputError(
                f"line {row.line}: cannot tell the two names in {' '.join(row.cells)!r}; "
                "quote names that hold spaces, or add a header"
            )
        if "length" in values:
            values[CONVERTED_LENGTH] = values.pop("length")
        draft.connect(_node_name(names[0]), _node_name(names[1]), row.attributes | values)
    return draft


def read_hardware(
    path: str | os.PathLike[str], options: ReadOptions
) -> tuple[list[tuple[Any, _Values]], list[tuple[Any, _Values]]]:
    """A hardware sheet's rows by node name, and its rows by the pair of names of a channel."""
    with naming(path):
        rows, delimiter = split_rows(read_text(Path(path).expanduser(), options.get("encoding")))
        rows = [row for row in rows if not row.comment]
        keys: tuple[int, ...]
        if header := headers.named_header(rows):
            position, keys = header
        else:
            found = [(i, headers.node_column(row)) for i, row in enumerate(rows) if row.cells[1:]]
            named = [(i, (column,)) for i, column in found if column is not None]
            if not named:
                raise InputError("expected a header with a node column, or with source and target")
            position, keys = named[0]
        titles = rows[position].cells
        body = [row for row in rows[position + 1 :] if row.cells != titles]
        for row in body:
            if not max(keys) < len(row.cells) <= len(titles):
                raise InputError(f"line {row.line} does not fit the header's {len(titles)} columns")
        values = _values(titles, keys, body, delimiter, options)
        for name in {name for row_values in values for name in row_values} - MODEL_COLUMNS:
            if hint := suggestion(name, MODEL_COLUMNS):
                warn(f"{Path(path).name}: the model does not read the column {name!r}{hint}")
    if len(keys) == 1:
        return [(row.cells[keys[0]], x) for row, x in zip(body, values, strict=True)], []
    return [], [(tuple(row.cells[k] for k in keys), x) for row, x in zip(body, values, strict=True)]
