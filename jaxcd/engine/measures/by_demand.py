"""What each demand gets, and the load that this puts on each channel."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcd import limits
from jaxcd.custom_types import Booleans, Floats
from jaxcd.engine.measures.by_node import fidelity_scale, in_steps, lowest_fidelity
from jaxcd.engine.measures.control_terms import DEMAND_CONTROL_VARIATES
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, Measure, Reading, Slot
from jaxcd.engine.physics.noise import state_of
from jaxcd.engine.physics.requests import NO_DEADLINE
from jaxcd.engine.vector.arrays import permute_rows, total, u32
from jaxcd.model import bell
from jaxcd.model.model import Model
from jaxcd.model.timescales import link_mixing_time
from jaxcd.planning import reach
from jaxcd.planning.obstacles import obstacles

_OBSTACLES: WeakKeyDictionary[Model, list[str]] = WeakKeyDictionary()


def why_never_served(model: Model) -> list[str]:
    """For each demand, the cause that is certain to keep it from being served, or ""."""
    assert model.demands is not None
    if model not in _OBSTACLES:
        _OBSTACLES[model] = obstacles(model, model.demands.pairs)
    return _OBSTACLES[model]


def _never_served(model: Model) -> Booleans:
    return np.array(list(map(bool, why_never_served(model))))


def _summed(name: str, share: Callable[[list[Array]], Array]) -> Reading:
    """The sum over the requests served of their links' mean of a share, from 0 to 1."""

    def read(slot: Slot) -> Array:
        requests, pairs = slot.events.requests, slot.engine.demands
        assert pairs is not None
        state = state_of(slot.params, pairs.near[:, None], requests.links)
        mean = total(jnp.where(requests.taken, share(state), 0))
        if slot.params.request_size is not None:
            mean /= slot.params.request_size.astype(jnp.float32)
        return jnp.where(requests.served, in_steps(slot, mean), 0).astype(u32)

    return Reading(
        name,
        DEMANDS,
        read,
        most=fidelity_scale,
        scale=fidelity_scale,
        needs_fidelity=True,
        event=lambda model: lowest_fidelity(model) * _served_together(model),
        possible=reach.joinable_pairs,
        ruled_out=_never_served,
        controls=DEMAND_CONTROL_VARIATES,
    )


def _never_empties(model: Model) -> Booleans:
    return _never_served(model) & ~model.by_demand.has_deadline


def _served_together(model: Model) -> float:
    """The requests that one rare event may decide."""
    return min(int(model.by_demand.burst.max(initial=1)), model.queue + 1)


def _waits_within_deadlines(slot: Slot) -> Array:
    requests = slot.events.requests
    counts = requests.served & (slot.params.deadline != NO_DEADLINE)
    return jnp.where(counts, requests.wait, 0)


def _wait(model: Model, served: Floats, waiting: Floats, waited: Floats | None = None) -> Floats:
    """Little's law, unless requests can leave the queue without being served."""
    if waited is not None:
        waiting = served.__array_namespace__().where(model.by_demand.has_deadline, waited, waiting)
    return waiting / served


SERVED = Reading(
    "requests served",
    DEMANDS,
    lambda slot: slot.events.requests.served.astype(u32),
    most=lambda engine: 1,
    event=_served_together,
    possible=reach.joinable_pairs,
    ruled_out=_never_served,
    controls=DEMAND_CONTROL_VARIATES,
)
WAITING = Reading(
    "requests waiting",
    DEMANDS,
    lambda slot: slot.events.requests.waiting,
    lasts=True,
    most=lambda engine: limits.QUEUE,
    event=link_mixing_time,
    possible=lambda model, rows: (
        (reach.joinable_pairs(model, rows) | model.by_demand.has_deadline) & (model.queue > 0)
    ),
    known=lambda model: np.where(_never_empties(model), model.queue, np.nan),
    ruled_out=_never_empties,
    controls=DEMAND_CONTROL_VARIATES,
)
WAITED = Reading(
    "wait of the requests served",
    DEMANDS,
    _waits_within_deadlines,
    most=lambda engine: engine.requests.max_deadline,
    event=lambda model: model.by_demand.deadline.max(where=model.by_demand.has_deadline, initial=0),
    possible=lambda model, rows: (
        reach.joinable_pairs(model, rows) & model.by_demand.has_deadline & (model.queue > 0)
    ),
    ruled_out=_never_served,
    controls=DEMAND_CONTROL_VARIATES,
)
SUMMED_FIDELITY = _summed("fidelity served", bell.fidelity)
AGREE_IN_X = _summed("agreement in x", lambda state: (1 + state[0]) / 2)
AGREE_IN_Z = _summed("agreement in z", lambda state: (1 + state[2]) / 2)
MADE = Reading(
    "links made",
    CHANNELS,
    lambda slot: permute_rows(total(slot.events.attempts.made), slot.engine.layout.register),
    most=lambda engine: engine.modes,
    additive=True,
    possible=lambda model, rows: reach.working_channels(model),
)


def _key_rate(model: Model, served: Floats, *agreeing: Floats) -> Floats:
    """BB84 on the mean state of the links served."""
    links = served.__array_namespace__().where(served > 0, served, 1)
    return served * model.request_size * bell.secret_share(*(2 * x / links - 1 for x in agreeing))


def _has_demands(model: Model) -> bool:
    return model.demands is not None


def _has_fidelities(model: Model) -> bool:
    return _has_demands(model) and model.has_fidelity


MEASURES = [
    Measure(
        "rate",
        "requests served",
        (SERVED,),
        unit="per slot",
        given=_has_demands,
        limits=(0, 1),
        noticeable=0.02,
    ),
    Measure(
        "service",
        "share served",
        (SERVED,),
        lambda model, served: served / model.by_demand.rate,
        given=_has_demands,
        bounded=True,
        limits=(0, 1),
        catches_up=True,
    ),
    Measure(
        "wait",
        "mean wait",
        (SERVED, WAITING),
        _wait,
        further=lambda model: () if model.deadline is None else (WAITED,),
        unit="slots",
        given=_has_demands,
        less_is_better=True,
        noticeable=0.1,
    ),
    Measure(
        "waiting",
        "requests in the queue",
        (WAITING,),
        given=lambda model: model.queue > 0,
        less_is_better=True,
    ),
    Measure(
        "demand_fidelity",
        "mean fidelity",
        (SERVED, SUMMED_FIDELITY),
        lambda _, served, summed: summed / served,
        word="fidelity",
        limits=(0, 1),
        given=_has_fidelities,
        noticeable=0.01,  # a detour may cost fidelity, and no rate
    ),
    Measure(
        "key_rate",
        "secret key bits",
        (SERVED, AGREE_IN_X, AGREE_IN_Z),
        _key_rate,
        unit="per slot",
        given=_has_fidelities,
        limits=(0, limits.REQUEST_SIZE),
        noticeable=0.1,
    ),
    Measure(
        "channel_load",
        "links made",
        (MADE,),
        unit="per slot",
        word="load",
        asked_by=("load",),
        given=_has_demands,
    ),
]
