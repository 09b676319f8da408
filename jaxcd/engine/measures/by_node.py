"""The measures of each node, and of the users together."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcd.custom_types import Booleans, Integers
from jaxcd.engine.measures.control_terms import NODE_CONTROL_VARIATES
from jaxcd.engine.measures.definition import NODES, WHOLE, Measure, Reading, Slot
from jaxcd.engine.physics.consumption import Usage, is_own, over_usage
from jaxcd.engine.physics.links import Held
from jaxcd.engine.physics.noise import fidelity_of
from jaxcd.engine.state import Engine
from jaxcd.engine.vector.arrays import largest, read, total, u32
from jaxcd.engine.vector.packing import Record
from jaxcd.model.cutoff import worst_fidelity
from jaxcd.model.model import Model
from jaxcd.model.timescales import link_lifetime
from jaxcd.planning import reach

# The paper's virtual neighbourhood size, v (partners), and virtual node degree, k (links).

_held = partial(
    Reading,
    lasts=True,
    additive=True,
    event=link_lifetime,
    possible=lambda model, rows: reach.linked_nodes(model) & reach.links_can_stay(model),
    controls=NODE_CONTROL_VARIATES,
)
PARTNERS = _held("v", NODES, lambda slot: slot.events.consumption.v)
LINKS = _held("k", NODES, lambda slot: slot.events.consumption.k)

_PARTNER_MEASURES = [
    Measure(
        "v",
        "partners, v",
        (PARTNERS,),
        given=lambda model: True,
        symbol="v",
        bounded=True,
        noticeable=0.02,
    ),
    Measure("k", "links, k", (LINKS,), symbol="k", given=lambda model: True),
]


# The links that each node uses with other nodes: how many, and how good.

_FINE_STEPS = 2**24


def fidelity_scale(engine: Engine) -> int:
    """Fidelities are summed as multiples of 1/scale, which leaves room for many slots."""
    return 2 ** min(16, 26 - engine.layout.widest.bit_length())


def lowest_fidelity(model: Model) -> float:
    """That of the longest link, made of the worst parts, at its cutoff."""
    return worst_fidelity(model, model.max_length, model.longest_cutoff - 1)


def in_steps(slot: Slot, share: Array) -> Array:
    """Rounded at random, which keeps the mean however little the values differ."""
    scale = fidelity_scale(slot.engine)
    return jnp.minimum(jnp.floor(share * scale + slot.events.rng.dither), scale)


def _over_used(
    slot: Slot, value: Callable[[Array, Record], Array | int], peak: bool = False
) -> Array:
    """The sum, or the largest, of a value over the links that each node used."""
    engine, _, events, *_ = slot

    def at_node(node: Array, own: Held, usage: Usage) -> Array:
        values = jnp.where(usage.used & ~is_own(node, own.keys), value(node, own.links), 0).astype(
            u32
        )
        return largest(values) if peak else total(values)

    result: Array = over_usage(engine, events.consumption, at_node)
    if engine.demands is not None:
        values = value(engine.demands.near[:, None], events.requests.links)
        values = (largest if peak else total)(
            jnp.where(events.requests.taken, values, 0).astype(u32)
        )
        for end in (engine.demands.near, engine.demands.far):
            result = result.at[end].max(values) if peak else result.at[end].add(values)
    return result


def _possible(model: Model, rows: Integers) -> Booleans:
    return reach.linked_nodes(model) & reach.links_are_used(model)


USED = Reading(
    "served", NODES, lambda slot: _over_used(slot, lambda *_: 1), possible=_possible, additive=True
)
SUMMED_FIDELITY = Reading(
    "summed fidelity",
    NODES,
    lambda slot: _over_used(slot, lambda *x: in_steps(slot, fidelity_of(slot.params, *x))),
    most=lambda engine: engine.layout.widest * fidelity_scale(engine),
    scale=fidelity_scale,
    needs_fidelity=True,
    additive=True,
    event=lowest_fidelity,
    possible=_possible,
)
WORST = Reading(  # 2 - F, which leaves 0 for no link
    "worst fidelity",
    NODES,
    lambda slot: _over_used(
        slot, lambda *x: (2 - fidelity_of(slot.params, *x)) * _FINE_STEPS, peak=True
    ),
    most=lambda engine: 0,
    scale=lambda engine: _FINE_STEPS,
    peak=True,
    needs_fidelity=True,
    additive=True,
)

_USE_MEASURES = [
    Measure("served", "links consumed", (USED,), unit="per slot", asked_by=("fidelity",)),
    Measure(
        "fidelity",
        "mean fidelity",
        (USED, SUMMED_FIDELITY),
        lambda _, used, summed: summed / used,
        limits=(0, 1),
    ),
    Measure(
        "fidelity_min",
        "lowest fidelity",
        (WORST,),
        lambda _, worst: np.where(worst > 0, 2 - worst, np.nan),
        asked_by=("fidelity",),
    ),
]


# How often each node takes part in a purification, and how often that succeeds.


def _at_both_ends(outcome: str) -> Reading:
    def read(slot: Slot) -> Array:
        counts = jnp.zeros_like(slot.events.consumption.v)
        for pairs, result in zip(slot.engine.purifying, slot.events.purifications, strict=True):
            values = getattr(result, outcome).astype(u32)
            counts = counts.at[pairs.near].add(values).at[pairs.far].add(values)
        return counts

    return Reading(
        f"purifications {outcome}",
        NODES,
        read,
        additive=True,
        possible=lambda model, rows: reach.linked_nodes(model) & model.purifies,
    )


def _purifies(model: Model) -> bool:
    return model.purifies


TRIED, SUCCEEDED = _at_both_ends("tried"), _at_both_ends("succeeded")

_PURIFICATION_MEASURES = [
    Measure("purifications", "purifications tried", (TRIED,), unit="per slot", given=_purifies),
    Measure(
        "purification_success",
        "share of purifications that succeed",
        (TRIED, SUCCEEDED),
        lambda _, tried, succeeded: succeeded / tried,
        limits=(0, 1),
        given=_purifies,
    ),
]


# Totals over the users, for the studies that need them with their errors.


def _summed(slot: Slot, by_node: Array) -> Array:
    assert slot.users is not None
    return total(by_node * slot.users[:, None])[None]


def _links_among(slot: Slot) -> Array:
    def to_users(node: Array, own: Held, usage: Usage) -> Array:
        assert slot.users is not None
        stays = (usage.stays > 0) & ~is_own(node, own.keys)
        return total(jnp.where(stays, read(slot.users, own.links["far"]), 0))

    return _summed(slot, over_usage(slot.engine, slot.events.consumption, to_users)) // 2


def _reading(name: str, read: Callable[[Slot], Array]) -> Reading:
    return Reading(name, WHOLE, read, lasts=True, most=lambda engine: engine.layout.qubits)


USERS_V = Measure(
    "users_v",
    "users' summed v",
    (_reading("users' v", lambda slot: _summed(slot, slot.events.consumption.v)),),
)
USER_LINKS = Measure(
    "user_links", "links between users", (_reading("links between users", _links_among),)
)


NODE_MEASURES = [*_PARTNER_MEASURES, *_USE_MEASURES, *_PURIFICATION_MEASURES]
