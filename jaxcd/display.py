"""Tables and sentences, as text for a terminal and as HTML for a notebook.

Nothing in them is markup, so any node name shows as it is.
"""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from rich.cells import cell_len

MOST_DEMANDS = 20  # that a table lists unasked

# Notebooks align cells to the right, and would typeset what stands between two dollar signs.
_CELL_STYLE = "text-align: left; white-space: pre"
_CLASSES = "jaxcd tex2jax_ignore mathjax_ignore"


@dataclass(frozen=True)
class Table:
    columns: tuple[tuple[str, ...], ...]  # each starts with its title
    note: str = ""  # the lines under it
    heading: str = ""  # the line above it

    def __str__(self) -> str:
        rows = zip(*map(_padded, self.columns), strict=True)
        lines = ("   ".join(row).rstrip() for row in rows)
        return "\n".join(x for x in (self.heading, "\n".join(lines), self.note) if x)

    def as_html(self) -> str:
        header, *rows = zip(*self.columns, strict=True)
        body = "\n".join(_html_row("td", row) for row in rows)
        grid = f"<table>\n<thead>{_html_row('th', header)}</thead>\n<tbody>{body}</tbody>\n</table>"
        return f"{_paragraph(self.heading)}{grid}{_paragraph(self.note)}"


Part = Table | str  # a table, or some lines of prose


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], note: str = "", heading: str = ""
) -> Table:
    columns = zip(header, *rows, strict=True)
    return Table(tuple(tuple(map(str, column)) for column in columns), note, heading)


def table_of(columns: Mapping[str, Iterable[object]], note: str = "", heading: str = "") -> Table:
    return table(list(columns), zip(*columns.values(), strict=True), note, heading)


class Report:
    """Tables that `print` gives as text, and that a notebook shows as HTML."""

    def __init__(self, parts: Iterable[Part]) -> None:
        self._parts = tuple(parts)

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._parts))

    def _repr_html_(self) -> str:
        parts = (x.as_html() if isinstance(x, Table) else _paragraph(x) for x in self._parts)
        return "\n".join([f'<div class="{_CLASSES}">', *parts, "</div>"])


def _padded(cells: Sequence[str]) -> list[str]:
    """A column's cells at one width, with a rule under the first."""
    sizes = list(map(len if "".join(cells).isascii() else cell_len, cells))
    width = max(sizes)
    title, *rest = (cell + " " * (width - size) for cell, size in zip(cells, sizes, strict=True))
    return [title, "-" * width, *rest]


def _html_row(tag: str, cells: Iterable[str]) -> str:
    tagged = (f'<{tag} style="{_CELL_STYLE}">{html.escape(x)}</{tag}>' for x in cells)
    return f"<tr>{''.join(tagged)}</tr>"


def _paragraph(text: str) -> str:
    return f"<p>{'<br>'.join(map(html.escape, text.splitlines()))}</p>" if text else ""
