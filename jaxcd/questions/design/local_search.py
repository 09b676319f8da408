"""Local search for the best protocol, and the fresh runs that judge it beside its baselines."""

import contextlib
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.budget import Budget
from jaxcd.model.model import Model
from jaxcd.questions.design.protocols import Choices, Protocols
from jaxcd.questions.design.successive_halving import Comparison, OutOfWork, SuccessiveHalving
from jaxcd.search.baselines import tuned_baseline
from jaxcd.search.problem import Problem
from jaxcd.search.q_search import Optimum, better_of, fresh_run, is_clearly_better, margin_of

_CHANGES_AT_ONCE = 18
_TRIED_BEFORE = 0.3  # what is left of a change's promise each time that it loses
_USUAL_COST = 1.6e10  # of a design with no limit: qubit-slots, times the words that a link takes
_WHEN_SKIPPING = 3  # a jump takes less time than it is counted for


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
        self.best, self.steps, self.tried = protocols.untuned, list[Any](), Counter[Any]()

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
    words = halving.engine.fields[-1].word + 1
    usual = _USUAL_COST / words * (_WHEN_SKIPPING if halving.engine.skipping else 1)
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
    names = ["plan"] + ["route"] * (not given.is_set("paths", "stock", "rounds"))
    better = [x for x in names if is_clearly_better(problem, runs[x], runs["design"], errors=2)]
    best = better_of(problem, *(runs[x] for x in better)) if better else None
    return next((x for x in better if runs[x] is best), "")
