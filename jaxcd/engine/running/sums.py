"""Exact sums over samples. Whole numbers add up alike in any order, so no split shows in them."""

from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

_SAFE = 2**62


class Sums(NamedTuple):
    """What some samples gave. Each part is a tree of arrays, named for how two of them combine."""

    samples: int
    added: Any = ()
    highest: Any = ()
    listed: Any = ()  # a value for each sample

    def plus(self, later: "Sums") -> "Sums":
        if not self.samples:
            return later
        return Sums(
            self.samples + later.samples,
            jax.tree.map(_exact_sum, self.added, later.added),
            jax.tree.map(np.maximum, self.highest, later.highest),
            jax.tree.map(np.append, self.listed, later.listed),
        )


def size_of(values: NDArray[Any]) -> int:
    return int(np.abs(values).max(initial=0))


def exact(values: NDArray[Any], bound: int) -> NDArray[Any]:
    """As int64 if results up to `bound` fit one, else as Python's unbounded integers."""
    return values.astype(np.int64 if bound < _SAFE else object, copy=False)


def _exact_sum(a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
    bound = size_of(a) + size_of(b)
    return exact(a, bound) + exact(b, bound)


def by_group(values: NDArray[np.int64], first_sample: int, groups: int) -> NDArray[np.int64]:
    """Sum the last axis, of samples, into groups: a sample's number modulo their count."""
    sums = np.zeros((*values.shape[:-1], groups), np.int64)
    for start in range(0, values.shape[-1], groups):
        part = values[..., start : start + groups]
        sums[..., (first_sample + np.arange(part.shape[-1])) % groups] += part
    return sums


def group_sizes(first_sample: int, samples: int, groups: int) -> NDArray[np.int64]:
    return samples // groups + ((np.arange(groups) - first_sample) % groups < samples % groups)


def covariance(a: NDArray[Any], b: NDArray[Any], products: NDArray[Any], samples: int) -> Any:
    """Of the means of two values, from their sums, with no cancellation."""
    bound = max(size_of(products) * samples, size_of(a) * size_of(b))
    spread = exact(products, bound) * samples - exact(a, bound) * exact(b, bound)
    return spread.astype(float) / (samples - 1) / samples**2
