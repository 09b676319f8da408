"""Notices about an edge list that another reader could take for another network.

"Delft,Den Haag" and "Den Haag 3.0" could be cut elsewhere too, but are too ordinary to doubt.
"""

import re

from jaxcd.errors import listing, option, warn
from jaxcd.network.formats.cells import QUOTED, Row, distinct
from jaxcd.network.formats.numbers import is_number, is_value
from jaxcd.network.formats.options import DELIMITERS, ReadOptions

_SAMPLED_ROWS = 1000
_SAMPLED_CHARACTERS = 100_000
_NAMES = {mark: name for name, mark in DELIMITERS.items()}
_NAME_AND_WEIGHT = re.compile(r".*\S -?\d+\.\d+(?:e[+-]?\d+)?")
_COMMA_IN_FIRST_NAME = re.compile(r'(?m)^[^,;|"(\[\n]+, [^,;|"\n]+,[^\s,]')


def note_other_readings(text: str, body: list[Row], delimiter: str, options: ReadOptions) -> None:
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
        warn(
            f"skipped line{'s' * (len(lines) > 1)} {listing(lines, 5)}, which could be data or a "
            f"comment; say which with {option('comments', False)} or {option('comments', True)}"
        )
