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
from jaxcd.engine.measures.custom import custom_among
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InfeasibleError, InputError
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.causes import Cause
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
from jaxcd.search.requirements import bound_names

_POINTS_AT_ONCE = 64  # since the error of an objective needs all of a point's sums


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
    objective: str | Callable[..., Any] | None = None,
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
    points, networks = grid.points, grid.networks
    models = [point for point in points if isinstance(point, Model)]
    # The stored model is the first valid point; `model_of` puts in the values of any other.
    base = models[0] if models else model
    objective = "sum" if objective is None and weights is not None else objective
    requirements = None
    if bounds or any(x is not None for x in (users, metric, objective)):
        demands = [tuple(pair) for pair in demand_names(base.network, base.demands)]
        clock = grid.labels.get("slot_time", base.slot_time)
        requirements = shared_requirements(
            networks,
            demands,
            "all" if users is None else users,
            metric or "v",
            bounds,
            clock,
            custom,
        )
        requirements.check_limits()
    plain = checks.choice("estimator", estimator, arguments.AVERAGES) == "plain"
    burn, length = arguments.in_slots(base, burn_in=burn_in, slots=slots)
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
    budget.tolerance_for(base)  # refuses a wrong unit before any work
    measure_sets = [
        arguments.measure_set_of(each, measures, pairs, requirements) for each in models or [model]
    ]
    problems: list[Problem] = []
    if requirements and objective is not None:
        first = Problem(base, dataclasses.replace(requirements, minimums=()), objective, weights)
        problems = [first.for_point(each.model) for each in measure_sets]
        measure_sets = list(map(_measuring_also, measure_sets, problems))
    grid.check_names(["tied", "best", *(x.name for each in measure_sets for x in each.measures)])
    # A cut that spares the demands needs no run, unless the question is about nodes.
    asked = [*measures, *(requirements.measures if requirements else ())]
    for_demands = pairs is None and not callable(objective)
    for_demands &= all(x.over in (DEMANDS, CHANNELS) for x in asked)

    def work(runner: Runner) -> xr.Dataset:
        note_no_effect(["strict"] * bool(strict), {Need.REGION: requirements})
        if requirements:
            notices.idle_users(base.network, requirements, callable(objective))
        uncut, shown = grid.uncut_models(), grid.shown_points()
        valid_shown = [x for x in shown if isinstance(x, Model)]
        notices.before(valid_shown, notices.granted_by(*measure_sets))
        stand_ins = runs_to_share(uncut) if for_demands else {}
        estimates, objectives = _sharing_runs(
            measure_sets[: len(models)], problems, stand_ins, models, budget, seed, runner
        )
        valid = np.array([isinstance(point, Model) for point in points])
        found, dims = iter(estimates), tuple(grid.axes)
        entries = [next(found) if x else None for x in valid]
        nodes = list(dict.fromkeys(name for network in networks for name in network.nodes))
        result = datasets.of_estimates(entries, grid.labels, nodes).assign_attrs(attributes)
        result["valid"] = dims, valid.reshape(grid.shape)
        if "cutoff" not in grid.axes:
            cutoffs = [getattr(point, "cutoff", 0) for point in points]
            result["cutoff"] = dims, np.reshape(cutoffs, grid.shape)
        # A cut sets p_gen to 0, which makes that no parameter of the point.
        result = with_values_of(
            result, [uncut[x] if isinstance(x, Model) else None for x in points]
        )
        for side, name in enumerate(("objective", "objective_se") if problems else ()):
            values = np.full(len(points), np.nan)
            values[valid] = [each[side] for each in objectives]
            result[name] = dims, values.reshape(grid.shape)
        unmet = {x: each.problem for x, each in zip(models, estimates, strict=True)}
        result.attrs["problem"] = _problem(
            shown, [unmet[x] or unmet[uncut[x]] for x in valid_shown]
        )
        if grid.cuts:
            simulated = valid & [x not in stand_ins for x in points]
            result["simulated"] = dims, simulated.reshape(grid.shape)
            result = with_losses(with_causes(result, points))
        return with_region(result, requirements, strict) if requirements else result

    settings = budget.settings | arguments.measure_settings(*measure_sets)
    settings["axes"] = grid.axes | {
        name: grid.labels[name] for name in grid.axes.keys() & {"network"}
    }
    if grid.cuts:
        settings["axes"]["cut"], settings["cuts"] = list(grid.cuts), grid.cuts
    if requirements:
        settings |= requirements.settings | {"strict": strict}
    if problems:
        settings |= {"objective": problems[0].record, "weights": problems[0].weights}
    if "network" in grid.axes:
        settings["networks"] = dict(zip(grid.labels["network"], grid.axes["network"], strict=True))
    if "network" in grid.axes or any(as_policy(each.policy).q is not None for each in models):
        settings["from_columns"] = [x for x in model.left_to_network() if x not in axes]
    settings |= _own_policies(models) | ({"estimator": estimator} if plain else {})
    attributes = describe("sweep", base, seed, **settings)
    return carry_out(attributes, options, work, time_limit=time_limit)


