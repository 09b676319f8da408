"""The links that each node uses with other nodes: how many, and how good."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcd.engine.measures.definition import NODES, Measure, Reading, Slot
from jaxcd.engine.physics.consumption import Usage, is_own, over_usage
from jaxcd.engine.physics.links import Held
from jaxcd.engine.physics.noise import fidelity_of
from jaxcd.engine.state import Engine
from jaxcd.engine.vector.arrays import largest, total, u32
from jaxcd.engine.vector.packing import Record
from jaxcd.model.cutoff import worst_fidelity
from jaxcd.model.model import Model
from jaxcd.planning import reach

_FINE_STEPS = 2**24


def fidelity_scale(engine: Engine) -> int:
    """Fidelities are summed as multiples of 1/scale, which leaves room for many slots."""
    return 2 ** min(16, 26 - engine.layout.widest.bit_length())


def lowest_fidelity(model: Model) -> float:
    """That of the longest link, made of the worst parts, at its cutoff."""
    return worst_fidelity(vars(model), model.max_length, model.cutoff - 1)


def in_steps(slot: Slot, share: Array) -> Array:
    """Rounded at random, which keeps the mean however little the values differ."""
    scale = fidelity_scale(slot.engine)
    return jnp.minimum(jnp.floor(share * scale + slot.events.rng.dither), scale)


def _over_used(slot: Slot, value: Callable[[Array, Record], Any], peak: bool = False) -> Array:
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


def _possible(model: Model, rows: Any) -> Any:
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

MEASURES = [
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
