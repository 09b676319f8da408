"""The search for the best protocol, and the fresh runs that judge it beside its baselines.

A scan first runs each kind of protocol at cutoffs over the whole useful range. The best plan and
the best `route` are then refined by local search, and the better of the two is the design.
"""

import contextlib
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.short_runs import OutOfWork, ShortRuns
from jaxcd.model.model import Model
from jaxcd.questions.design.comparisons import LEAST_GAIN, Comparisons, CutoffCurve, Scores
from jaxcd.questions.design.protocols import (
    CUTOFF,
    POLICY,
    Choice,
    Choices,
    Protocols,
    distinct,
    paths_in,
    rounded_cutoff,
)
from jaxcd.questions.design.runs import checked_run, rival_run, short_runs_for
from jaxcd.search.problem import Problem
from jaxcd.search.q_search import Optimum, better_of, is_clearly_better

_LENGTH_IN_A_SCAN = 0.5
_WITHIN_REACH = 0.15  # of the scan's best, as a share of the objective
_COARSE, _FINE = (2, 1), (1.35, 3)  # the factor that a curve spans each way, and its runs' length
_MOST_CURVES = 6  # one after another, while the best cutoff is at an end
_SAFETY = 2  # standard errors of such a run, by which the cutoff keeps inside each minimum

_CHANGES_AT_ONCE = 18
_LEAST_PROMISE = 0.01
_TRIED_BEFORE = 0.3  # what is left of a change's promise each time that it loses


class Design(NamedTuple):
    model: Model
    optimum: Optimum  # its fresh run; the steps are those of the search
    baselines: dict[str, Optimum]  # the design itself first
    candidates: int
    runs: ShortRuns  # whose programs also run the design


class _LocalSearch:
    """`best` has the best protocol so far under each policy, whenever a limit ends the search."""

    def __init__(
        self, problem: Problem, protocols: Protocols, runs: ShortRuns, runner: Runner
    ) -> None:
        self._problem, self._protocols, self._stages = problem, protocols, runner.stages
        self._runs, self.comparisons = runs, Comparisons(problem, protocols, runs)
        self.best = {x: protocols.untuned | {POLICY: x} for x in ("plan", "route")}
        self._policy, self.steps = "plan", list[list[float]]()
        self._tried = Counter[tuple[tuple[Choice, object], ...]]()  # how often, of each change
        self._last_curve: tuple[Choices, CutoffCurve] | None = None

    @property
    def answer(self) -> Choices:
        return self.best[self._policy]

    def run(self) -> bool:
        """Whether it has ended by itself."""
        with contextlib.suppress(OutOfWork):
            self._refine_all(self._scan())
        is_settled = not self.comparisons.cut_short
        with contextlib.suppress(OutOfWork):
            while is_settled and self._runs.lengthen():
                self._refine_all({x: [y] for x, y in self.best.items()})
        return is_settled

    def _note(self, estimate: Estimate) -> None:
        standing = self._problem.standing(self._problem.vector(estimate))
        self.steps.append([self._stages.spent, *standing])

    def _scan(self) -> dict[str, list[Choices]]:
        """For each policy, the kinds of protocol that may be its best, each at its best cutoff."""
        protocols = self._protocols
        by_kind = defaultdict[str, dict[int, Estimate]](dict)
        try:
            for cutoff in protocols.cutoffs:
                starts = protocols.starts(cutoff)
                tried = distinct(starts.values())
                estimates = self.comparisons.run(tried, _LENGTH_IN_A_SCAN, is_scan=True)
                for kind, start in starts.items():
                    by_kind[kind][cutoff] = estimates[tried.index(start)]
        except OutOfWork:
            if not by_kind:
                raise
        return self._finalists(by_kind)

    def _finalists(self, by_kind: dict[str, dict[int, Estimate]]) -> dict[str, list[Choices]]:
        problem, protocols, peaks = self._problem, self._protocols, []
        scores = Scores(problem, [x for runs in by_kind.values() for x in runs.values()])
        for kind, runs in by_kind.items():
            curve = CutoffCurve(problem, scores, runs)
            cutoff = curve.best(protocols.untuned[CUTOFF])
            nearest = min(runs, key=lambda x: abs(np.log(x / cutoff)))
            start: Choices = protocols.starts(nearest)[kind] | {CUTOFF: cutoff}
            peaks.append((curve.score(cutoff), start, runs[nearest]))
        peaks.sort(key=lambda x: -x[0])
        finalists = {}
        for policy in self.best:
            own = [x for x in peaks if x[1][POLICY] == policy]
            finalists[policy] = distinct(x[1] for x in own if x[0] >= own[0][0] - _WITHIN_REACH)
            self.best[policy] = finalists[policy][0]
        _, leader, estimate = next(x for x in peaks if x[1][POLICY] in protocols.policies)
        self._policy = leader[POLICY]
        self._note(estimate)
        return finalists

    def _refine_all(self, finalists: dict[str, list[Choices]]) -> None:
        """The policy that leads comes first, since a limit may leave no work for the other."""
        for policy in sorted(self.best, key=lambda x: x != self._policy):
            tuned = distinct(self._with_best_cutoff(x, *_COARSE) for x in finalists[policy])
            self.best[policy] = self.comparisons.best_of(tuned)
            self._refine(policy)
        winner = self.comparisons.best_of([self.best[x] for x in self._protocols.policies])
        self._policy = winner[POLICY]
        self.best[self._policy] = self._with_best_cutoff(winner, *_FINE)

    def _refine(self, policy: str) -> None:
        """It tries the most promising changes, until none has won for a while."""
        comparisons, lost = self.comparisons, list[list[Choices]]()
        [estimate] = comparisons.run([self.best[policy]], 1)
        while len(lost) < self._patience(estimate):
            now = self.best[policy]
            offers = self._protocols.changes(now, comparisons.need(estimate))
            offers.sort(key=lambda x: -x[0] * _TRIED_BEFORE ** self._tried[tuple(x[1].items())])
            untried = [
                change
                for promise, change in offers
                if promise > _LEAST_PROMISE and not any(change in earlier for earlier in lost)
                if self._runs.has_channels_for(paths_in(change))
            ]
            if not (changes := untried[:_CHANGES_AT_ONCE]):
                return
            change, estimate, *_ = comparisons.best_change(now, changes)
            self._tried.update(tuple(x.items()) for x in changes)
            if policy == self._policy:
                self._note(estimate)
            lost = [] if change else [*lost, changes]
            if change:
                self.best[policy] = now | change
                self.best[policy] = self._with_best_cutoff(now | change, *_COARSE)

    def _patience(self, estimate: Estimate) -> float:
        """The rounds to lose in a row: enough to try each choice, if much is left to gain."""
        rounds = len(self._protocols.free) / _CHANGES_AT_ONCE
        return 2 if rounds < 2 or self.comparisons.serves_all(estimate) else rounds

    def _with_best_cutoff(self, now: Choices, span: float, length: float) -> Choices:
        shortest, longest = self._protocols.cutoff_range
        for _ in range(_MOST_CURVES if shortest < longest else 0):
            centre = now[CUTOFF]
            near = [rounded_cutoff(centre * span**x) for x in (-1, -0.5, 0, 0.5, 1)]
            near[0], near[-1] = min(near[0], centre - 1), max(near[-1], centre + 1)
            cutoffs = sorted({min(max(x, shortest), longest) for x in near})
            estimates = self.comparisons.run([now | {CUTOFF: x} for x in cutoffs], length)
            runs = dict(zip(cutoffs, estimates, strict=True))
            curve = CutoffCurve(self._problem, Scores(self._problem, estimates), runs)
            best = curve.best(centre, _SAFETY)
            now = now | {CUTOFF: best}
            self._last_curve = now, curve
            gain = curve.score(best, _SAFETY) - curve.score(centre, _SAFETY)
            is_at_end = best in {cutoffs[0], cutoffs[-1]} - {shortest, longest}
            if not is_at_end or gain < max(LEAST_GAIN, curve.error):
                break
        return now

    def safer(self, run: Optimum, misses: int) -> Model | None:
        """The answer at a cutoff that keeps further inside the minimums, if there is one."""
        if self._last_curve is None or self._last_curve[0] != self.answer:
            return None
        now, curve = self._last_curve
        safer = now | {CUTOFF: curve.best(now[CUTOFF], _SAFETY * (1 + misses))}
        self.best[self._policy], self._last_curve = safer, (safer, curve)
        return None if safer == now else self._protocols.model_with(safer)


