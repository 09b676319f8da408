"""The stages of the search for the least hardware, and the fresh run that judges its answer."""

import contextlib
import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.simulation import derived_seed
from jaxcd.parameters import PER_SLOT
from jaxcd.questions.least_hardware.candidates import Candidate, Candidates
from jaxcd.questions.least_hardware.descent import Descent
from jaxcd.questions.least_hardware.margins import Margins
from jaxcd.questions.least_hardware.plans import cheaper_plan
from jaxcd.questions.least_hardware.start import Start
from jaxcd.questions.least_hardware.trials import LimitReached, ShortRun, Trials, reached_in
from jaxcd.search.problem import Problem
from jaxcd.search.q_search import Optimum, fresh_run

_USUAL_COST = 1.2e11  # of a search with no limit: qubit-slots, times the words that a link takes
_MOST_PLANS, _MOST_CHECKS = 3, 3
_MOST_FOR_SAFETY = 0.03  # of the cost; if being sure takes more, the trials were too short
_CONFIRMING = 12, 30  # the lengths of the last trials


class Answer(NamedTuple):
    candidate: Candidate
    run: Optimum  # the fresh run
    today: Estimate | None  # a short run of today's hardware
    binding: Any  # for each minimum
    is_out_of_reach: bool  # perfect devices clearly missed a minimum under every protocol tried
    trials: int


class _HardwareSearch:
    def __init__(self, problem: Problem, space: Candidates, seed: int, runner: Runner) -> None:
        self._space, self._stages = space, runner.stages
        margins = Margins(problem.model, space.minimums)
        self.trials = Trials(problem, space, seed, runner)
        self._shared = space, margins, self.trials
        self.start = Start(*self._shared)
        self.descent: Descent | None = None
        self.is_settled = False

    @property
    def best(self) -> Candidate:
        if self.descent:
            return self.descent.best
        return self.start.best.candidate if self.start.best else self._space.all_at(1, {})

    def run(self, share_of_start: float) -> None:
        """A stage that reaches its limit leaves its best to the next."""
        part, start = self._stages.part, self.start
        self.trials.share_out()
        with (
            part("trying today's and perfect devices", share_of_start),
            contextlib.suppress(LimitReached),
        ):
            start.find()
        self.is_settled = start.is_enough or start.is_out_of_reach
        if not self.is_settled and start.best is not None:
            with part(""):
                self._descend(start.best.candidate)

    def _descend(self, start: Candidate) -> None:
        part, descent = self._stages.part, Descent(*self._shared, start)
        with part("searching", 1 / 3), contextlib.suppress(LimitReached):
            self.is_settled = descent.settle()
        if not descent.seen:
            return
        if self._space.has_plan and self.is_settled:
            with part("trying other plans", 1 / 3):
                descent = self._with_best_plan(descent)
        self.descent, is_enough = descent, False
        with part("refining", 0.17), contextlib.suppress(LimitReached):
            self.is_settled |= descent.refine()
        with part("trying today's hardware", 0.08), contextlib.suppress(LimitReached):
            is_enough = descent.returns_to_today(_CONFIRMING[0])
        if is_enough:
            self.is_settled = True
            return
        with part("refining"), contextlib.suppress(LimitReached):
            for length in _CONFIRMING:
                descent.move_inside(0)
                descent.confirm(length)
        unsafe = descent.cost
        descent.move_inside()
        self.is_settled &= descent.cost < (1 + _MOST_FOR_SAFETY) * unsafe

    def _with_best_plan(self, best: Descent) -> Descent:
        with contextlib.suppress(LimitReached):
            for _ in range(_MOST_PLANS):
                if not best.best.point[:-1].any() or not (
                    start := cheaper_plan(*self._shared, best)
                ):
                    break
                other = Descent(*self._shared, start)
                if not other.settle() or other.cost >= best.cost:
                    break
                best = other
        return best


def _checking(problem: Problem, budget: Budget, is_close: bool) -> Budget:
    """Its tolerance is about the share served. One that `is_close` is learnt to 1%, if cheap."""
    if problem.metric.over is not DEMANDS or problem.model.demands is None:
        return budget
    budget = dataclasses.replace(budget, metric=problem.metric)
    rates = [x.value for x in problem.requirements.minimums if x.measure.unit == PER_SLOT]
    if not (budget.is_soft and is_close and any(rates)):
        return budget
    share = min(filter(None, rates)) / problem.model.demands.rates.max()
    return dataclasses.replace(budget, tolerance=min(budget.tolerance, 0.01 * share))


def least_hardware(
    problem: Problem, space: Candidates, budget: Budget, seed: int, runner: Runner
) -> Answer:
    stages, search = runner.stages, _HardwareSearch(problem, space, seed, runner)
    usual = None if stages.is_limited else _USUAL_COST / search.trials.words
    with stages.part("", 0.7, max_cost=usual):
        # Under a tight limit the start comes first, since without it there is no answer at all.
        search.run(share_of_start=0.25 if usual else 0.9)
    budget = _checking(problem, budget, search.descent is not None).coarser(
        4 if search.start.is_out_of_reach and budget.is_soft else 1
    )
    for check in range(_MOST_CHECKS):
        candidate, own_seed = search.best, derived_seed(seed, 0) + check if check else seed
        with stages.part("checking the result", 0.6 * stages.unshared):
            run = fresh_run(problem, space.model(candidate), budget, own_seed, runner)
        descent = search.descent
        if not (run.shortfalls and descent and stages.cost_left and stages.work_left):
            break
        if check + 1 < _MOST_CHECKS:
            descent.seen.append(
                ShortRun(candidate, reached_in(problem, run.estimate), run.estimate)
            )
            descent.move_inside(2 + check)
    binding = descent.binding() if descent else np.zeros(len(space.minimums), bool)
    today = search.start.today and search.start.today.estimate
    out_of_reach = search.start.is_out_of_reach and bool(run.shortfalls)
    settled = search.is_settled and out_of_reach == search.start.is_out_of_reach
    return Answer(
        candidate, run._replace(settled=settled), today, binding, out_of_reach, search.trials.count
    )
