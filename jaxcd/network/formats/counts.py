"""First lines that count the nodes and edges below them."""

from typing import NamedTuple

from jaxcd.base import limits
from jaxcd.network.formats.cells import Row

_FEWEST_EDGES = 3  # any fewer, and an edge often counts the others by chance


class Counts(NamedTuple):
    rows: int  # how many lines hold counts
    nodes: list[str]  # all that were counted, if some have no edge
    likely: bool  # if not, the line is more likely an edge


def leading_counts(rows: list[Row]) -> Counts | None:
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
    names = {cell for row in below for cell in row.cells[:2]}
    count = numbers[0] if numbers else len(names)
    if not len(names) <= count <= limits.NODES:
        return None

    base = 0 if "0" in names else 1
    numbered = [str(base + node) for node in range(count)]
    if count > len(names) and not names <= set(numbered):
        return None
    unlike_an_edge = len(rows[0].cells) != len(below[0].cells) or len(cells) == 3
    exact = count == len(names) and len(below) >= _FEWEST_EDGES
    return Counts(taken, numbered if count > len(names) else [], unlike_an_edge or exact)


def _is_count(cell: str) -> bool:
    return cell.isdecimal() and len(cell) < 10
