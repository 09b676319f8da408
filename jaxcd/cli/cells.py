"""Plain tables and their cells. Nothing in them is markup, so any node name shows as it is."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from rich.cells import cell_len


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


def measured(mean: Any, error: Any, missing: str = "-") -> str:
    """With two standard errors, and with the digits that both need however small they are."""
    mean, error = float(mean), 2 * float(error)
    if not math.isfinite(mean):
        return missing if math.isnan(mean) else f"{mean}"
    size = max(abs(mean), 0 if math.isnan(error) else error)
    if 0 < size < 1e-3 or size >= 1e7:
        exponent = math.floor(math.log10(size))
        return f"({mean / 10.0**exponent:.2f} ± {error / 10.0**exponent:.2f})e{exponent}"
    known = -math.floor(math.log10(error)) if error > 0 else 3
    if size >= 100:
        digits = min(3, max(0, known + 1))
    else:
        digits = min(9, max(3, known, 1 - math.floor(math.log10(size or 1))))
    return f"{mean:.{digits}f} ± {error:.{digits}f}"


def number(value: Any) -> str:
    return "-" if math.isnan(value) else f"{value:.4g}"


def plain(values: Any) -> Any:
    """As JSON values, with None for what is not a finite number."""
    array = np.asarray(values)
    if array.dtype.kind == "f":
        return np.where(np.isfinite(array), array, np.array(None)).tolist()
    return array.tolist()
