"""The best q, by gradient or on a grid, judged by a fresh run of the exact simulator."""

from typing import NamedTuple

import numpy as np

from jaxcd.base.checks import Floats
from jaxcd.base.errors import InputError
from jaxcd.estimates.steady import Budget, Estimate, Extras, estimate_steady
from jaxcd.running.runner import Runner
from jaxcd.studies.ascent import Climber
from jaxcd.studies.problem import Problem

_WEIGHT_STEPS = 2**16


class Optimum(NamedTuple):
    variables: Floats
    estimate: Estimate
    objective: float
    objective_se: float
    shortfalls: list[str]
    steps: Floats  # [steps, 3 + variables]: work, objective, worst shortfall, then each q
    settled: bool


def derived_seed(seed: int, purpose: int) -> int:
    """A seed independent of the user's, which is kept for the reported run."""
    return int(np.random.SeedSequence([seed, purpose]).generate_state(1, np.uint64)[0] >> 1)


def readings_of(estimate: Estimate, suffix: str = "") -> Floats:
    values = estimate.values
    table = values.get(f"links{suffix}", np.zeros((0, 0)))
    return np.concatenate(
        [values[f"v{suffix}"], values[f"k{suffix}"], table[np.tril_indices(len(table), -1)]]
    )


def _judge(
    problem: Problem,
    variables: Floats,
    expected: Floats,
    tolerance: float,
    seed: int,
    runner: Runner,
) -> tuple[Estimate, float, float]:
    """The objective's error comes from its linearization, taken sample by sample."""
    slope = problem.objective(expected)[1][: 2 * problem.nodes]
    unit = (abs(slope).max() or 1) / _WEIGHT_STEPS
    extras = Extras(
        paired=problem.paired, weights=np.rint(slope / unit).astype(np.int64).reshape(2, -1)
    )
    model = problem.model.replace(q=problem.q_of(variables))
    [estimate] = estimate_steady([model], Budget(tolerance), seed, runner, [extras])
    value, slope = problem.objective(readings_of(estimate))
    if problem.kind == "min":
        return estimate, value, float(slope @ readings_of(estimate, "_se"))
    return estimate, value, float(estimate.values["weighted_se"][0] * unit)


def _optimum(
    problem: Problem,
    variables: Floats,
    judged: tuple[Estimate, float, float],
    steps: Floats,
    settled: bool,
) -> Optimum:
    reached, errors = (readings_of(judged[0], suffix)[problem.rows] for suffix in ("", "_se"))
    return Optimum(
        variables, *judged, problem.requirements.shortfalls(reached, errors), steps, settled
    )


def by_gradient(
    problem: Problem,
    climber: Climber,
    start: Floats,
    tolerance: float,
    max_work: float | None,
    seed: int,
    runner: Runner,
) -> Optimum:
    ascent = climber.climb(problem, start, derived_seed(seed, 0), tolerance, max_work)
    runner.progress.label = "checking the optimum"
    judged = _judge(problem, ascent.snapped, ascent.readings, tolerance, seed, runner)
    optimum = _optimum(problem, ascent.snapped, judged, ascent.steps, ascent.settled)
    # With a long cutoff, q = 0 can be far worse than the smallest q that was tried.
    searched = problem.objective(ascent.readings)[0]
    fell = optimum.objective < searched - 4 * optimum.objective_se - 0.002 * abs(searched)
    if (fell or optimum.shortfalls) and (ascent.snapped != ascent.inside).any():
        judged = _judge(problem, ascent.inside, ascent.readings, tolerance, seed, runner)
        inside = _optimum(problem, ascent.inside, judged, ascent.steps, ascent.settled)
        return inside if fell or not inside.shortfalls else optimum
    return optimum


def on_grid(problem: Problem, tolerance: float, seed: int, runner: Runner) -> Optimum:
    """Steps of 0.05, then of 0.01 round the best."""
    if problem.variables > 1:
        raise InputError("the grid method searches one q; use the gradient method for more")
    steps, work, best = [], 0, 0.5
    for round_number, offsets in enumerate([np.arange(-10, 11) * 0.05, np.arange(-4, 5) * 0.01]):
        grid = np.unique(np.clip(best + offsets, 0, 1).round(6))
        models = [problem.model.replace(q=problem.q_of(np.array([q]))) for q in grid]
        extras = [Extras(paired=problem.paired)] * len(grid)
        budget = Budget(tolerance / (1 + 2 * round_number))
        estimates = estimate_steady(
            models, budget, derived_seed(seed, round_number), runner, extras
        )
        readings = [readings_of(estimate) for estimate in estimates]
        for q, estimate, each in zip(grid, estimates, readings, strict=True):
            work += estimate.samples * (estimate.burn_in + estimate.slots)
            steps.append([work, *problem.standing(each), q])
        _, objective, shortfall, _ = np.array(steps[-len(grid) :]).T
        winner = np.lexsort((-objective, shortfall))[0]
        best = grid[winner]
    variables = np.array([best])
    judged = _judge(problem, variables, readings[winner], tolerance, seed, runner)
    return _optimum(problem, variables, judged, np.array(steps), settled=True)


def frontier_weights(users: int, points: int) -> Floats:
    """Weights that spread over the simplex: its corners, its centre, then points far from all."""
    if users == 1:
        return np.ones((1, 1))
    if users == 2:
        share = np.linspace(0, 1, points)
        return np.stack([1 - share, share], axis=1)
    chosen = [np.full(users, 1 / users), *np.eye(min(users, points - 1), users)]
    candidates = np.random.RandomState(0).dirichlet(np.ones(users), 50 * points)
    while len(chosen) < points:
        distance = np.min([((candidates - each) ** 2).sum(1) for each in chosen], axis=0)
        chosen.append(candidates[distance.argmax()])
    return np.array(chosen)
