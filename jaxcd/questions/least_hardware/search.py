"""The stages of the search for the least hardware, and the fresh run that judges its answer.

It starts with the scan of `design`, over protocols and cutoffs, on today's hardware. That may
deliver nothing, and so show no way to go. Perfect devices are scanned next. Bisection then finds
the least factor that is enough if all parameters take it, and the descent starts there. Wherever a
descent ends, the scan is repeated on that hardware, together with the changes that `design` would
try. Each protocol is judged by the hardware that it would save.
"""

import contextlib
import dataclasses
from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from jaxcd.custom_types import Booleans, Floats
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.short_runs import OutOfWork
from jaxcd.model.model import Model
from jaxcd.parameters import PER_SLOT
from jaxcd.questions.design.runs import checked_run
from jaxcd.questions.least_hardware.candidates import (
    PERFECT,
    Candidate,
    Candidates,
    Margins,
    demand_of,
)
from jaxcd.questions.least_hardware.descent import Descent
from jaxcd.questions.least_hardware.trials import ShortRun, Trials, reached_in
from jaxcd.search.problem import Problem
from jaxcd.search.q_search import Optimum

_FACTORS = 1, 1.3, 1.7, 2.3, 3, 4, 5.5, 8, 12, 20, 40, 100, 400, 4000, PERFECT
_LENGTH_IN_A_SCAN = 0.5
_CUTOFF_STEPS, _MOST_STEPS = (3, 1.7, 1.3, 1.15), 8
_LEAST_GAIN = 0.02  # as a margin
_MOST_PLAN_CHANGES = 3
_CLEAR = 3  # standard errors
_NEAR, _DECIDING = (0.5, 1, 3), (3, 12)  # factors on a cutoff, and lengths of trials

_MOST_CHANGES = 12
_USUAL_EFFECT = 1.0  # of a change on a margin, before a trial has shown it
_REACH = 0.8
_SAME_CUTOFF = 1.5  # as a factor; the surface knows the cutoff's effect so far from its centre
_HALVING = (4, 3), (12, 1)  # after the first trials: the length of the next, and how many get one
_LEAST_SAVING = 0.025  # as a share of the improvement

_MOST_PROTOCOLS = 8
_MOST_FOR_SAFETY = 0.03  # of the cost; if being sure takes more, the trials were too short
_CONFIRMING = 8, 24  # the lengths of the last trials


class _Start:
    """`best` is the cheapest trial so far that may meet the minimums, or else the closest."""

    def __init__(self, space: Candidates, margins: Margins, trials: Trials) -> None:
        self._space, self._margins, self._trials = space, margins, trials
        self.today: ShortRun | None = None
        self.best: ShortRun | None = None
        self.is_enough = self.is_out_of_reach = False

    def _worst(self, trial: ShortRun, errors: float) -> float:
        return float(self._margins.of(trial.reached, errors).min())

    def _score(self, trial: ShortRun) -> float:
        """The worst margin, and a little of the others, since the worst may never change."""
        return self._worst(trial, -1) + 0.1 * float(
            self._margins.of(trial.reached).clip(max=0).sum()
        )

    def _may_meet(self, trial: ShortRun) -> bool:
        return self._worst(trial, 1) >= 0

    def _closest(
        self, rounds: Iterable[list[Candidate]], *earlier: ShortRun, errors: float = 1
    ) -> ShortRun:
        """The trying ends with a trial that meets the minimums, if so many `errors` better."""
        tried, rounds = list(earlier), iter(rounds)
        while not (met := [x for x in tried if self._worst(x, errors) >= 0]):
            if (candidates := next(rounds, None)) is None:
                return max(tried, key=lambda x: (self._may_meet(x), self._score(x)))
            tried += self._trials.run(self._trials.fitting(candidates), _LENGTH_IN_A_SCAN)
        return max(met, key=self._score)

    def find(self) -> None:
        """It ends early if today's hardware is enough, or if perfect devices are not."""
        space = self._space
        [self.today] = [self.best] = self._trials.run([space.untuned(space.at(1))])
        self.best = self._closest(space.scan(space.at(1)), self.today, errors=-_CLEAR)
        if self._may_meet(self.best):
            self.is_enough = self._is_clearly_enough(self.best)
            return
        perfect = self._try_perfect()
        self.is_out_of_reach = self._worst(perfect, _CLEAR) < 0
        if self._may_meet(perfect):
            self._bisect(perfect.candidate)

    def _is_clearly_enough(self, first: ShortRun) -> bool:
        """Longer trials, at its cutoff and at others near it, decide where a short one cannot."""
        now, hopeful = first.candidate, [first]
        near = {x.cutoff: x for x in (self._space.with_cutoff(now, x * now.cutoff) for x in _NEAR)}
        candidates = list(near.values())
        for length in _DECIDING:
            if not candidates or self._worst(hopeful[0], -_CLEAR) >= 0:
                break
            hopeful = sorted(self._trials.run(candidates, length), key=lambda x: -self._score(x))
            self.best = hopeful[0]
            candidates = [x.candidate for x in hopeful[:2] if self._may_meet(x)]
        return self._worst(hopeful[0], -_CLEAR) >= 0

    def _try_perfect(self) -> ShortRun:
        """The protocol is tuned only for as long as a minimum is missed."""
        space = self._space
        self.best = self._with_best_cutoff(self._closest(space.scan(space.at(PERFECT))))
        for _ in range(_MOST_PLAN_CHANGES if space.protocols else 0):
            if self._may_meet(best := self.best):
                break
            pressing = self._margins.of(best.reached, 1) < 0
            found = self._closest([_changed(space, self._trials, best.candidate, pressing)], best)
            if self._worst(found, -1) <= self._worst(best, 1) and not self._may_meet(found):
                break
            self.best = self._with_best_cutoff(found)
        return self.best

    def _with_best_cutoff(self, best: ShortRun) -> ShortRun:
        """By ever smaller steps, for as long as they gain."""
        for step in _CUTOFF_STEPS:
            for _ in range(_MOST_STEPS):
                now, before = best.candidate, self._score(best)
                near = (self._space.with_cutoff(now, now.cutoff * x) for x in (1 / step, step))
                best = self._closest(([x] for x in near if x.cutoff != now.cutoff), best)
                if self._score(best) < before + _LEAST_GAIN:
                    break
        return best

    def _bisect(self, perfect: Candidate) -> None:
        low, high = 0, len(_FACTORS) - 1
        while high - low > 1:
            middle = (low + high) // 2
            factors = self._space.at(_FACTORS[middle])
            as_perfect = perfect._replace(point=np.log([*factors, perfect.cutoff]))
            found = self._closest(chain(self._space.scan(factors), [[as_perfect]]))
            if self._may_meet(found):
                self.best, high = found, middle
            else:
                low = middle


