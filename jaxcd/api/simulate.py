"""The steady state and the way to it."""

from collections.abc import Iterable
from typing import Unpack

import numpy as np
import xarray as xr

from jaxcd.api.measures import extras_of, measure_settings, paired_names
from jaxcd.api.session import RunOptions, carry_out
from jaxcd.base import checks
from jaxcd.base.errors import InputError
from jaxcd.estimates import traces
from jaxcd.estimates.steady import Budget, Extras, estimate_steady
from jaxcd.model.model import Model, check_model
from jaxcd.network.graph import Nodes
from jaxcd.results import datasets
from jaxcd.results.provenance import describe, model_of
from jaxcd.running.runner import Runner
from jaxcd.running.tracing import Trace

DEFAULT_SAMPLES = 10_000


def steady_state(
    model: Model,
    tolerance: float | None = None,
    seed: int = 0,
    *,
    samples: int | None = None,
    burn_in: int | None = None,
    slots: int | None = None,
    max_work: float | None = None,
    measure: str | Iterable[str] = (),
    pairs: Nodes | None = None,
    estimator: str = "average",
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The steady-state `v` and `k` of each node, with standard errors and `converged`.

    It runs until two standard errors of v are within `tolerance` (0.01) at every node, or for
    at most `max_work` sample-slots. Or it takes a fixed budget: `samples` runs, each averaged
    over `slots` slots after `burn_in`.

    `measure` adds "served", "fidelity" or "pairs"; `pairs` names the nodes whose pairs to
    measure. `estimator="last-slot"` is the paper's: the mean after `slots` (10·cutoff) slots.
    """
    check_model(model)
    seed, network = checks.seed_value(seed), model.network
    extras = extras_of(network, measure, pairs)
    last_slot = checks.choice("estimator", estimator, ("average", "last-slot")) == "last-slot"
    if last_slot:
        if (tolerance, burn_in, max_work) != (None,) * 3 or extras != Extras():
            raise InputError("the last-slot estimator takes only samples and slots")
        samples = DEFAULT_SAMPLES if samples is None else samples
        slots = 10 * model.cutoff if slots is None else slots
    budget = Budget(tolerance, samples, burn_in, slots, max_work)
    paired = paired_names(network, extras)

    def work(runner: Runner) -> xr.Dataset:
        if last_slot:
            assert budget.samples and budget.slots
            estimate = traces.estimate_last_slot(model, budget.samples, budget.slots, seed, runner)
        else:
            [estimate] = estimate_steady([model], budget, seed, runner, [extras])
        result = datasets.of_estimates(
            [(estimate, network.nodes, paired)], {}, network.nodes, paired
        )
        return result.assign_attrs(
            problem=estimate.problem and f"not converged: {estimate.problem}"
        )

    settings = vars(budget) | {"estimator": estimator} | measure_settings(extras, paired)
    return carry_out(describe("steady_state", model, seed, **settings), options, work)


def evolve(
    model: Model,
    samples: int = DEFAULT_SAMPLES,
    slots: int | None = None,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """`v` and `k` with their standard errors after each slot, from a network with no links.

    `slots` is 10·cutoff by default. The first row is after slot 1.
    """
    check_model(model)
    seed, samples = checks.seed_value(seed), checks.count("samples", samples, 2)
    recipe = Trace(checks.count("slots", 10 * model.cutoff if slots is None else slots))

    def work(runner: Runner) -> xr.Dataset:
        trace = traces.estimate_trace(model, recipe, samples, seed, runner)
        return datasets.of_trace(trace, model.network.nodes, first_slot=1).assign(samples=samples)

    return carry_out(
        describe("evolve", model, seed, samples=samples, slots=recipe.slots), options, work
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
    for name, bound in traces.largest_values(model).items():
        means = trace[name].transpose("slot", "node").values
        start, widening = traces.algorithm_2(
            means, bound[rows], int(np.max(trace["samples"].values)), window, widest
        )
        result[f"{name}_start"] = "node", start + int(trace["slot"][0]) - 1
        result[f"{name}_widening"] = "node", widening
    return result
