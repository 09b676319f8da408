"""Tables that go with a network, whose node names tell data from everything else."""

import re

from jaxcd.network.formats import headers
from jaxcd.network.formats.cells import Row, split_rows
from jaxcd.network.formats.numbers import as_integer
from jaxcd.network.formats.options import ReadOptions
from jaxcd.network.formats.text import naming
from jaxcd.network.plain import PlainGraph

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
