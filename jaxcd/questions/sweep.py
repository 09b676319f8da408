"""Sweeps over parameters, cases, groups of nodes, cuts and additions."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from jaxcd import checks, limits
from jaxcd.engine.build import Known
from jaxcd.engine.measures.catalogue import Asked, asked_for
from jaxcd.engine.measures.custom import CustomMeasure, custom_among
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InputError, counted, option, warn
from jaxcd.estimates.budget import Budget
from jaxcd.model.additions import REPEATER
from jaxcd.model.model import Model, check_model
from jaxcd.needs import Need
from jaxcd.network.graph import Nodes
from jaxcd.network.groups import GroupsLike, Users
from jaxcd.parameters import note_no_effect
from jaxcd.policies.built_in import as_policy
from jaxcd.policies.stored import demand_names, find_policy
from jaxcd.questions import arguments, commands, notices
from jaxcd.questions.arguments import Bound
from jaxcd.questions.regions import shared_requirements, with_region
from jaxcd.questions.session import (
    FilePath,
    RunOptions,
    ScenarioOutput,
    Scheduler,
    carry_out,
    prepares,
)
from jaxcd.questions.sweep_budget import spend
from jaxcd.questions.sweep_points import Cases, Grid, group_axis
from jaxcd.questions.sweep_results import SweepResults, check_names
from jaxcd.questions.sweep_runs import Runs
from jaxcd.results import gains
from jaxcd.results.provenance import describe, describe_cases, policy_record
from jaxcd.search.requirements import Requirements, bound_names


@commands.SWEEP.documents
@prepares
def sweep(
    model: Model,
    *,
    tolerance: float | str | None = None,
    relative_tolerance: float | None = None,
    seed: int = 0,
    samples: int | None = None,
    burn_in: int | str | None = None,
    slots: int | str | None = None,
    max_work: float | None = None,
    time_limit: float | str | None = None,
    measure: Asked = (),
    pairs: Nodes | None = None,
    estimator: str = "average",
    users: Users | None = None,
    metric: str | None = None,
    objective: str | Callable[..., ArrayLike] | None = None,
    weights: ArrayLike | None = None,
    min_v: Bound | None = None,
    min_k: Bound | None = None,
    min_links: Bound | None = None,
    min_rate: Bound | None = None,
    min_service: Bound | None = None,
    max_wait: Bound | None = None,
    min_fidelity: Bound | None = None,
    min_key_rate: Bound | None = None,
    strict: bool = False,
    cases: Cases | None = None,
    groups: GroupsLike | None = None,
    add: str | Iterable[str] | None = None,
    budget: int | None = None,
    save_scenario: FilePath | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: bool = True,
    threads: int | None = None,
    block_size: int | None = None,
    scheduler: Scheduler | None = None,
    **axes: Any,
) -> xr.Dataset:
    """Find the steady state at every combination of the listed values.

    Each point is a set of changes to the model: values of parameters, a case, a q for each group of
    nodes, a cut or an addition. It has the numbers that `steady_state` gives for it with the same
    seed. Those of an addition, or to a tolerance on a GPU, agree with them within their errors.

    Args:
        objective: "sum" (default) for the sum of the metric, "log" for the sum of its logarithms,
            or "min" for the worst. Or a JAX function to maximize: of the arrays (v, k) over all
            nodes, or of the measures that its arguments name, such as (service, wait).
        users: the nodes whose values count: "all", "leaves", or their names. A mapping from names
            to nodes makes each such group count as one user, whose value is the mean over it.
        cases: named sets of changes, each a dict for `Model.replace`. They make the axis `case`.
        groups: lists of nodes, or "degree", as in `optimize`. Each group gets an axis with the
            values of `q`, and other nodes keep the model's q. The axes are `q_0`, `q_1` and so on,
            or `q_NAME` if the groups are a mapping from names to nodes.
        add: "repeater", "qubit", or a list of both. The axis `addition` then has a point for each
            fibre with one more repeater on it, or with one more qubit at each end of each of its
            channels. The metric is by default "rate" if there are demands, and else "v".
        **axes: a list of values for each swept parameter, such as `q=[0.2, 0.4]`. Any argument
            of `Model` can be swept, `network` and `policy` too, and so can a named parameter of a
            `Policy`. `cut="each"` cuts every fibre in turn, and a list gives the cuts to try.
            These cuts come on top of any that the model has.

    Returns:
        A dataset as from `steady_state`, with one more dimension for each axis. A point that has
        no valid cutoff has `valid` false and NaN values. Given `users`, a `metric` or a minimum, it
        has the flags of `pareto`. Given an `objective` or `weights`, it has each point's
        `objective`, and `best` marks the best point that meets the minimums.

        A sweep over cuts has each demand's values without the cut, such as `uncut_rate`, and
        `rate_loss`. Without demands it has `uncut_v` and `v_loss`. A cut that cannot affect any
        demand under the plan needs no run: `simulated` is false there, and the values of the
        fibre's own nodes are NaN. Where a demand cannot be served at all, its rate is exactly 0 and
        `limited_by` says why.

        With groups of users, or else of q, it has `group_v` and `group_v_se` over `group`, and
        likewise for each other measure by node.

        A sweep over additions has the coordinates `add` and `fibre`, `objective_gain` with its
        `_se`, `gain_is_clear`, `simulated`, and the values without the addition, such as
        `objective_before` and `rate_before`. With a `budget` it has the further axis `scan`, its
        attribute `added` lists the additions as JSON, and `model_of` gives the model with them all.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:3"))
        >>> jaxcd.sweep(model, q=[0.2, 0.8]).v.dims
        ('q', 'node')
    """
    options = RunOptions(out, overwrite, progress, threads, block_size, scheduler)
    check_model(model)
    seed, measures = checks.seed_value(seed), asked_for(measure)
    custom = custom_among(measures)
    further = {name: axes.pop(name) for name in bound_names(custom) if name in axes}
    bounds = arguments.bounds_among(locals(), further, custom)
    listing = {"cases": cases, "groups": groups, "add": add}
    spending = {"budget": budget, "save_scenario": save_scenario}
    axes |= _of_the_policy(model, axes, listing) | _of_the_policy(model, axes, spending)
    grid = Grid(model, axes, **listing)  # type: ignore[arg-type]
    if grid.additions and metric is None and grid.base.demands is not None:
        # A tolerance that is given without a metric stays that of the shares served.
        metric, bounded = "rate", tolerance is None
    else:
        bounded = metric is not None
    if objective is None and (weights is not None or grid.additions):
        objective = "sum"
    requirements = None
    if bounds or any(x is not None for x in (users, metric, objective)):
        requirements = _requirements(grid, users, metric, bounds, custom)
    plain = checks.choice("estimator", estimator, arguments.AVERAGES) == "plain"
    burn, length = arguments.in_slots(grid.base, burn_in=burn_in, slots=slots)
    precision = Budget(
        tolerance,
        samples,
        burn,
        length,
        max_work,
        relative_tolerance,
        requirements.users if requirements else None,
        plain,
        requirements.metric if requirements and bounded else None,
    )
    precision.tolerance_for(grid.base)  # refuses a wrong unit before any work
    count = _number_to_add(grid, **spending)
    means = (requirements and requirements.groups) or grid.groups
    runs = Runs(precision, measures, pairs, requirements, objective, weights, means, bool(count))
    if grid.additions and tolerance is None:
        runs.aim_at_the_objective(grid.base)
    scan = _Scan(grid, runs, seed, strict, count, bounds)
    path = save_scenario if spending["save_scenario"] else None
    scenario = ScenarioOutput(path, grid.base, str(scan.attributes["run_id"]), options)
    result = carry_out(
        scan.attributes,
        scenario.options,
        lambda runner: scan.run(runner, scenario),
        time_limit=time_limit,
    )
    return scenario.checked(result)


def _of_the_policy(model: Model, axes: Mapping[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """Take out those arguments that are parameters of a user's policy, which had the name first."""
    policies = axes.get("policy", model.policy)
    listed = policies if isinstance(policies, list | tuple) else [policies]
    own = {name for x in listed if callable(x) for name in as_policy(find_policy(x)).names}
    found = {name: x for name, x in given.items() if name in own and x is not None}
    given.update(dict.fromkeys(found))
    return found


