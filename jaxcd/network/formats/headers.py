"""The layout of a table: where its data starts, its header, and the columns that name nodes."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxcd import limits
from jaxcd.errors import InputError, listing, option, option_form
from jaxcd.network.columns import MODEL_COLUMNS, canonical, squeeze, unit_of
from jaxcd.network.formats.cells import Row, below, cells_at, distinct, shown
from jaxcd.network.formats.numbers import is_missing, is_number, is_value
from jaxcd.network.formats.text import ReadOptions

_NOUN = "(?:node|vertex|city|site|station|router|endpoint|end|host|name|id)"
_CLEAR = (
    ("source|src|from|origin|start", "target|destination|dest|dst|tgt|to|end|sink"),
    ("tail", "head"),
    ("parent", "child"),
    ("aend|enda|(?:node|site)a|a(?:node|site)", "zend|endz|(?:node|site)z|z(?:node|site)|bend"),
)
_UNCLEAR = (("a", "b"), ("u", "v"), ("i", "j"), ("s", "t"), ("1", "2"), ("x", "y"))
_TWIN_MARKS = (
    *_UNCLEAR[:5],
    *(("a", "z"), ("0", "1"), ("from", "to"), ("src", "dst"), ("start", "end")),
    *(("source", "target"), ("source", "destination")),
)
_ABOUT_A_NODE = re.compile(
    "type|kind|role|class|country|region|port$|^(?:lat|lon|lng|long|latitude|longitude|x|y)$"
)
SEARCHED_ROWS = 30
_COMPARED_COLUMNS = 50
_COMPARED_ROWS = 1000

_MIN_EDGES = 3  # any fewer, and an edge often counts the others by chance


def _words(row: Row) -> list[str]:
    """Titles without a path in front, such as flattened JSON has: "spans/0/start"."""
    return [squeeze(re.sub(r"^(?:\w+[/.])+(?=\w)", "", cell)) for cell in row.cells]


def _pair(words: list[str], marks: tuple[str, str], *around: str) -> tuple[int, int] | None:
    """Two titles with these marks and the patterns `around` them, alike if there is a choice."""
    firsts, seconds = (
        {at: found.groups() for at, x in enumerate(words) if (found := re.fullmatch(pattern, x))}
        for pattern in (f"({around[0]})(?:{mark})({around[1]})" for mark in marks)
    )
    pairs = [(a, b) for a in firsts for b in seconds if a != b]
    return min(pairs, key=lambda pair: firsts[pair[0]] != seconds[pair[1]], default=None)


def clear_ends(row: Row) -> tuple[int, int] | None:
    """The columns with titles such as "source" and "target"."""
    pairs = (_pair(_words(row), marks, f"{_NOUN}{{0,2}}", f"{_NOUN}{{0,2}}") for marks in _CLEAR)
    return next(filter(None, pairs), None)


def twin_columns(row: Row) -> list[tuple[int, int]]:
    """Pairs of titles such as "PoP_A" and "PoP_B". Those that may name nodes come first."""
    words, twins = _words(row)[:_COMPARED_COLUMNS], set()
    for (a, first), (b, second) in itertools.permutations(enumerate(words), 2):
        for x, y in _TWIN_MARKS:
            for cut in str.removesuffix, str.removeprefix:
                if first != (stem := cut(first, x)) == cut(second, y) != second:
                    twins.add((bool(_ABOUT_A_NODE.search(stem)), a, b))
    return [(a, b) for _, a, b in sorted(twins)]


def _end_columns(row: Row, below: list[Row], clear_only: bool) -> tuple[int, int] | None:
    """The columns of a channel's two ends, if this row is a header that names them."""
    if (ends := clear_ends(row)) and (not _recurs(row, ends, below) or _titles_numbers(row, below)):
        return ends
    words = [squeeze(cell) for cell in row.cells]
    if clear_only or any(is_number(cell) and not cell.isdigit() for cell in row.cells):
        return None
    for pair in _UNCLEAR:
        # "a b" or "node1 node2" heads a table only if the nodes below are named otherwise.
        nouns = f"{_NOUN}{{1,2}}"
        for noun in (nouns, "n", "") if pair[0] == "1" else (nouns, ""):
            found = _pair(words, pair, noun, f"{_NOUN}?" if noun == nouns else "")
            if not found or words[found[0]].isdigit():
                continue
            a, b = found
            alike = noun + (r"\d+" if pair[0] == "1" else "[a-z]")
            names = (squeeze(cell) for each in below for cell in each.cells)
            titled = len(words) > 2 and bool(below) and _titles_numbers(row, below)
            if titled or (below and not any(re.fullmatch(alike, name) for name in names)):
                is_data = _recurs(row, (a, b), below) or _names_an_end(row, (a, b), below)
                return None if is_data and not titled else (a, b)
    return None


def _recurs(row: Row, columns: tuple[int, int], below: list[Row]) -> bool:
    """Whether these cells name nodes in other rows too, so that they are no titles."""
    names = {row.cells[column] for column in columns}
    return any(each.cells != row.cells and names.intersection(each.cells) for each in below)


def _names_an_end(row: Row, ends: tuple[int, int], below: list[Row]) -> bool:
    """Whether any word in this row is a node below it."""
    words = {cell for cell in row.cells if cell and not is_number(cell)}
    others = [each for each in below if each.cells != row.cells]
    return any(words.intersection(cells_at(others, end)) for end in ends)


def _titles_numbers(row: Row, below: list[Row]) -> bool:
    """Whether some word in this row stands over a column of numbers."""
    for column, title in enumerate(row.cells):
        under = [x for x in cells_at(below[:_COMPARED_ROWS], column) if not is_missing(x)]
        if not is_value(title) and under and all(map(is_number, under)):
            return True
    return False


