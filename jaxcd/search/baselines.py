"""The built-in policies at their best q, against which a learned or designed one is judged."""

import numpy as np

from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.budget import Budget
from jaxcd.model.model import Model
from jaxcd.model.timescales import SLOW_LINKS, link_rate, usual_q
from jaxcd.search.problem import Problem
from jaxcd.search.q_search import Optimum, Search, best_of
from jaxcd.search.variables import Variables, group_index

_DECISIONS_PER_LINK = 6  # a node looks at its links this often for each that a channel makes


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
