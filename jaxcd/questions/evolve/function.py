"""The measures after each slot, and the paper's test for the start of the steady state."""

from __future__ import annotations

import numpy as np

from jaxcd import checks
from jaxcd.engine.measures.catalogue import Asked
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InputError
from jaxcd.estimates import traces
from jaxcd.estimates.traces import DEFAULT_SAMPLES
from jaxcd.lazy import xr
from jaxcd.model.model import Model, check_model
from jaxcd.network.graph import Nodes
from jaxcd.questions import arguments, notices
from jaxcd.questions.evolve import COMMAND
from jaxcd.questions.session import FilePath, RunOptions, Scheduler, carry_out
from jaxcd.results import datasets
from jaxcd.results.provenance import describe, model_of


@COMMAND.documents
def evolve(
    model: Model,
    samples: int = DEFAULT_SAMPLES,
    slots: int | str | None = None,
    seed: int = 0,
    *,
    measure: Asked = (),
    pairs: Nodes | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: bool = True,
    threads: int | None = None,
    block_size: int | None = None,
    scheduler: Scheduler | None = None,
) -> xr.Dataset:
    """Follow the measures slot by slot, starting from a network with no links.

    Args:

    Returns:
        A dataset with the measures of `steady_state` and their standard errors, over the further
        dimension `slot`. The first row is after slot 1. If a row for each slot would pass the limit
        of 20 million values, about 2,000 rows are spread evenly up to the last slot. With a
        measure of your own, the limits are 10,000 rows and half a million values.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:3"))
        >>> dict(jaxcd.evolve(model, samples=100, slots=5).v.sizes)
        {'slot': 5, 'node': 3}
    """
    options = RunOptions(out, overwrite, progress, threads, block_size, scheduler)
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
    """Find the slot at which each node's steady state starts, by the paper's Algorithm 2.

    Args:
        trace: a result of `evolve`.
        window: the slots at the end of the trace that must be steady (default: 2 cutoffs).
        max_widening: the largest factor by which the algorithm's bound b may be widened before it
            gives up (default: 4).

    Returns:
        A dataset over `node` with the slots `v_start` and `k_start`, and the factors `v_widening`
        and `k_widening` by which b had to be widened. They are NaN where the algorithm gives up.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.steady_start(jaxcd.evolve(model)).v_start  # doctest: +SKIP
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