def named_header(rows: list[Row], clear_only: bool = False) -> tuple[int, tuple[int, int]] | None:
    """The position of the first row that names the ends, and their columns."""
    for position, row in enumerate(rows[:SEARCHED_ROWS]):
        if row.attributes is not None:
            break
        below = [each for each in rows[position + 1 : _COMPARED_ROWS] if not each.comment]
        # A commented header counts only if it fits the table, as prose seldom does.
        if row.comment and (not below or len(row.cells) != len(below[0].cells)):
            continue
        if ends := _end_columns(row, below, clear_only):
            return position, ends
        if not row.comment and sum(map(is_number, row.cells)) == len(row.cells) > 1:
            break
    return None


def stated_header(rows: list[Row], ends: str) -> tuple[int, tuple[int, int]] | None:
    """The position of the first row with both of the titles in "A,B", and their columns."""
    wanted = [title.strip().casefold() for title in ends.split(",")]
    for position, row in enumerate(rows[:SEARCHED_ROWS]):
        titles = [cell.casefold() for cell in row.cells]
        if len(set(wanted)) == len(wanted) == 2 and set(wanted) <= set(titles):
            return position, (titles.index(wanted[0]), titles.index(wanted[1]))
    return None


def _unnamed_header(rows: list[Row]) -> bool:
    """Whether the first row is a header in words that jaxcd does not know."""
    first, below = rows[0], rows[1:]
    if len(first.cells) < 2 or any(map(is_number, first.cells)) or _recurs(first, (0, 1), below):
        return False
    # Two pairs of twins are no edge, unless those cells are nodes further down.
    twins = twin_columns(first)
    has_two = len({column for pair in twins for column in pair}) >= 4
    is_titles = has_two and not any(_recurs(first, pair, below) for pair in twins)
    return is_titles or _titles_numbers(first, below)


def with_units_row(
    titles: list[str], body: list[Row], keys: tuple[int, ...]
) -> tuple[list[str], list[Row]]:
    """The titles and the data, where a row that names no node may give the titles' units."""
    cells = [cell.strip("()[]") for cell in body[0].cells] if body else []
    units = {at: cell for at, cell in enumerate(cells) if not is_missing(cell)}
    is_units = all(at not in keys and unit_of(x) for at, x in units.items())
    if not (cells and is_units and len(cells) <= len(titles)):
        return titles, body
    titles = list(titles)
    for at, unit in units.items():
        old, title = canonical(titles[at]), f"{titles[at]} ({unit})"
        if old.unit == unit_of(unit):
            continue
        if old.name in MODEL_COLUMNS and canonical(title).name not in MODEL_COLUMNS:
            raise InputError(f"line {body[0].line}: {titles[at]} cannot be in {unit}")
        titles[at] = title
    return titles, body[1:]


def node_column(row: Row) -> int | None:
    words = enumerate(map(squeeze, row.cells))
    return next((at for at, word in words if re.fullmatch(f"{_NOUN}{{1,2}}|label", word)), None)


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
        titles, data = with_units_row(titles, below(rows, position), ends)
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
            noun = "lines" if counts.rows > 1 else "line"
            layout.notices.append(
                f"took the first {noun} as counts of the nodes or edges "
                f"below; if {shown(first)} is an edge, pass {option('header', False)}"
            )
    elif has_header or _unnamed_header(layout.body):
        _take_first_row_as_header(layout, is_stated=bool(has_header))
    elif counts or _stands_apart(layout.body) or clear_ends(first):
        other = "counts the nodes and edges" if counts else "is a header"
        layout.notices.append(
            f"read {shown(first)} as an edge; if it {other}, pass {option('header', True)}"
        )
    return layout


def _take_first_row_as_header(layout: TableLayout, is_stated: bool) -> None:
    first = layout.body[0]
    layout.titles, layout.header_line, layout.body = first.cells, first.line, layout.body[1:]
    layout.ends = _likely_ends(first, layout.body)
    end_titles = [title for at, title in enumerate(first.cells) if at in layout.ends]
    if any(canonical(title).name in MODEL_COLUMNS for title in end_titles):
        raise InputError(
            f"expected two columns of node names first, got {listing(first.cells)}; name them "
            f"with {option_form('ends')}"
        )
    if not is_stated or layout.ends != (0, 1):
        where = "its first two columns" if layout.ends == (0, 1) else " and ".join(end_titles)
        layout.notices.append(
            f"read {shown(first)} as a header, with the ends in {where}; name others with "
            f"{option_form('ends')}, or if it is an edge, pass {option('header', False)}"
        )


def _likely_ends(header: Row, body: list[Row]) -> tuple[int, int]:
    """Twin titles, unless the first two columns are no twins and share names, as ends do."""
    twins = twin_columns(header)
    share_names = not set(cells_at(body, 0)).isdisjoint(cells_at(body, 1))
    is_twin = any(column < 2 for pair in twins for column in pair)
    return twins[0] if twins and (is_twin or not share_names) else (0, 1)


def _header(rows: list[Row], options: ReadOptions) -> tuple[int, tuple[int, int]] | None:
    if "ends" not in options:
        return None if options.get("header") is False else named_header(rows)
    if found := stated_header(rows, options["ends"]):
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
    for position, row in enumerate(rows[:SEARCHED_ROWS]):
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


class _Counts(NamedTuple):
    rows: int  # how many lines hold counts
    nodes: list[str]  # all that were counted, if some have no edge
    likely: bool  # if not, the line is more likely an edge


def _leading_counts(rows: list[Row]) -> _Counts | None:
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
    return _Counts(taken, numbered if count > len(names) else [], unlike_an_edge or exact)


def _is_count(cell: str) -> bool:
    return cell.isdecimal() and len(cell) < 10