def _number_to_add(grid: Grid, budget: object, save_scenario: object) -> int:
    """0 if there is no budget."""
    if budget is None:
        if save_scenario is not None:
            raise InputError(
                f"{option('save_scenario')} writes the model with the additions that a budget "
                f"makes; give {option('add')} and {option('budget')}"
            )
        return 0
    count = checks.count("budget", budget)
    if not grid.additions:
        raise InputError(f"a budget counts additions; give {option('add', 'repeater,qubit')}")
    if others := list(grid.labels)[:-1]:
        raise InputError(f"a budget is spent on one model, so {others[0]} cannot be swept with it")
    limits.check_limit(count * len(grid.additions), limits.SWEEP_POINTS, "points in a sweep")
    if not isinstance(start := grid.points[0], Model):
        raise start
    return count


def _requirements(
    grid: Grid,
    users: Users | None,
    metric: str | None,
    bounds: dict[str, Bound],
    custom: list[CustomMeasure],
) -> Requirements:
    base, cases = grid.base, grid.case_models().values() if grid.cases else ()
    demands = [tuple(pair) for pair in demand_names(base.network, base.demands)]
    of_cases = list(dict.fromkeys(x.slot_time for x in cases))
    clock = grid.labels.get("slot_time", of_cases or base.slot_time)
    users = "all" if users is None else users
    found = shared_requirements(grid.networks, demands, users, metric or "v", bounds, clock, custom)
    found.check_limits()
    others = ({*map(tuple, demand_names(x.network, x.demands))} for x in cases)
    if any(x.over is DEMANDS for x in found.measures) and any(x != {*demands} for x in others):
        raise InputError(
            "a metric or a minimum by demand compares the cases demand by demand, so they need "
            "the same pairs of nodes, each named in the same order"
        )
    return found


