"""Local search for the best protocol, and the fresh runs that judge it beside its baselines.

Successive halving picks the best of several changes to a protocol. All candidates get a short run,
and the best third go on to a run three times as long. Unlike the textbook method, each round has
fresh random numbers and includes the protocol so far, and a change wins only if it is clearly
better than that. Within a round, all share their random numbers.
"""

import contextlib
from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxcd.custom_types import Floats
from jaxcd.engine.measures.by_demand import SERVED
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.short_runs import PROTOCOLS, OutOfWork, ShortRuns
from jaxcd.model.model import Model
from jaxcd.model.timescales import burn_in_for, link_rate
from jaxcd.questions.design.protocols import CUTOFF, Choice, Choices, Protocols
from jaxcd.search.problem import Problem, size_of
from jaxcd.search.q_search import (
    Optimum,
    better_of,
    fresh_run,
    is_clearly_better,
    margin_of,
    tuned_baseline,
)

_DRAWS = 16
_EVENTS = 3000  # requests served of a typical demand, in a candidate's first round
_ROUNDS, _LONGER = 3, 3  # each round is so much longer than the one before
_SOFTNESS = 0.03  # those within about this share of the worst count towards it
_PENALTY = 20  # missing a minimum by 1% weighs as much as 20% of the objective
_LEAST_GAIN = 1e-3
_CHANGES_AT_ONCE = 18
_TRIED_BEFORE = 0.3  # what is left of a change's promise each time that it loses
_USUAL_COST = 1.6e10  # of a design with no limit: qubit-slots, times the words that a link takes
_WHEN_SKIPPING = 3  # a jump takes less time than it is counted for


class Comparison(NamedTuple):
    """Of a change, over the protocol that it would change, as a share of the objective."""

    change: Choices
    estimate: Estimate
    gain: float
    error: float


