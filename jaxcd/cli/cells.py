"""Plain tables and their cells. Nothing in them is markup, so any node name shows as it is."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from rich.cells import cell_len


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    cells = [list(map(str, row)) for row in [header, *rows]]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    padded = (
        (cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True))
        for row in cells
    )
    return "\n".join("   ".join(row).rstrip() for row in padded)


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
