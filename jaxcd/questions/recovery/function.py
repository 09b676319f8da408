"""Recovery from a disruption."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import xarray as xr

from jaxcd import checks
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InputError, option
from jaxcd.estimates.traces import DEFAULT_SAMPLES
from jaxcd.model.model import Model, check_model
from jaxcd.model.timescales import default_burn_in
from jaxcd.network.graph import Nodes, Pair
from jaxcd.network.repeaters import segments
from jaxcd.questions import arguments, notices
from jaxcd.questions.recovery import COMMAND
from jaxcd.questions.recovery.disruption import Outage, Recovery, recover
from jaxcd.questions.session import FilePath, RunOptions, Scheduler, carry_out
from jaxcd.results import datasets
from jaxcd.results.provenance import describe

_SHARE = checks.Domain("a share between 0 and 1, such as 0.05", lambda x: (x > 0) & (x < 1))


@COMMAND.documents
def recovery(
    model: Model,
    users: Nodes = "all",
    *,
    flush: Nodes | None = None,
    down: Iterable[Pair | str] | str | None = None,
    duration: int | str | None = None,
    margin: float = 0.05,
    samples: int = DEFAULT_SAMPLES,
    slots: int | str | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: bool = True,
    threads: int | None = None,
    block_size: int | None = None,
    scheduler: Scheduler | None = None,
) -> xr.Dataset:
    """Disrupt the steady state, and follow the way back to it.

    Args:
        down: pairs of nodes whose channels make no links for a while, or "all". The two ends of a
            fibre that repeaters have split stand for all of its segments.

    Returns:
        A dataset as from `evolve`, in which slot 0 is the last before the disruption, with the
        users' mean v as `users_v`. `recovery_time` counts the slots from the disruption's end until
        that stays within the margin of `steady_users_v`. `recovery_time_low` and `_high` bound it
        by two standard errors of the trace, and `node_recovery_time` is over `node`.

        With demands, `period_rate` and `period_service` are each demand's means over periods of
        several slots. `period` is the last slot of each. `steady_rate` and `steady_service` are
        the values to return to. All four have an `_se`.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.recovery(model, down=[(0, 1)], duration=50).recovery_time  # doctest: +SKIP
    """
    options = RunOptions(out, overwrite, progress, threads, block_size, scheduler)
    check_model(model)
    seed, network = checks.seed_value(seed), model.network
    if (down is None) != (duration is None):
        raise InputError(
            "down and duration go together: which channels, and for how many slots; give both "
            f"{option('down')} and {option('duration')}"
        )
    duration, slots = arguments.in_slots(model, duration=duration, slots=slots)
    if flush is None and down is None:
        flush = "all"
    if isinstance(down, str):
        down = network.channels if down == "all" else [down]
    outage = Outage(
        users=network.users(users),
        flushed=[] if flush is None else network.select(flush),
        down=[channel for pair in down or () for channel in segments(network, pair)],
        duration=0 if duration is None else checks.count("duration", duration, maximum=2**30),
        slots=checks.count("slots", default_burn_in(model) if slots is None else slots),
        margin=checks.number("margin", margin, _SHARE),
    )
    samples = checks.count("samples", samples, 2)

    def work(runner: Runner) -> xr.Dataset:
        notices.before([model])
        found = recover(model, outage, samples, seed, runner)
        problem = _problem(found, outage)
        return (
            datasets.of_trace(found.measure_set, found.trace, found.slots)
            .assign(
                steady_v=("node", found.steady.values["v"]),
                steady_users_v=found.target,
                recovery_time=found.times[0],
                recovery_time_low=found.times[1],
                recovery_time_high=found.times[2],
                node_recovery_time=("node", found.node_times),
                samples=samples,
                converged=not problem,
            )
            .assign(_by_demand(found))
            .assign_attrs(problem=problem)
        )

    named = {
        "users": [network.nodes[node] for node in outage.users],
        "flush": [network.nodes[node] for node in outage.flushed] or None,
        "down": [network.channels[channel] for channel in outage.down] or None,
    }
    attributes = describe(
        "recovery",
        model,
        seed,
        **named,
        duration=outage.duration or None,
        margin=outage.margin,
        samples=samples,
        slots=outage.slots,
    )
    return carry_out(attributes, options, work)


def _by_demand(found: Recovery) -> dict[str, xr.DataArray]:
    demands, variables = found.measure_set.model.demands, {}
    if demands is None or found.service is None:
        return {}
    periods = {"period": found.service.ends}
    for end, rate in (("", found.service.rate), ("_se", found.service.rate_se)):
        for name, values in ((f"rate{end}", rate), (f"service{end}", rate / demands.rates)):
            variables[f"period_{name}"] = xr.DataArray(values, periods, ("period", "demand"))
            variables[f"steady_{name}"] = xr.DataArray(found.steady.values[name], dims="demand")
    if not found.measure_set.model.queue:  # a share over 1 is then noise, and no backlog served
        variables["period_service"] = variables["period_service"].clip(max=1)
    return variables


def _problem(found: Recovery, outage: Outage) -> str:
    if found.steady.problem:
        # Its advice is about flags that this command does not have.
        return f"the steady state has not converged: {found.steady.problem.partition(';')[0]}"
    if 4 * found.trace["users_v_se"][-1, 0] > outage.margin * found.target:
        return (
            "the margin is within the noise of the trace, so the recovery time is uncertain; "
            f"raise {option('samples')} or {option('margin')}"
        )
    if np.isnan(found.times).any():
        return (
            f"the users' v is not surely back within {outage.slots} slots; raise {option('slots')}"
        )
    return ""
