"""Sweeps over a grid of parameters."""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxcd import checks
from jaxcd.engine.build import Known
from jaxcd.engine.measures.catalogue import Asked, asked_for
from jaxcd.engine.measures.custom import CustomMeasure, custom_among
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, Measure
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InputError
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.steady import estimate_steady
from jaxcd.model.model import Model, check_model
from jaxcd.needs import Need
from jaxcd.network.graph import Nodes
from jaxcd.parameters import note_no_effect
from jaxcd.policies.built_in import as_policy
from jaxcd.policies.stored import demand_names
from jaxcd.questions import arguments, commands, notices
from jaxcd.questions.arguments import Bound
from jaxcd.questions.regions import shared_requirements, with_region
from jaxcd.questions.session import FilePath, RunOptions, Scheduler, carry_out
from jaxcd.questions.sweep_points import (
    Grid,
    runs_to_share,
    with_causes,
    with_losses,
    without_a_run,
)
from jaxcd.results import datasets
from jaxcd.results.focus import with_values_of
from jaxcd.results.provenance import describe, policy_record
from jaxcd.search.problem import Problem
from jaxcd.search.requirements import Requirements, bound_names

_POINTS_AT_ONCE = 64  # since the error of an objective needs all of a point's sums

_Objective = tuple[float, float]  # with its standard error


@commands.SWEEP.documents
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
    users: Nodes | None = None,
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
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: bool = True,
    threads: int | None = None,
    block_size: int | None = None,
    scheduler: Scheduler | None = None,
    **axes: Any,
) -> xr.Dataset:
    """Find the steady state at every combination of the listed values.

    Each point has the numbers that `steady_state` gives for it with the same seed.

    Args:
        objective: "sum" (default) for the sum of the metric, "log" for the sum of its logarithms,
            or "min" for the worst. Or a JAX function to maximize: of the arrays (v, k) over all
            nodes, or of the measures that its arguments name, such as (service, wait).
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
    grid = Grid(model, axes)
    objective = "sum" if objective is None and weights is not None else objective
    requirements = None
    if bounds or any(x is not None for x in (users, metric, objective)):
        requirements = _requirements(grid, users, metric, bounds, custom)
    plain = checks.choice("estimator", estimator, arguments.AVERAGES) == "plain"
    burn, length = arguments.in_slots(grid.base, burn_in=burn_in, slots=slots)
    budget = Budget(
        tolerance,
        samples,
        burn,
        length,
        max_work,
        relative_tolerance,
        requirements.users if requirements else None,
        plain,
        requirements.metric if requirements and metric else None,
    )
    budget.tolerance_for(grid.base)  # refuses a wrong unit before any work
    scan = _Scan(grid, budget, seed, measures, pairs, requirements, objective, weights, strict)
    return carry_out(scan.attributes, options, scan.run, time_limit=time_limit)


def _requirements(
    grid: Grid,
    users: Nodes | None,
    metric: str | None,
    bounds: dict[str, Bound],
    custom: list[CustomMeasure],
) -> Requirements:
    base = grid.base
    demands = [tuple(pair) for pair in demand_names(base.network, base.demands)]
    clock = grid.labels.get("slot_time", base.slot_time)
    users = "all" if users is None else users
    found = shared_requirements(grid.networks, demands, users, metric or "v", bounds, clock, custom)
    found.check_limits()
    return found


class _Scan:
    """The runs at a grid's points, and their result."""

    def __init__(
        self,
        grid: Grid,
        budget: Budget,
        seed: int,
        measures: list[Measure],
        pairs: Nodes | None,
        requirements: Requirements | None,
        objective: str | Callable[..., ArrayLike] | None,
        weights: ArrayLike | None,
        strict: bool,
    ) -> None:
        self._grid, self._budget, self._seed = grid, budget, seed
        self._requirements, self._strict = requirements, strict
        self._has_own_objective = callable(objective)
        self._measure_sets = [
            arguments.measure_set_of(each, measures, pairs, requirements)
            for each in grid.models or [grid.base]
        ]
        self._problems: list[Problem] = []
        if requirements and objective is not None:
            unbounded = dataclasses.replace(requirements, minimums=())
            first = Problem(grid.base, unbounded, objective, weights)
            self._problems = [first.for_point(each.model) for each in self._measure_sets]
            self._measure_sets = list(map(_measuring_also, self._measure_sets, self._problems))
        grid.check_names(
            ["tied", "best", *(x.name for each in self._measure_sets for x in each.measures)]
        )
        asked = [*measures, *(requirements.measures if requirements else ())]
        by_node = pairs is not None or any(x.over not in (DEMANDS, CHANNELS) for x in asked)
        self._is_about_nodes = by_node or self._has_own_objective
        self.attributes = describe("sweep", grid.base, seed, **self._settings())

    def _settings(self) -> dict[str, object]:
        """Their order is part of the run_id."""
        grid, axes = self._grid, dict(self._grid.axes)
        settings: dict[str, object] = {
            **self._budget.settings,
            **arguments.measure_settings(*self._measure_sets),
            "axes": axes,
        }
        if grid.cuts:
            axes["cut"], settings["cuts"] = list(grid.cuts), grid.cuts
        if self._requirements:
            settings |= self._requirements.settings | {"strict": self._strict}
        if self._problems:
            first = self._problems[0]
            settings |= {"objective": first.record, "weights": first.weights}
        if "network" in axes:
            axes["network"] = grid.labels["network"]
            settings["networks"] = dict(zip(axes["network"], grid.axes["network"], strict=True))
        if "network" in axes or any(as_policy(x.policy).q is not None for x in grid.models):
            given = grid.axes | grid.fixed
            settings["from_columns"] = [x for x in grid.model.left_to_network() if x not in given]
        settings |= _own_policies(grid.models)
        if self._budget.plain:
            settings["estimator"] = "plain"
        return settings

    def run(self, runner: Runner) -> xr.Dataset:
        grid, requirements = self._grid, self._requirements
        self._give_notices()
        uncut = grid.uncut_models()
        # A cut that spares the demands needs no run, unless the question is about nodes.
        stand_ins = {} if self._is_about_nodes else runs_to_share(uncut)
        estimates, objectives = self._sharing_runs(stand_ins, runner)
        result = self._dataset(estimates, objectives, uncut)
        result.attrs["problem"] = _problem(grid, estimates, uncut)
        if grid.cuts:
            simulated = [isinstance(x, Model) and x not in stand_ins for x in grid.points]
            result["simulated"] = tuple(grid.axes), np.reshape(simulated, grid.shape)
            result = with_losses(with_causes(result, grid.points))
        return with_region(result, requirements, self._strict) if requirements else result

    def _give_notices(self) -> None:
        grid, requirements = self._grid, self._requirements
        if self._strict:
            note_no_effect(["strict"], {Need.REGION: requirements})
        if requirements:
            notices.idle_users(grid.base.network, requirements, self._has_own_objective)
        shown = [x for x in grid.shown_points() if isinstance(x, Model)]
        notices.before(shown, notices.granted_by(*self._measure_sets))

    def _sharing_runs(
        self, stand_ins: dict[Model, Model], runner: Runner
    ) -> tuple[list[Estimate], list[_Objective]]:
        """For each valid point. One that has a stand-in takes the numbers of that one's run."""
        models = self._grid.models
        run = [i for i, x in enumerate(models) if x not in stand_ins]
        found, objectives = self._estimates(run, runner)
        notices.after(found, self._budget)
        number = {models[i]: position for position, i in enumerate(run)}
        sources = [number[stand_ins.get(x, x)] for x in models]
        estimates = [
            without_a_run(own, found[i]) if x in stand_ins else found[i]
            for x, own, i in zip(models, self._measure_sets, sources, strict=False)
        ]
        return estimates, [objectives[i] for i in sources] if objectives else []

    def _estimates(
        self, points: list[int], runner: Runner
    ) -> tuple[list[Estimate], list[_Objective]]:
        """With each one's objective, if there is an objective."""
        measure_sets = [self._measure_sets[i] for i in points]
        if not self._problems:
            return estimate_steady(measure_sets, self._budget, self._seed, runner), []
        estimates: list[Estimate] = []
        objectives: list[_Objective] = []
        for start in range(0, len(points), _POINTS_AT_ONCE):
            some = measure_sets[start : start + _POINTS_AT_ONCE]
            for each in estimate_steady(some, self._budget, self._seed, runner, keep_means=True):
                objectives.append(self._problems[points[len(objectives)]].judge(each))
                estimates.append(each._replace(means={}))
        return estimates, objectives

    def _dataset(
        self, estimates: list[Estimate], objectives: list[_Objective], uncut: dict[Model, Model]
    ) -> xr.Dataset:
        grid, points, dims = self._grid, self._grid.points, tuple(self._grid.axes)
        valid, found = np.array([isinstance(point, Model) for point in points]), iter(estimates)
        entries = [next(found) if x else None for x in valid]
        nodes = list(dict.fromkeys(name for network in grid.networks for name in network.nodes))
        result = datasets.of_estimates(entries, grid.labels, nodes).assign_attrs(self.attributes)
        result["valid"] = dims, valid.reshape(grid.shape)
        if "cutoff" not in grid.axes:
            cutoffs = [getattr(point, "cutoff", 0) for point in points]
            single = [np.nan if np.ndim(x) else x for x in cutoffs]
            result["cutoff"] = dims, np.reshape(single, grid.shape)
        # A cut sets p_gen to 0, which makes that no parameter of the point.
        result = with_values_of(
            result, [uncut[x] if isinstance(x, Model) else None for x in points]
        )
        if self._problems:
            values = np.full((len(points), 2), np.nan)
            values[valid] = np.reshape(objectives, (-1, 2))
            result["objective"] = dims, values[:, 0].reshape(grid.shape)
            result["objective_se"] = dims, values[:, 1].reshape(grid.shape)
        return result


