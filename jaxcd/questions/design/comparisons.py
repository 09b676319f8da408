"""Short runs that tell which of some protocols is best, and which cutoff suits one.

Successive halving picks the best of several changes to a protocol. All candidates get a short run,
and the best third go on to a run three times as long. Unlike the textbook method, each round has
fresh random numbers and includes the protocol so far, and a change wins only if it is clearly
better than that. Within a round, all share their random numbers.

The readings change smoothly with the cutoff. So runs at a few cutoffs give a curve, on which the
best one can lie between them, as it does where a minimum is just met.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from jaxcd.custom_types import Floats
from jaxcd.engine.measures.by_demand import SERVED
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.short_runs import OutOfWork, ShortRuns
from jaxcd.model.timescales import burn_in_for, link_rate
from jaxcd.questions.design.protocols import CUTOFF, Choices, Protocols, rounded_cutoff
from jaxcd.search.problem import Problem, size_of

_DRAWS = 16
_EVENTS = 1500  # requests served of a typical demand, in a run of length 1
_LENGTHS = 1, 3, 9  # of the rounds of a comparison
# By the length of a round, the standard errors of doubt with which a protocol stays in the race.
_DOUBTS, _CLEAR = {1: 2, 3: 1.5, 9: -0.5, 27: 0}, 2.5
_SAME_COST = 2  # a slot costs about the same at cutoffs within this factor
_SOFTNESS = 0.03  # those within about this share of the worst count towards it
LEAST_GAIN, _NEARLY_ALL = 0.004, 0.01  # as shares of the objective

# To miss a minimum by one standard error weighs as much as 10% of the objective. To miss it by 1%
# weighs as 20% at least.
_PENALTY_OF_AN_ERROR, _LEAST_PENALTY, _MOST_PENALTY = 0.1, 20, 1000
_JUST_MET, _WIDEST_MARGIN = 0.01, 0.2  # as shares of a minimum

_POINTS_OF_A_CURVE = 80
_MISFIT = 0.02  # of a parabola's scores, beyond three standard errors


class Scores:
    """One scale for some runs: shares of the objective, less a penalty for missing a minimum."""

    def __init__(self, problem: Problem, estimates: list[Estimate]) -> None:
        self._problem = problem
        self._size = max(self._size_of(problem.vector(x)) for x in estimates) or 1
        bounds = np.array([max(abs(x.value), 1e-30) for x in problem.requirements.minimums])
        errors = np.nan_to_num([problem.bounded_values(x)[1] for x in estimates], nan=np.inf)
        self._errors = np.clip(np.median(errors, axis=0), 1e-30 * bounds, bounds) / bounds
        self._penalties = np.clip(
            _PENALTY_OF_AN_ERROR / self._errors, _LEAST_PENALTY, _MOST_PENALTY
        )

    def _size_of(self, vector: Floats) -> float:
        value, slope = self._problem.objective(vector)
        if self._problem.kind == "custom":
            return size_of(slope, vector)
        if self._problem.kind == "log":
            return float(self._problem.weights.sum())
        return float(np.nan_to_num(abs(value), posinf=0))

    def of(self, vector: Floats, safety: float = 0) -> float:
        """It aims `safety` standard errors inside each minimum."""
        margins = np.minimum(safety * self._errors, _WIDEST_MARGIN)
        missed = np.clip(self._problem.relative_gaps(vector) + margins, 0, 10)
        gain = max(self._problem.soft_gain(vector, _SOFTNESS) / self._size, -1e9)
        return float(gain - self._penalties @ missed)

    def with_noise(self, estimate: Estimate) -> Floats:
        """A run's score, and then some that it might as well have got."""
        problem = self._problem
        vectors = problem.vector(estimate), *problem.within_noise(estimate, _DRAWS)
        return np.array(list(map(self.of, vectors)))


def _errors(scores: Floats) -> Floats:
    """Of rows as from `Scores.with_noise`."""
    return np.asarray(np.sqrt(((scores[..., 1:] - scores[..., :1]) ** 2).mean(-1)))


