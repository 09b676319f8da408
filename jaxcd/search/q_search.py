"""The best q, by gradient or on a grid, judged by a fresh run of the exact simulator.

Both start from a coarse logarithmic scan: with slow links, the objective is flat over most of
0 to 1, and peaks where q is about p_gen. The built-in policies at their best q are the baselines
against which a learned or designed one is judged.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxcd.custom_types import Booleans, Floats
from jaxcd.engine.measures.definition import DEMANDS, NODES
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InputError
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.short_runs import SCAN, OutOfWork, ShortRuns
from jaxcd.estimates.simulation import derived_seed
from jaxcd.estimates.steady import estimate_steady
from jaxcd.model.model import Model
from jaxcd.model.timescales import (
    SLOW_LINKS,
    Purpose,
    burn_in_for,
    link_mixing_time,
    link_rate,
    mixing_slots,
    usual_q,
)
from jaxcd.search.problem import Problem, Variables, group_index, size_of
from jaxcd.search.q_ascent import SHIFT, QAscent

_FINEST, _COARSEST = 1e-3, 0.03  # the precision of a search, relative to the objective
_LEAST_TO_CHECK, _MOST_TO_CHECK = 0.1, 0.4  # of the time that is left after the scan
_DECISIONS_PER_LINK = 6  # a node looks at its links this often for each that a channel makes


class Trial(NamedTuple):
    values: Floats  # of the variables
    estimate: Estimate

    @property
    def work(self) -> int:
        return self.estimate.samples * (self.estimate.burn_in + self.estimate.slots)


class Optimum(NamedTuple):
    values: Floats
    estimate: Estimate
    objective: float
    objective_se: float
    shortfalls: list[str]
    steps: Floats  # [steps, 3 + variables]: work, objective, worst shortfall, then each q
    settled: bool
    flat: Booleans | None  # for each variable, whether the objective hardly changes near it


def fresh_run(problem: Problem, model: Model, budget: Budget, seed: int, runner: Runner) -> Optimum:
    [estimate] = estimate_steady([problem.reported(model)], budget, seed, runner, keep_means=True)
    return optimum_of(problem, estimate)


def optimum_of(problem: Problem, estimate: Estimate, is_strict: bool = False) -> Optimum:
    objective, shortfalls = problem.judge(estimate), problem.shortfalls(estimate, is_strict)
    return Optimum(np.zeros(0), estimate, *objective, shortfalls, np.zeros((0, 3)), True, None)


class Search:
    """Searches over the same variables and measures, which share their scan.

    Each keeps within the work that is left to the runner's stage.
    """

    def __init__(
        self, problem: Problem, variables: Variables, budget: Budget, runner: Runner
    ) -> None:
        """`budget` is that of the fresh run."""
        self._problem, self._variables, self._budget = problem, variables, budget
        self._runner, self._part = runner, runner.stages.part
        self._scanned: list[Trial] | None = None
        self._cost_of_a_slot = 0.0  # as the scan has found it

    def _for_all(self, value: float | Floats) -> Floats:
        return np.broadcast_to(value, self._variables.count).astype(float)

    def _model_at(self, values: Floats) -> Model:
        return self._problem.model.replace(q=self._variables.q_by_node(values))

    def _measure_sets(self, points: list[Floats]) -> list[MeasureSet]:
        return [self._problem.reported(self._model_at(x)) for x in points]

    def scan(self, seed: int, share: float) -> list[Trial]:
        """The start, and one q for all variables at two points a decade. None if work is short."""
        if self._scanned is None:
            with self._part("scanning q", share):
                self._scanned = self._scan(seed)
        return self._scanned

    def _scan(self, seed: int) -> list[Trial]:
        model = self._problem.model
        lowest = min(usual_q(model) / 30, 1 / link_mixing_time(model))
        grid = np.geomspace(lowest, 1, 1 + math.ceil(-2 * math.log10(lowest)))
        points = [self._variables.start, *map(self._for_all, (0, *grid))]
        runs = ShortRuns(SCAN, self._problem.reported(model), self._runner)
        try:
            size = runs.size(len(points), burn_in_for(Purpose.SCAN, model))
        except OutOfWork:
            return []
        before = self._runner.stages.cost
        seeds = [derived_seed(seed, 1)] * len(points)
        estimates = runs.run(list(map(self._model_at, points)), size, seeds)
        self._cost_of_a_slot = (self._runner.stages.cost - before) / (len(points) * size.work)
        return list(map(Trial, points, estimates))

    def judged(
        self, problem: Problem, values: Floats, seed: int, *seen: tuple[Floats, Floats]
    ) -> Optimum:
        """By a fresh run. Each (values, readings) `seen` gets one too, if it looks better."""

        def fresh(values: Floats) -> Optimum:
            values = self._for_all(values)
            optimum = fresh_run(problem, self._model_at(values), self._budget, seed, self._runner)
            return optimum._replace(values=values, steps=np.zeros((0, 3 + len(values))))

        stages = self._runner.stages
        with self._part("checking the result"):
            before, optimum = stages.spent, fresh(values)
            work = stages.spent - before
            for other, readings in seen:
                differs = (other != optimum.values).any()
                if (
                    differs
                    and work <= stages.work_left
                    and stages.cost_left > 0
                    and _looks_better(problem, readings, optimum)
                ):
                    optimum = better_of(problem, optimum, fresh(other))
        return optimum

    def _precision(self, problem: Problem, trial: Trial) -> float:
        """A search need not be much finer than the run that judges it."""
        over = NODES if problem.model.demands is None else DEMANDS
        bounded = next(
            x for x in trial.estimate.measure_set.measures if x.bounded and x.over is over
        )
        rows = problem.users if over is NODES else slice(None)
        values = trial.estimate.values[bounded.name][rows]
        shares = [(self._budget.tolerance or math.inf) / (np.linalg.norm(values) + 1e-30)]
        shares.append((self._budget.relative_tolerance or math.inf) / len(values) ** 0.5)
        return float(np.clip(1.5 * min(shares), _FINEST, _COARSEST))

    def _share_to_climb(self, problem: Problem, scanned: list[Trial]) -> float:
        """Of a time limit, the climb gets all but what the check of its result should take."""
        stages = self._runner.stages
        if not (stages.is_timed and scanned):
            return 0.5
        best = best_of(problem, scanned)
        cost = self._cost_of_a_slot * best.work
        shortfall = self._budget.shortfall(best.estimate.measure_set, best.estimate.values, cost)
        # A check averages for longer than the scan did, and may have to be made twice.
        check = 2 * max(shortfall.factor, 2) * cost / max(stages.cost_left, 1)
        return stages.unshared * (1 - min(max(check, _LEAST_TO_CHECK), _MOST_TO_CHECK))

    def by_gradient(
        self, problem: Problem, seed: int, probe: bool = True, most_climbed: float | None = None
    ) -> Optimum:
        scanned, seen = self.scan(seed, 0.2), []
        start, precision, mixing_time = self._variables.start, _FINEST, mixing_slots(problem.model)
        if scanned:
            best = best_of(problem, scanned)
            start, precision = best.values, self._precision(problem, best)
            seen, mixing_time = [(start, problem.vector(best.estimate))], best.estimate.mixing_time
        with self._part("climbing", self._share_to_climb(problem, scanned), most_climbed):
            climber = QAscent(
                problem, margin_of(self._budget), self._runner, self._variables, mixing_time
            )
            ascent = climber.climb(start, derived_seed(seed, 0), precision, probe)
        steps = _steps(problem, scanned, len(start))
        if ascent is None:
            return self.judged(problem, start, seed)._replace(steps=steps, settled=False)
        # With a long cutoff, q = 0 can be far worse than the smallest q that was tried.
        optimum = self.judged(
            problem, ascent.snapped, seed, (ascent.inside, ascent.readings), *seen
        )
        flat = ascent.flat if np.allclose(optimum.values, ascent.snapped, atol=0.1) else None
        steps = np.concatenate([steps, ascent.steps])
        return optimum._replace(steps=steps, settled=ascent.settled, flat=flat)

    def on_grid(self, problem: Problem, seed: int) -> Optimum:
        """After the scan, two finer grids between the neighbours of the best point so far."""
        variables = self._variables
        if variables.count > 1:
            raise InputError("the grid method searches one q; use the gradient method for more")
        scanned = self.scan(seed, 0.2)
        trials = latest = scanned + self._on(np.linspace(0, 1, 11)[1:], 8, derived_seed(seed, 2))
        for number, factor in enumerate((3, 1.5)):
            grid = self._grid_around(best_of(problem, latest), trials, 7 - 2 * number)
            latest = self._on(grid, factor, derived_seed(seed, 3 + number))
            trials = trials + latest
        best, seen = (best_of(problem, x) for x in (latest, trials))
        optimum = self.judged(
            problem, best.values, seed, (seen.values, problem.vector(seen.estimate))
        )
        far = [
            x
            for x in trials
            if abs(variables.level_of(x.values) - variables.level_of(optimum.values)) >= SHIFT
        ]
        flat = any(_ties(problem, x.estimate, optimum) for x in far)
        settled = bool(scanned) and not any(
            x.estimate.problem and x.estimate.problem.is_lack_of_work for x in latest
        )
        steps = _steps(problem, trials, 1)
        return optimum._replace(steps=steps, settled=settled, flat=np.array([flat]))

    def _grid_around(self, best: Trial, trials: list[Trial], points: int) -> Floats:
        """Out to the second nearest of the trials on each side."""
        variables = self._variables
        levels = np.unique(variables.level_of(np.array([x.values[0] for x in trials])).round(9))
        middle = int(abs(levels - variables.level_of(best.values[0])).argmin())
        low, high = levels[np.clip([middle - 2, middle + 2], 0, len(levels) - 1)]
        grid = variables.at_level(np.unique([*np.linspace(low, high, points), levels[middle]]))
        return np.unique(grid.round(12))

    def _on(self, grid: Floats, factor: float, seed: int) -> list[Trial]:
        """With the tolerances of the fresh run, times a factor."""
        points, budget = [self._for_all(x) for x in grid], self._budget.coarser(factor)
        with self._part("refining the grid", 0.17):
            measure_sets = self._measure_sets(points)
            estimates = estimate_steady(measure_sets, budget, seed, self._runner, keep_means=True)
        return list(map(Trial, points, estimates))


def margin_of(budget: Budget) -> float:
    """How far inside each minimum to aim, so that a fresh run still meets it."""
    return budget.tolerance or budget.relative_tolerance or 0


def best_of(problem: Problem, trials: list[Trial]) -> Trial:
    return min(trials, key=lambda x: problem.rank(problem.vector(x.estimate)))


def better_of(problem: Problem, *optima: Optimum) -> Optimum:
    def rank(optimum: Optimum) -> tuple[float, float]:
        missed, loss = problem.rank(problem.vector(optimum.estimate))
        return missed if optimum.shortfalls else 0, loss

    return min(optima, key=rank)


def is_clearly_better(
    problem: Problem, other: Optimum, optimum: Optimum, errors: float = 3
) -> bool:
    if other.shortfalls or optimum.shortfalls:
        return not other.shortfalls
    noise = errors * math.hypot(*np.nan_to_num([other.objective_se, optimum.objective_se]))
    return problem.sign * other.objective > problem.sign * optimum.objective + noise


def _looks_better(problem: Problem, readings: Floats, optimum: Optimum) -> bool:
    """Whether a point that was seen is worth a fresh run of its own."""
    found = problem.vector(optimum.estimate)
    (missed, loss), (own_missed, own_loss) = problem.rank(readings), problem.rank(found)
    if optimum.shortfalls:
        return missed < own_missed
    size = size_of(problem.objective(found)[1], found)
    noise = 2 * np.nan_to_num(optimum.objective_se) + _FINEST * size
    return missed <= own_missed and loss < own_loss - noise


def _ties(problem: Problem, estimate: Estimate, optimum: Optimum) -> bool:
    value, error = problem.judge(estimate)
    near = abs(value - optimum.objective) <= 2 * math.hypot(error, optimum.objective_se)
    return near and not problem.shortfalls(estimate)


def _steps(problem: Problem, trials: list[Trial], variables: int) -> Floats:
    work = np.cumsum([x.work for x in trials])
    rows = [
        [w, *problem.standing(problem.vector(x.estimate)), *x.values]
        for w, x in zip(work, trials, strict=True)
    ]
    return np.reshape(rows, (-1, 3 + variables))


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


def search_over_q(problem: Problem, per_node: bool, budget: Budget, runner: Runner) -> Search:
    variables = Variables(problem.model, group_index(problem.model.network, per_node, None))
    return Search(problem, variables, budget, runner)


def tuned_baseline(
    problem: Problem, name: str, budget: Budget, seed: int, runner: Runner, training: float = 0
) -> tuple[Optimum, bool]:
    """A built-in policy at its best q, and whether there was work enough to look for that.

    SRS gets a q for each node, for half the work of the `training`. The plan swaps at once, as does
    `route` on slow links, where nothing is gained by waiting. The others get one q for all.
    """
    model = problem.model
    baseline = problem.for_model(model.replace(policy=name, q=usual_q(model) / 2))
    search = search_over_q(baseline, name == "srs", budget, runner)
    if name == "srs":
        optimum = search.by_gradient(baseline, seed, False, 1 + training / 2)
        return optimum, len(optimum.steps) > 0
    if name == "plan" or (name == "route" and link_rate(model) < SLOW_LINKS):
        return search.judged(baseline, np.ones(1), seed), True
    scanned = search.scan(seed, 0.5)
    q = best_of(baseline, scanned).values if scanned else np.array([deciding_q(model)])
    return search.judged(baseline, q, seed), bool(scanned)


def deciding_q(model: Model) -> float:
    return min(1, _DECISIONS_PER_LINK * usual_q(model))
