"""Edge lists. Any text splits into rows of cells, so what was read is checked before it counts."""

import re
from collections import Counter

from jaxcd import limits
from jaxcd.errors import InputError, option, option_form, warn
from jaxcd.network.draft import Draft
from jaxcd.network.formats.cells import Row, check_body, distinct, shown
from jaxcd.network.formats.numbers import as_integer, is_infinite, is_number, is_value
from jaxcd.network.formats.options import ReadOptions
from jaxcd.network.formats.spaced_names import with_whole_names
from jaxcd.network.formats.table_layout import TableLayout
from jaxcd.network.formats.value_columns import columns_in

_DECIMAL = re.compile(r"[+-]?\d*[.,]\d+(?:[eE][+-]?\d+)?")
_SYNTAX = re.compile(r"""['"].*['"][:,]|[-=<>:]+|\w+:|.*[;,]|</?\w+.*>""")


def read(layout: TableLayout, delimiter: str, options: ReadOptions) -> Draft:
    if not layout.body:
        raise InputError("the file holds a header, but no edges")
    rows = with_whole_names(layout.body, delimiter)
    insisted, (a, b) = options.get("format") == "edges", layout.ends
    lone = [row.cells[0] for row in rows if _is_lone_node(row, layout)] if insisted else []
    if lone:
        rows = [row for row in rows if not _is_lone_node(row, layout)]
    _check_shape(rows, layout, delimiter, insisted)
    names = dict.fromkeys(name for row in rows for name in (row.cells[a], row.cells[b]))
    names |= dict.fromkeys(lone)
    # networkx's dictionaries show that whatever stands before them is a name.
    by_networkx = all(row.attributes is not None for row in rows)
    spelling = {name: as_integer(name) for name in names}
    if by_networkx or not all(map(str.isdigit, spelling.values())):
        spelling = {name: name for name in names}
    if not (by_networkx or layout.ends_are_named or insisted):
        _check_names(list(spelling.values()))

    draft = Draft(nodes={name: {} for name in (*layout.counted_nodes, *spelling.values())})
    limits.check_limit(len(draft.nodes), limits.NODES, "nodes")
    none: dict[str, str] = {}
    draft.edges = [
        (spelling[row.cells[a]], spelling[row.cells[b]], row.attributes or none) for row in rows
    ]
    draft.edge_columns = columns_in(layout.titles, layout.ends, rows, delimiter, "channel", options)
    return draft


def _is_lone_node(row: Row, layout: TableLayout) -> bool:
    return len(row.cells) == 1 and 0 in layout.ends and row.attributes is None


def _check_shape(rows: list[Row], layout: TableLayout, delimiter: str, insisted: bool) -> None:
    titles, (a, b) = layout.titles, layout.ends
    last = max(a, b)
    if titles and rows:
        check_body(rows, len(titles))
    for row in rows:
        cells = row.cells
        if len(cells) <= last or not (cells[a] and cells[b]):
            hint = (
                "; if it is a node with no channel, and this is no adjacency list, pass "
                f"{option('format', 'edges')}"
            )
            hint = hint if _is_lone_node(row, layout) else ""
            if titles and not layout.ends_are_named:
                hint += f"; name the columns of a channel's ends with {option_form('ends')}"
            raise InputError(f"line {row.line}: expected two node names, got {shown(row)}{hint}")
    values = distinct(rows, 2) if not titles and delimiter == " " else ()
    if words := {x for x in values if not (is_value(x) or is_infinite(x))}:
        row = next(row for row in rows if words.intersection(row.cells[2:]))
        raise InputError(
            f"line {row.line}: cannot tell the two names in {shown(row)}; "
            "quote names that hold spaces, or add a header"
        )
    if insisted:
        return
    if titles:
        _check_short_rows(rows, len(titles), delimiter)
    elif len({row.width for row in rows}) > 1:
        _check_uneven_rows(rows)


def _check_uneven_rows(rows: list[Row]) -> None:
    widths = Counter(len(row.cells) for row in rows)
    usual = widths.most_common(1)[0][0]
    odd = next((row for row in rows if len(row.cells) != usual), None)
    if odd is None:
        return
    problem = f"line {odd.line} has {len(odd.cells)} cells where others have {usual}"
    names, thirds = distinct(rows, 0, 2), distinct(rows, 2)
    if max(widths) > 3 or not all(map(is_number, thirds)) or thirds & names:
        raise InputError(
            f"{problem}, as in an adjacency list or with names that need quotes; if every row is "
            f"one edge and some lack their last values, pass {option('format', 'edges')}"
        )
    warn(
        f"{problem}; read the third as a value that some edges lack; if that is right, pass "
        f"{option('format', 'edges')}"
    )


def _check_short_rows(rows: list[Row], width: int, delimiter: str) -> None:
    for row in rows:
        if 2 < row.width < width:
            problem = f"line {row.line} has {row.width} cells but the header has {width}"
            if delimiter == " ":  # Spaces do not show which cell is empty.
                raise InputError(
                    f"{problem}; if the last values are the missing ones, pass "
                    f"{option('format', 'edges')}"
                )
            warn(f"{problem}; read the last values of such rows as missing")
            return


def _check_names(names: list[str]) -> None:
    for name in names:
        unbalanced = any(name.count(a) != name.count(b) for a, b in ("()", "[]", "{}"))
        if unbalanced or _SYNTAX.fullmatch(name):
            raise InputError(
                f"{name[:40]!r} looks like a piece of another format, not a node's name; if this "
                f"is an edge list, pass {option('format', 'edges')}"
            )
    if all(is_value(name) or is_infinite(name) for name in names):
        odd = [name for name in names if _DECIMAL.fullmatch(name) or is_infinite(name)]
        if 2 * len(odd) >= len(names):
            raise InputError(
                f"the first two columns hold numbers such as {odd[0]}, like coordinates or part "
                f"of a matrix; if they name nodes, pass {option('format', 'edges')}"
            )
