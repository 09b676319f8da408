"""Demands as a file, an array or a collection lists them: a table of pairs, or a matrix."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError, listing, option, warn
from jaxcd.lazy import pd
from jaxcd.network import sources
from jaxcd.network.demand_table import DemandRows, Listed, table_of
from jaxcd.network.formats import rates, readers
from jaxcd.network.formats.cells import Row, below, cells_at, distinct
from jaxcd.network.formats.numbers import is_missing
from jaxcd.network.formats.rates import is_rate
from jaxcd.network.formats.table_size import TOO_MANY_DEMANDS
from jaxcd.network.formats.text import ReadOptions, naming
from jaxcd.network.plain import PlainGraph
from jaxcd.network.sheets import Sheet

_MARGIN = re.compile(r"(?i)(?:grand |row |column )?(?:total|sum|remark|note|comment)s?\b.*")

_Grid = tuple[Sequence[str], Sequence[str], list[Row]]  # names of rows, of columns, and the rates


@readers.collector_paused()
def read(
    graph: PlainGraph, source: str | os.PathLike[str], options: ReadOptions, limit: int
) -> DemandRows:
    """From a file or sndlib:NAME. A table with over `limit` rates is refused before it is read."""
    if isinstance(source, str) and sources.is_named(source):
        listed = [Listed(a, b, volume) for a, b, volume in sources.published_demands(source)]
        return DemandRows(listed, source=source)
    with naming(source):
        content, part, options = readers.read_table(source, options, "demands", limit)
        if isinstance(content, str):
            found = _of_sheet(Sheet(graph, content, options), part)
        else:
            found = of_array(graph, content, options, part)
    return found._replace(source=os.fspath(source))


def of_frame(graph: PlainGraph, frame: pd.DataFrame, options: ReadOptions) -> DemandRows:
    columns = list(frame.columns)
    if columns == list(range(len(columns))) and list(frame.index) == list(range(len(frame))):
        return of_array(graph, frame.to_numpy(), options)
    is_node, is_counted = Sheet(graph, [], {}).is_node, hasattr(frame.index, "step")
    if not is_counted and all(is_node(str(column)) for column in columns):
        return _of_values(graph, [["", *columns], *frame.itertuples()], options)
    frame = frame.reset_index() if any(frame.index.names) else frame
    return _of_values(graph, [frame.columns, *frame.itertuples(index=False)], options)


def of_array(graph: PlainGraph, array: Any, options: ReadOptions, name: str = "") -> DemandRows:
    """Dense or sparse. Three columns are a table, and NaN is a blank cell."""
    is_sparse = hasattr(array, "tocoo")
    if not array.dtype.names and array.ndim != 2:
        raise InputError(f"an array of demands must be a table or a matrix, got {array.shape}")
    if array.dtype.kind not in "biuf" or (array.shape[1] == 3 and not is_sparse):
        if array.dtype.kind in "iuf" and len(array) > 3:
            array = array[array[:, 2] != 0]
            pairs = np.unique(np.sort(array[: 3 * limits.DEMANDS, :2]) @ [1, 1j])
            _check_count(max(2 * sum(pairs.real != pairs.imag), len(array) - len(graph.nodes)))
        return _of_values(graph, [array.dtype.names or (), *array.tolist()], options, name)
    blanks = 0 if is_sparse else int(np.count_nonzero(array != array))
    filled = array.count_nonzero() if is_sparse else np.count_nonzero(array) - blanks
    _check_count(filled - min(array.shape))
    names, unit = _unlabelled(graph, array.shape), rates.stated_unit("", [name])
    array = array.tocsr() if is_sparse else array
    rows, columns = (array if is_sparse else (array != 0) & (array == array)).nonzero()
    values = np.asarray(array[rows, columns], float).ravel().tolist() if filled else []
    listed = [
        Listed(names[i], names[j], rates.in_unit(x, unit), None, f"row {i + 1}: ")
        for i, j, x in zip(rows.tolist(), columns.tolist(), values, strict=True)
    ]
    return _as_matrix(names, listed, len(names) ** 2 - blanks, unit)


def _of_values(
    graph: PlainGraph, lines: Iterable[Iterable[object]], options: ReadOptions, name: str = ""
) -> DemandRows:
    texts = [[str(cell).strip().replace("<NA>", "") for cell in line] for line in lines]
    rows = [Row(line, cells, len(cells)) for line, cells in enumerate(filter(None, texts), 1)]
    return _of_sheet(Sheet(graph, rows, {**options, "decimal": "point"}), name)


def _check_count(filled: int) -> None:
    if filled > 2 * limits.DEMANDS:  # each may be there both ways
        raise InputError(TOO_MANY_DEMANDS)


def _unlabelled(graph: PlainGraph, shape: tuple[int, ...]) -> Sequence[str]:
    """The nodes that the rows of a matrix with no labels stand for."""
    size = len(graph.nodes) - graph.repeaters
    if shape not in ((size, size), (len(graph.nodes),) * 2):
        raise InputError(
            f"a matrix of demands with no labels must be {size} by {size}, in the network's "
            f"order; got {' by '.join(map(str, shape))}"
        )
    return graph.nodes[: shape[0]]


def _of_sheet(sheet: Sheet, name: str) -> DemandRows:
    """Tell the layouts apart by where the network's names stand."""
    rows, alike = sheet.rows, {node.casefold() for node in sheet.graph.nodes}

    def is_name(cell: str) -> bool:  # in any case, so that a misspelt label is named as one
        return sheet.is_node(cell) or cell.casefold() in alike

    if header := sheet.header():
        position, ends = header
        titles = rows[position].cells
        is_label = sheet.is_node if titles[0] else is_name
        if not all(is_label(titles[end]) for end in ends):
            remarks = _remarks(sheet, name, position)
            return table_of(sheet, titles, ends, below(rows, position), remarks)
    data = [at for at, row in enumerate(rows[:200]) if not row.comment]
    start = next((at for at in data if _is_data(sheet, rows[at].cells, is_name)), None)
    if start is None:
        nodes = listing(sheet.graph.nodes)
        raise InputError(
            f"expected rows of two node names and a rate, or a matrix; the nodes are {nodes}"
        )
    body = [row for row in rows[start:] if not row.comment]
    if matrix := _labelled(sheet, body) or _bare_matrix(sheet, body):
        corner = "" if sheet.is_node(body[0].cells[0]) else body[0].cells[0]
        title = f"rates in {corner}" if rates.is_unit(corner) else corner
        return _matrix(sheet, *matrix, [*_remarks(sheet, name, start), title])
    above = max((at for at in data if at < start), default=None)
    titles = [] if above is None else rows[above].cells
    is_sentence = sheet.delimiter == " " and len(titles) > len(body[0].cells)
    if above is not None and titles[2:] and not is_sentence:
        return table_of(sheet, titles, None, below(rows, above), _remarks(sheet, name, above))
    return table_of(sheet, [], (0, 1), body, _remarks(sheet, name, start))


