"""Tables as CSV, TSV or plain text: an adjacency matrix or an edge list."""

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError, option, warn
from jaxcd.network.draft import Draft
from jaxcd.network.formats import edge_list, headers
from jaxcd.network.formats.cells import Row, distinct, split_rows
from jaxcd.network.formats.doubts import note_other_readings, note_skipped_data
from jaxcd.network.formats.graphs import draft_from_matrix
from jaxcd.network.formats.matrix import as_matrix, refuse_broken_matrix
from jaxcd.network.formats.numbers import decimal_mark, is_infinite, to_number
from jaxcd.network.formats.options import ReadOptions
from jaxcd.network.formats.table_layout import layout_of, skipped_titles, title_rows
from jaxcd.network.formats.table_size import check_size


def read(text: str, options: ReadOptions) -> Draft:
    check_size(text, options)
    rows, delimiter = split_rows(text, options)
    body = [row for row in rows if not row.comment]
    if not body:
        hint = f"; if its lines are not comments, pass {option('comments', False)}" * bool(rows)
        raise InputError(f"the file holds no edges{hint}")
    if _may_be_matrix(rows, body, options) and (draft := _read_matrix(body, delimiter, options)):
        return draft

    layout = layout_of(rows, options)
    draft = edge_list.read(layout, delimiter, options)
    for notice in layout.notices:
        warn(notice)
    if not layout.titles:
        note_other_readings(text, layout.body, delimiter, options)
    below_header = [row for row in rows if row.comment and row.line > layout.header_line]
    note_skipped_data(below_header, layout.body, delimiter, options)
    return draft


def _may_be_matrix(rows: list[Row], body: list[Row], options: ReadOptions) -> bool:
    if "format" in options:
        return options["format"] == "matrix"
    # A matrix whose nodes are a, b, ... must not pass for an edge list with the header "a, b".
    if "ends" in options or body[-1].attributes is not None:
        return False
    top = body[0].cells
    mirrored = len(top) == len(body) and top[1:] == [row.cells[0] for row in body[1:]]
    return mirrored or not headers.named_header(rows, clear_only=True)


def _read_matrix(rows: list[Row], delimiter: str, options: ReadOptions) -> Draft | None:
    certain = options.get("format") == "matrix"
    titled = title_rows(rows)
    starts_with_size = rows[titled].cells == [str(len(rows) - titled - 1)] and len(rows) > 4
    for start in range(titled + starts_with_size + 1):
        if matrix := as_matrix(rows[start:], certain):
            for notice in skipped_titles(rows[:start]):
                warn(notice)
            return _matrix(*matrix, delimiter, options)
    if certain:
        raise InputError("expected a square table of numbers, with or without node names")
    refuse_broken_matrix(rows[titled:])
    return None


def _matrix(
    names: list[str] | None, rows: list[Row], delimiter: str, options: ReadOptions
) -> Draft:
    cells = distinct(rows)
    mark = decimal_mark(cells, delimiter, options.get("decimal"))
    known = {cell: 0.0 for cell in cells if not cell or is_infinite(cell)}
    values = np.zeros((len(rows), len(rows)))
    channels = 0
    for position, row in enumerate(rows):
        for cell in set(row.cells).difference(known):
            value, unit = to_number(cell, mark, row.line)
            known[cell] = value / 100 if unit == "%" else value
        values[position, : len(row.cells)] = [known[cell] for cell in row.cells]
        channels += int(np.count_nonzero(values[position, position + 1 :]))
        limits.check_limit(channels, limits.CHANNELS, "channels in the first rows alone")
    return draft_from_matrix(values, names)