def _changed(
    space: Candidates, trials: Trials, now: Candidate, pressing: Booleans
) -> list[Candidate]:
    """With the most promising changes to the protocol, given which minimums are `pressing`."""
    if space.protocols is None:
        return []
    need = np.full(len(space.today.by_demand.rate), 0.1)
    for minimum, presses in zip(space.minimums, pressing, strict=True):
        if presses and minimum.measure.over is DEMANDS:
            need[demand_of(space.today, minimum)] = 1
    return trials.fitting(space.changed(now, need))[:_MOST_CHANGES]


class _Savings:
    """What other protocols would save on the hardware at which a descent has ended.

    Each is taken to shift each margin's surface, by what a trial on that hardware shows.
    """

    def __init__(
        self, space: Candidates, margins: Margins, trials: Trials, descent: Descent
    ) -> None:
        self._space, self._margins, self._trials, self._descent = space, margins, trials, descent
        self._surface, self._centre = descent.surface(), descent.best.point
        self._reach = _REACH * np.append(np.ones(len(space.names)), space.tunes_cutoff)
        least_saving = _LEAST_SAVING * space.improvement(self._centre) / descent.cost
        self._to_beat = self._surface.merit(self._surface.cheapest(self._reach)) - least_saving

    def _is_near(self, candidate: Candidate) -> bool:
        return bool(abs(candidate.point[-1] - self._centre[-1]) < np.log(_SAME_CUTOFF))

    def _promise(self, trial: ShortRun) -> tuple[float, Floats]:
        """Its merit at the point that it would need. Far from the centre, its cutoff stays."""
        surface, candidate = self._surface, trial.candidate
        expected = surface.margins(self._centre)
        shifts = 0 * expected
        for _ in range(8):
            residuals, errors = self._margins.residuals(trial.reached, expected + shifts)
            shifts = (shifts + residuals.clip(-1, 1)) / (1 + (errors / _USUAL_EFFECT) ** 2)
        is_near = self._is_near(candidate)
        point = surface.cheapest(self._reach * [*np.ones(len(self._reach) - 1), is_near], -shifts)
        own = point if is_near else np.append(point[:-1], candidate.point[-1])
        return surface.merit(point, -shifts), own

    def _first_trials(self) -> list[ShortRun]:
        space, trials, now = self._space, self._trials, self._descent.best
        others = [x for x in space.starts(now.factors, now.cutoff) if not x.has_protocol_of(now)]
        others += _changed(space, trials, now, self._descent.binding())
        found = trials.run(trials.fitting(others))
        for starts in space.scan(now.factors):
            if not self._is_near(starts[0]):
                found += trials.run(trials.fitting(starts), _LENGTH_IN_A_SCAN)
        return found

    def cheaper_start(self) -> Candidate | None:
        """One that promises to need less, at the hardware that it would need; by halving."""
        hopeful = self._hopeful(self._first_trials())
        for length, kept in _HALVING:
            again = (self._trials.run([x.candidate], length) for x, _ in hopeful[:kept])
            hopeful = self._hopeful(chain(*again))
        return hopeful[0][0].candidate._replace(point=hopeful[0][1]) if hopeful else None

    def _hopeful(self, trials: Iterable[ShortRun]) -> list[tuple[ShortRun, Floats]]:
        ranked = sorted(((*self._promise(x), x) for x in trials), key=lambda x: x[0])
        return [(trial, point) for merit, point, trial in ranked if merit < self._to_beat]


