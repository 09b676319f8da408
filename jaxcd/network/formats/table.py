"""Tables as CSV, TSV or plain text: an adjacency matrix or an edge list."""

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError, listing, option, warn
from jaxcd.network.draft import Draft
from jaxcd.network.formats import edge_list, headers
from jaxcd.network.formats.cells import Row, distinct, split_rows
from jaxcd.network.formats.edge_list import note_other_readings, note_skipped_data
from jaxcd.network.formats.graphs import draft_from_matrix
from jaxcd.network.formats.headers import layout_of, skipped_titles, title_rows
from jaxcd.network.formats.numbers import decimal_mark, is_infinite, is_number, to_number
from jaxcd.network.formats.table_size import check_size
from jaxcd.network.formats.text import ReadOptions


def read(text: str, options: ReadOptions) -> Draft:
    check_size(text, options)
    rows, delimiter = split_rows(text, options)
    body = [row for row in rows if not row.comment]
    if not body:
        hint = f"; if its lines are not comments, pass {option('comments', False)}" if rows else ""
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
    latest = titled + 1 if starts_with_size else titled
    for start in range(latest + 1):
        if matrix := _as_matrix(rows[start:], certain):
            for notice in skipped_titles(rows[:start]):
                warn(notice)
            return _matrix(*matrix, delimiter, options)
    if certain:
        raise InputError("expected a square table of numbers, with or without node names")
    _refuse_broken_matrix(rows[titled:])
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


def _numeric(rows: list[Row]) -> bool:
    return all(is_number(x) or is_infinite(x) or x.lower() in ("nan", "") for x in distinct(rows))


def _is_zero(cell: str) -> bool:
    """Whether an entry stands for no channel. Distance matrices write Inf for that."""
    return is_infinite(cell) or not cell.lower().partition("e")[0].strip("0.,+-")


def _is_binary(cell: str) -> bool:
    is_one = cell[:1] == "1" and _is_zero(cell[1:]) and cell[1:2] in ("", ".", ",")
    return is_one or _is_zero(cell)


def _as_matrix(rows: list[Row], certain: bool) -> tuple[list[str] | None, list[Row]] | None:
    """The node names, if any, and the rows of numbers; None if this is no matrix."""
    if not rows or len(rows) > 2 * len(rows[0].cells) + 2:
        return None
    top, below = rows[0].cells, rows[1:]
    if labelled := _labelled(rows[0], below):
        return labelled
    if len(below) == len(top) == len(set(top)) and all(len(row.cells) == len(top) for row in below):
        binary = all(map(_is_binary, distinct(below)))
        numbered = binary and len(top) > 2 and all(map(str.isdigit, top))
        named = numbered or not any(is_number(cell) or is_infinite(cell) for cell in top)
        if named and _numeric(below) and (certain or binary or _empty_diagonal(below)):
            return top, below
    if all(len(row.cells) == len(rows) for row in rows) and _numeric(rows):
        return (None, rows) if certain or _square_is_matrix(rows) else None
    return None


def _labelled(first: Row, below: list[Row]) -> tuple[list[str], list[Row]] | None:
    """A matrix with the names along both edges, in any order. R writes it with no corner cell."""
    top, side = first.cells, [row.cells[0] for row in below]
    size, widest = len(side), max((len(row.cells) for row in below), default=0)
    is_entry = is_number(top[0]) or is_infinite(top[0])
    cornered = len(top) == size + 1 and not is_entry and widest <= size + 1
    columns = top[-size:] if cornered or len(top) == size == widest - 1 else []
    if set(columns) != set(side):
        spelling = {name.casefold(): name for name in side}
        columns = [spelling.get(name.casefold(), name) for name in columns]
    if size > 1 and len(set(side)) == size and set(columns) == set(side):
        position = {name: index for index, name in enumerate(columns, 1)}
        cells = [row.cells + [""] * (size + 1 - len(row.cells)) for row in below]
        inner = [
            row._replace(cells=[line[position[name]] for name in side])
            for row, line in zip(below, cells, strict=True)
        ]
        return (side, inner) if size > 2 or _numeric(inner) else None
    if not top[0] and set(top[1:]) != set(side) and len(set(top[1:]) & set(side)) > 1:
        unmatched = listing(map(repr, sorted(set(top[1:]) ^ set(side))))
        raise InputError(f"the matrix's rows and columns must have the same names; see {unmatched}")
    return None


def _empty_diagonal(rows: list[Row]) -> bool:
    return all(_is_zero(row.cells[i]) for i, row in enumerate(rows))


def _square_is_matrix(rows: list[Row]) -> bool:
    table = [row.cells for row in rows]
    binary = all(map(_is_binary, distinct(rows)))
    symmetric = table == [list(column) for column in zip(*table, strict=True)]
    if len(rows) > 3:
        return binary or symmetric or _empty_diagonal(rows)
    if binary:
        return len(rows) != 2 or _empty_diagonal(rows)
    if len(rows) == 2 and not symmetric:
        return False
    integer_ends = all(cell.isdigit() for row in table for cell in row[:2])
    if _empty_diagonal(rows) and integer_ends:
        raise InputError(
            "this small square table could be an adjacency matrix or an edge list; say which "
            f"with {option('format', 'matrix')} or {option('format', 'edges')}"
        )
    return _empty_diagonal(rows)


def _refuse_broken_matrix(rows: list[Row]) -> None:
    """Wide rows of zeros and ones would otherwise pass as an edge list on nodes 0 and 1."""
    widths = sorted({len(row.cells) for row in rows})
    if widths[-1] <= max(2, len(rows) // 2):
        return
    others = sum(not _is_binary(cell) for row in rows for cell in row.cells[:2])
    allowed = 1 if len(rows) > 3 else 0
    if others <= allowed and len(rows) > 1:
        raise InputError(
            f"an adjacency matrix must be square and numeric, but this has {len(rows)} rows of "
            f"{' or '.join(map(str, widths))} cells; for an edge list, pass "
            f"{option('format', 'edges')}"
        )
    if len(rows) == 1 and _could_head_a_matrix(rows[0].cells):
        raise InputError(
            "the file has one row, which looks like the header of a matrix that is missing; if "
            f"it is an edge, pass {option('format', 'edges')}"
        )


def _could_head_a_matrix(cells: list[str]) -> bool:
    counted = cells[1:] if not cells[0].isdigit() and len(cells) > 3 else cells
    in_order = any(counted == [str(i + base) for i in range(len(counted))] for base in (0, 1))
    return in_order or not any(map(is_number, cells))
