"""Step 2: new links, into registers or into a node's shared pool of qubits."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd.lanes.arrays import (
    count_rows,
    largest,
    permute_rows,
    scatter,
    stack_rows,
    u32,
)
from jaxcd.lanes.draws import Dice, Purpose, heads
from jaxcd.lanes.fence import fence
from jaxcd.lanes.layout import Layout, places
from jaxcd.lanes.packing import Record
from jaxcd.rules.links import with_decay
from jaxcd.rules.structure import Engine, Odds


class Attempts(NamedTuple):
    """The p_gen coins, [registers, samples]."""

    possible: Array  # both ends had a free qubit
    succeeded: Array


def generate(engine: Engine, odds: Odds, dice: Dice, links: Record) -> tuple[Record, Attempts]:
    """Each channel with a free qubit at both ends makes one link with probability p_gen."""
    layout = engine.layout
    free = layout.usable() & ~links.map(layout.by_register).has("length")
    succeeded = heads(dice.draw(Purpose.GENERATE, layout.channel[:, None]), odds.generate)
    if engine.pooled:
        possible, offer = _offers_from_pool(layout, dice, free, succeeded)
    else:
        numbers = layout.first_place[:, None, None] + places(layout.register_size) + 1
        offer = largest(jnp.where(free, numbers, 0).swapaxes(0, 1))

    # An offer is the place, counted from 1, that an end would give the new link; 0 for none.
    facing = permute_rows(offer, layout.opposite)
    offered = (offer > 0) & (facing > 0)
    new = Record.of(engine.fields, far=layout.far[:, None], place=facing - 1, length=1)
    if "decay" in new:
        new = with_decay(new, odds.first_decay)
    new = fence(new.keep(offered & succeeded))

    if engine.pooled:
        row = jnp.where(
            new.has("length"), layout.row(layout.owner[:, None], offer - 1), layout.spare_qubit
        )
        links = links.map(lambda old, word: scatter(old, row, word), new)
        return links, Attempts(possible, succeeded)
    new = new.map(lambda word: word[:, None])
    links = links.map(layout.by_register).overlay(
        new.has("length") & (offer[:, None] == numbers), new
    )
    return fence(links).map(lambda word: word.reshape(layout.qubits, -1)), Attempts(
        offered, succeeded
    )


def _offers_from_pool(
    layout: Layout, dice: Dice, free: Array, succeeded: Array
) -> tuple[Array, Array]:
    """Successful channels queue in one random order; a node serves as many as it has room for."""
    free = fence(free.astype(u32)).reshape(layout.qubits, -1)
    free_so_far = [fence(jnp.cumsum(group.of(free), axis=1)) for group in layout.groups]
    room = stack_rows(*(count[:, -1] for count in free_so_far))
    possible = (
        (layout.capacity[:, None] > 0)
        & (permute_rows(room, layout.owner) > 0)
        & (permute_rows(room, layout.far) > 0)
    )
    priority = dice.draw(Purpose.CONTEST, layout.channel[:, None])
    bids = fence(jnp.where(possible & succeeded, priority, 0))

    def serve(bid: Array, count: Array) -> Array:
        ahead = fence(count_rows(lambda other: other > bid, bid))
        # The next free qubit after `ahead` others lies behind every place that counts no more.
        later = count_rows(lambda so_far: so_far > ahead, count)
        return jnp.where((bid > 0) & (later > 0), len(count) - later + 1, 0)

    offers = [
        jax.vmap(serve)(group.registers(bids, layout.register_size), count)
        for group, count in zip(layout.groups, free_so_far, strict=True)
    ]
    samples = free.shape[-1]
    rows = (fence(offer).reshape(-1, samples) for offer in offers)
    return possible, stack_rows(*rows, jnp.zeros((1, samples), u32))
