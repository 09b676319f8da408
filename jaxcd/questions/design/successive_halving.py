"""Candidates run against the best protocol so far, on its random numbers and in one program."""

import math
from typing import NamedTuple

import numpy as np

from jaxcd import limits
from jaxcd.checks import Floats
from jaxcd.engine.measures.by_demand import SERVED
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.simulation import simulation_of
from jaxcd.estimates.steady import Estimate, estimate_steady
from jaxcd.model.timescales import memory_slots
from jaxcd.questions.design.protocols import Choices, Protocols
from jaxcd.search.problem import Problem, size_of
from jaxcd.search.q_search import derived_seed

_SAMPLES, _DRAWS = 128, 16
_REQUESTS = 2000  # of a typical demand, in a candidate's first heat
_FEWEST_RUNS = 200  # that the work must pay for, so that little of it still makes a search
_ROUNDS, _LONGER = 3, 3  # each heat is so much longer than the one before
_SOFTNESS = 0.03  # those within about this share of the worst count towards it
_PENALTY = 20  # missing a minimum by 1% weighs as much as 20% of the objective
_LEAST_GAIN = 1e-3


class Comparison(NamedTuple):
    """Of a change, over the protocol that it would change, as a share of the objective."""

    change: Choices
    estimate: Estimate
    gain: float
    error: float


class OutOfWork(Exception):
    """Too little is left for another heat."""


class SuccessiveHalving:
    """It keeps within the work that is left to the runner's stage."""

    def __init__(
        self, problem: Problem, protocols: Protocols, margin: float, seed: int, runner: Runner
    ) -> None:
        self._problem, self._protocols, self._margin = problem, protocols, margin
        self._seed, self._runner, self._rounds, self._allowed = seed, runner, 0, 0.0
        self.cut_short = False  # whether a heat was left out for lack of work
        self.simulation = simulation_of(
            problem.measure_set.of_model(protocols.widest()), 0, lean=True
        )

    def _size(self, vector: Floats) -> float:
        """What a gain is a share of."""
        value, slope = self._problem.objective(vector)
        if self._problem.kind == "custom":
            return size_of(slope, vector)
        is_log = self._problem.kind == "log"
        return float(self._problem.weights.sum() if is_log else np.nan_to_num(abs(value), posinf=0))

    def _score(self, vector: Floats, size: float) -> float:
        missed = self._missed(vector).sum()
        return max(self._problem.soft_gain(vector, _SOFTNESS) / size, -1e9) - _PENALTY * missed

    def _missed(self, vector: Floats) -> Floats:
        """Each minimum's gap as a share of it, aiming a margin inside."""
        return np.clip(self._problem.relative_gaps(vector) + self._margin, 0, 10)

    def need(self, estimate: Estimate) -> Floats:
        """How much the score could gain from each demand, at most 1."""
        problem, measure_set = self._problem, self._problem.measure_set
        assert problem.model.demands is not None
        vector, rates = problem.vector(estimate), problem.model.demands.rates
        slope = problem.objective(vector, _SOFTNESS)[1]
        weights = abs(slope) * vector / size_of(slope, vector)
        if (missed := self._missed(vector)).any():
            slope = problem.slope_of_bounds(vector, missed)
            weights += _PENALTY * abs(slope) * vector / size_of(slope, vector)
        need = np.full(len(rates), 1e-6)
        for reading, rows in measure_set.slices.items():
            need += weights[rows] if reading.over is DEMANDS else 0
        if SERVED in measure_set.slices:
            need *= 1.1 - np.minimum(1, vector[measure_set.slices[SERVED]] / rates)
        return np.asarray(need / need.max())

    def _round(self, now: Choices, changes: list[Choices], length: int) -> list[Comparison]:
        """The lead of no change, then that of each change, from the greatest."""
        problem, stages = self._problem, self._runner.stages
        models = [self._protocols.model_with(now | x) for x in ({}, *changes)]
        assert problem.model.demands is not None
        memory = min(max(map(memory_slots, models)), limits.SLOTS // 8)
        self._allowed = self._allowed or stages.work_left
        wanted = _REQUESTS / np.median(problem.model.demands.rates)
        usual = max(memory, min(wanted, self._allowed / _FEWEST_RUNS) / _SAMPLES)
        slots = min(math.ceil(length * usual), limits.SLOTS // 2)
        work = len(models) * _SAMPLES * (2 * memory + slots)
        if work > stages.work_left:
            self.cut_short = True
            raise OutOfWork
        self._rounds += 1
        with stages.part("", work / stages.work_left * stages.unshared):
            estimates = estimate_steady(
                [problem.measure_set.of_model(x) for x in models],
                Budget(samples=_SAMPLES, burn_in=2 * memory, slots=slots),
                derived_seed(self._seed, self._rounds),
                self._runner,
                keep_means=True,
                like=self.simulation.engine,
            )
        vectors = list(map(problem.vector, estimates))
        size = max(map(self._size, vectors)) or 1
        scores = np.array(
            [
                [self._score(x, size) for x in (vector, *problem.within_noise(each, _DRAWS))]
                for vector, each in zip(vectors, estimates, strict=True)
            ]
        )
        gains = scores - scores[0]
        errors = np.sqrt(((gains[:, 1:] - gains[:, :1]) ** 2).mean(1))
        none, *leads = map(Comparison, ({}, *changes), estimates, gains[:, 0], errors)
        return [none, *sorted(leads, key=lambda x: -x.gain)]

    def race(self, now: Choices, changes: list[Choices]) -> Comparison:
        """A change that is clearly better, perhaps made of several; or else no change.

        Each heat has fresh random numbers, so that the luck that qualified a change cannot win.
        """
        for stage in range(_ROUNDS):
            try:
                none, *leads = self._round(now, changes, _LONGER**stage)
            except OutOfWork:
                if not stage:
                    raise
                return leads[0] if leads[0].gain > 3 * leads[0].error else none
            if stage and leads[0].gain > max(_LEAST_GAIN, 2 * leads[0].error):
                return leads[0]
            hopeful = [x for x in leads if x.gain > 0 and x.gain + x.error > 2 * _LEAST_GAIN]
            changes = [x.change for x in hopeful[: max(2, len(leads) // _LONGER)]]
            if not changes:
                break
            if (joined := _together(changes)) not in changes:
                changes.append(joined)
        return none


def _together(changes: list[Choices]) -> Choices:
    """Of those that touch the same choice, the first."""
    joined: Choices = {}
    for change in changes:
        if not change.keys() & joined.keys():
            joined |= change
    return joined