def _measuring_also(own: MeasureSet, problem: Problem) -> MeasureSet:
    """What an objective of the user's own reads, too."""
    read = problem.measure_set
    if read.chosen and own.chosen not in ([], read.chosen):
        raise InputError("with an objective that reads pairs, give no other pairs to measure")
    return MeasureSet(own.model, [*own.measures, *read.measures], own.chosen or read.chosen)


def _sharing_runs(
    measure_sets: list[MeasureSet],
    problems: list[Problem],
    stand_ins: dict[Model, Model],
    models: list[Model],
    budget: Budget,
    seed: int,
    runner: Runner,
) -> tuple[list[Estimate], list[tuple[float, float]]]:
    """As `_estimates`, but a model that has a stand-in takes the numbers of that one's run."""
    run = [i for i, x in enumerate(models) if x not in stand_ins]
    estimates, objectives = _estimates(
        [measure_sets[i] for i in run],
        problems and [problems[i] for i in run],
        budget,
        seed,
        runner,
    )
    notices.after(estimates, budget)
    number = {models[i]: position for position, i in enumerate(run)}
    sources = [number[stand_ins.get(x, x)] for x in models]
    return [
        without_a_run(own, estimates[i]) if x in stand_ins else estimates[i]
        for x, own, i in zip(models, measure_sets, sources, strict=True)
    ], objectives and [objectives[i] for i in sources]


def _estimates(
    measure_sets: list[MeasureSet],
    problems: list[Problem],
    budget: Budget,
    seed: int,
    runner: Runner,
) -> tuple[list[Estimate], list[tuple[float, float]]]:
    """With each one's objective and its error, if there is an objective."""
    if not problems:
        return estimate_steady(measure_sets, budget, seed, runner), []
    estimates: list[Estimate] = []
    objectives: list[tuple[float, float]] = []
    for start in range(0, len(measure_sets), _POINTS_AT_ONCE):
        some = measure_sets[start : start + _POINTS_AT_ONCE]
        for each in estimate_steady(some, budget, seed, runner, keep_means=True):
            objectives.append(problems[len(objectives)].judge(each))
            estimates.append(each._replace(means={}))
    return estimates, objectives


def _own_policies(models: list[Model]) -> dict[str, str]:
    """A digest of the points' policies, unless all are built in."""
    known: Known = {}
    records = [policy_record(model, known) for model in models]
    if all(isinstance(record, str) for record in records):
        return {}
    return {"policies": hashlib.sha256(json.dumps(records).encode()).hexdigest()[:16]}


def _problem(points: Sequence[Model | InfeasibleError], problems: list[Cause | None]) -> str:
    kinds: dict[str, Sequence[object]] = {
        "have no valid cutoff": [point for point in points if not isinstance(point, Model)],
        "have not converged": [problem for problem in problems if problem],
    }
    return "; ".join(
        f"{len(x)} of {len(points)} points {kind} (the first: {x[0]})"
        for kind, x in kinds.items()
        if x
    )
