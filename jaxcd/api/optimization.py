"""Optimizing q, and tracing a Pareto frontier by gradient."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import xarray as xr

from jaxcd.api import arguments, notices
from jaxcd.api.regions import requirements_text, with_region
from jaxcd.api.session import RunOptions, carry_out
from jaxcd.base import checks
from jaxcd.base.effects import note_no_effect
from jaxcd.base.errors import InputError, listing
from jaxcd.base.needs import Need
from jaxcd.estimates.budget import Budget
from jaxcd.model.model import Model, check_model
from jaxcd.network.graph import Nodes
from jaxcd.results import datasets
from jaxcd.results.provenance import describe
from jaxcd.running.runner import Runner
from jaxcd.studies.problem import Problem
from jaxcd.studies.requirements import Requirements
from jaxcd.studies.search import Optimum, Search, derived_seed, frontier_weights
from jaxcd.studies.variables import Variables, group_index

DEFAULT_TOLERANCE = 0.005
_POINTS = 9


def optimize(
    model: Model,
    users: Nodes = "all",
    *,
    metric: str = "v",
    objective: str | Callable[..., Any] = "sum",
    weights: Any = None,
    per_node: bool = False,
    groups: Any = None,
    min_v: Any = None,
    min_k: Any = None,
    min_links: Any = None,
    method: str = "gradient",
    tolerance: float | None = None,
    relative_tolerance: float | None = None,
    max_work: float | None = None,
    seed: int = 0,
    **options: Any,
) -> xr.Dataset:
    """The q that serves the users or the demands best.

    `objective` is the "sum" of their `metric`, the sum of its "log" (both with optional
    `weights`), or the worst one, "min". Or it is a JAX function to maximize: of the arrays (v, k)
    over all nodes, or of the measures that its arguments name, such as (service, wait). It sets
    one q, one `per_node`, or one for each of `groups`: lists of nodes, or "degree". The minimums
    are those of `pareto`, and the run options those of `steady_state`.

    `objective` and all measures in the result come from a fresh run to `tolerance` (0.005).
    `feasible` says whether that run meets the minimums, and `q_flat` marks each q near which the
    objective hardly changes. `max_work` bounds the sample-slots of the search and that run.
    If it ends the search, `cut_short` is true and `converged` false.
    """
    check_model(model)
    seed = checks.seed_value(seed)
    bounds = arguments.take_bounds(options, min_v=min_v, min_k=min_k, min_links=min_links)
    problem = Problem(
        model, arguments.requirements_of(model, users, metric, bounds), objective, weights
    )
    variables = Variables(model, group_index(model.network, per_node, groups))
    budget, max_work = search_limits(
        problem.requirements, tolerance, relative_tolerance, max_work, DEFAULT_TOLERANCE
    )
    checks.choice("method", method, ("gradient", "grid"))

    def work(runner: Runner) -> xr.Dataset:
        notices.before_search(problem, Need.SWAPS)
        search = Search(problem, variables, budget, runner)
        optimum = (search.on_grid if method == "grid" else search.by_gradient)(problem, seed)
        single = not per_node and groups is None
        result = with_steps(
            _with_q(labelled([optimum], {}), variables, [optimum], single), problem, optimum
        )
        if optimum.flat is not None:
            by_node = (variables.groups >= 0) & optimum.flat[variables.groups]
            result["q_flat"] = ((), by_node[0]) if single else ("node", by_node)
        return result.assign(step_q=(("step", "variable"), optimum.steps[:, 3:]))

    settings = {
        "objective": problem.record,
        "weights": problem.weights,
        "method": method,
        "per_node": per_node,
    }
    attributes = describe_search(
        "optimize", problem, seed, {"groups": variables.groups}, budget, max_work, settings
    )
    return carry_out(attributes, cast(RunOptions, options), work, max_work)


def trace_frontier(
    model: Model,
    users: Nodes = "all",
    *,
    metric: str = "v",
    points: int = _POINTS,
    weights: Any = None,
    per_node: bool = False,
    groups: Any = None,
    min_v: Any = None,
    min_k: Any = None,
    min_links: Any = None,
    tolerance: float | None = None,
    relative_tolerance: float | None = None,
    max_work: float | None = None,
    seed: int = 0,
    **options: Any,
) -> xr.Dataset:
    """Points of the Pareto frontier, each the optimum of a weighted sum of the `metric`.

    The result is that of a `sweep` with users, over the dimension `point`, with each point's
    `q`. `weights`, [points, users or demands], replaces the evenly spread default. The minimums
    constrain each search. Weighted sums reach only the convex part of a frontier.
    """
    check_model(model)
    seed = checks.seed_value(seed)
    bounds = arguments.take_bounds(options, min_v=min_v, min_k=min_k, min_links=min_links)
    requirements = arguments.requirements_of(model, users, metric, bounds)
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
    budget, max_work = search_limits(
        requirements, tolerance, relative_tolerance, max_work, DEFAULT_TOLERANCE
    )

    def work(runner: Runner) -> xr.Dataset:
        notices.before_search(problems[0], Need.SWAPS)
        search = Search(problems[0], variables, budget, runner)
        share, optima = 1 / (len(problems) + 1), []
        search.scan(derived_seed(seed, 0), share)
        for number, each in enumerate(problems):
            with runner.stages.part(f"point {number + 1} of {len(problems)}", share):
                optima.append(search.by_gradient(each, derived_seed(seed, number), probe=False))
        result = labelled(optima, {"point": range(len(optima))})
        result = _with_q(result, variables, optima, single=not per_node and groups is None)
        whose = datasets.names([",".join(place) for place in requirements.places])
        result["weights"] = xr.DataArray(table, {"user": whose}, ("point", "user"))
        return with_region(result, requirements, strict=False)

    settings = {"weights": table, "per_node": per_node}
    attributes = describe_search(
        "frontier", problems[0], seed, {"groups": variables.groups}, budget, max_work, settings
    )
    return carry_out(attributes, cast(RunOptions, options), work, max_work)


def search_limits(
    requirements: Requirements,
    tolerance: float | None,
    relative: float | None,
    max_work: float | None,
    usual: float,
) -> tuple[Budget, float | None]:
    """The budget of the fresh run, and the most work for the whole command."""
    tolerance = usual if tolerance is None and relative is None else tolerance
    most = None if max_work is None else checks.number("max_work", max_work, checks.POSITIVE)
    return Budget(tolerance, relative_tolerance=relative, users=requirements.users), most


def describe_search(
    kind: str,
    problem: Problem,
    seed: int,
    variables: dict[str, Any],
    budget: Budget,
    max_work: float | None,
    settings: dict[str, Any],
) -> dict[str, Any]:
    limits = {"tolerance": budget.tolerance, "max_work": max_work}
    limits |= {"relative_tolerance": budget.relative_tolerance} if budget.relative_tolerance else {}
    return describe(
        kind, problem.model, seed, **problem.requirements.settings | variables | limits | settings
    )


def _with_q(
    result: xr.Dataset, variables: Variables, optima: list[Optimum], single: bool
) -> xr.Dataset:
    dims, shape = result["converged"].dims, result["converged"].shape
    q = np.reshape([variables.q_by_node(each.values) for each in optima], (*shape, -1))
    return result.assign(q=(dims, q[..., 0]) if single else ((*dims, "node"), q))


def with_steps(result: xr.Dataset, problem: Problem, optimum: Optimum) -> xr.Dataset:
    return result.assign(
        feasible=not optimum.shortfalls,
        step_work=("step", optimum.steps[:, 0].astype(np.int64)),
        step_objective=("step", optimum.steps[:, 1]),
        step_shortfall=("step", optimum.steps[:, 2]),
    ).assign_attrs(requirements=requirements_text(problem.requirements))


def with_rivals(result: xr.Dataset, rivals: dict[str, Optimum]) -> xr.Dataset:
    result = result.assign_coords(rival=datasets.names(list(rivals)))
    for name in ("objective", "objective_se"):
        result[f"rival_{name}"] = "rival", [getattr(each, name) for each in rivals.values()]
    return result.assign(rival_feasible=("rival", [not x.shortfalls for x in rivals.values()]))


def labelled(optima: list[Optimum], axes: dict[str, Any]) -> xr.Dataset:
    estimates = [each.estimate for each in optima]
    notices.after(estimates)
    result = datasets.of_estimates(estimates, axes)
    dims, shape = tuple(axes), result["converged"].shape
    for name in ("objective", "objective_se"):
        result[name] = dims, np.reshape([getattr(each, name) for each in optima], shape)
    result["cut_short"] = dims, np.reshape([not each.settled for each in optima], shape)
    result["converged"] &= ~result["cut_short"]

    problems = [f"not converged: {each.problem}" for each in estimates if each.problem][:1]
    if stopped := next((each for each in optima if not each.settled), None):
        spent = f" after {stopped.steps[-1, 0]:.2g} sample-slots" if len(stopped.steps) else ""
        again = ", or start again from its q" * bool(len(stopped.values))
        problems.append(f"the search was cut short{spent}; raise --max-work{again}")
    if not np.isfinite(result["objective"]).all():
        problems.append("the objective has no finite value, since some user or demand got nothing")
    if failing := next((each.shortfalls for each in optima if each.shortfalls), None):
        problems.append(
            "infeasible: nothing was found that meets the minimums; "
            f"at the closest, {listing(failing, 3, '; ')}"
        )
    return result.assign_attrs(problem="; ".join(problems))
