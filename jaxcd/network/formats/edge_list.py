"""Edge lists. Any text splits into rows of cells, so what was read is checked before it counts."""

import re
from collections import Counter

from jaxcd import limits
from jaxcd.errors import InputError, listing, option, option_form, warn
from jaxcd.network.draft import Draft
from jaxcd.network.formats.cells import QUOTED, Row, check_body, distinct, shown
from jaxcd.network.formats.headers import TableLayout
from jaxcd.network.formats.numbers import as_integer, columns_in, is_infinite, is_number, is_value
from jaxcd.network.formats.text import DELIMITERS, ReadOptions

_DECIMAL = re.compile(r"[+-]?\d*[.,]\d+(?:[eE][+-]?\d+)?")
_SYNTAX = re.compile(r"""['"].*['"][:,]|[-=<>:]+|\w+:|.*[;,]|</?\w+.*>""")

_MAX_WORDS = 20
_MAX_PASSES = 20

_SAMPLED_ROWS = 1000
_SAMPLED_CHARACTERS = 100_000
_NAMES = {mark: name for name, mark in DELIMITERS.items()}
_NAME_AND_WEIGHT = re.compile(r".*\S -?\d+\.\d+(?:e[+-]?\d+)?")
_COMMA_IN_FIRST_NAME = re.compile(r'(?m)^[^,;|"(\[\n]+, [^,;|"\n]+,[^\s,]')


def read(layout: TableLayout, delimiter: str, options: ReadOptions) -> Draft:
    if not layout.body:
        raise InputError("the file holds a header, but no edges")
    rows = _with_whole_names(layout.body, delimiter)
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
    titles = layout.titles
    if titles and rows:
        check_body(rows, len(titles))
    _check_ends(rows, layout)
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


def _check_ends(rows: list[Row], layout: TableLayout) -> None:
    (a, b), last = layout.ends, max(layout.ends)
    for row in rows:
        if len(row.cells) > last and row.cells[a] and row.cells[b]:
            continue
        hint = ""
        if _is_lone_node(row, layout):
            hint += (
                "; if it is a node with no channel, and this is no adjacency list, pass "
                f"{option('format', 'edges')}"
            )
        if layout.titles and not layout.ends_are_named:
            hint += f"; name the columns of a channel's ends with {option_form('ends')}"
        raise InputError(f"line {row.line}: expected two node names, got {shown(row)}{hint}")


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


def _with_whole_names(rows: list[Row], delimiter: str) -> list[Row]:
    """Cut each line in the one place that leaves a name known from other lines.

    networkx's edge lists have no quotes around names with spaces: "New York Boston {}".
    """
    unclear = {
        position: _cuts(row.cells, delimiter)
        for position, row in enumerate(rows)
        if row.attributes is not None and len(row.cells) > 2
    }
    if not unclear:
        return rows
    known = {name for row in rows if len(row.cells) == 2 for name in row.cells}

    def backed(position: int) -> list[list[str]]:
        return [cut for cut in unclear[position] if not known.isdisjoint(cut)]

    for _ in range(_MAX_PASSES):
        found = {name for cuts in map(backed, unclear) if len(cuts) == 1 for name in cuts[0]}
        if found <= known:
            break
        known |= found
    whole = list(rows)
    for position in unclear:
        row, cuts = rows[position], backed(position)
        if len(cuts) != 1:
            shown = delimiter.join(row.cells)[:80]
            raise InputError(
                f"line {row.line}: cannot tell the two names in {shown!r}; "
                "quote names, or write the file with a delimiter that no name holds"
            )
        whole[position] = row._replace(cells=cuts[0], width=row.width - len(row.cells) + 2)
    line, (a, b), *_ = whole[next(iter(unclear))]
    warn(
        f"told names apart by those on other lines, such as {a!r} and {b!r} on line {line}; "
        "if that is wrong, quote them"
    )
    return whole


def _cuts(words: list[str], delimiter: str) -> list[list[str]]:
    places = range(1, len(words)) if len(words) <= _MAX_WORDS else ()
    return [[delimiter.join(words[:at]), delimiter.join(words[at:])] for at in places]


