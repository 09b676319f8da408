"""What the commands that search have in common: their arguments, their files and their results."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxcd import checks
from jaxcd.engine.measures.custom import custom_among
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import listing, option
from jaxcd.estimates.budget import DEFAULT_SHARE, Budget
from jaxcd.estimates.causes import not_converged
from jaxcd.model.model import Model
from jaxcd.questions import arguments, notices
from jaxcd.questions.session import RunOptions, ScenarioOutput, carry_out
from jaxcd.results import datasets
from jaxcd.results.provenance import custom_settings, describe
from jaxcd.search.problem import Problem, Variables
from jaxcd.search.q_search import Optimum

_DEFAULT_TOLERANCE = 0.005


class SearchCall:
    """The arguments that all searches take, checked, and the run that answers them.

    `budget` is that of the fresh run, which judges the answer.
    """

    def __init__(
        self,
        kind: str,
        model: Model,
        given: Mapping[str, Any],
        usual_tolerance: float = _DEFAULT_TOLERANCE,
    ) -> None:
        """`given` holds the arguments of the search's function, by name."""
        self._kind, self._model, self._given = kind, model, dict(given)
        self.seed = checks.seed_value(given["seed"])
        custom = arguments.custom_only(given.get("measure"))
        self._bounds = arguments.bounds_among(given, given["bounds"], custom)
        self.requirements = arguments.requirements_of(
            model, given["users"], given["metric"], self._bounds, custom
        )
        self.requirements.check_limits()
        self._max_work = given["max_work"]
        if self._max_work is not None:
            self._max_work = checks.number("max_work", self._max_work, checks.POSITIVE)
        self.budget = self._budget(given["tolerance"], given["relative_tolerance"], usual_tolerance)

    def _budget(self, tolerance: float | None, relative: float | None, usual: float) -> Budget:
        is_usual, metric = tolerance is None and relative is None, self.requirements.metric
        return Budget(
            usual if is_usual else tolerance,
            relative_tolerance=relative,
            users=self.requirements.users,
            goal=metric,
            share=DEFAULT_SHARE if is_usual else None,
            is_soft=is_usual and metric.over is DEMANDS,
        )

    def describe(self, settings: Mapping[str, object], **variables: object) -> dict[str, Any]:
        """The result's attributes, with the search's own `settings` and what it varies."""
        budget, requirements = self.budget, self.requirements
        limits = {"tolerance": budget.tolerance, "max_work": self._max_work}
        if budget.relative_tolerance:
            limits["relative_tolerance"] = budget.relative_tolerance
        if budget.tolerance in (_DEFAULT_TOLERANCE, 0.01) and budget.share != DEFAULT_SHARE:
            limits["tolerance_is_given"] = True  # which asks for other things than the default does
        custom = custom_settings([self._model], custom_among(requirements.custom))
        every = {**requirements.settings, **variables, **limits, **settings, **custom}
        return describe(self._kind, self._model, self.seed, **every)

    def carry_out(
        self, attributes: dict[str, Any], work: Callable[[Runner], xr.Dataset]
    ) -> xr.Dataset:
        """Within the limits that were given. The `work` may call `save_scenario`."""
        options = RunOptions(*(self._given[name] for name in RunOptions._fields))
        path, time_limit = self._given.get("save_scenario"), self._given["time_limit"]
        self._scenario = scenario = ScenarioOutput(path, self._model, attributes["run_id"], options)
        return scenario.checked(
            carry_out(attributes, scenario.options, work, self._max_work, time_limit=time_limit)
        )

    def save_scenario(self, problem: Problem, model: Model) -> None:
        """If that was asked for."""
        self._scenario.write(model, problem, self._bounds)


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


def labelled(optima: list[Optimum], axes: dict[str, range], limit: str) -> xr.Dataset:
    estimates = [each.estimate for each in optima]
    notices.after(estimates)
    result = datasets.of_estimates(estimates, axes)
    dims, shape = tuple(axes), result["converged"].shape
    for name in ("objective", "objective_se"):
        result[name] = dims, np.reshape([getattr(each, name) for each in optima], shape)
    result["cut_short"] = dims, np.reshape([not each.settled for each in optima], shape)
    result["converged"] &= ~result["cut_short"]

    problems = [not_converged(each.problem) for each in estimates if each.problem][:1]
    if stopped := next((each for each in optima if not each.settled), None):
        unit = "sample-slots (samples times slots)"
        spent = f" after {stopped.steps[-1, 0]:.2g} {unit}" if len(stopped.steps) else ""
        again = ", or start again from its q" if len(stopped.values) else ""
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