def _is_data(sheet: Sheet, cells: list[str], is_name: Callable[[str], bool]) -> bool:
    known = [sheet.is_node(cell) or is_rate(cell) for cell in cells]
    labels = all(map(is_name, cells[1:])) or (not cells[0] and all(cells[1:]))
    return sum(known) > 1 or (len(known) > 2 and (known[-1] or labels))


def _remarks(sheet: Sheet, name: str, header: int) -> list[str]:
    """All the words that may state a unit: the name, the comments, and rows above the header."""
    others = [*sheet.rows[:header], *(row for row in sheet.rows[header + 1 :] if row.comment)]
    comma = " " if sheet.delimiter == " " else ", "
    return [name, *sheet.notes, *(comma.join(filter(None, row.cells)) for row in others)]


def _labelled(sheet: Sheet, body: list[Row]) -> _Grid | None:
    (top, *rows), corner = body, body[0].cells[0]
    cornered = not (sheet.is_node(corner) or is_rate(corner))
    labels = top.cells[1:] if cornered else top.cells
    has_rates = any(is_rate(cell) and not sheet.is_node(cell) for cell in labels)
    if corner and (has_rates or len(set(labels)) < len(labels)):
        return None
    if not rows:
        is_one_demand = corner and len(top.cells) == 3 and is_rate(top.cells[2])
        if has_rates or is_one_demand or (corner and sum(map(sheet.is_node, labels)) < 3):
            return None
        raise InputError(
            f"the matrix is empty: line {top.line} names its columns, but no rows follow"
        )
    if cornered:
        top, *rows = _without_margins(sheet, body)
        labels = top.cells[1:]
    sided = cornered or max(len(row.cells) for row in rows) == len(labels) + 1
    if not cornered and not (len(rows) == len(labels) and (sided or _blank_diagonal(rows))):
        return None
    columns = [sheet.node(cell, top.line) for cell in labels]
    return _with_sides(sheet, columns, rows) if sided else (columns, columns, rows)


