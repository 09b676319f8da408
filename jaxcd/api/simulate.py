"""The steady state and the way to it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Unpack

import numpy as np

from jaxcd.api import arguments, notices
from jaxcd.api.session import RunOptions, carry_out
from jaxcd.base import checks
from jaxcd.base.effects import note_no_effect
from jaxcd.base.errors import InputError
from jaxcd.base.late import xr
from jaxcd.base.needs import Need
from jaxcd.estimates import traces
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.steady import estimate_steady
from jaxcd.measures.definition import NODES
from jaxcd.model.model import Model, check_model
from jaxcd.network.graph import Nodes
from jaxcd.results import datasets
from jaxcd.results.provenance import describe, model_of
from jaxcd.running.runner import Runner

DEFAULT_SAMPLES = 10_000


def steady_state(
    model: Model,
    tolerance: float | str | None = None,
    seed: int = 0,
    *,
    metric: str | None = None,
    relative_tolerance: float | None = None,
    users: Nodes | None = None,
    samples: int | None = None,
    burn_in: int | str | None = None,
    slots: int | str | None = None,
    max_work: float | None = None,
    measure: str | Iterable[str] = (),
    pairs: Nodes | None = None,
    estimator: str = "average",
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The steady-state `v` and `k` of each node, with standard errors and `converged`.

    With demands, it also has each one's `rate`, `service` and `wait`, and given `f_new` and
    `coherence_time` its `demand_fidelity` and `key_rate`.

    It runs until two standard errors are within `tolerance` (0.01) for every v and share served;
    or within `relative_tolerance` times the share served, or without demands the v of the
    `users`; or for at most `max_work` sample-slots. Or it takes a fixed budget: `samples` runs,
    each averaged over `slots` slots after `burn_in`.

    Given a `metric`, both tolerances and the notices are about that alone. The `tolerance` of a
    rate or a wait may carry a unit, and is by default 1% of the requests or 5% of the wait.

    `measure` adds "served", "fidelity", "load" or "pairs"; `pairs` names the nodes whose pairs to
    measure. The "average" `estimator` cuts the noise of the time average where it can, "plain"
    does not, and "last-slot" is the paper's: the mean after `slots` slots, by default
    10·cutoff or as many as the queues take to settle.
    """
    check_model(model)
    seed = checks.seed_value(seed)
    asked = None if metric is None else arguments.requirements_of(model, "all", metric, {})
    measure_set = arguments.measure_set_of(model, measure, pairs, asked)
    last_slot = (
        checks.choice("estimator", estimator, (*arguments.AVERAGES, "last-slot")) == "last-slot"
    )
    may_go_on = last_slot and slots is None and model.queue > 0
    if last_slot:
        if (
            (tolerance, relative_tolerance, burn_in, max_work) != (None,) * 4
            or measure
            or pairs is not None
        ):
            raise InputError("the last-slot estimator takes only samples and slots")
        samples = DEFAULT_SAMPLES if samples is None else samples
        slots = 10 * model.cutoff if slots is None else slots
    burn, length = arguments.in_slots(model, burn_in=burn_in, slots=slots)
    budget = Budget(
        tolerance,
        samples,
        burn,
        length,
        max_work,
        relative_tolerance,
        arguments.user_names(model, users),
        estimator == "plain",
        asked.metric if asked else None,
    )
    budget.tolerance_for(model)  # refuses a wrong unit before any work

    def work(runner: Runner) -> xr.Dataset:
        by_node = asked is not None and asked.metric.over is NODES
        relative_v = relative_tolerance and not asked and model.demands is None
        if budget.users and model.network.users(budget.users) != model.network.users("all"):
            note_no_effect(["users"], {Need.BY_NODE: by_node, Need.RELATIVE_V: relative_v})
        notices.before([model], notices.granted_by(measure_set))
        if last_slot:
            assert budget.samples and budget.slots
            estimate = traces.estimate_last_slot(
                measure_set, budget.samples, budget.slots, seed, runner, may_go_on
            )
        else:
            [estimate] = estimate_steady([measure_set], budget, seed, runner)
        notices.after([estimate], budget)
        problem = estimate.problem and f"not converged: {estimate.problem}"
        return datasets.of_estimates([estimate], {}).assign_attrs(problem=problem)

    settings = budget.settings | {"estimator": estimator} | arguments.measure_settings(measure_set)
    settings |= {"slots": None} if may_go_on else {}
    return carry_out(describe("steady_state", model, seed, **settings), options, work)


def evolve(
    model: Model,
    samples: int = DEFAULT_SAMPLES,
    slots: int | str | None = None,
    seed: int = 0,
    *,
    measure: str | Iterable[str] = (),
    pairs: Nodes | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The measures of `steady_state` after each slot, from a network with no links.

    `slots` is 10·cutoff by default. The first row is after slot 1; but where a row for each slot
    would pass the limit of a trace, about 2,000 rows are spread evenly up to the last.
    """
    check_model(model)
    seed, samples = checks.seed_value(seed), checks.count("samples", samples, 2)
    measure_set = arguments.measure_set_of(model, measure, pairs, averages_only=True)
    [length] = arguments.in_slots(model, slots=slots)
    length = checks.count("slots", 10 * model.cutoff if length is None else length)
    recipe = traces.trace_up_to(measure_set, length)

    def work(runner: Runner) -> xr.Dataset:
        notices.before([model], notices.granted_by(measure_set))
        trace = traces.estimate_trace(measure_set, recipe, samples, seed, runner)
        return datasets.of_trace(measure_set, trace, recipe.slots).assign(samples=samples)

    further = {name: x for name, x in arguments.measure_settings(measure_set).items() if x}
    return carry_out(
        describe("evolve", model, seed, samples=samples, slots=length, **further), options, work
    )


def steady_start(
    trace: xr.Dataset, window: int | None = None, max_widening: float = traces.DEFAULT_WIDENING
) -> xr.Dataset:
    """The paper's Algorithm 2, on a result of `evolve`.

    Gives `v_start` and `k_start`, the slot at which each node's steady state starts, and
    `v_widening` and `k_widening`, the factor that b had to be widened by, up to `max_widening`.
    They are NaN where it aborts. `window` is 2·cutoff by default.
    """
    if "slot" not in trace.dims:
        raise InputError("steady_start needs a result of evolve")
    model = model_of(trace, policy="srs")
    window = checks.count("window", 2 * model.cutoff if window is None else window)
    widest = checks.number(
        "max_widening",
        max_widening,
        checks.Domain("from 1 to 10^6", lambda x: (x >= 1) & (x <= 1e6)),
    )
    trace = trace if "node" in trace.dims else trace.expand_dims("node")
    rows = [model.network.index(name) for name in trace["node"].values]
    result = xr.Dataset(coords={"node": trace["node"]})
    slots = trace["slot"].values
    every = int(slots[1] - slots[0]) if len(slots) > 1 else 1
    for name, bound in traces.largest_values(model).items():
        means = trace[name].transpose("slot", "node").values
        start, widening = traces.algorithm_2(
            means, bound[rows], int(np.max(trace["samples"].values)), -(-window // every), widest
        )
        result[f"{name}_start"] = "node", slots[0] + (start - 1) * every
        result[f"{name}_widening"] = "node", widening
    return result