def _measuring_also(own: MeasureSet, problem: Problem) -> MeasureSet:
    """What an objective of the user's own reads, too."""
    read = problem.measure_set
    if read.chosen and own.chosen not in ([], read.chosen):
        raise InputError("with an objective that reads pairs, give no other pairs to measure")
    return MeasureSet(own.model, [*own.measures, *read.measures], own.chosen or read.chosen)


def _own_policies(models: list[Model]) -> dict[str, str]:
    """A digest of the points' policies, unless all are built in."""
    known: Known = {}
    records = [policy_record(model, known) for model in models]
    if all(isinstance(record, str) for record in records):
        return {}
    return {"policies": hashlib.sha256(json.dumps(records).encode()).hexdigest()[:16]}


def _problem(grid: Grid, estimates: list[Estimate], uncut: dict[Model, Model]) -> str:
    """A point has not converged if the one that it is compared with has not."""
    points = grid.shown_points()
    own = {x: each.problem for x, each in zip(grid.models, estimates, strict=True)}
    causes = [own[x] or own[uncut[x]] for x in points if isinstance(x, Model)]
    kinds: dict[str, Sequence[object]] = {
        "have no valid cutoff": [point for point in points if not isinstance(point, Model)],
        "have not converged": [cause for cause in causes if cause],
    }
    return "; ".join(
        f"{len(x)} of {len(points)} points {kind} (the first: {x[0]})"
        for kind, x in kinds.items()
        if x
    )