class CutoffCurve:
    """The readings of one protocol between the cutoffs of its runs, on logarithmic scales.

    They follow a parabola if that fits the runs, since it averages their noise. Otherwise they go
    straight from run to run.
    """

    def __init__(self, problem: Problem, scores: Scores, runs: dict[int, Estimate]) -> None:
        self._scores, self.cutoffs = scores, sorted(runs)
        self._at = np.log(self.cutoffs)
        vectors = np.array([problem.vector(runs[x]) for x in self.cutoffs])
        self._is_positive = (vectors > 0).all(0)
        self._points = np.where(self._is_positive, np.log(np.maximum(vectors, 1e-300)), vectors)
        seen = np.array([scores.with_noise(runs[x]) for x in self.cutoffs])
        self._parabola = polynomial.polyfit(self._at, self._points, 2) if len(runs) > 3 else None
        misfits = abs(np.array(list(map(self.score, self.cutoffs))) - seen[:, 0])
        if (misfits > 3 * _errors(seen) + _MISFIT).any():
            self._parabola = None
        self.error = float(np.median(_errors(seen)))

    def score(self, cutoff: int, safety: float = 0) -> float:
        at = np.log(cutoff)
        if self._parabola is None:
            point = np.array([np.interp(at, self._at, x) for x in self._points.T])
        else:
            point = np.asarray(polynomial.polyval(at, self._parabola))
        vector = np.where(self._is_positive, np.exp(np.minimum(point, 700)), point)
        return self._scores.of(vector, safety)

    def best(self, near: int, safety: float = 0) -> int:
        """Of cutoffs that do about equally well, the one nearest to `near`."""
        first, last = self.cutoffs[0], self.cutoffs[-1]
        between = map(rounded_cutoff, np.geomspace(first, last, _POINTS_OF_A_CURVE))
        cutoffs = sorted({*self.cutoffs, *(x for x in between if first < x < last)})
        return max(
            cutoffs, key=lambda x: self.score(x, safety) - LEAST_GAIN * abs(np.log(x / near))
        )


class Comparison(NamedTuple):
    """Of a change, over the protocol that it would change, as a share of the objective."""

    change: Choices
    estimate: Estimate
    gain: float
    error: float


