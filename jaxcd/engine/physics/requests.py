"""Step 6 for a demand: requests arrive, wait in a queue, and take the pair's links."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd.engine.physics.links import fit_for_requests, free_rows, link_at, links_of_pairs
from jaxcd.engine.state import Engine, SlotParameters
from jaxcd.engine.stream_ids import StreamId
from jaxcd.engine.vector.arrays import u32
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import places
from jaxcd.engine.vector.packing import Record
from jaxcd.engine.vector.random_streams import SlotRandom, pick_row


class Requests(NamedTuple):
    """What happened to each demand, [demands, samples]."""

    waited: Array  # requests in the queue before the slot
    arrived: Array
    available: Array  # the pair's links before one was taken
    link: Record  # the one that a request takes, as the near end holds it
    served: Array
    waiting: Array


def serve(
    engine: Engine, params: SlotParameters, rng: SlotRandom, links: Record, waited: Array
) -> tuple[Record, Requests | None]:
    """The oldest request takes one link, chosen uniformly. One too many for the queue is lost."""
    layout, pairs, demand = engine.layout, engine.demands, places(engine.demand_count)
    if pairs is None:
        return links, None
    links = fence(links)  # read and then written: both must see one array
    _, fit = links_of_pairs(layout, pairs, links, fit_for_requests)
    number, available = jax.vmap(pick_row)(fit, rng.draw(StreamId.SERVE, demand))
    row = pairs.rows[:, :1] + jnp.maximum(number, 1).astype(u32) - 1
    link, available = link_at(links, row), available.astype(u32)
    arrived = rng.bernoulli(StreamId.REQUEST, demand, params.request)
    served = (waited + arrived > 0) & (available > 0)
    waiting = jnp.minimum(waited + arrived - served, params.queue)

    ends = jnp.stack([row, layout.row(link["far"], link["place"])])
    links = free_rows(links, jnp.where(served, ends, layout.spare_qubit))
    return links, Requests(waited, arrived, available, link, served, waiting)