def note_other_readings(text: str, body: list[Row], delimiter: str, options: ReadOptions) -> None:
    """Give notice of an edge list that another reader could take for another network.

    "Delft,Den Haag" and "Den Haag 3.0" could be cut elsewhere too, but are too ordinary to doubt.
    """
    # Names hold no tabs, and spaces divide only where no mark does.
    if delimiter not in ",;|" or body[0].attributes is not None:
        return
    sample, head = body[:_SAMPLED_ROWS], text[:_SAMPLED_CHARACTERS]
    if "delimiter" not in options and (other := _other_delimiter(head, sample, delimiter)):
        a, b = sample[0].cells[0], "".join(sample[0].cells[1:2])
        warn(
            f"read line {sample[0].line} as {a[:40]!r} and {b[:40]!r}, but the lines could also "
            f"be divided by {_NAMES[other]}s; say which with "
            f"{option('delimiter', _NAMES[delimiter])} or {option('delimiter', _NAMES[other])}"
        )
    elif options.get("format") != "edges" and (row := _with_third_node(head, sample)):
        warn(
            f"line {row.line} may name more than two nodes, as in an adjacency list or with names "
            "that need quotes; if only the first two are a channel, pass "
            f"{option('format', 'edges')}"
        )


def _other_delimiter(head: str, rows: list[Row], delimiter: str) -> str | None:
    """Another delimiter that every line has, where this one leaves unusual names."""
    if re.search(rf"(?m)(?:^|[{delimiter}] ?){QUOTED}", head):
        return None  # Whoever quotes cells has shown where they end.
    if all(len(row.cells) == 2 and _NAME_AND_WEIGHT.fullmatch(row.cells[1]) for row in rows):
        return " "
    names = "\n".join(name for row in rows for name in row.cells[:2])
    # With a space after it, a mark is punctuation: "Washington, DC" or "(0, 1)".
    inside = [mark for mark in ",;|" if re.search(rf"[{mark}][^\s)]", names)]
    lines = ["".join(row.cells) for row in rows]
    candidates = [*inside, " "] if inside else []
    return next((mark for mark in candidates if all(mark in line for line in lines)), None)


def _with_third_node(head: str, rows: list[Row]) -> Row | None:
    if found := _COMMA_IN_FIRST_NAME.search(head):
        line = head.count("\n", 0, found.start()) + 1
        if row := next((row for row in rows if row.line == line and row.cells[2:]), None):
            return row
    words = {name for name in distinct(rows, 0, 2) if not is_value(name)}
    return next((row for row in rows if not words.isdisjoint(row.cells[2:])), None)


def note_skipped_data(
    rows: list[Row], body: list[Row], delimiter: str, options: ReadOptions
) -> None:
    """Give notice of the comments among `rows` that would fit the table, whose data is `body`."""
    comments = [row for row in rows if row.comment]
    if not comments or not body or "comments" in options:
        return
    sample = body[:_SAMPLED_ROWS]
    widths = {row.width for row in sample} | {len(row.cells) for row in sample}
    worded = {i for row in sample for i, cell in enumerate(row.cells) if not is_value(cell)}
    names = distinct(body, 0, 2)

    def fits(row: Row) -> bool:
        if row.attributes is not None:
            return True
        is_prose = delimiter == " " and not row.comment.strip("#/%")
        if is_prose:  # Any sentence of two words has the shape of an edge.
            known = any(map(is_number, row.cells[-1:])) or names.intersection(row.cells[:2])
            as_disabled = len(row.cells) in widths and has_numbers(row.cells, 0)
            as_named = row.width in widths and has_numbers([row.comment, *row.cells], 1)
            return bool(known) and (as_disabled or as_named)
        cells = row.cells if row.comment.strip("#/% ") else [row.comment, *row.cells]
        shaped = len(cells) > 1 and (len(cells) in widths or row.width in widths)
        return shaped and has_numbers(cells, 2)

    def has_numbers(cells: list[str], start: int) -> bool:
        return all(i in worded or is_value(cells[i]) for i in range(start, len(cells)))

    if lines := [row.line for row in comments if fits(row)]:
        noun = "lines" if len(lines) > 1 else "line"
        warn(
            f"skipped {noun} {listing(lines, 5)}, which could be data or a "
            f"comment; say which with {option('comments', False)} or {option('comments', True)}"
        )
