"""First-passage times: the first slot in which two nodes share enough links."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcd.engine.kernels.stepping import Walk, scan_while, step
from jaxcd.engine.measures.measure_set import NO_READER
from jaxcd.engine.physics.links import fit_for_requests, links_of_pairs
from jaxcd.engine.physics.noise import fidelity_of
from jaxcd.engine.state import Engine, Parameters, slot_parameters
from jaxcd.engine.vector.arrays import Staged, broadcasting, total
from jaxcd.engine.vector.mapping import map_blocks
from jaxcd.engine.vector.pairs import Pairs


class Delivery(NamedTuple):
    walk: Walk
    time: Staged  # [samples] counted from 1; 0 until the link is there
    fidelity: Staged  # the mean over the pair's links at that time, if it is tracked


def _deliver_block(
    carry: Delivery,
    parameters: Parameters,
    engine: Engine,
    pair: Pairs,
    size: Array,
    limit: Array,
    scans: Array,
) -> Delivery:
    params = slot_parameters(engine, parameters)

    def add_step(carry: Delivery) -> Delivery:
        walk, taken = step(engine, params, NO_READER, carry.walk, limit, stop=engine.skipping)
        held, shared = links_of_pairs(engine.layout, pair, taken.events.swapped, fit_for_requests)
        count = total(shared[0])
        first = (count >= size) & (carry.time == 0) & (carry.walk.state.slot < limit)
        fidelity = carry.fidelity
        if "since" in held:
            mean = total(jnp.where(shared, fidelity_of(params, pair.near, held), 0)[0]) / count
            fidelity = jnp.where(first, mean, fidelity)
        return Delivery(walk, jnp.where(first, walk.state.slot, carry.time), fidelity)

    return scan_while(lambda x: (x.time == 0) & (x.walk.state.slot < limit), scans, add_step, carry)


@broadcasting
def deliver_blocks(
    carry: Delivery,
    engine: Engine,
    pair: Pairs,
    size: Array,
    parameters: Parameters,
    limit: Array,
    scans: Array,
) -> Delivery:
    """Advance a batch of blocks until each sample has `size` links or has reached slot `limit`."""
    return map_blocks(
        lambda x, own: _deliver_block(x, own, engine, pair, size, limit, scans), carry, parameters
    )