class _Scan:
    """A whole sweep: what decides its result, its runs, and that result."""

    def __init__(
        self, grid: Grid, runs: Runs, seed: int, strict: bool, budget: int, bounds: dict[str, Bound]
    ) -> None:
        self._grid, self._runs, self._seed = grid, runs, seed
        self._strict, self._budget, self._bounds = strict, budget, bounds
        if len({x.slot_time is None for x in grid.models}) > 1:
            raise InputError("rates and times can be compared only if every case has a slot_time")
        self._measure_sets = list(map(runs.measure_set_of, grid.models or [grid.base]))
        measured = {x.name for each in self._measure_sets for x in each.measures}
        check_names(grid, measured, bool(runs.groups))
        self.attributes = describe("sweep", grid.base, seed, **self._settings())

    def _settings(self) -> dict[str, object]:
        """Their order is part of the run_id."""
        grid, runs = self._grid, self._runs
        axes = grid.labels | grid.values
        settings: dict[str, object] = {
            **runs.budget.settings,
            **arguments.measure_settings(*self._measure_sets),
            "axes": axes,
        }
        if grid.cuts:
            axes["cut"], settings["cuts"] = list(grid.cuts), grid.cuts
        if runs.requirements:
            settings |= runs.requirements.settings | {"strict": self._strict}
        if problem := runs.problem_of(self._measure_sets[0].model):
            settings |= {"objective": problem.record, "weights": problem.weights}
        if "network" in axes:
            axes["network"] = grid.labels["network"]
            settings["networks"] = dict(zip(axes["network"], grid.values["network"], strict=True))
        if "network" in axes or any(as_policy(x.policy).q is not None for x in grid.models):
            given = {*grid.values, *grid.fixed, *(x for case in grid.cases.values() for x in case)}
            settings["from_columns"] = [x for x in grid.model.left_to_network() if x not in given]
        settings |= _own_policies(grid.models)
        if runs.budget.plain:
            settings["estimator"] = "plain"
        return settings | self._changes(axes)

    def _changes(self, axes: Iterable[str]) -> dict[str, object]:
        """What `model_of` needs to make those of the points that no label states."""
        grid = self._grid
        settings = {
            "cases": grid.cases and describe_cases(grid.case_models(), grid.base, list(axes)),
            "q_groups": {group_axis(name): nodes for name, nodes in grid.groups.items()},
            "additions": {label: x._asdict() for label, x in grid.additions.items()},
            "budget": self._budget,
        }
        return {name: x for name, x in settings.items() if x}

    def run(self, runner: Runner, scenario: ScenarioOutput) -> xr.Dataset:
        grid, requirements = self._grid, self._runs.requirements
        self._give_notices()
        if self._budget:
            result = self._spend(runner, scenario)
        else:
            result = self._dataset(
                SweepResults([grid], self._runs.outcomes(grid, self._seed, runner))
            )
            if grid.additions and not result[gains.IS_CLEAR].any():
                result = _with_problem(result, f"{gains.NONE_IS_CLEAR}; {_to_see_smaller_gains()}")
        return with_region(result, requirements, self._strict) if requirements else result

    def _dataset(self, results: SweepResults) -> xr.Dataset:
        runs = self._runs
        return results.dataset(self.attributes, runs.groups, runs.objective is not None)

    def _spend(self, runner: Runner, scenario: ScenarioOutput) -> xr.Dataset:
        kinds = [x.add for x in self._grid.additions.values()]
        spent = spend(
            self._budget,
            self._grid,
            lambda x: Grid(x, {}, add=kinds),
            self._runs,
            self._seed,
            runner,
        )
        problem = self._runs.problem_of(self._grid.base)
        assert problem is not None
        scenario.write(spent.model, problem, self._bounds)
        result = self._dataset(SweepResults(spent.grids, spent.outcomes, is_budget=True))
        result = _with_problem(result.assign_attrs(added=json.dumps(spent.added)), spent.problem)
        if len(spent.added) == self._budget:
            return result
        cause = f"{gains.NONE_IS_CLEAR}; {_to_see_smaller_gains()}"
        if result[gains.IS_CLEAR][-1].any():
            cause = "every addition with a clear gain would break a minimum"
        made = counted(len(spent.added), "addition")
        return _with_problem(result, f"stopped after {made} of {self._budget}, since {cause}")

    def _give_notices(self) -> None:
        grid, requirements = self._grid, self._runs.requirements
        if self._strict:
            note_no_effect(["strict"], {Need.REGION: requirements})
        if requirements:
            smallest = min(grid.networks, key=lambda x: len(x.nodes))
            notices.idle_users(smallest, requirements, callable(self._runs.objective))
        if any(x.add == REPEATER for x in grid.additions.values()) and not grid.base.use_lengths:
            warn(
                "p_gen does not come from lengths, so a repeater's segments are no faster than the "
                f"whole fibre; give {option('use_lengths', True)}"
            )
        shown = [x for x in grid.shown_points() if isinstance(x, Model)]
        notices.before(shown, notices.granted_by(*self._measure_sets))


def _to_see_smaller_gains() -> str:
    return f"a smaller {option('relative_tolerance')} would show smaller gains"


def _with_problem(result: xr.Dataset, more: str) -> xr.Dataset:
    return result.assign_attrs(problem="; ".join(filter(None, [result.attrs["problem"], more])))


def _own_policies(models: list[Model]) -> dict[str, str]:
    """A digest of the points' policies, unless all are built in."""
    known: Known = {}
    records = [policy_record(model, known) for model in models]
    if all(isinstance(record, str) for record in records):
        return {}
    return {"policies": hashlib.sha256(json.dumps(records).encode()).hexdigest()[:16]}
