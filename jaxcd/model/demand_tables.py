"""Demands from a file, a DataFrame or an array: a table of pairs and rates, or a matrix."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from jaxcd.base import limits
from jaxcd.base.errors import InputError, listing
from jaxcd.model import demand_matrices, units
from jaxcd.model.demand_cells import RateReader, is_rate, unit_in
from jaxcd.model.demand_matrices import Entry, Rate
from jaxcd.network.columns import squeeze
from jaxcd.network.formats import headers, readers
from jaxcd.network.formats.arrays import Stored
from jaxcd.network.formats.cells import Row
from jaxcd.network.formats.numbers import is_missing
from jaxcd.network.formats.options import ReadOptions
from jaxcd.network.formats.text import naming
from jaxcd.network.graph import Network

# In order of preference, for a table with several columns of numbers.
_RATE_TITLES = (
    r"(request|arrival|demand)?(rate|prob|probability|chance|frequency)"
    r"(in)?([kmg]?hz|pers|persec|persecond|perslot|s|1s)?",
    r"(demands?|requests?|traffic|load|weight|value|lambda|p|pcons)?"
    r"(in)?([kmg]?hz|pers|persec|persecond|perslot)?",
)


def read(network: Network, path: str | os.PathLike[str], options: ReadOptions) -> list[Entry]:
    with naming(path):
        sheet = readers.read_sheet(Path(path).expanduser(), options)
        if isinstance(sheet, Stored):
            is_sparse = hasattr(sheet.matrix, "tocoo")
            return (demand_matrices.from_array if is_sparse else from_grid)(network, sheet.matrix)
        rows, delimiter = sheet
        return _Sheet(network, delimiter, options.get("decimal")).entries(rows)


def from_frame(network: Network, frame: Any) -> list[Entry]:
    sheet = _Sheet(network)
    numbered = list(frame.columns) == list(range(frame.shape[1]))
    if numbered and list(frame.index) == list(range(len(frame))):
        return from_grid(network, frame.to_numpy())
    if all(sheet.is_node(str(x)) for x in frame.columns) and not hasattr(frame.index, "step"):
        lines = [["", *frame.columns], *frame.itertuples()]
    else:
        frame = frame.reset_index() if any(frame.index.names) else frame
        lines = [list(frame.columns), *frame.itertuples(index=False)]
    return sheet.entries(_rows(lines))


def from_grid(network: Network, array: NDArray[Any]) -> list[Entry]:
    if array.dtype.names:
        return _Sheet(network).entries(_rows([array.dtype.names, *array.tolist()]))
    if array.ndim != 2:
        raise InputError(f"an array of demands must be a table or a matrix, got {array.shape}")
    if array.dtype.kind in "iuf" and array.shape[1] != 3:
        return demand_matrices.from_array(network, array)
    return _Sheet(network).entries(_rows(array.tolist()))


def _rows(lines: Iterable[Iterable[Any]]) -> list[Row]:
    texts = ([str(cell).strip().replace("<NA>", "") for cell in line] for line in lines)
    return [Row(number, cells, len(cells)) for number, cells in enumerate(texts, 1)]


class _Sheet:
    """Tells the layouts apart by where the network's names stand."""

    def __init__(self, network: Network, delimiter: str = ",", decimal: str | None = None) -> None:
        self.network, self.delimiter, self.decimal = network, delimiter, decimal
        self.names = set(network.nodes)

    def name(self, cell: str) -> str:
        """NumPy and spreadsheets write node 3 as "3.0" or "3.000e+00"."""
        if cell not in self.names and re.fullmatch(r"\d{1,9}[.,]0+|\d\.\d+[eE]\+0\d", cell):
            number = float(cell.replace(",", "."))
            return str(int(number)) if number.is_integer() else cell
        return cell

    def is_node(self, cell: str) -> bool:
        return self.name(cell) in self.names

    def node(self, cell: str, line: int) -> str:
        with naming(f"line {line}"):
            return self.network.nodes[self.network.index(self.name(cell))]

    def entries(self, rows: list[Row]) -> list[Entry]:
        rows = [self._uncommented(row) for row in rows]
        if self.delimiter == " ":
            rows = [row._replace(cells=self._with_units_joined(row.cells)) for row in rows]
        header = headers.named_header(rows[:200])
        if header and not self._names_nodes(rows[header[0]], header[1]):
            position, ends = header
            titles = rows[position].cells
            body = [row for row in rows[position + 1 :] if not row.comment and row.cells != titles]
            return self._table(titles, ends, body)
        body = [row for row in rows if not row.comment]
        start = next((i for i, row in enumerate(body) if self._is_data(row)), None)
        if start is None:
            raise InputError(
                "expected rows of two node names and a rate, or a matrix; "
                f"the nodes are {listing(self.network.nodes)}"
            )
        above, body = body[:start], body[start:]
        caption = " ".join(cell for row in rows if row.line < body[0].line for cell in row.cells)
        if labelled := self._labelled(body):
            return self._matrix(*labelled, unit_in(f"{caption} {body[0].cells[0]}"))
        if self._is_bare_matrix(body):
            shape = len(body), max(len(body), *(len(row.cells) for row in body))
            names = list(demand_matrices.unlabelled_names(self.network, shape))
            return self._matrix(names, names, body, unit_in(caption))
        return self._table(above[-1].cells if above and above[-1].cells[2:] else [], (0, 1), body)

    def _names_nodes(self, row: Row, columns: tuple[int, int]) -> bool:
        """Whether titles such as "a" and "b" are rather the labels of a matrix, in any case."""
        known = {name.casefold() for name in self.names} if not row.cells[0] else set()
        return all(row.cells[x] in self.names or row.cells[x].casefold() in known for x in columns)

    def _uncommented(self, row: Row) -> Row:
        """A row that starts with a node such as "#1" is no comment."""
        if row.comment and row.cells and row.cells[0] not in self.names:
            for mark in ("#", "%"):
                if (name := mark + row.cells[0]) in self.names:
                    return row._replace(cells=[name, *row.cells[1:]], comment="")
        return row

    def _with_units_joined(self, cells: list[str]) -> list[str]:
        joined: list[str] = []
        for cell in cells:
            is_unit = cell[:1] in "([" or (cell.endswith("Hz") and not is_rate(cell))
            if joined and is_unit and not self.is_node(cell):
                joined[-1] += f" {cell}"
            else:
                joined.append(cell)
        return joined

    def _is_data(self, row: Row) -> bool:
        known = [self.is_node(cell) or is_rate(cell) for cell in row.cells]
        heads_matrix = not row.cells[0] and all(row.cells[1:])
        return sum(known) > 1 or (len(known) > 2 and (known[-1] or heads_matrix))

    def _labelled(self, body: list[Row]) -> tuple[list[str], list[str], list[Row]] | None:
        """The names of the rows and of the columns, and the rates, if this is such a matrix."""
        (top, *below), corner = body, body[0].cells[0]
        if not below:
            return None
        cornered = not corner or not (self.is_node(corner) or is_rate(corner))
        labels = top.cells[cornered:]
        if corner and any(is_rate(cell) and not self.is_node(cell) for cell in labels):
            return None
        if len(set(labels)) < len(labels) and corner:
            return None
        sided = cornered or max(len(row.cells) for row in below) == len(labels) + 1
        square = len(below) == len(labels)
        if not cornered and not (square and (sided or _blank_diagonal(below))):
            return None
        columns = [self.node(cell, top.line) for cell in labels]
        if not sided:
            return columns, columns, below
        sides = [self.node(row.cells[0], row.line) for row in below]
        return sides, columns, [row._replace(cells=row.cells[1:]) for row in below]

    def _is_bare_matrix(self, body: list[Row]) -> bool:
        if not all(is_missing(cell) or is_rate(cell) for row in body for cell in set(row.cells)):
            return False
        pairs = all(
            len(row.cells) > 2
            and row.cells[0] != row.cells[1]
            and all(map(self.is_node, row.cells[:2]))
            for row in body
        )
        size = len(self.names) - self.network.repeaters
        if pairs and len(body) == size == 3 and _blank_diagonal(body):
            raise InputError(
                "these three rows could be a matrix or a table of pairs; "
                "label the matrix, or add the header source, target, rate"
            )
        width = max(len(row.cells) for row in body)
        return not pairs and (width > 3 or (len(body) >= width and _blank_diagonal(body)))

    def _matrix(
        self, sides: list[str], columns: list[str], rows: list[Row], unit: str
    ) -> list[Entry]:
        for labels in (sides, columns):
            if len(set(labels)) < len(labels):
                twice = next(name for name in labels if labels.count(name) > 1)
                raise InputError(f"the matrix names {twice!r} twice along one edge")
        names = list(dict.fromkeys(columns + sides))
        position = {name: index for index, name in enumerate(names)}
        rate_of = self._reader({cell for row in rows for cell in row.cells}, unit)
        written = {position[side]: row for side, row in zip(sides, rows, strict=True)}
        cells: dict[tuple[int, int], Rate] = {}
        for index, row in written.items():
            if any(row.cells[len(columns) :]):
                raise InputError(f"line {row.line} has more rates than the {len(columns)} columns")
            for column, cell in enumerate(row.cells):
                if rate := rate_of(cell, row.line):
                    cells[index, column] = rate
            demand_matrices.check_size(len(cells))

        def is_zero(index: int, column: int) -> bool:
            found = written[index].cells[column : column + 1] if index in written else []
            return bool(found) and not is_missing(found[0])

        return demand_matrices.from_cells(names, cells, is_zero)

    def _table(self, titles: list[str], ends: tuple[int, int], rows: list[Row]) -> list[Entry]:
        column = _rate_column(titles, ends, rows) if titles else 2
        for row in rows:
            if len(row.cells) > (len(titles) or 3):
                raise InputError(
                    f"line {row.line} has {len(row.cells)} cells, not {len(titles) or 3}; name "
                    "every column in a header, and quote a name or number that holds the delimiter"
                )
            if len(row.cells) <= max(column, *ends) or is_missing(row.cells[column]):
                raise InputError(
                    f"line {row.line}: expected two node names and a rate, "
                    f"got {' '.join(row.cells)!r}"
                )
        unit = unit_in(titles[column], strict=True) if titles else ""
        rate_of = self._reader({row.cells[column] for row in rows}, unit)
        entries = []
        for row in rows:
            a, b = (self.node(row.cells[end], row.line) for end in ends)
            if rate := rate_of(row.cells[column], row.line):
                entries.append((a, b, rate))
        if not entries:
            raise InputError("the table holds no demand with a rate above 0")
        limits.check_limit(len(entries), limits.DEMANDS, "demands")
        return entries

    def _reader(self, cells: set[str], unit: str) -> RateReader:
        return RateReader(cells, self.delimiter, self.decimal, unit)


def _blank_diagonal(rows: list[Row]) -> bool:
    cells = ("".join(row.cells[i : i + 1]).replace(",", ".") for i, row in enumerate(rows))
    return all(is_missing(x) or ((found := units.parse(x)) and not found.amount) for x in cells)


def _rate_column(titles: list[str], ends: tuple[int, int], rows: list[Row]) -> int:
    others = [column for column, title in enumerate(titles) if title and column not in ends]
    words = {column: squeeze(re.sub(r"[(\[].*", "", titles[column])) for column in others}
    choices = [[x for x in others if re.fullmatch(each, words[x])] for each in _RATE_TITLES]
    numeric = [x for x in others if any(is_rate("".join(row.cells[x : x + 1])) for row in rows)]
    found = next((each for each in (*choices, numeric) if each), others)
    if len(found) != 1:
        raise InputError(
            f"expected one column of rates among {listing(map(repr, titles))}; name it 'rate'"
        )
    return found[0]