class Comparisons:
    """Each raises `OutOfWork` if the runner's stage cannot pay for its first round."""

    def __init__(self, problem: Problem, protocols: Protocols, runs: ShortRuns) -> None:
        self._problem, self._protocols, self._runs = problem, protocols, runs
        self.count = 0
        self.cut_short = False  # whether a limit kept a round from running
        self._served = 0.0  # the rate of a typical demand, once a round has measured it
        self._last_cutoff = 0

    def run(self, protocols: list[Choices], length: float, is_scan: bool = False) -> list[Estimate]:
        """Runs of a scan are as long as suits the best protocol so far."""
        runs, models = self._runs, list(map(self._protocols.model_with, protocols))
        burn_in = max(burn_in_for(self._problem.purpose, x) for x in models)
        served = self._served or min(np.median(models[0].by_demand.rate), link_rate(models[0]))
        cutoff = protocols[len(protocols) // 2][CUTOFF]
        if not 1 / _SAME_COST < self._last_cutoff / cutoff < _SAME_COST:
            runs.pilot(models[len(protocols) // 2], _EVENTS / served)
        self._last_cutoff = cutoff
        try:
            size = runs.size(len(models), burn_in, _EVENTS / served, length)
        except OutOfWork:
            self.cut_short = True
            raise
        estimates = runs.run(models, size, [runs.fresh_seed()] * len(models))
        self.count += len(models)
        least = self._served if is_scan and self._served else served / 16
        self._served = max(least, *map(self._typical_rate, estimates))
        return estimates

    def _typical_rate(self, estimate: Estimate) -> float:
        """Where every demand counts alone, it leans to the slowest."""
        rates, problem = estimate.means[SERVED].value, self._problem
        if problem.kind == "min" or problem.requirements.minimums:
            return float(max(rates.min(), np.median(rates) / 4))
        return float(np.median(rates))

    def need(self, estimate: Estimate) -> Floats:
        """How much the score could gain from each demand, at most 1."""
        problem, measure_set = self._problem, self._problem.measure_set
        vector, rates = problem.vector(estimate), problem.model.by_demand.rate
        slope = problem.objective(vector, _SOFTNESS)[1]
        weights = abs(slope * vector) / size_of(slope, vector)
        # A minimum that is only just met holds the cutoff back, and so the objective.
        if (missed := np.clip(problem.relative_gaps(vector) + _JUST_MET, 0, 10)).any():
            slope, weight = problem.slope_of_bounds(vector, missed), missed.max() / _JUST_MET
            weights += min(weight, _LEAST_PENALTY) * abs(slope * vector) / size_of(slope, vector)
        need = np.full(len(rates), 1e-6)
        for reading, rows in measure_set.slices.items():
            if reading.over is DEMANDS:
                need += weights[rows]
        if SERVED in measure_set.slices:
            need *= 1.1 - np.minimum(1, vector[measure_set.slices[SERVED]] / rates)
        return np.asarray(need / need.max())

    def serves_all(self, estimate: Estimate) -> bool:
        """Whether the goal counts only requests served, and would hardly gain if all were."""
        problem = self._problem
        if problem.kind == "custom" or list(problem.measure_set.readings) != [SERVED]:
            return False
        scores = Scores(problem, [estimate])
        gain = scores.of(problem.model.by_demand.rate) - scores.of(problem.vector(estimate))
        return gain < _NEARLY_ALL

    def _round(self, now: Choices, changes: list[Choices], length: int) -> list[Comparison]:
        """No change, and then each change, from the greatest gain."""
        estimates = self.run([now, *(now | x for x in changes)], length)
        scores = np.array(list(map(Scores(self._problem, estimates).with_noise, estimates)))
        gains = scores - scores[0]
        none, *ranked = map(Comparison, ({}, *changes), estimates, gains[:, 0], _errors(gains))
        return [none, *sorted(ranked, key=lambda x: -x.gain)]

    def best_change(self, now: Choices, changes: list[Choices]) -> Comparison:
        """One that is clearly better, perhaps made of several; or else no change.

        Each round has fresh random numbers, so that the luck that qualified a change cannot win.
        """
        for stage, length in enumerate(_LENGTHS):
            try:
                none, *ranked = self._round(now, changes, length)
            except OutOfWork:
                if not stage:
                    raise
                return ranked[0] if ranked[0].gain > 3 * ranked[0].error else none
            if stage and ranked[0].gain > max(LEAST_GAIN, 2 * ranked[0].error):
                return ranked[0]
            hopeful = [
                x for x in ranked if x.gain > stage * x.error and x.gain + x.error > 2 * LEAST_GAIN
            ]
            if not (changes := [x.change for x in hopeful[: max(2, len(ranked) // 3)]]):
                break
            if (joined := _together(changes)) not in changes:
                changes.append(joined)
        return none

    def best_of(self, protocols: list[Choices]) -> Choices:
        """The first, unless another is clearly better. Those that may be get longer runs."""
        for length, doubt in _DOUBTS.items():
            if len(protocols) == 1:
                break
            first, *others = protocols
            none, *ranked = self._round(first, others, length)
            leader = ranked[0]
            if leader.gain > max(LEAST_GAIN, _CLEAR * leader.error):
                none, *ranked = ranked
            hopeful = (x for x in ranked if x.gain + doubt * x.error > none.gain + LEAST_GAIN)
            protocols = [first | x.change for x in (none, *hopeful)]
        return protocols[0]


def _together(changes: list[Choices]) -> Choices:
    """Of those that touch the same choice, the first."""
    joined: Choices = {}
    for change in changes:
        if not change.keys() & joined.keys():
            joined |= change
    return joined
