"""Pareto dominance, and the paper's optimal region.

Dominance is found by the bitmap method for skyline queries, run on batches of the strongest points
first, so it takes many points and any number of users. As in the paper, a point is dominated only
if another is better for every user. The textbook's rule, no worse for any and better for one, is
`strict`.

The optimal region holds the points on the Pareto frontier that meet the minimums. The values are
estimates, so each verdict comes with a flag that says whether two standard errors could turn it.
"""

from typing import NamedTuple

import numpy as np

from jaxcd.custom_types import Booleans, Floats
from jaxcd.errors import listing
from jaxcd.search.requirements import Requirements

_BATCH = 2048


def dominated(
    points: Floats, others: Floats, or_equal: bool = False, among: Booleans | None = None
) -> Booleans:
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


def frontier(values: Floats, strict: bool) -> Booleans:
    """The paper keeps a point unless another is better for every user.

    If `strict`, it also goes when another is better for some user and no worse for any.
    """
    if not strict:
        return ~dominated(values, values)
    distinct, index = np.unique(values, axis=0, return_inverse=True)
    return ~dominated(distinct, distinct, or_equal=True)[index.ravel()]


def saved_by_a_tie(values: Floats) -> Booleans:
    """The points of a frontier that another equals for some users, and beats for the rest."""
    has_ties = (np.diff(np.sort(values, axis=0), axis=0) == 0).any()
    return ~frontier(values, strict=True) if has_ties else np.zeros(len(values), bool)


def frontier_in_doubt(values: Floats, errors: Floats, member: Booleans) -> Booleans:
    """Whether a point's membership would flip if differences moved by two standard errors."""
    margin = 2**0.5 * errors  # on each side of a difference of two such estimates
    possibly_off = dominated(values - margin, values + margin, among=member)
    surely_off = dominated(values + margin, values - margin, among=~member)
    return np.where(member, possibly_off, ~surely_off & errors.any())


class Measured(NamedTuple):
    """[points, columns], NaN at a point that was not simulated."""

    mean: Floats
    error: Floats


def optimal_region(
    users: Measured, required: Measured, requirements: Requirements, strict: bool
) -> tuple[dict[str, Booleans], str]:
    """The flags of each point, and why the region is empty if it is.

    `users` holds the metric with more being better, and `required` a column for each minimum.
    """
    valid = np.isfinite(users.mean.sum(1))
    pareto, pareto_doubt, tied = np.zeros((3, len(valid)), np.bool_)
    pareto[valid] = frontier(users.mean[valid], strict)
    pareto_doubt[valid] = frontier_in_doubt(users.mean[valid], users.error[valid], pareto[valid])
    tied[pareto] = saved_by_a_tie(users.mean[pareto])

    slack = -requirements.gaps(required.mean)
    error = np.nan_to_num(required.error)
    feasible = valid & (slack >= 0).all(1)
    surely = valid & (slack >= 2 * error).all(1)
    possibly = valid & (slack >= -2 * error).all(1)
    flags = {
        "pareto": pareto,
        "feasible": feasible,
        "optimal": pareto & feasible,
        "tied": tied,
        "pareto_uncertain": pareto_doubt,
        "feasible_uncertain": possibly & ~surely,
        "optimal_uncertain": (pareto | pareto_doubt)
        & possibly
        & ~(pareto & ~pareto_doubt & surely),
    }
    if flags["optimal"].any():
        return flags, ""
    if not valid.any():
        return (
            flags,
            "no point has a valid cutoff and a value of the metric for all users or demands",
        )
    return flags, _why_empty(required.mean, slack, valid, flags, requirements)


def best_points(gain: Floats, error: Floats, feasible: Booleans) -> dict[str, Booleans]:
    """The feasible points with the highest objective, and those that noise could put there."""
    gain = np.where(feasible & np.isfinite(gain), gain, -np.inf)
    top = gain.argmax()
    best = np.isfinite(gain) & (gain == gain[top])
    near = ~best & (gain + 2 * np.hypot(error, error[top]) > gain[top])
    return {"best": best, "best_uncertain": near | (best & near.any())}


def _why_empty(
    reached: Floats,
    slack: Floats,
    valid: Booleans,
    flags: dict[str, Booleans],
    requirements: Requirements,
) -> str:
    def describe(values: Floats) -> str:
        return listing(requirements.shortfalls(values, np.zeros_like(values)), 3, "; ")

    if never := describe(reached[valid][slack[valid].argmax(0), np.arange(slack.shape[1])]):
        return f"no point is feasible: at best, {never}"
    among = flags["pareto"] if flags["feasible"].any() else valid
    closest = np.flatnonzero(among)[slack[among].min(1).argmax()]
    cause = (
        "no feasible point is on the frontier"
        if flags["feasible"].any()
        else "no point meets all minimums at once"
    )
    return f"{cause}: at the closest, {describe(reached[closest])}"
