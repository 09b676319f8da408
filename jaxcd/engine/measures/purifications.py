"""How often each node takes part in a purification, and how often that succeeds."""

import jax.numpy as jnp
from jax import Array

from jaxcd.engine.measures.definition import NODES, Measure, Reading, Slot
from jaxcd.engine.vector.arrays import u32
from jaxcd.model.model import Model
from jaxcd.planning import reach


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

MEASURES = [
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
