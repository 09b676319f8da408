"""What the commands that search have in common: their limits, and their results."""

from typing import Any

import numpy as np
import xarray as xr

from jaxcd import checks
from jaxcd.engine.measures.custom import custom_among
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.errors import listing, option
from jaxcd.estimates.budget import DEFAULT_SHARE, Budget
from jaxcd.questions import notices
from jaxcd.results import datasets
from jaxcd.results.provenance import custom_settings, describe
from jaxcd.search.problem import Problem, Variables
from jaxcd.search.q_search import Optimum
from jaxcd.search.requirements import Requirements

DEFAULT_TOLERANCE = 0.005


def search_limits(
    requirements: Requirements,
    tolerance: float | None,
    relative: float | None,
    max_work: float | None,
    usual: float,
) -> tuple[Budget, float | None]:
    """The budget of the fresh run, and the most work for the whole command."""
    requirements.check_limits()
    most = None if max_work is None else checks.number("max_work", max_work, checks.POSITIVE)
    is_usual, metric = tolerance is None and relative is None, requirements.metric
    budget = Budget(
        usual if is_usual else tolerance,
        relative_tolerance=relative,
        users=requirements.users,
        goal=metric,
        share=DEFAULT_SHARE if is_usual else None,
        is_soft=is_usual and metric.over is DEMANDS,
    )
    return budget, most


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
    if budget.tolerance in (DEFAULT_TOLERANCE, 0.01) and budget.share != DEFAULT_SHARE:
        limits["tolerance_is_given"] = True  # which asks for other things than the default does
    settings = settings | custom_settings(
        [problem.model], custom_among(problem.requirements.custom)
    )
    return describe(
        kind, problem.model, seed, **problem.requirements.settings | variables | limits | settings
    )


def with_q(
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
    ).assign_attrs(requirements=problem.requirements.as_json())


def with_baselines(result: xr.Dataset, baselines: dict[str, Optimum]) -> xr.Dataset:
    result = result.assign_coords(rival=datasets.names(list(baselines)))
    for name in ("objective", "objective_se"):
        result[f"rival_{name}"] = "rival", [getattr(each, name) for each in baselines.values()]
    return result.assign(rival_feasible=("rival", [not x.shortfalls for x in baselines.values()]))


def labelled(optima: list[Optimum], axes: dict[str, Any], limit: str) -> xr.Dataset:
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
        unit = "sample-slots (samples times slots)"
        spent = f" after {stopped.steps[-1, 0]:.2g} {unit}" if len(stopped.steps) else ""
        again = ", or start again from its q" * bool(len(stopped.values))
        problems.append(
            f"the search was cut short{spent}, so a better answer may exist; raise "
            f"{option(limit)}{again}"
        )
    if not np.isfinite(result["objective"]).all():
        problems.append(
            "the objective has no finite value, since some user or demand got nothing; check "
            f"with steady that each can get links, and raise {option(limit)} if they are rare"
        )
    if failing := next((each.shortfalls for each in optima if each.shortfalls), None):
        problems.append(
            "infeasible: nothing was found that meets the minimums; "
            f"at the closest, {listing(failing, 3, '; ')}"
        )
    return result.assign_attrs(problem="; ".join(problems))
