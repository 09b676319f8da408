"""Exact sums over samples. Whole numbers add up alike in any order, so no split shows in them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Sums = dict[str, NDArray[Any]]
WORST = "worst"  # the one entry that combines by its maximum

_SAFE = 2**62


def _size(values: NDArray[Any]) -> int:
    return int(np.abs(values).max(initial=0))


def exact(values: NDArray[Any], bound: int) -> NDArray[Any]:
    """As int64 if results up to `bound` fit one, else as Python's unbounded integers."""
    return values.astype(np.int64 if bound < _SAFE else object)


def add(first: Sums | None, second: Sums) -> Sums:
    if first is None:
        return second

    def plus(a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
        bound = _size(a) + _size(b)
        return exact(a, bound) + exact(b, bound)

    return {key: (np.maximum if key == WORST else plus)(x, second[key]) for key, x in first.items()}


def moments(name: str, values: NDArray[Any]) -> Sums:
    """Of [parts, rows, samples]: the sums [parts, rows] and products [parts, parts, rows]."""
    values = exact(values, _size(values) ** 2 * values.shape[-1])
    return {name: values.sum(-1), f"{name}^2": (values[:, None] * values[None]).sum(-1)}


def mean_and_error(total: NDArray[Any], squares: NDArray[Any], samples: int) -> tuple[Any, Any]:
    """The mean and its standard error, with no cancellation in the variance."""
    bound = max(_size(squares) * samples, _size(total) ** 2)
    spread = exact(squares, bound) * samples - exact(total, bound) ** 2
    return total.astype(float) / samples, np.sqrt(spread.astype(float) / (samples - 1)) / samples


def combination(sums: Sums, name: str, weights: list[int]) -> tuple[Any, Any]:
    """The mean and standard error of a weighted sum of a reading's parts."""
    bound = (_size(sums[f"{name}^2"]) + 1) * sum(map(abs, weights)) ** 2
    first, second = exact(sums[name], bound), exact(sums[f"{name}^2"], bound)
    total: Any = sum(w * part for w, part in zip(weights, first, strict=True))
    squares: Any = sum(
        a * b * second[i, j] for i, a in enumerate(weights) for j, b in enumerate(weights)
    )
    return mean_and_error(total, squares, int(sums["samples"][0]))
