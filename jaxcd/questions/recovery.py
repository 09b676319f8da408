"""The time that a network needs to recover from a disruption, and each demand's rate meanwhile.

Few requests arrive in any one slot, so a rate is a mean over a period. The slots of a sample are
not independent, so its error comes from batch means: the spread between batches of samples.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxcd import checks, limits
from jaxcd.custom_types import Floats, Integers
from jaxcd.engine.kernels.tracing import Disruption
from jaxcd.engine.measures.by_demand import SERVED
from jaxcd.engine.measures.by_node import USERS_V
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import Request, Sums
from jaxcd.errors import InputError, option
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.simulation import derived_seed
from jaxcd.estimates.standard_errors import FEW_EVENTS, UNSEEN_EVENTS
from jaxcd.estimates.steady import estimate_steady
from jaxcd.estimates.summary import can_be_rare
from jaxcd.estimates.traces import DEFAULT_SAMPLES, Trace, spacing, trace_from, trace_request
from jaxcd.model.model import Model, check_model
from jaxcd.model.timescales import Purpose, burn_in_for
from jaxcd.network.graph import Nodes, Pair
from jaxcd.network.repeaters import segments
from jaxcd.questions import arguments, commands, notices
from jaxcd.questions.session import FilePath, RunOptions, Scheduler, carry_out
from jaxcd.results import datasets
from jaxcd.results.provenance import describe

_BATCHES = 20
_PERIODS_DURING, _PERIODS_AFTER = 6, 12
_SHARE = checks.Domain("a share between 0 and 1, such as 0.05", lambda x: (x > 0) & (x < 1))


@commands.RECOVERY.documents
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
        slots=checks.count(
            "slots", burn_in_for(Purpose.ONLY_RUN, model) if slots is None else slots
        ),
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
        return f"the steady state has not converged: {found.steady.problem.fact}"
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


class Service(NamedTuple):
    ends: Integers  # the last slot of each period; slot 0 is the last before the disruption
    rate: Floats  # [periods, demands]
    rate_se: Floats


def period_ends(slots: Integers, duration: int) -> Integers:
    """Rows of the trace. Periods are even during an outage, and then short at first."""
    during = int(np.searchsorted(slots, duration, "right")) - 1
    after = (len(slots) - 1 - during) * np.linspace(0, 1, _PERIODS_AFTER + 1) ** 2
    rows = np.append(np.linspace(0, during, _PERIODS_DURING + 1), during + after)
    return np.unique(rows.round().astype(int))[1:]


def _in_turn(requests: list[Request], runner: Runner) -> Iterator[Sums]:
    """As many at once as their records allow, so that they fill the cores or a GPU."""
    simulation, recipe, *_ = requests[0]
    assert isinstance(recipe, Trace)
    at_once = max(1, limits.TRACE_VALUES // recipe.values(simulation))
    for start in range(0, len(requests), at_once):
        some = requests[start : start + at_once]
        with runner.stages.part("", len(some) / len(requests)):
            results = runner.run(some)
        yield from results


def run_in_batches(
    measure_set: MeasureSet, request: Request, ends: Integers, runner: Runner
) -> tuple[Sums, Floats, Floats]:
    """The sums of all samples, and the rate in each period with its error."""
    simulation, recipe, _, samples = request
    bounds = np.linspace(0, samples, min(_BATCHES, samples) + 1).astype(int)
    sums, counts, sizes = Sums(0), [], np.diff(bounds)
    spans = zip(bounds.tolist(), sizes.tolist(), strict=False)
    for batch in _in_turn([Request(simulation, recipe, *span) for span in spans], runner):
        sums = sums.plus(batch)
        served = batch.added[SERVED.name,].astype(float) / SERVED.scale(simulation.engine)
        counts.append(np.add.reduceat(served, np.append(0, ends[:-1]) + 1))
    total, sample_slots = np.sum(counts, 0), samples * np.diff(ends, prepend=0)[:, None]
    deviations = np.array(counts) - sizes[:, None, None] / samples * total
    spread = np.sqrt((deviations**2).sum(0) * len(sizes) / (len(sizes) - 1))
    unseen = UNSEEN_EVENTS * ((total < FEW_EVENTS) & can_be_rare(measure_set, SERVED))
    unseen = unseen * SERVED.event(measure_set.model)
    return sums, total / sample_slots, (spread + unseen) / sample_slots


class Outage(NamedTuple):
    users: list[int]
    flushed: list[int]
    down: list[int]
    duration: int  # slots for which the channels are down
    slots: int  # slots to follow after that
    margin: float


class Recovery(NamedTuple):
    measure_set: MeasureSet
    slots: Integers  # of the trace's rows; 0 is the last before the disruption
    trace: dict[str, Floats]
    steady: Estimate
    target: float  # the users' mean v in the steady state
    times: Floats  # the estimate, then its lower and upper bound; NaN if not within the trace
    node_times: Floats
    service: Service | None  # if there are demands


def settling_time(deviation: Floats, allowed: Floats) -> Floats:
    """The first row from which each column stays within `allowed`; NaN if the last does not."""
    settled = np.logical_and.accumulate((abs(deviation) <= allowed)[::-1]).sum(0)
    return np.where(settled > 0, len(deviation) - settled, np.nan)


def recover(model: Model, outage: Outage, samples: int, seed: int, runner: Runner) -> Recovery:
    network, users = model.network, outage.users
    # The reference is far more precise than one slot of the trace.
    tolerance = min(0.01, 0.3 / samples**0.5)
    with runner.stages.part("finding the steady state", 0.2):
        budget = Budget(tolerance)
        [steady] = estimate_steady([MeasureSet(model)], budget, derived_seed(seed, 0), runner)
    at, measure_set = steady.burn_in, MeasureSet(model, [USERS_V], users=users)
    disruption = Disruption(
        np.uint32(at),
        np.uint32(at + outage.duration),
        np.isin(np.arange(len(network.nodes)), outage.flushed),
        np.isin(np.arange(len(network.edges)), outage.down),
    )
    every = spacing(measure_set, 1 + outage.duration + outage.slots)
    recipe = Trace(1 + -(-(outage.duration + outage.slots) // every), at, every, disruption)
    request, service = trace_request(measure_set, recipe, samples, seed), None
    if model.demands is None:
        [sums] = runner.run([request])
    else:
        rows = period_ends(recipe.slots - at, outage.duration)
        sums, *rates = run_in_batches(measure_set, request, rows, runner)
        service = Service((recipe.slots - at)[rows], *rates)
    trace = trace_from(measure_set, request, sums.added)
    trace |= {name: trace[name] / len(users) for name in ("users_v", "users_v_se")}

    since = recipe.slots - at - outage.duration  # slots since the disruption ended
    after, v = since >= 0, steady.values["v"]
    target = v[users].mean()
    error = np.hypot(trace["users_v_se"][after], steady.values["v_se"][users].mean())
    times = settling_time(
        trace["users_v"][after] - target, outage.margin * target + 2 * error * [0, 1, -1]
    )
    node_times = settling_time(trace["v"][after] - v, outage.margin * v)
    times, node_times = (since[after][0] + every * x for x in (times, node_times))
    return Recovery(
        measure_set, recipe.slots - at, trace, steady, target, times, node_times, service
    )
