"""The stages of the search for the least hardware, and the fresh run that judges its answer.

Today's hardware may deliver nothing, and so show no way to go. Perfect devices are tried instead,
with a protocol that suits the minimums. Bisection then finds the least factor that is enough if all
parameters take it, and the descent starts there. Later the changes to the plan that `design` would
try are judged by the hardware that they would save.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxcd.custom_types import Booleans
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.short_runs import OutOfWork
from jaxcd.estimates.simulation import derived_seed
from jaxcd.parameters import PER_SLOT
from jaxcd.questions.design.protocols import CUTOFF, choices_of
from jaxcd.questions.least_hardware.candidates import (
    PERFECT,
    Candidate,
    Candidates,
    Margins,
    demand_of,
    plan_with,
)
from jaxcd.questions.least_hardware.descent import Descent
from jaxcd.questions.least_hardware.trials import ShortRun, Trials, reached_in
from jaxcd.search.problem import Problem
from jaxcd.search.q_search import Optimum, fresh_run

_FACTORS = 1, 1.3, 1.7, 2.3, 3, 4, 5.5, 8, 12, 20, 40, 100, 400, 4000, PERFECT
_CUTOFF_STEPS, _MOST_STEPS = (4, 2, 1.4, 1.15), 9
_CLEARLY_WORSE = 0.5  # as a margin
_MOST_PLAN_CHANGES = 3
_CLEAR = 3  # standard errors

_MOST_OFFERS = 12
_USUAL_EFFECT = 1.0  # of a change on a margin, before a trial has shown it
_REACH = 0.8
_LEAST_SAVING = 0.015  # as a share of the cost

_USUAL_COST = 1.2e11  # of a search with no limit: qubit-slots, times the words that a link takes
_MOST_PLANS, _MOST_CHECKS = 3, 3
_MOST_FOR_SAFETY = 0.03  # of the cost; if being sure takes more, the trials were too short
_CONFIRMING = 12, 30  # the lengths of the last trials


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

    def _at_cutoff(self, trial: ShortRun, cutoff: float) -> ShortRun:
        candidate = trial.candidate.with_cutoff(cutoff)
        is_new = self._space.tunes_cutoff and candidate.cutoff != trial.candidate.cutoff
        return self._trials.run([candidate])[0] if is_new else trial

    def _closest(self, first: ShortRun, others: Iterable[ShortRun]) -> ShortRun:
        """The first that may meet the minimums ends the trying."""
        tried = []
        for trial in itertools.chain([first], others):
            if self._may_meet(trial):
                return trial
            tried.append(trial)
        return max(tried, key=self._score)

    def _walk(self, first: ShortRun, step: float) -> Iterator[ShortRun]:
        """Ever shorter or longer cutoffs, until they do clearly worse."""
        trial, best = first, self._score(first)
        for _ in range(_MOST_STEPS if step < 1 else _MOST_STEPS // 3):
            yield (trial := self._at_cutoff(trial, trial.candidate.cutoff * step))
            if (score := self._score(trial)) < best - _CLEARLY_WORSE:
                return
            best = max(best, score)

    def find(self) -> None:
        """It ends early if today's hardware is enough, or if perfect devices are not."""
        space = self._space
        ladder = [space.with_long_cutoff(space.all_at(x, {})) for x in _FACTORS]
        with self._trials.runs.with_room_for(list(map(space.model, ladder))):
            [today] = self._trials.run(ladder[:1])
            self.today = self.best = today
            if self._may_meet(today):
                self.is_enough = self._worst(today, -_CLEAR) >= 0
                return
            perfect = self._try_perfect(ladder[-1])
            self.is_out_of_reach = self._worst(perfect, _CLEAR) < 0
            if self._may_meet(perfect):
                self._bisect(perfect.candidate)

    def _try_perfect(self, first: Candidate) -> ShortRun:
        """The protocol is tuned only for as long as a minimum is missed."""
        space = self._space
        [self.best] = self._trials.run([first])
        self.best = self._with_best_cutoff(self.best)
        for _ in range(_MOST_PLAN_CHANGES if space.has_plan else 0):
            if self._may_meet(best := self.best):
                break
            others = _other_plans(space, best.candidate, self._margins.of(best.reached, 1) < 0)
            found = self._closest(best, self._trials.run(others) if others else [])
            if self._worst(found, -1) <= self._worst(best, 1) and not self._may_meet(found):
                break
            self.best = self._with_best_cutoff(found)
        return self.best

    def _with_best_cutoff(self, best: ShortRun) -> ShortRun:
        widest, *finer = _CUTOFF_STEPS
        best = self._closest(
            best, itertools.chain(*(self._walk(best, x) for x in (1 / widest, widest)))
        )
        for step in finer:
            cutoffs = best.candidate.cutoff / step, best.candidate.cutoff * step
            best = self._closest(best, map(partial(self._at_cutoff, best), cutoffs))
        return best

    def _bisect(self, perfect: Candidate) -> None:
        low, high = 0, len(_FACTORS) - 1
        while high - low > 1:
            middle = (low + high) // 2
            usual = self._space.all_at(_FACTORS[middle], perfect.plan)
            [found] = self._trials.run([self._space.with_long_cutoff(usual)])
            cutoff = found.candidate.cutoff
            others = dict.fromkeys([3 * cutoff, cutoff // 3, usual.cutoff, perfect.cutoff])
            found = self._closest(found, map(partial(self._at_cutoff, found), others))
            if self._may_meet(found):
                self.best, high = found, middle
            else:
                low = middle


def _other_plans(space: Candidates, now: Candidate, pressing: Booleans) -> list[Candidate]:
    """The most promising first, given which minimums are `pressing`."""
    assert space.today.demands is not None
    need = np.full(len(space.today.demands.rates), 0.1)
    for minimum, presses in zip(space.minimums, pressing, strict=True):
        if presses and minimum.measure.over is DEMANDS:
            need[demand_of(space.today, minimum)] = 1
    protocols, choices = space.protocols(now), choices_of(space.model(now))
    offers = sorted(protocols.changes(choices, need), key=lambda x: -x[0])
    # The plan was made for other hardware, so the planner's choice for this one comes first.
    own = {x: y for x, y in protocols.untuned.items() if x.name in ("paths", "stock")}
    changes = [x for _, x in offers if CUTOFF not in x]
    if choices | own != choices:
        changes.insert(0, own)
    return [now._replace(plan=plan_with(protocols, choices | x)) for x in changes[:_MOST_OFFERS]]


def _cheaper_plan(
    space: Candidates, margins: Margins, trials: Trials, descent: Descent
) -> Candidate | None:
    """One that promises to need less, at the hardware that it would need; by successive halving.

    A change is taken to shift each margin's surface, by what a trial at the centre shows.
    """
    surface, centre = descent.surface(), descent.best.point
    expected = surface.margins(centre)
    reach = _REACH * np.append(np.ones(len(space.names)), space.tunes_cutoff)
    to_beat = surface.merit(surface.cheapest(reach)) - _LEAST_SAVING

    def promise(trial: ShortRun) -> tuple[float, Candidate]:
        shifts = 0 * expected
        for _ in range(8):
            residuals, errors = margins.residuals(trial.reached, expected + shifts)
            shifts = (shifts + residuals.clip(-1, 1)) / (1 + (errors / _USUAL_EFFECT) ** 2)
        point = surface.cheapest(reach, -shifts)
        return surface.merit(point, -shifts), trial.candidate._replace(point=point)

    offers, best = _other_plans(space, descent.best, descent.binding()), None
    for length, kept in ((1, 3), (4, 1)):
        ranked = sorted(
            map(promise, trials.run(offers, length) if offers else []), key=lambda x: x[0]
        )
        hopeful = [x for merit, x in ranked[:kept] if merit < to_beat]
        offers, best = [x._replace(point=centre) for x in hopeful], next(iter(hopeful), None)
    return best


class Answer(NamedTuple):
    candidate: Candidate
    run: Optimum  # the fresh run
    today: Estimate | None  # a short run of today's hardware
    binding: Booleans  # for each minimum
    is_out_of_reach: bool  # perfect devices clearly missed a minimum under every protocol tried
    trials: int


class _HardwareSearch:
    def __init__(self, problem: Problem, space: Candidates, seed: int, runner: Runner) -> None:
        self._space, self._stages = space, runner.stages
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
        return self.start.best.candidate if self.start.best else self._space.all_at(1, {})

    def run(self, share_of_start: float) -> None:
        """A stage that reaches its limit leaves its best to the next."""
        part, start = self._stages.part, self.start
        self.trials.runs.share_out()
        with (
            part("trying today's and perfect devices", share_of_start),
            contextlib.suppress(OutOfWork),
        ):
            start.find()
        self.is_settled = start.is_enough or start.is_out_of_reach
        if not self.is_settled and start.best is not None:
            with part(""):
                self._descend(start.best.candidate)

    def _descend(self, start: Candidate) -> None:
        part, descent = self._stages.part, Descent(*self._shared, start)
        with part("searching", 1 / 3), contextlib.suppress(OutOfWork):
            self.is_settled = descent.settle()
        if not descent.seen:
            return
        if self._space.has_plan and self.is_settled:
            with part("trying other plans", 1 / 3):
                descent = self._with_best_plan(descent)
        self.descent, is_enough = descent, False
        with part("refining", 0.17), contextlib.suppress(OutOfWork):
            self.is_settled |= descent.refine()
        with part("trying today's hardware", 0.08), contextlib.suppress(OutOfWork):
            is_enough = descent.returns_to_today(_CONFIRMING[0])
        if is_enough:
            self.is_settled = True
            return
        with part("refining"), contextlib.suppress(OutOfWork):
            for length in _CONFIRMING:
                descent.move_inside(0)
                descent.confirm(length)
        unsafe = descent.cost
        descent.move_inside()
        self.is_settled &= descent.cost < (1 + _MOST_FOR_SAFETY) * unsafe

    def _with_best_plan(self, best: Descent) -> Descent:
        with contextlib.suppress(OutOfWork):
            for _ in range(_MOST_PLANS):
                if not best.best.point[:-1].any():  # today's hardware is enough
                    break
                if not (start := _cheaper_plan(*self._shared, best)):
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
    usual = None if stages.is_limited else _USUAL_COST / search.trials.runs.words
    with stages.part("", 0.7, max_cost=usual):
        # Under a tight limit the start comes first, since without it there is no answer at all.
        search.run(share_of_start=0.25 if usual else 0.9)
    budget = _checking(problem, budget, search.descent is not None)
    if search.start.is_out_of_reach and budget.is_soft:
        budget = budget.coarser(4)
    for check in range(_MOST_CHECKS):
        candidate = search.best
        own_seed = derived_seed(seed, 0) + check if check else seed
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
    today = search.start.today.estimate if search.start.today else None
    out_of_reach = search.start.is_out_of_reach and bool(run.shortfalls)
    settled = search.is_settled and out_of_reach == search.start.is_out_of_reach
    return Answer(
        candidate, run._replace(settled=settled), today, binding, out_of_reach, search.trials.count
    )
