"""Recovery from a disruption."""

from collections.abc import Iterable
from typing import Unpack

import numpy as np
import xarray as xr

from jaxcd.api import arguments, notices
from jaxcd.api.session import RunOptions, carry_out
from jaxcd.api.simulate import DEFAULT_SAMPLES
from jaxcd.base import checks
from jaxcd.base.errors import InputError
from jaxcd.model.model import Model, check_model
from jaxcd.model.timescales import default_burn_in
from jaxcd.network.graph import Nodes, Pair
from jaxcd.network.repeaters import segments
from jaxcd.results import datasets
from jaxcd.results.provenance import describe
from jaxcd.running.runner import Runner
from jaxcd.studies.disruption import Plan, Recovery, recover

_SHARE = checks.Domain("a share between 0 and 1, such as 0.05", lambda x: (x > 0) & (x < 1))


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
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Disrupt the steady state, and follow the way back for `slots` slots.

    `flush` removes every link of some nodes, or of "all". `down` lists channels, or "all",
    that make no links for `duration` slots. With neither, the whole network is flushed. The two
    ends of a fibre that repeaters have split stand for all of its segments.

    Slot 0 of the trace is the last before the disruption. `recovery_time` counts the slots from
    the disruption's end until the users' mean v stays within `margin`, a share of its steady
    value. `recovery_time_low` and `_high` move the trace by two standard errors.
    """
    check_model(model)
    seed, network = checks.seed_value(seed), model.network
    if (down is None) != (duration is None):
        raise InputError("down and duration go together: which channels, and for how many slots")
    duration, slots = arguments.in_slots(model, duration=duration, slots=slots)
    if flush is None and down is None:
        flush = "all"
    if isinstance(down, str):
        down = network.channels if down == "all" else [down]
    plan = Plan(
        users=network.users(users),
        flushed=[] if flush is None else network.select(flush),
        down=[channel for pair in down or () for channel in segments(network, pair)],
        duration=0 if duration is None else checks.count("duration", duration, most=2**30),
        slots=checks.count("slots", default_burn_in(model) if slots is None else slots),
        margin=checks.number("margin", margin, _SHARE),
    )
    samples = checks.count("samples", samples, 2)

    def work(runner: Runner) -> xr.Dataset:
        notices.before([model])
        found = recover(model, plan, samples, seed, runner)
        problem = _problem(found, plan)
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
            .assign_attrs(problem=problem)
        )

    named = {
        "users": [network.nodes[node] for node in plan.users],
        "flush": [network.nodes[node] for node in plan.flushed] or None,
        "down": [network.channels[channel] for channel in plan.down] or None,
    }
    attributes = describe(
        "recovery",
        model,
        seed,
        **named,
        duration=plan.duration or None,
        margin=plan.margin,
        samples=samples,
        slots=plan.slots,
    )
    return carry_out(attributes, options, work)


def _problem(found: Recovery, plan: Plan) -> str:
    if found.steady.problem:
        # Its advice is about flags that this command does not have.
        return f"the steady state has not converged: {found.steady.problem.partition(';')[0]}"
    if 4 * found.trace["users_v_se"][-1, 0] > plan.margin * found.target:
        return "the margin is within the noise of the trace; raise --samples or --margin"
    if np.isnan(found.times).any():
        return f"the users' v is not surely back within {plan.slots} slots; raise --slots"
    return ""
