"""Plain tables and their cells. Nothing in them is markup, so any node name shows as it is."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from rich.cells import cell_len

from jaxcd.checks import rounded
from jaxcd.results.quantities import zero_text

MOST_DEMANDS = 20  # that a table lists unasked
_ROUNDING = 1e-6  # a smaller relative error is that of single precision, and not of sampling


def _padded(column: Sequence[object]) -> list[str]:
    """A column's cells at one width, with a rule under the first."""
    cells = list(map(str, column))
    sizes = list(map(len if "".join(cells).isascii() else cell_len, cells))
    width = max(sizes)
    title, *rest = (cell + " " * (width - size) for cell, size in zip(cells, sizes, strict=True))
    return [title, "-" * width, *rest]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    columns = map(_padded, zip(header, *rows, strict=True))
    return "\n".join("   ".join(row).rstrip() for row in zip(*columns, strict=True))


def table_of(columns: Mapping[str, Iterable[object]]) -> str:
    return table(list(columns), zip(*columns.values(), strict=True))


def measured(mean: Any, error: Any, low: float = math.nan, high: float = math.nan) -> str:
    """With two standard errors, and with the digits that both need however small they are.

    An interval that the range of its measure cuts short, at `low` or `high`, is given by its ends.
    """
    mean, error = float(mean), 2 * float(error)
    if not math.isfinite(mean):
        return "-" if math.isnan(mean) else f"{mean}"
    if mean == low == 0 and math.isfinite(high):
        return zero_text(high)
    size, scale = max(abs(mean), 0 if math.isnan(error) else error), 1.0
    known = -math.floor(math.log10(error)) if 0 < error < math.inf else 3
    if 0 < error < _ROUNDING * size < math.inf:
        known = min(known, 4 - math.floor(math.log10(size)))
    if 0 < size < 1e-3 or 1e7 <= size < math.inf:
        exponent = math.floor(math.log10(size))
        scale = 10.0**exponent
        digits = min(6, max(2, known + exponent)) if 0 < error < math.inf else 2
    elif size >= 100 or error >= 1:
        digits = min(3, max(0, known + 1))
    else:
        digits = min(9, max(3, known, 1 - math.floor(math.log10(size or 1))))
    middle, half, least, most = (f"{x / scale:.{digits}f}" for x in (mean, error, low, high))
    power = f"e{math.log10(scale):.0f}" * (scale != 1)
    if high - low < 2 * error * (1 - 1e-6) - 1e-12 * size:
        return f"{middle}{power} ({least}{power} to {most}{power})"
    return f"({middle} ± {half}){power}" if power else f"{middle} ± {half}"


def number(value: object, digits: int = 4) -> str:
    """Integers keep all their digits, and words stay as they are."""
    if not isinstance(value, float):
        return str(value)
    if value.is_integer() and abs(value) < 1e10:
        return f"{value:.0f}"
    return "-" if math.isnan(value) else rounded(value, digits).replace(",", "")


def plain(values: ArrayLike) -> Any:
    """As JSON values, with None for what is not a finite number."""
    array = np.asarray(values)
    if array.dtype.kind == "f":
        return np.where(np.isfinite(array), array, np.array(None)).tolist()
    return array.tolist()
