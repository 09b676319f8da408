"""The time that a network needs to recover from a disruption of its steady state."""

from typing import NamedTuple

import numpy as np

from jaxcd.base.checks import Floats
from jaxcd.estimates.steady import Budget, Estimate, estimate_steady
from jaxcd.estimates.traces import estimate_trace
from jaxcd.model.model import Model
from jaxcd.running.runner import Runner
from jaxcd.running.tracing import Disruption, Trace
from jaxcd.running.work import SCAN_LENGTH, scans_for
from jaxcd.studies.search import derived_seed


class Plan(NamedTuple):
    users: list[int]
    flushed: list[int]
    down: list[int]
    duration: int  # slots for which the channels are down
    slots: int  # slots to follow after that
    margin: float


class Recovery(NamedTuple):
    trace: dict[str, Floats]  # the first row is the slot before the disruption
    steady: Estimate
    target: float  # the users' mean v in the steady state
    times: Floats  # the estimate, then its lower and upper bound; NaN if not within the trace
    node_times: Floats


def settling_time(deviation: Floats, allowed: Floats) -> Floats:
    """The first row from which each column stays within `allowed`; NaN if the last does not."""
    settled = np.logical_and.accumulate((abs(deviation) <= allowed)[::-1]).sum(0)
    return np.where(settled > 0, len(deviation) - settled, np.nan)


def recover(model: Model, plan: Plan, samples: int, seed: int, runner: Runner) -> Recovery:
    network, users = model.network, plan.users
    # The reference is far more precise than one slot of the trace.
    tolerance = min(0.01, 0.3 / samples**0.5)
    [steady] = estimate_steady([model], Budget(tolerance), derived_seed(seed, 0), runner)
    at = scans_for(steady.burn_in) * SCAN_LENGTH
    disruption = Disruption(
        np.uint32(at),
        np.uint32(at + plan.duration),
        np.isin(np.arange(len(network.nodes)), plan.flushed),
        np.isin(np.arange(len(network.edges)), plan.down),
        np.isin(np.arange(len(network.nodes)), users),
    )
    recipe = Trace(1 + plan.duration + plan.slots, at - 1, disruption)
    trace = estimate_trace(model, recipe, samples, seed, runner)
    trace |= {name: trace[name][:, 0] / len(users) for name in ("users", "users_se")}

    # Row 0 of these is the last slot of the disruption, so a row's number is the time since.
    v, target = steady.values["v"], steady.values["v"][users].mean()
    error = np.hypot(trace["users_se"], steady.values["v_se"][users].mean())[plan.duration :, None]
    deviation = trace["users"][plan.duration :, None] - target
    times = settling_time(deviation, plan.margin * target + 2 * error * [0, 1, -1])
    node_times = settling_time(trace["v"][plan.duration :] - v, plan.margin * v)
    return Recovery(trace, steady, target, times, node_times)
