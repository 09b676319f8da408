"""Step 5 for a demand: requests arrive, wait in a queue, and take the pair's links."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd.lanes.arrays import largest, permute_rows, scatter, u32
from jaxcd.lanes.draws import Dice, pick_row
from jaxcd.lanes.fence import fence
from jaxcd.lanes.layout import Layout, places
from jaxcd.lanes.packing import Record
from jaxcd.rules.purposes import Purpose
from jaxcd.rules.structure import Engine, Odds, Pairs


class Requests(NamedTuple):
    """What happened to each demand, [demands, samples]."""

    waited: Array  # requests in the queue before the slot
    arrived: Array
    available: Array  # the pair's links before one was taken
    link: Record  # the one that a request takes, as the near end holds it
    served: Array
    waiting: Array


def links_of_pairs(layout: Layout, pairs: Pairs, links: Record) -> Record:
    """The links of each pair, blank elsewhere, in the near end's qubits [pairs, width, samples]."""
    held = links.map(lambda word: permute_rows(word, pairs.rows))
    real = (pairs.rows != layout.spare_qubit)[..., None]
    return held.keep(real & (held["far"] == pairs.far[:, None, None]))


def serve(
    engine: Engine, odds: Odds, dice: Dice, links: Record, waited: Array
) -> tuple[Record, Requests]:
    """The oldest request takes one link, chosen uniformly. One too many for the queue is lost."""
    layout, pairs, demand = engine.layout, engine.demands, places(engine.demand_count)
    assert pairs is not None

    def take(held: Record, bits: Array) -> tuple[Array, Array, Record]:
        number, count = pick_row(held.has("length"), bits)
        taken = held.keep(places(len(held["far"])) + 1 == number).map(largest)
        return number.astype(u32), count.astype(u32), taken

    links = fence(links)  # read and then written: both must see one array
    held = links_of_pairs(layout, pairs, links)
    number, available, link = jax.vmap(take)(held, dice.draw(Purpose.SERVE, demand))
    arrived = dice.toss(Purpose.REQUEST, demand, odds.request)
    served = (waited + arrived > 0) & (available > 0)
    waiting = jnp.minimum(waited + arrived - served, odds.queue)

    ends = layout.row(pairs.near[:, None], number - 1), layout.row(link["far"], link["place"])
    rows = jnp.where(served, jnp.stack(ends), layout.spare_qubit)
    links = links.map(lambda word: scatter(word, rows, jnp.zeros_like(rows)))
    return links, Requests(waited, arrived, available, link, served, waiting)
