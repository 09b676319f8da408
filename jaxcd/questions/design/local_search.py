"""The search for the best protocol, and the fresh runs that judge it beside its rivals."""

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
from jaxcd.search.q_search import Optimum, fresh_run, margin_of

_IN_A_RACE = 18
_TRIED_BEFORE = 0.3  # what is left of a change's promise each time that it loses
_USUAL_WORK = 2e10  # of a search with no limit: qubit-slots, times the words that a link takes


class Design(NamedTuple):
    model: Model
    optimum: Optimum  # its fresh run; the steps are those of the search
    rivals: dict[str, Optimum]  # the design itself first
    candidates: int


class _LocalSearch:
    """From the best start, it races the most promising changes, until none has won for a while."""

    def __init__(
        self, problem: Problem, protocols: Protocols, track: SuccessiveHalving, runner: Runner
    ) -> None:
        self._problem, self._protocols, self._track, self._runner = (
            problem,
            protocols,
            track,
            runner,
        )
        self.best, self.steps, self.tried = protocols.untuned, list[Any](), Counter[Any]()

    def _race(self, changes: list[Choices]) -> Comparison:
        lead = self._track.race(self.best, changes)
        self.tried.update(tuple(x.items()) for x in changes)
        self.best = self.best | lead.change
        standing = self._problem.standing(self._problem.vector(lead.estimate))
        self.steps.append([self._runner.stages.spent, *standing])
        return lead

    def run(self) -> None:
        protocols, lost = self._protocols, list[list[Choices]]()
        lead = self._race([x for x in protocols.starts if x != self.best])
        while len(lost) < max(2, len(protocols.free) / _IN_A_RACE):
            offers = protocols.changes(self.best, self._track.need(lead.estimate))
            offers.sort(key=lambda x: -x[0] * _TRIED_BEFORE ** self.tried[tuple(x[1].items())])
            changes = [x for _, x in offers if not any(x in race for race in lost)][:_IN_A_RACE]
            if not changes:
                return
            lead = self._race(changes)
            lost = [] if lead.change else [*lost, changes]


def design(
    problem: Problem, protocols: Protocols, budget: Budget, seed: int, runner: Runner
) -> Design:
    part, is_limited = runner.stages.part, runner.stages.work_left < np.inf
    track = SuccessiveHalving(problem, protocols, margin_of(budget), seed, runner)
    search = _LocalSearch(problem, protocols, track, runner)
    words = track.simulation.engine.fields[-1].word + 1
    usual = None if is_limited else _USUAL_WORK / words / track.simulation.work(1, 1)
    with part("searching", 0.7, usual), contextlib.suppress(OutOfWork):
        if protocols.free:
            search.run()

    model = protocols.model_with(search.best)
    rivals = {}
    with part("checking the result", 0.12):
        rivals["design"] = fresh_run(problem, model, budget, seed, runner)
    budget = budget.coarser(2)
    with part("untuned plan", 0.06):
        rivals["plan"] = fresh_run(problem, problem.model, budget, seed, runner)
    with part("route"):
        rivals["route"], _ = tuned_baseline(problem, "route", budget, seed, runner)
    optimum = rivals["design"]._replace(
        steps=np.reshape(search.steps, (-1, 3)),
        settled=not track.cut_short,
    )
    return Design(model, optimum, rivals, search.tried.total())