class Answer(NamedTuple):
    candidate: Candidate
    run: Optimum  # the fresh run
    today: Estimate | None  # a short run of today's hardware
    binding: Booleans  # for each minimum
    is_out_of_reach: bool  # perfect devices clearly missed a minimum under every protocol tried
    trials: int


class _HardwareSearch:
    def __init__(self, problem: Problem, space: Candidates, seed: int, runner: Runner) -> None:
        self._problem, self._space, self._stages = problem, space, runner.stages
        margins = Margins(problem.model, space.minimums)
        self.trials = Trials(problem, space, seed, runner)
        self._shared = space, margins, self.trials
        self.start = _Start(*self._shared)
        self.descent: Descent | None = None
        self.is_settled = False

    @property
    def best(self) -> Candidate:
        if self.descent:
            return self.descent.best
        if self.start.best:
            return self.start.best.candidate
        return self._space.untuned(self._space.at(1))

    def run(self) -> None:
        """A stage that reaches its limit leaves its best to the next."""
        part = self._stages.part
        with part("searching", 0.85), contextlib.suppress(OutOfWork):
            self._search()
        if (descent := self.descent) is None:
            return
        with part("confirming"), contextlib.suppress(OutOfWork):
            for length in _CONFIRMING:
                descent.move_inside(0)
                descent.confirm(length)
        unsafe = descent.cost
        descent.move_inside()
        self.is_settled &= descent.cost < (1 + _MOST_FOR_SAFETY) * unsafe

    def _search(self) -> None:
        start = self.start
        start.find()
        if start.is_enough or start.is_out_of_reach or start.best is None:
            self.is_settled = True
            return
        descent = Descent(*self._shared, start.best.candidate)
        try:
            is_settled = descent.settle()
        finally:
            self.descent = descent if descent.seen else None
        is_best = not is_settled or any(not self._switch() for _ in range(_MOST_PROTOCOLS))
        assert self.descent is not None
        is_refined = self.descent.refine()
        self.is_settled = is_best and (is_settled or is_refined)
        while self.trials.runs.lengthen():
            self.descent.refine()

    def _switch(self) -> bool:
        """To a protocol that needs less hardware, if there is one."""
        now = self.descent
        assert now is not None
        if not now.best.point[:-1].any():  # today's hardware is enough
            return False
        if not (start := _Savings(*self._shared, now).cheaper_start()):
            return False
        other = Descent(*self._shared, start)
        if is_cheaper := other.settle() and other.cost < now.cost:
            self.descent = other
        return is_cheaper

    def safer(self, run: Optimum, misses: int) -> Model | None:
        """The answer further inside the minimums, after a fresh run that missed one."""
        if (descent := self.descent) is None:
            return None
        reached = reached_in(self._problem, run.estimate)
        descent.seen.append(ShortRun(descent.best, reached, run.estimate))
        descent.move_inside(1 + misses)
        return self._space.model(descent.best)


def _checking(problem: Problem, budget: Budget, is_close: bool) -> Budget:
    """Its tolerance is about the share served. One that `is_close` is learnt to 1.5%, if cheap."""
    if problem.metric.over is not DEMANDS or problem.model.demands is None:
        return budget
    budget = dataclasses.replace(budget, metric=problem.metric)
    rates = [x.value for x in problem.requirements.minimums if x.measure.unit == PER_SLOT]
    if not (budget.is_soft and is_close and any(rates)):
        return budget
    share = min(filter(None, rates)) / problem.model.demands.rates.max()
    return dataclasses.replace(budget, tolerance=min(budget.tolerance, 0.015 * share))


def least_hardware(
    problem: Problem, space: Candidates, budget: Budget, seed: int, runner: Runner
) -> Answer:
    with runner.stages.part("", 0.85):
        search = _HardwareSearch(problem, space, seed, runner)
        with search.trials.runs.usual_limit():
            search.run()
    start, descent = search.start, search.descent
    budget = _checking(problem, budget, descent is not None)
    if start.is_out_of_reach and budget.is_soft:
        budget = budget.coarser(4)
    model = space.model(search.best)
    run = checked_run(problem, model, budget, seed, search.trials.runs, search.safer)
    out_of_reach = start.is_out_of_reach and bool(run.shortfalls)
    settled = search.is_settled and out_of_reach == start.is_out_of_reach
    binding = np.zeros(len(space.minimums), bool)
    if descent and settled:
        binding = descent.binding(reached_in(problem, run.estimate))
    today = start.today.estimate if start.today else None
    run = run._replace(settled=settled)
    return Answer(search.best, run, today, binding, out_of_reach, search.trials.count)