def runs_of_design(problem: Problem, protocols: Protocols, seed: int, runner: Runner) -> ShortRuns:
    starts = distinct(x for cutoff in protocols.cutoffs for x in protocols.starts(cutoff).values())
    models = [protocols.model, *map(protocols.model_with, starts)]
    return short_runs_for(problem, models, protocols, seed, runner)


def design(
    problem: Problem, protocols: Protocols, budget: Budget, seed: int, runner: Runner
) -> Design:
    stages = runner.stages
    with stages.part("searching", 0.75):
        runs = runs_of_design(problem, protocols, seed, runner)
        search = _LocalSearch(problem, protocols, runs, runner)
        with runs.usual_limit():
            is_settled = search.run()

    coarse, baselines = budget.coarser(2), {}
    rivals = {"plan": protocols.untuned, "route": search.best["route"]}
    for name in (x for x in rivals if rivals[x] != search.answer):
        with stages.part(f"the baseline {name}", 0.03):
            model = protocols.model_with(rivals[name])
            baselines[name] = rival_run(problem, model, coarse, seed, runs)
    with stages.part("", 0.19):
        model = protocols.model_with(search.answer)
        found = checked_run(problem, model, budget, seed, runs, search.safer)
        if winner := _better_baseline(problem, baselines, found, protocols.policies):
            model = protocols.model_with(rivals[winner])
            baselines[winner] = checked_run(problem, model, budget, seed, runs)
            found = better_of(problem, found, baselines[winner])
    optimum = found._replace(steps=np.reshape(search.steps, (-1, 3)), settled=is_settled)
    compared = {name: baselines.get(name, found) for name in ("design", *rivals)}
    return Design(
        found.estimate.measure_set.model, optimum, compared, search.comparisons.count, runs
    )


def _better_baseline(
    problem: Problem, baselines: dict[str, Optimum], found: Optimum, allowed: list[str]
) -> str:
    """The name of one that beats the design, as it may if the search was cut short."""
    better = {
        name: run
        for name, run in baselines.items()
        if name in allowed and is_clearly_better(problem, run, found)
    }
    best = better_of(problem, *better.values()) if better else None
    return next((name for name, run in better.items() if run is best), "")
