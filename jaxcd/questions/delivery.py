"""The time until two nodes first share a link."""

from __future__ import annotations

import numpy as np
import xarray as xr

from jaxcd import checks
from jaxcd.engine.measures.quantiles import SHARES
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InputError
from jaxcd.estimates.causes import not_converged
from jaxcd.estimates.first_passage import Deliveries, estimate_delivery
from jaxcd.model import requests
from jaxcd.model.model import Model, check_model
from jaxcd.needs import Need
from jaxcd.network.graph import Pair
from jaxcd.planning.obstacles import obstacles
from jaxcd.questions import commands, notices
from jaxcd.questions.session import FilePath, RunOptions, Scheduler, carry_out
from jaxcd.results import datasets
from jaxcd.results.provenance import describe

DEFAULT_RELATIVE_TOLERANCE = 0.01
_MOST_POINTS = 1000


@commands.DELIVERY.documents
def delivery_time(
    model: Model,
    between: Pair | str,
    *,
    request_size: int | None = None,
    relative_tolerance: float | None = None,
    samples: int | None = None,
    max_work: float | None = None,
    time_limit: float | str | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: bool = True,
    threads: int | None = None,
    block_size: int | None = None,
    scheduler: Scheduler | None = None,
) -> xr.Dataset:
    """Find the first slot, counted from 1, in which two nodes of an empty network share a link.

    Args:
        request_size: the number of links that the two nodes must share at once. It replaces the
            model's (default: the model's, which is 1 unless it was given).

    Returns:
        A dataset with the mean `time` in slots and `time_se`, `time_quantile` over `share`, the
        share `delivered` by each `slot`, and with noise the link's mean `fidelity`. If the work
        runs out, the samples that are `undelivered` count with the time that they ran for. The mean
        is then a lower bound, and `converged` is false.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:3"), q=1, p_gen=1)
        >>> float(jaxcd.delivery_time(model, (0, 2), samples=10).time)
        1.0
    """
    options = RunOptions(out, overwrite, progress, threads, block_size, scheduler)
    check_model(model)
    if request_size is not None:
        model = model.replace(request_size=request_size)
    seed, network = checks.seed_value(seed), model.network
    pair = network.pair(between)
    names = [network.nodes[node] for node in pair]
    if cause := obstacles(model, np.array([pair]))[0]:
        raise InputError(f"{' and '.join(names)} can never share a usable link: {cause}")
    size = requests.size_between(model, pair)
    requests.check_size(model, pair, size)
    if samples is not None and relative_tolerance is not None:
        raise InputError("give either a relative tolerance or samples; got both")
    if samples is None:
        given = DEFAULT_RELATIVE_TOLERANCE if relative_tolerance is None else relative_tolerance
        relative_tolerance = checks.number("relative_tolerance", given, checks.POSITIVE)
    else:
        samples = checks.count("samples", samples, 2, 10**8)
    max_work = None if max_work is None else checks.number("max_work", max_work, checks.POSITIVE)

    def work(runner: Runner) -> xr.Dataset:
        notices.before([model], [Need.FIDELITY_READ, Need.DELIVERY])
        found = estimate_delivery(model, pair, relative_tolerance, samples, max_work, seed, runner)
        problem = not_converged(found.problem)
        return (
            _labelled(found)
            .assign_coords(node=datasets.names(network.nodes))
            .assign_attrs(problem=problem)
        )

    settings = {
        "between": names,
        "relative_tolerance": relative_tolerance,
        "samples": samples,
        "max_work": max_work,
    } | ({"request_size": size} if size > 1 else {})
    return carry_out(
        describe("delivery", model, seed, **settings), options, work, time_limit=time_limit
    )


def _labelled(found: Deliveries) -> xr.Dataset:
    times = np.sort(found.times)
    last = times[np.isfinite(times)].max(initial=1) if np.isfinite(times[-1]) else found.limit
    slots = np.unique(np.linspace(1, last, _MOST_POINTS).round()).astype(np.int64)
    quantiles = np.quantile(times, SHARES, method="inverted_cdf")
    variables = {
        "time": found.time,
        "time_se": found.time_se,
        "time_quantile": ("share", np.where(np.isfinite(quantiles), quantiles, np.nan)),
        "delivered": ("slot", np.searchsorted(times, slots, "right") / len(times)),
        "samples": len(times),
        "undelivered": int(np.isinf(times).sum()),
        "converged": not found.problem,
    }
    if found.fidelity is not None:
        variables["fidelity"], variables["fidelity_se"] = found.fidelity
    return xr.Dataset(variables, {"share": SHARES, "slot": slots})
