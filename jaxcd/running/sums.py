"""Exact sums over samples. Whole numbers add up alike in any order, so no split shows in them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Sums = dict[str, NDArray[Any]]

# Entries whose names start so combine by their maximum, or list a value for each sample.
PEAK, EACH = "peak of ", "each "

_SAFE = 2**62


def size_of(values: NDArray[Any]) -> int:
    return int(np.abs(values).max(initial=0))


def exact(values: NDArray[Any], bound: int) -> NDArray[Any]:
    """As int64 if results up to `bound` fit one, else as Python's unbounded integers."""
    return values.astype(np.int64 if bound < _SAFE else object, copy=False)


def add(first: Sums | None, second: Sums) -> Sums:
    def combined(name: str, a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
        if name.startswith(PEAK):
            return np.maximum(a, b)
        if name.startswith(EACH):
            return np.concatenate([a, b])
        bound = size_of(a) + size_of(b)
        return exact(a, bound) + exact(b, bound)

    return (
        second
        if first is None
        else {name: combined(name, x, second[name]) for name, x in first.items()}
    )


def by_group(values: NDArray[np.int64], first_sample: int, groups: int) -> NDArray[np.int64]:
    """Sum the last axis, of samples, into groups: a sample's number modulo their count."""
    sums = np.zeros((*values.shape[:-1], groups), np.int64)
    for start in range(0, values.shape[-1], groups):
        part = values[..., start : start + groups]
        sums[..., (first_sample + np.arange(part.shape[-1])) % groups] += part
    return sums


def covariance(a: NDArray[Any], b: NDArray[Any], products: NDArray[Any], samples: int) -> Any:
    """Of the means of two values, from their sums, with no cancellation."""
    bound = max(size_of(products) * samples, size_of(a) * size_of(b))
    spread = exact(products, bound) * samples - exact(a, bound) * exact(b, bound)
    return spread.astype(float) / (samples - 1) / samples**2
