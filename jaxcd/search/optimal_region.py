"""The paper's optimal region: the points on the Pareto frontier that meet the minimums.

The values are estimates, so each verdict comes with a flag that says whether two standard errors
could turn it.
"""

from typing import NamedTuple

import numpy as np

from jaxcd.checks import Floats
from jaxcd.errors import listing
from jaxcd.search.dominance import Mask, frontier, frontier_in_doubt, saved_by_a_tie
from jaxcd.search.requirements import Requirements


class Measured(NamedTuple):
    """[points, columns], NaN at a point that was not simulated."""

    mean: Floats
    error: Floats


def optimal_region(
    users: Measured, required: Measured, requirements: Requirements, strict: bool
) -> tuple[dict[str, Mask], str]:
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


def best_points(gain: Floats, error: Floats, feasible: Mask) -> dict[str, Mask]:
    """The feasible points with the highest objective, and those that noise could put there."""
    gain = np.where(feasible & np.isfinite(gain), gain, -np.inf)
    top = gain.argmax()
    best = np.isfinite(gain) & (gain == gain[top])
    near = ~best & (gain + 2 * np.hypot(error, error[top]) > gain[top])
    return {"best": best, "best_uncertain": near | (best & near.any())}


def _why_empty(
    reached: Floats,
    slack: Floats,
    valid: Mask,
    flags: dict[str, Mask],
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
