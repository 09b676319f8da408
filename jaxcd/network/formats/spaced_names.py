"""Names with spaces in networkx's edge lists, which have no quotes: "New York Boston {}"."""

from jaxcd.errors import InputError, warn
from jaxcd.network.formats.cells import Row

_MAX_WORDS = 20
_MAX_PASSES = 20


def with_whole_names(rows: list[Row], delimiter: str) -> list[Row]:
    """Cut each line in the one place that leaves a name known from other lines."""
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
