"""The best q for one objective, and the Pareto frontier that many objectives trace."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxcd import checks
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InputError
from jaxcd.estimates.custom_objective import Objective
from jaxcd.estimates.simulation import derived_seed
from jaxcd.model.model import Model, check_model
from jaxcd.needs import Need
from jaxcd.network.graph import Nodes
from jaxcd.network.groups import GroupsLike, Users
from jaxcd.parameters import note_no_effect
from jaxcd.questions import commands, notices
from jaxcd.questions.arguments import Bound, Custom
from jaxcd.questions.regions import with_region
from jaxcd.questions.searches import (
    SearchCall,
    labelled,
    with_q,
    with_steps,
)
from jaxcd.questions.session import FilePath, Scheduler
from jaxcd.results import datasets
from jaxcd.results.groups import values_by_group, with_groups
from jaxcd.search.problem import Problem, Variables, group_index
from jaxcd.search.q_search import Search, frontier_weights

_POINTS = 9


@commands.OPTIMIZE.documents
def optimize(
    model: Model,
    users: Nodes = "all",
    *,
    metric: str = "v",
    measure: Custom | None = None,
    objective: str | Objective = "sum",
    weights: ArrayLike | None = None,
    per_node: bool = False,
    groups: GroupsLike | None = None,
    min_v: Bound | None = None,
    min_k: Bound | None = None,
    min_links: Bound | None = None,
    min_rate: Bound | None = None,
    min_service: Bound | None = None,
    max_wait: Bound | None = None,
    min_fidelity: Bound | None = None,
    min_key_rate: Bound | None = None,
    method: str = "gradient",
    tolerance: float | None = None,
    relative_tolerance: float | None = None,
    max_work: float | None = None,
    time_limit: float | str | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: bool = True,
    threads: int | None = None,
    block_size: int | None = None,
    scheduler: Scheduler | None = None,
    **bounds: Bound,
) -> xr.Dataset:
    """Find the swap probability q that serves the users or the demands best.

    The search is stochastic gradient ascent, with an augmented Lagrangian for the minimums. The
    result comes from a fresh run, so the luck of the search does not bias it.

    Args:
        objective: "sum" (default) for the sum of the metric, "log" for the sum of its logarithms,
            or "min" for the worst. Or a JAX function to maximize: of the arrays (v, k) over all
            nodes, or of the measures that its arguments name, such as (service, wait).
        groups: lists of nodes that share a q, or "degree" for one q for each degree.

    Returns:
        A dataset as from `steady_state`, with `q` (one number, or over `node`), `objective` and
        `objective_se`. `feasible` says whether the minimums are met, and `q_flat` marks each q near
        which the objective was seen to hardly change. If a limit ended the search, `cut_short` is
        true and `converged` false. The variables over `step` record the course of the search.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> float(jaxcd.optimize(model, users="leaves").q)  # doctest: +SKIP
    """
    check_model(model)
    call = SearchCall("optimize", model, locals())
    problem = Problem(model, call.requirements, objective, weights)
    variables = Variables(model, group_index(model.network, per_node, groups))
    checks.choice("method", method, ("gradient", "grid"))

    def work(runner: Runner) -> xr.Dataset:
        notices.before_search(problem, Need.SWAPS)
        search = Search(problem, variables, call.budget, runner)
        find = search.on_grid if method == "grid" else search.by_gradient
        optimum = find(problem, call.seed)
        single = not per_node and groups is None
        result = with_steps(
            with_q(labelled([optimum], {}, runner.stages.limit), variables, [optimum], single),
            problem,
            optimum,
        )
        flat = np.zeros(variables.count, bool) if optimum.flat is None else optimum.flat
        by_node = (variables.groups >= 0) & flat[variables.groups]
        result["q_flat"] = ((), by_node[0]) if single else ("node", by_node)
        return result.assign(step_q=(("step", "variable"), optimum.steps[:, 3:]))

    settings = {
        "objective": problem.record,
        "weights": problem.weights,
        "method": method,
        "per_node": per_node,
    }
    return call.carry_out(call.describe(settings, groups=variables.groups), work)


@commands.FRONTIER.documents
def trace_frontier(
    model: Model,
    users: Users = "all",
    *,
    metric: str = "v",
    measure: Custom | None = None,
    points: int = _POINTS,
    weights: ArrayLike | None = None,
    per_node: bool = False,
    groups: GroupsLike | None = None,
    min_v: Bound | None = None,
    min_k: Bound | None = None,
    min_links: Bound | None = None,
    min_rate: Bound | None = None,
    min_service: Bound | None = None,
    max_wait: Bound | None = None,
    min_fidelity: Bound | None = None,
    min_key_rate: Bound | None = None,
    tolerance: float | None = None,
    relative_tolerance: float | None = None,
    max_work: float | None = None,
    time_limit: float | str | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: bool = True,
    threads: int | None = None,
    block_size: int | None = None,
    scheduler: Scheduler | None = None,
    **bounds: Bound,
) -> xr.Dataset:
    """Find points of the Pareto frontier, each as the optimum of a weighted sum of the metric.

    Weighted sums reach only the convex part of a frontier. The minimums constrain each search.

    Args:
        users: the nodes whose values count: "all" (default), "leaves", or their names. A mapping
            from names to nodes makes each such group count as one user, as in `sweep`.
        weights: the weights of each point, as a table [points, users or demands] (default: spread
            evenly).
        groups: lists of nodes that share a q, or "degree" for one q for each degree.

    Returns:
        A dataset as from a `sweep` with users, over the dimension `point`, with each point's `q`,
        `weights` and `objective`.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.trace_frontier(model, users=["0", "3"], points=5).q  # doctest: +SKIP
    """
    check_model(model)
    call = SearchCall("frontier", model, locals())
    requirements = call.requirements
    if points != _POINTS:
        note_no_effect(["points"], {Need.SPREAD_WEIGHTS: weights is None})
    if weights is None:
        weights = frontier_weights(
            len(requirements.places), checks.count("points", points, 2, 10_000)
        )
    table = checks.numbers("weights", weights, checks.NON_NEGATIVE)
    if table.ndim != 2 or not len(table):
        raise InputError(f"weights must be a table [points, users], got shape {table.shape}")
    variables = Variables(model, group_index(model.network, per_node, groups))
    problems = [Problem(model, requirements, "sum", row) for row in table]

    def work(runner: Runner) -> xr.Dataset:
        notices.before_search(problems[0], Need.SWAPS)
        search = Search(problems[0], variables, call.budget, runner)
        share, optima = 1 / (len(problems) + 1), []
        search.scan(derived_seed(call.seed, 0), share)
        for number, each in enumerate(problems):
            with runner.stages.part(f"point {number + 1} of {len(problems)}", share):
                optima.append(
                    search.by_gradient(each, derived_seed(call.seed, number), probe=False)
                )
        result = labelled(optima, {"point": range(len(optima))}, runner.stages.limit)
        result = with_q(result, variables, optima, single=not per_node and groups is None)
        whose = datasets.names([",".join(place) for place in requirements.places])
        result["weights"] = xr.DataArray(table, {"user": whose}, ("point", "user"))
        by_group = [values_by_group(x.estimate, requirements.groups) for x in optima]
        result = with_groups(result, requirements.groups, by_group)
        return with_region(result, requirements, strict=False)

    settings = {"weights": table, "per_node": per_node}
    return call.carry_out(call.describe(settings, groups=variables.groups), work)
