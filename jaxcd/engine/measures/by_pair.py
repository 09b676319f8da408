"""The links between each two of some nodes."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcd.engine.measures.definition import PAIRS, Chosen, Measure, Reading, Slot
from jaxcd.engine.vector.arrays import read, scatter, u32
from jaxcd.engine.vector.layout import Layout
from jaxcd.engine.vector.mapping import as_qubit_rows
from jaxcd.model.timescales import link_lifetime
from jaxcd.planning import reach


def build_chosen(layout: Layout, nodes: list[int]) -> Chosen:
    number = np.zeros(layout.nodes, u32)
    number[np.asarray(layout.position)[nodes]] = np.arange(1, len(nodes) + 1)
    return Chosen(number, len(nodes) * (len(nodes) - 1) // 2)


def _links(slot: Slot) -> Array:
    """[pairs, samples], in the order of `np.tril_indices`."""
    engine, _, events, chosen, *_ = slot
    assert chosen is not None
    layout, (found, usage, v, _) = engine.layout, events.consumption
    own, other = (
        jnp.asarray(chosen.number)[layout.holder, None],
        read(chosen.number, found.links["far"]),
    )
    counted = (as_qubit_rows(layout, [x.stays for x in usage]) > 0) & (other > 0) & (other < own)
    row = jnp.where(counted, (own - 1) * (own - 2) // 2 + other - 1, 0)
    return scatter(jnp.zeros((chosen.pairs, v.shape[-1]), u32), row, counted.astype(u32), "add")


_held = partial(
    Reading,
    lasts=True,
    event=link_lifetime,
    possible=lambda model, rows: reach.joinable_pairs(model, rows) & reach.links_can_stay(model),
)
LINKS = _held("links", PAIRS, _links)
CONNECTED = _held("connected", PAIRS, lambda slot: jnp.minimum(_links(slot), 1))

MEASURES = [
    Measure("links", "links of the pair", (LINKS,), asked_by=("pairs",)),
    Measure("connected", "probability of a link", (CONNECTED,), asked_by=("pairs",), limits=(0, 1)),
]