def _with_sides(sheet: Sheet, columns: list[str], rows: list[Row]) -> _Grid:
    """Each row starts with the name of its node."""
    sides = [sheet.node(row.cells[0], row.line) for row in rows]
    for edge in (sides, columns):
        if len(set(edge)) < len(edge):
            raise InputError(f"the matrix names {max(edge, key=edge.count)!r} twice along one edge")
    return sides, columns, [row._replace(cells=row.cells[1:]) for row in rows]


def _without_margins(sheet: Sheet, body: list[Row]) -> list[Row]:
    """Drop rows and columns of remarks or totals. Rates under another name are a misspelt node."""

    def is_margin(label: str, *cells: str) -> bool:
        filled = [cell for cell in cells if not _is_blank(cell)]
        is_text = not filled or not all(map(is_rate, filled))
        return not sheet.is_node(label) and (is_text or bool(_MARGIN.fullmatch(label)))

    width = max(len(row.cells) for row in body)
    columns = [cells_at(body, at) for at in range(width)]
    kept = [at for at, cells in enumerate(columns) if not (at and is_margin(*cells))]
    top, *rows = (x._replace(cells=[columns[at][i] for at in kept]) for i, x in enumerate(body))
    left = [
        f"column {cells[0]!r}" if cells[0] else f"column {at + 1}"
        for at, cells in enumerate(columns)
        if at not in kept and any(cells)
    ]
    left += [f"line {row.line}" for row in rows if is_margin(*row.cells)]
    rows = [row for row in rows if not is_margin(*row.cells)]
    if not (rows and kept[1:]):
        return body
    if left:
        warn(f"left {listing(left)} out of the matrix of demands, since no node has that name")
    return [top, *rows]


def _bare_matrix(sheet: Sheet, body: list[Row]) -> _Grid | None:
    size, width = len(sheet.graph.nodes) - sheet.graph.repeaters, max(len(x.cells) for x in body)
    stated = sheet.options.get("format")
    if stated != "matrix" or not len(body) == width == size:
        starts = (row.cells[:3] for row in body)
        if all(x[2:] and x[0] != x[1] and all(map(sheet.is_node, x[:2])) for x in starts):
            if len(body) == size == 3 and _blank_diagonal(body) and stated != "edges":
                raise InputError(
                    "these three rows could be a matrix or a table of pairs; pass "
                    f"{option('format', 'matrix')}, or add the header source, target, rate"
                )
            return None
        if width <= 3 and not (len(body) >= width and _blank_diagonal(body)):
            return None
    if not all(_is_blank(x) or is_rate(x) for x in distinct(body)):
        return None
    # Blanks at the ends of the rows leave a triangle narrower than it is tall.
    names = _unlabelled(sheet.graph, (len(body), size if width < size == len(body) else width))
    return names, names, body


def _is_blank(cell: str) -> bool:
    return is_missing(cell) or cell in "xX×*\\"


def _blank_diagonal(rows: list[Row]) -> bool:
    cells = ("".join(row.cells[i : i + 1]) for i, row in enumerate(rows))
    return all(_is_blank(x) or (is_rate(x) and not re.search("[1-9]", x)) for x in cells)


def _matrix(
    sheet: Sheet, sides: Sequence[str], columns: Sequence[str], rows: list[Row], remarks: list[str]
) -> DemandRows:
    cells, written = [], 0
    for side, row in zip(sides, rows, strict=True):
        if any(row.cells[len(columns) :]):
            raise InputError(f"line {row.line} has more rates than the {len(columns)} columns")
        for column, cell in zip(columns, row.cells, strict=False):
            written += cell != ""
            is_filled = not _is_blank(cell) if side == column else bool(cell.strip("0.,e+"))
            if is_filled:
                cells.append((side, column, cell, row.line))
        _check_count(len(cells) - len(rows))
    unit, lines = rates.stated_unit("", remarks), {cell: line for *_, cell, line in reversed(cells)}
    rate = rates.rates_in(lines, unit, sheet.delimiter, sheet.options.get("decimal"))
    listed = [Listed(a, b, rate[cell], None, line) for a, b, cell, line in cells if rate[cell]]
    written -= sum(is_missing(cell) for _, _, cell, _ in cells)
    return _as_matrix(list(dict.fromkeys([*columns, *sides])), listed, written, unit)


def _as_matrix(
    names: Sequence[str], listed: list[Listed], written: int, unit: rates.Unit
) -> DemandRows:
    at = {name: position for position, name in enumerate(names)}
    triangles = {at[x.a] < at[x.b] for x in listed if x.a != x.b}
    mirrors = len(triangles) > 1 and written >= len(names) * (len(names) - 1)
    return DemandRows(listed, True, mirrors, f"a matrix, with the unit {unit.written!r}")
