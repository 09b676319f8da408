"""Comment lines that could be data."""

from jaxcd.base.errors import listing, warn
from jaxcd.network.formats.cells import Row
from jaxcd.network.formats.numbers import is_missing, is_number
from jaxcd.network.formats.options import ReadOptions

_SAMPLED_ROWS = 1000


def note_skipped_data(
    rows: list[Row], body: list[Row], delimiter: str, options: ReadOptions
) -> None:
    """Give notice of the comments among `rows` that would fit the table, whose data is `body`."""
    comments = [row for row in rows if row.comment]
    if not comments or not body or "comments" in options:
        return
    sample = body[:_SAMPLED_ROWS]
    widths = {row.width for row in sample} | {len(row.cells) for row in sample}
    worded = {i for row in sample for i, cell in enumerate(row.cells) if not _is_value(cell)}
    names = {cell for row in body for cell in row.cells[:2]}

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
        return all(i in worded or _is_value(cells[i]) for i in range(start, len(cells)))

    if lines := [row.line for row in comments if fits(row)]:
        warn(
            f"skipped line{'s' * (len(lines) > 1)} {listing(lines, 5)}, which could be data or a "
            "comment; say which with --no-comments or --comments"
        )


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell)
