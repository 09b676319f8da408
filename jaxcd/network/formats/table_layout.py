"""Where an edge list starts, and which of its columns name the ends."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxcd import limits
from jaxcd.errors import InputError, listing, option, option_form
from jaxcd.network.columns import MODEL_COLUMNS, canonical
from jaxcd.network.formats import headers
from jaxcd.network.formats.cells import Row, below, cells_at, distinct, shown
from jaxcd.network.formats.numbers import is_number
from jaxcd.network.formats.options import ReadOptions

_MIN_EDGES = 3  # any fewer, and an edge often counts the others by chance


@dataclass
class TableLayout:
    body: list[Row]
    titles: list[str] = field(default_factory=list)
    ends: tuple[int, int] = (0, 1)
    header_line: int = 0
    ends_are_named: bool = False
    counted_nodes: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def layout_of(rows: list[Row], options: ReadOptions) -> TableLayout:
    has_header = options.get("header")
    if header := _header(rows, options):
        position, ends = header
        line, titles = rows[position].line, rows[position].cells
        notices = skipped_titles(rows[:position])
        titles, data = headers.with_units_row(titles, below(rows, position), ends)
        return TableLayout(data, titles, ends, line, True, notices=notices)

    body = [row for row in rows if not row.comment]
    if has_header is False or (not has_header and body[0].attributes is not None):
        return TableLayout(body)
    titled = title_rows(body)
    layout = TableLayout(body[titled:], notices=skipped_titles(body[:titled]))
    first = layout.body[0]
    counts = _leading_counts(layout.body)
    if counts and (counts.likely or has_header):
        layout.body, layout.counted_nodes = layout.body[counts.rows :], counts.nodes
        if not has_header:
            layout.notices.append(
                f"took the first line{'s' * (counts.rows > 1)} as counts of the nodes or edges "
                f"below; if {shown(first)} is an edge, pass {option('header', False)}"
            )
    elif has_header or headers.unnamed_header(layout.body):
        layout.titles, layout.header_line, layout.body = first.cells, first.line, layout.body[1:]
        layout.ends = _likely_ends(first, layout.body)
        end_titles = [title for at, title in enumerate(first.cells) if at in layout.ends]
        if any(canonical(title).name in MODEL_COLUMNS for title in end_titles):
            raise InputError(
                f"expected two columns of node names first, got {listing(first.cells)}; name them "
                f"with {option_form('ends')}"
            )
        if not has_header or layout.ends != (0, 1):
            where = "its first two columns" if layout.ends == (0, 1) else " and ".join(end_titles)
            layout.notices.append(
                f"read {shown(first)} as a header, with the ends in {where}; name others with "
                f"{option_form('ends')}, or if it is an edge, pass {option('header', False)}"
            )
    elif counts or _stands_apart(layout.body) or headers.clear_ends(first):
        other = "counts the nodes and edges" if counts else "is a header"
        layout.notices.append(
            f"read {shown(first)} as an edge; if it {other}, pass {option('header', True)}"
        )
    return layout


def _likely_ends(header: Row, body: list[Row]) -> tuple[int, int]:
    """Twin titles, unless the first two columns are no twins and share names, as ends do."""
    twins = headers.twin_columns(header)
    share_names = not set(cells_at(body, 0)).isdisjoint(cells_at(body, 1))
    is_twin = any(column < 2 for pair in twins for column in pair)
    return twins[0] if twins and (is_twin or not share_names) else (0, 1)


def _header(rows: list[Row], options: ReadOptions) -> tuple[int, tuple[int, int]] | None:
    if "ends" not in options:
        return None if options.get("header") is False else headers.named_header(rows)
    if found := headers.stated_header(rows, options["ends"]):
        return found
    first = next(row for row in rows if not row.comment)
    raise InputError(
        f"{option('ends')} must be two titles with a comma between, got {options['ends']!r}; the "
        f"first row has {listing(first.cells)}"
    )


def skipped_titles(rows: list[Row]) -> list[str]:
    """A notice, unless these rows are all comments."""
    titles = [row for row in rows if not row.comment]
    return [
        f"skipped the title {' '.join(title.cells)[:40]!r} above line {titles[-1].line + 1}; if "
        f"it is data, pass {option('header', False)} or {option('delimiter')}"
        for title in titles[:1]
    ]


def title_rows(rows: list[Row]) -> int:
    """How many rows of words stand above a table of another width."""
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    if len(rows[0].cells) == width:
        return 0
    uses = Counter(cell for row in rows for cell in row.cells[:2])
    for position, row in enumerate(rows[: headers.SEARCHED_ROWS]):
        numeric = all(is_number(cell) for cell in row.cells if cell)
        recurs = any(uses[cell] > 1 for cell in row.cells[:2] if cell)
        weighted = len(row.cells) > 2 and all(map(is_number, row.cells[2:]))
        is_edge = weighted or recurs or row.attributes is not None
        if len(row.cells) == width or numeric or is_edge or not row.cells[0]:
            return position
    return 0


def _stands_apart(rows: list[Row]) -> bool:
    first = rows[0].cells
    if len(rows) < 3 or any(map(is_number, first)):
        return False
    ends = set(first[:2])
    return all(ends.isdisjoint(row.cells) for row in rows[1:])


class Counts(NamedTuple):
    rows: int  # how many lines hold counts
    nodes: list[str]  # all that were counted, if some have no edge
    likely: bool  # if not, the line is more likely an edge


def _leading_counts(rows: list[Row]) -> Counts | None:
    """Reads "6 5", or "6" above "5", or either number alone, or Matrix Market's "6 6 5"."""
    taken = 2 if len(rows) > 2 and len(rows[0].cells) == len(rows[1].cells) == 1 else 1
    cells, below = [cell for row in rows[:taken] for cell in row.cells], rows[taken:]
    if not below or len(cells) > 3 or rows[0].attributes is not None:
        return None
    if not all(map(_is_count, cells)) or (len(cells) == 3 and cells[0] != cells[1]):
        return None
    numbers = [int(cell) for cell in cells[-2:]]
    if len(numbers) == 2 and len(below) not in numbers:
        return None
    if len(below) in numbers:
        numbers.remove(len(below))
    names = distinct(below, 0, 2)
    count = numbers[0] if numbers else len(names)
    if not len(names) <= count <= limits.NODES:
        return None

    base = 0 if "0" in names else 1
    numbered = [str(base + node) for node in range(count)]
    if count > len(names) and not names <= set(numbered):
        return None
    unlike_an_edge = len(rows[0].cells) != len(below[0].cells) or len(cells) == 3
    exact = count == len(names) and len(below) >= _MIN_EDGES
    return Counts(taken, numbered if count > len(names) else [], unlike_an_edge or exact)


def _is_count(cell: str) -> bool:
    return cell.isdecimal() and len(cell) < 10
