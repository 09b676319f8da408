"""Telling an adjacency matrix from an edge list."""

from jaxcd.errors import InputError
from jaxcd.network.formats.cells import Row, is_number


def _numeric(rows: list[Row]) -> bool:
    return all(
        is_number(cell) or cell.lower() == "nan"
        for cell in {c for row in rows for c in row.cells} - {""}
    )


def _is_zero(cell: str) -> bool:
    return not cell.lower().partition("e")[0].strip("0.,+-")


def _is_one(cell: str) -> bool:
    return cell[:1] == "1" and _is_zero(cell[1:]) and cell[1:2] in ("", ".", ",")


def as_matrix(rows: list[Row], certain: bool) -> tuple[list[str] | None, list[Row]] | None:
    """The node names, if any, and the rows of numbers; None if this is no matrix."""
    if not rows:
        return None
    top, below = rows[0].cells, rows[1:]
    side = [row.cells[0] for row in below]
    inner = [row._replace(cells=row.cells[1:]) for row in below]
    labelled = top[-len(side) :] == side and len(top) - len(side) in (0, 1)
    plain = len(top) == len(rows) and top[0] and _numeric(rows[:1])
    fits = len(side) > 1 and all(len(row.cells) <= len(side) for row in inner)
    if labelled and not plain and fits and _numeric(inner):
        return side, inner
    if len(below) == len(top) and all(len(row.cells) == len(top) for row in below):
        entries = {cell for row in below for cell in row.cells}
        binary = all(_is_zero(cell) or _is_one(cell) for cell in entries)
        distinct = len(set(top)) == len(top) and not entries.issuperset(top)
        named = not _numeric(rows[:1]) or (binary and distinct and len(top) > 2)
        if named and _numeric(below) and (certain or binary or _empty_diagonal(below)):
            return top, below
    if all(len(row.cells) == len(rows) for row in rows) and _numeric(rows):
        return (None, rows) if certain or _square_is_matrix(rows) else None
    _refuse_broken_matrix(rows, certain)
    return None


def _empty_diagonal(rows: list[Row]) -> bool:
    return all(_is_zero(row.cells[i]) for i, row in enumerate(rows))


def _square_is_matrix(rows: list[Row]) -> bool:
    table = [row.cells for row in rows]
    binary = all(_is_zero(cell) or _is_one(cell) for cell in {c for row in table for c in row})
    symmetric = table == [list(column) for column in zip(*table, strict=True)]
    if len(rows) > 3:
        return binary or symmetric or _empty_diagonal(rows)
    if binary:
        return len(rows) != 2 or _empty_diagonal(rows)
    whole_ends = all(cell.isdigit() for row in table for cell in row[:2])
    if _empty_diagonal(rows) and whole_ends:
        raise InputError(
            "this small square table could be an adjacency matrix or an edge list; "
            "say which with --format matrix or --format edges"
        )
    return _empty_diagonal(rows)


def _refuse_broken_matrix(rows: list[Row], certain: bool) -> None:
    """Wide rows of zeros and ones would otherwise pass as an edge list on nodes 0 and 1."""
    entries = {cell for row in rows for cell in row.cells}
    widths = sorted({len(row.cells) for row in rows})
    binary = all(_is_zero(cell) or _is_one(cell) for cell in entries)
    if binary and len(rows) > 1 and (widths[-1] > 2 or certain):
        raise InputError(
            f"an adjacency matrix must be square, but this one has {len(rows)} rows of "
            f"{' or '.join(map(str, widths))} cells; for an edge list, pass --format edges"
        )
