"""The time that a network needs to recover from a disruption of its steady state."""

from typing import NamedTuple

import numpy as np

from jaxcd.checks import Floats
from jaxcd.engine.kernels.tracing import Disruption
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.measures.users import USERS_V
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.simulation import derived_seed
from jaxcd.estimates.steady import estimate_steady
from jaxcd.estimates.trace_sums import Trace
from jaxcd.estimates.traces import spacing, trace_from, trace_request
from jaxcd.model.model import Model
from jaxcd.questions.recovery.service import Service, period_ends, run_in_batches


class Outage(NamedTuple):
    users: list[int]
    flushed: list[int]
    down: list[int]
    duration: int  # slots for which the channels are down
    slots: int  # slots to follow after that
    margin: float


class Recovery(NamedTuple):
    measure_set: MeasureSet
    slots: Floats  # of the trace's rows; 0 is the last before the disruption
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
