"""The time until two nodes first share a link."""

from typing import Unpack

import numpy as np
import xarray as xr

from jaxcd.api import notices
from jaxcd.api.session import RunOptions, carry_out
from jaxcd.base import checks
from jaxcd.base.errors import InputError
from jaxcd.base.needs import Need
from jaxcd.estimates.delivery import Deliveries, estimate_delivery
from jaxcd.model.model import Model, check_model
from jaxcd.network.graph import Pair
from jaxcd.planning.obstacles import obstacles
from jaxcd.results import datasets
from jaxcd.results.provenance import describe
from jaxcd.running.runner import Runner

DEFAULT_RELATIVE_TOLERANCE = 0.01
_SHARES = [0.05, 0.25, 0.5, 0.75, 0.95, 0.99]
_MOST_POINTS = 1000


def delivery_time(
    model: Model,
    between: Pair | str,
    *,
    relative_tolerance: float | None = None,
    samples: int | None = None,
    max_work: float | None = None,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The first slot, counted from 1, in which two nodes of an empty network share a link.

    It gives the mean `time` with `time_se`, `time_quantile`, the share `delivered` by each `slot`,
    and given `f_new` and `coherence_time` the link's mean `fidelity`. It runs until two standard
    errors are within `relative_tolerance` (0.01) times the mean, or takes a number of `samples`.

    If `max_work` sample-slots do not suffice, the samples that are `undelivered` count with the
    time that they ran for. The mean is then a lower bound, and `converged` is false.
    """
    check_model(model)
    seed, network = checks.seed_value(seed), model.network
    pair = network.pair(between)
    names = [network.nodes[node] for node in pair]
    if cause := obstacles(model, np.array([pair]))[0]:
        raise InputError(f"{' and '.join(names)} can never share a usable link: {cause}")
    if samples is not None and relative_tolerance is not None:
        raise InputError("give either a relative tolerance or samples; got both")
    if samples is None:
        given = DEFAULT_RELATIVE_TOLERANCE if relative_tolerance is None else relative_tolerance
        relative_tolerance = checks.number("relative_tolerance", given, checks.POSITIVE)
    else:
        samples = checks.count("samples", samples, 2, 10**8)
    max_work = None if max_work is None else checks.number("max_work", max_work, checks.POSITIVE)

    def work(runner: Runner) -> xr.Dataset:
        notices.before([model], [Need.FIDELITY_READ])
        found = estimate_delivery(model, pair, relative_tolerance, samples, max_work, seed, runner)
        problem = found.problem and f"not converged: {found.problem}"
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
    }
    return carry_out(describe("delivery", model, seed, **settings), options, work)


def _labelled(found: Deliveries) -> xr.Dataset:
    times = np.sort(found.times)
    last = times[np.isfinite(times)].max(initial=1) if np.isfinite(times[-1]) else found.limit
    slots = np.unique(np.linspace(1, last, _MOST_POINTS).round()).astype(np.int64)
    quantiles = np.quantile(times, _SHARES, method="inverted_cdf")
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
    return xr.Dataset(variables, {"share": _SHARES, "slot": slots})
