"""The measures after each slot, from an empty network on."""

from __future__ import annotations

from jaxcd import checks
from jaxcd.engine.measures.catalogue import Asked
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates import traces
from jaxcd.estimates.traces import DEFAULT_SAMPLES
from jaxcd.lazy import xr
from jaxcd.model.model import Model, check_model
from jaxcd.network.graph import Nodes
from jaxcd.questions import arguments, commands, notices
from jaxcd.questions.session import FilePath, RunOptions, Scheduler, carry_out
from jaxcd.results import datasets
from jaxcd.results.provenance import describe


@commands.EVOLVE.documents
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
    length = checks.count("slots", 10 * model.longest_cutoff if length is None else length)
    recipe = traces.trace_up_to(measure_set, length)

    def work(runner: Runner) -> xr.Dataset:
        notices.before([model], notices.granted_by(measure_set))
        trace = traces.estimate_trace(measure_set, recipe, samples, seed, runner)
        return datasets.of_trace(measure_set, trace, recipe.slots).assign(samples=samples)

    further = {name: x for name, x in arguments.measure_settings(measure_set).items() if x}
    return carry_out(
        describe("evolve", model, seed, samples=samples, slots=length, **further), options, work
    )
