"""Pareto dominance: which points another point beats for every user.

It is the bitmap method for skyline queries, run on batches of the strongest points first, so it
takes many points and any number of users. As in the paper, a point is dominated only if another is
better for every user. The textbook's rule, no worse for any and better for one, is `strict`.
"""

import numpy as np
from numpy.typing import NDArray

from jaxcd.checks import Floats

Mask = NDArray[np.bool_]

_BATCH = 2048


def dominated(
    points: Floats, others: Floats, or_equal: bool = False, among: Mask | None = None
) -> Mask:
    """Whether any `others[j]`, j ≠ i, exceeds `points[i]` in every column, for i in `among`.

    For a batch of others, those above a value in one column form a bit set that a sort gives
    for all values at once. The sets of all columns are then intersected, 64 others to a word.
    """
    result = np.zeros(len(points), bool)
    sums, open_points = points.sum(1), np.argsort(points[:, 0])
    if among is not None:
        open_points = open_points[among[open_points]]
    strongest_first = np.argsort(-others.sum(1))
    for start in range(0, len(others), _BATCH):
        batch = strongest_first[start : start + _BATCH]
        open_points = open_points[
            ~result[open_points] & (sums[open_points] <= others[batch[0]].sum() + 1e-6)
        ]
        number = np.arange(len(batch))
        bit = np.zeros((len(batch) + 1, -(-len(batch) // 64)), np.uint64)
        bit[number, number // 64] = np.uint64(1) << (number % 64).astype(np.uint64)
        own = np.full(len(points), -1)
        own[batch] = number
        alive, candidates = open_points, None
        for column in range(points.shape[1]):
            order = np.argsort(others[batch, column])
            above = np.bitwise_or.accumulate(bit[np.append(order, -1)[::-1]])[::-1]
            side = "left" if or_equal else "right"
            rank = np.searchsorted(others[batch[order], column], points[alive, column], side)  # type: ignore[call-overload]
            if candidates is None:
                candidates = above[rank]
                selves = np.flatnonzero(own[alive] >= 0)
                candidates[selves] &= ~bit[own[alive[selves]]]
            else:
                candidates &= above[rank]
            if column % 4 == 3 or column == points.shape[1] - 1:
                left = candidates.any(1)
                alive, candidates = alive[left], candidates[left]
            if not len(alive):
                break
        result[alive] = True
    return result


def frontier(values: Floats, strict: bool) -> Mask:
    """The paper keeps a point unless another is better for every user.

    If `strict`, it also goes when another is better for some user and no worse for any.
    """
    if not strict:
        return ~dominated(values, values)
    distinct, index = np.unique(values, axis=0, return_inverse=True)
    return ~dominated(distinct, distinct, or_equal=True)[index.ravel()]


def saved_by_a_tie(values: Floats) -> Mask:
    """The points of a frontier that another equals for some users, and beats for the rest."""
    has_ties = (np.diff(np.sort(values, axis=0), axis=0) == 0).any()
    return ~frontier(values, strict=True) if has_ties else np.zeros(len(values), bool)


def frontier_in_doubt(values: Floats, errors: Floats, member: Mask) -> Mask:
    """Whether a point's membership would flip if differences moved by two standard errors."""
    margin = 2**0.5 * errors  # on each side of a difference of two such estimates
    possibly_off = dominated(values - margin, values + margin, among=member)
    surely_off = dominated(values + margin, values - margin, among=~member)
    return np.where(member, possibly_off, ~surely_off & errors.any())
