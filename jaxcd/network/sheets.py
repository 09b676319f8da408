"""Tables that go with a network, whose node names tell data from everything else."""

import dataclasses
import os
import re
from pathlib import Path

import numpy as np

from jaxcd.errors import InputError, option
from jaxcd.network.attributes import assemble, name_unused
from jaxcd.network.columns import Place
from jaxcd.network.formats import headers, readers
from jaxcd.network.formats.cells import Row, below, cells_at, check_body, split_rows
from jaxcd.network.formats.numbers import as_integer, columns_in
from jaxcd.network.formats.text import ReadOptions, naming
from jaxcd.network.geography import great_circles
from jaxcd.network.plain import Graph, PlainGraph, columns_of, with_column

_UNIT = re.compile(r"[(\[/%].*|[kKmMG]?Hz|per")


class Sheet:
    def __init__(self, graph: PlainGraph, content: str | list[Row], options: ReadOptions) -> None:
        self.graph, self.options, self._names = graph, options, set(graph.nodes)
        self.notes: list[str] = []  # comments at the ends of lines
        if isinstance(content, list):
            self.rows, self.delimiter = content, ","
            return
        self.rows, self.delimiter = split_rows(content, options, self._names)
        if self.delimiter == " ":
            self.rows = [self._with_units_joined(row) for row in self.rows]
            self.notes = re.findall(r"\S +#(.*)", content)

    def _with_units_joined(self, row: Row) -> Row:
        cells = row.cells[:1]
        for cell in row.cells[1:]:
            is_unit = _UNIT.fullmatch(cell) or cells[-1].endswith((" per", "(per"))
            cells.append(f"{cells.pop()} {cell}" if is_unit and cell not in self._names else cell)
        return row._replace(cells=cells)

    def is_node(self, cell: str) -> bool:
        return cell in self._names or as_integer(cell) in self._names

    def node(self, cell: str, line: int) -> str:
        if cell in self._names:
            return cell
        with naming(f"line {line}"):
            return self.graph.nodes[self.graph.index(as_integer(cell))]

    def header(self) -> tuple[int, tuple[int, int]] | None:
        """The position of the row that names two columns of nodes, and those columns."""
        stated = headers.stated_header(self.rows, self.options.get("ends", ""))
        return stated or headers.named_header(self.rows[:200])


def with_sheet(network: Graph, path: str | os.PathLike[str], options: ReadOptions) -> Graph:
    """The network with the values that a table of hardware gives its nodes or channels."""
    source = Path(path).name
    with naming(path):
        content, _, options = readers.read_table(path, options, "hardware")
        if not isinstance(content, str):
            raise InputError("hardware needs a table with a header, not an array; save it as CSV")
        sheet = Sheet(network, content, options)
        position, keys = _header(sheet)
        place: Place = "node" if len(keys) == 1 else "channel"
        titles = sheet.rows[position].cells
        titles, body = headers.with_units_row(titles, below(sheet.rows, position), keys)
        check_body(body, len(titles))
        positions = _positions(sheet, keys, body)
        spans = great_circles(network.node_data, network.edges[positions]) if keys[1:] else None
        columns = columns_in(titles, keys, body, sheet.delimiter, place, options)
        given, origins = assemble(columns, place, source, spans)
    name_unused(origins, all_hardware=True)

    size = len(network.nodes if place == "node" else network.edges)
    for name, values in given.items():
        column = np.array(columns_of(network, place).get(name, np.full(size, np.nan)))
        column[positions] = np.where(np.isnan(values), column[positions], values)
        network = with_column(network, place, name, column)
    return dataclasses.replace(network, origins=(*network.origins, *origins))


def _header(sheet: Sheet) -> tuple[int, tuple[int, ...]]:
    """The header's position, and the columns that name a node or the ends of a channel."""
    if found := sheet.header():
        titles = sheet.rows[found[0]].cells
        if [titles[end].lower() for end in found[1]] != ["x", "y"]:
            return found
    for position, row in enumerate(sheet.rows[: headers.SEARCHED_ROWS]):
        if not row.comment and row.cells[1:] and (node := headers.node_column(row)) is not None:
            return position, (node,)
    if not found:
        raise InputError(
            "expected a header with a node column, or with source and target or those of "
            f"{option('ends')}"
        )
    return found


def _positions(sheet: Sheet, keys: tuple[int, ...], body: list[Row]) -> list[int]:
    """The node or channel that each row is about."""
    lines: dict[int, int] = {}
    for row, *cells in zip(body, *(cells_at(body, key) for key in keys), strict=True):
        a, *b = names = [sheet.node(cell, row.line) for cell in cells]
        at = sheet.graph.channel_index((a, b[0])) if b else sheet.graph.index(a)
        if lines.setdefault(at, row.line) != row.line:
            raise InputError(f"line {row.line}: there is more than one row for {' - '.join(names)}")
    return list(lines)
