"""Optimizing q, and tracing a Pareto frontier by gradient."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
import xarray as xr

from jaxcd.api.scan import requirements_text, with_region
from jaxcd.api.session import RunOptions, carry_out
from jaxcd.base import checks
from jaxcd.base.checks import Floats
from jaxcd.base.errors import InputError, listing
from jaxcd.model.model import Model, check_model
from jaxcd.network.graph import Nodes
from jaxcd.results import datasets
from jaxcd.results.provenance import describe
from jaxcd.running.runner import Runner
from jaxcd.studies import search
from jaxcd.studies.ascent import Climber
from jaxcd.studies.problem import Problem, group_index
from jaxcd.studies.requirements import Requirements

DEFAULT_TOLERANCE = 0.005


def optimize(
    model: Model,
    users: Nodes = "all",
    *,
    objective: str | Callable[..., Any] = "sum",
    weights: Any = None,
    per_node: bool = False,
    groups: Any = None,
    min_v: Any = None,
    min_k: Any = None,
    min_links: Any = None,
    method: str = "gradient",
    tolerance: float = DEFAULT_TOLERANCE,
    max_work: float | None = None,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The q that serves the users best, starting from the model's.

    `objective` is the "sum" of the users' v (with optional `weights`), their "min", or a JAX
    function of the arrays (v, k) over all nodes. It sets one q, one `per_node`, or one for each
    of `groups`: lists of nodes, or "degree". The minimums are as in `pareto`.

    `objective`, `v` and `k` in the result come from a fresh run to `tolerance`. `feasible` says
    whether that run meets the minimums. `max_work` caps the search, in sample-slots.
    """
    check_model(model)
    seed, network = checks.seed_value(seed), model.network
    requirements = Requirements.of(network, users, min_v, min_k, min_links)
    problem = Problem(
        model, requirements, objective, weights, group_index(network, per_node, groups)
    )
    tolerance, max_work = _limits(tolerance, max_work)
    checks.choice("method", method, ("gradient", "grid"))

    def work(runner: Runner) -> xr.Dataset:
        if method == "grid":
            optimum = search.on_grid(problem, tolerance, seed, runner)
        else:
            optimum = search.by_gradient(
                problem,
                Climber(problem, runner),
                _start(problem),
                tolerance,
                max_work,
                seed,
                runner,
            )
        result = _labelled(problem, [optimum], {}, single=not per_node and groups is None)
        steps = optimum.steps
        return result.assign(
            feasible=not optimum.shortfalls,
            step_work=("step", steps[:, 0].astype(np.int64)),
            step_objective=("step", steps[:, 1]),
            step_shortfall=("step", steps[:, 2]),
            step_q=(("step", "variable"), steps[:, 3:]),
        ).assign_attrs(requirements=requirements_text(requirements))

    settings = {
        "objective": objective,
        "weights": problem.weights,
        "method": method,
        "per_node": per_node,
    }
    return carry_out(
        _describe("optimize", problem, seed, tolerance, max_work, settings), options, work
    )


def trace_frontier(
    model: Model,
    users: Nodes,
    *,
    points: int = 9,
    weights: Any = None,
    per_node: bool = False,
    groups: Any = None,
    min_v: Any = None,
    min_k: Any = None,
    min_links: Any = None,
    tolerance: float = DEFAULT_TOLERANCE,
    max_work: float | None = None,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Points of the Pareto frontier, each the optimum of a weighted sum of the users' v.

    The result is that of a `sweep` with users, over the dimension `point`, with each point's
    `q`. `weights`, [points, users], replaces the evenly spread default. The minimums constrain
    each search. Weighted sums reach only the convex part of a frontier.
    """
    check_model(model)
    seed, network = checks.seed_value(seed), model.network
    requirements = Requirements.of(network, users, min_v, min_k, min_links)
    if weights is None:
        weights = search.frontier_weights(
            len(requirements.users), checks.count("points", points, 2, 10_000)
        )
    table = checks.numbers("weights", weights, checks.NON_NEGATIVE)
    if table.ndim != 2 or not len(table):
        raise InputError(f"weights must be a table [points, users], got shape {table.shape}")
    index = group_index(network, per_node, groups)
    problems = [Problem(model, requirements, "sum", row, index) for row in table]
    tolerance, max_work = _limits(tolerance, max_work)

    def work(runner: Runner) -> xr.Dataset:
        climber, optima = Climber(problems[0], runner), []
        for number, problem in enumerate(problems):
            own_seed = search.derived_seed(seed, number)
            optima.append(
                search.by_gradient(
                    problem, climber, _start(problem), tolerance, max_work, own_seed, runner
                )
            )
        result = _labelled(
            problems[0],
            optima,
            {"point": range(len(optima))},
            single=not per_node and groups is None,
        )
        result["weights"] = xr.DataArray(
            table, {"user": datasets.names(requirements.users)}, ("point", "user")
        )
        return with_region(result, requirements, strict=False)

    settings = {"weights": table, "per_node": per_node}
    return carry_out(
        _describe("frontier", problems[0], seed, tolerance, max_work, settings), options, work
    )


def _limits(tolerance: float, max_work: float | None) -> tuple[float, float | None]:
    most = None if max_work is None else checks.number("max_work", max_work, checks.POSITIVE)
    return checks.number("tolerance", tolerance, checks.POSITIVE), most


def _start(problem: Problem) -> Floats:
    return problem.by_variable(problem.model.q) / problem.by_variable(1.0)


def _describe(
    kind: str,
    problem: Problem,
    seed: int,
    tolerance: float,
    max_work: float | None,
    settings: dict[str, Any],
) -> dict[str, Any]:
    requirements = problem.requirements
    return describe(
        kind,
        problem.model,
        seed,
        users=requirements.users,
        minimums=requirements.minimums,
        groups=problem.groups,
        tolerance=tolerance,
        max_work=max_work,
        **settings,
    )


def _labelled(
    problem: Problem, optima: list[search.Optimum], axes: dict[str, Any], single: bool
) -> xr.Dataset:
    nodes, paired = problem.model.network.nodes, problem.requirements.paired
    result = datasets.of_estimates(
        [(each.estimate, nodes, paired) for each in optima], axes, nodes, paired
    )
    dims, shape = tuple(axes), result["converged"].shape
    q = np.reshape([problem.q_of(each.variables) for each in optima], (*shape, -1))
    result["q"] = (dims, q[..., 0]) if single else ((*dims, "node"), q)
    for name in ("objective", "objective_se"):
        result[name] = dims, np.reshape([getattr(each, name) for each in optima], shape)
    result["converged"] &= np.reshape([each.settled for each in optima], shape)

    problems = [
        f"not converged: {each.estimate.problem}" for each in optima if each.estimate.problem
    ][:1]
    if not all(each.settled for each in optima):
        problems.append(
            "the search ended before it had settled; raise --max-work, or start again from its q"
        )
    if failing := next((each.shortfalls for each in optima if each.shortfalls), None):
        problems.append(
            f"infeasible: no q was found that meets the minimums; "
            f"at the closest, {listing(failing, 3, '; ')}"
        )
    return result.assign_attrs(problem="; ".join(problems))