class SuccessiveHalving:
    """It keeps within the work that is left to the runner's stage."""

    def __init__(
        self, problem: Problem, protocols: Protocols, margin: float, seed: int, runner: Runner
    ) -> None:
        self._problem, self._protocols, self._margin = problem, protocols, margin
        self.cut_short = False  # whether a limit kept a candidate from running
        untuned = self._measure_set(protocols.untuned)
        self.runs = ShortRuns(PROTOCOLS, untuned, runner, seed, protocols.channels)
        self.runs.share_engine_of(problem.measure_set.of_model(protocols.widest()))
        assert problem.model.demands is not None
        # The rate of a typical demand. It is measured once there has been a round.
        self._served = min(np.median(problem.model.demands.rates), link_rate(problem.model))

    def _measure_set(self, choices: Choices) -> MeasureSet:
        return self._problem.measure_set.of_model(self._protocols.model_with(choices))

    def _run(self, now: Choices, changes: list[Choices], length: int) -> list[Estimate]:
        """Of no change, and of as many of the changes as the limits allow."""
        runs, offered = self.runs, [now, *(now | x for x in changes)]
        longest = max(x[CUTOFF] for x in offered[1:])
        burn_in = burn_in_for(self._problem.purpose, self._protocols.model_with(now), longest)
        try:
            size, count = runs.size_for_some(len(offered), burn_in, _EVENTS / self._served, length)
        except OutOfWork:
            self.cut_short = True
            raise
        self.cut_short |= count < len(offered)
        tried = list(map(self._measure_set, offered[:count]))
        estimates = runs.estimates(tried, size, runs.fresh_seed())
        if SERVED in estimates[0].means:
            served = max(np.median(x.means[SERVED].value) for x in estimates)
            self._served = max(served, self._served / 16)
        return estimates

    def _size(self, vector: Floats) -> float:
        """What a gain is a share of."""
        value, slope = self._problem.objective(vector)
        if self._problem.kind == "custom":
            return size_of(slope, vector)
        if self._problem.kind == "log":
            return float(self._problem.weights.sum())
        return float(np.nan_to_num(abs(value), posinf=0))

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
        weights = abs(slope * vector) / size_of(slope, vector)
        if (missed := self._missed(vector)).any():
            slope = problem.slope_of_bounds(vector, missed)
            weights += _PENALTY * abs(slope * vector) / size_of(slope, vector)
        need = np.full(len(rates), 1e-6)
        for reading, rows in measure_set.slices.items():
            if reading.over is DEMANDS:
                need += weights[rows]
        if SERVED in measure_set.slices:
            need *= 1.1 - np.minimum(1, vector[measure_set.slices[SERVED]] / rates)
        return np.asarray(need / need.max())

    def _round(self, now: Choices, changes: list[Choices], length: int) -> list[Comparison]:
        """No change, and then each change, from the greatest gain."""
        problem, estimates = self._problem, self._run(now, changes, length)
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
        none, *ranked = map(Comparison, ({}, *changes), estimates, gains[:, 0], errors)
        return [none, *sorted(ranked, key=lambda x: -x.gain)]

    def best_of(self, now: Choices, changes: list[Choices]) -> Comparison:
        """A change that is clearly better, perhaps made of several; or else no change.

        Each round has fresh random numbers, so that the luck that qualified a change cannot win.
        """
        for stage in range(_ROUNDS):
            try:
                none, *ranked = self._round(now, changes, _LONGER**stage)
            except OutOfWork:
                if not stage:
                    raise
                return ranked[0] if ranked[0].gain > 3 * ranked[0].error else none
            if stage and ranked[0].gain > max(_LEAST_GAIN, 2 * ranked[0].error):
                return ranked[0]
            hopeful = [x for x in ranked if x.gain > 0 and x.gain + x.error > 2 * _LEAST_GAIN]
            changes = [x.change for x in hopeful[: max(2, len(ranked) // _LONGER)]]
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


class Design(NamedTuple):
    model: Model
    optimum: Optimum  # its fresh run; the steps are those of the search
    baselines: dict[str, Optimum]  # the design itself first
    candidates: int
    baseline: str  # the one that did better than the search and is the design; else empty


class _LocalSearch:
    """From the best start, it tries the most promising changes, until none has won for a while."""

    def __init__(
        self, problem: Problem, protocols: Protocols, halving: SuccessiveHalving, runner: Runner
    ) -> None:
        self._problem, self._protocols = problem, protocols
        self._halving, self._runner = halving, runner
        self.best, self.steps = protocols.untuned, list[list[float]]()
        self.tried = Counter[tuple[tuple[Choice, object], ...]]()  # how often, of each change

    def _compare(self, changes: list[Choices]) -> Comparison:
        winner = self._halving.best_of(self.best, changes)
        self.tried.update(tuple(x.items()) for x in changes)
        self.best = self.best | winner.change
        standing = self._problem.standing(self._problem.vector(winner.estimate))
        self.steps.append([self._runner.stages.spent, *standing])
        return winner

    def run(self) -> None:
        protocols, lost = self._protocols, list[list[Choices]]()
        winner = self._compare([x for x in protocols.starts if x != self.best] or [{}])
        while len(lost) < max(2, len(protocols.free) / _CHANGES_AT_ONCE):
            offers = protocols.changes(self.best, self._halving.need(winner.estimate))
            offers.sort(key=lambda x: -x[0] * _TRIED_BEFORE ** self.tried[tuple(x[1].items())])
            untried = [x for _, x in offers if not any(x in earlier for earlier in lost)]
            if not (changes := untried[:_CHANGES_AT_ONCE]):
                return
            winner = self._compare(changes)
            lost = [] if winner.change else [*lost, changes]


def design(
    problem: Problem, protocols: Protocols, budget: Budget, seed: int, runner: Runner
) -> Design:
    stages = runner.stages
    halving = SuccessiveHalving(problem, protocols, margin_of(budget), seed, runner)
    search = _LocalSearch(problem, protocols, halving, runner)
    usual = _USUAL_COST / halving.runs.words * (_WHEN_SKIPPING if halving.runs.skips else 1)
    with stages.part("", max_cost=None if stages.is_limited else usual):
        with stages.part("searching", 0.5), contextlib.suppress(OutOfWork):
            if protocols.free:
                search.run()
        with stages.part("checking the result", 0.26):
            found = fresh_run(problem, protocols.model_with(search.best), budget, seed, runner)
        runs = {"design": found, "plan": found}
        brief, coarse = problem.brief(), budget.coarser(2)
        with stages.part("untuned plan", 0.08):
            if search.best != protocols.untuned:
                untuned = protocols.with_cutoff_of(protocols.untuned)
                runs["plan"] = fresh_run(brief, untuned, coarse, seed, runner)
        with stages.part("route", 0.08):
            routed = brief.for_model(protocols.with_cutoff_of(search.best))
            runs["route"], _ = tuned_baseline(routed, "route", coarse, seed, runner)
        if winner := _better_baseline(problem, runs, protocols.model):
            with stages.part("checking the baseline that did better"):
                found = fresh_run(problem, _model_of(runs[winner]), budget, seed, runner)
            runs["design"] = runs[winner] = found
    steps = np.reshape(search.steps, (-1, 3))
    optimum = found._replace(steps=steps, settled=not halving.cut_short)
    return Design(_model_of(found), optimum, runs, search.tried.total(), winner)


def _model_of(run: Optimum) -> Model:
    return run.estimate.measure_set.model


def _better_baseline(problem: Problem, runs: dict[str, Optimum], given: Model) -> str:
    """The name of one that beats the design, if there is one. `route` keeps no stated plan."""
    names = ["plan"] if given.is_set("paths", "stock", "rounds") else ["plan", "route"]
    better = [x for x in names if is_clearly_better(problem, runs[x], runs["design"], errors=2)]
    best = better_of(problem, *(runs[x] for x in better)) if better else None
    return next((x for x in better if runs[x] is best), "")
