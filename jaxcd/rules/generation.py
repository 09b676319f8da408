"""Step 2: new links, into registers or into a node's shared pool of qubits."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcd.lanes import registers
from jaxcd.lanes.arrays import permute_rows, stack_rows
from jaxcd.lanes.draws import Dice
from jaxcd.lanes.packing import Record
from jaxcd.rules.links import with_decay
from jaxcd.rules.purposes import Purpose
from jaxcd.rules.structure import Engine, Odds


class Attempts(NamedTuple):
    """The p_gen coins, [registers, samples]. Both ends of a channel hold the same."""

    possible: Array  # both ends had a free qubit
    succeeded: Array
    made: Array


def _room(engine: Engine, links: Record) -> tuple[Array, Array]:
    """Nonzero where a register's end has a free qubit, and the same of the end that faces it."""
    layout, free = engine.layout, ~links.has("length")
    if engine.pooled:
        by_node = stack_rows(*(count[:, -1] for count in registers.running_counts(layout, free)))
        room = jnp.where(layout.capacity[:, None] > 0, permute_rows(by_node, layout.owner), 0)
    else:
        room = registers.one_in_register(layout, free)
    return room, permute_rows(room, layout.opposite)


def has_room(engine: Engine, links: Record) -> Array:
    """Whether each register's channel has a free qubit at both ends."""
    return jnp.minimum(*_room(engine, links)) > 0


def generate(engine: Engine, odds: Odds, dice: Dice, links: Record) -> tuple[Record, Attempts]:
    """Each channel with a free qubit at both ends makes one link with probability p_gen."""
    layout, channel = engine.layout, engine.layout.channel[:, None]
    succeeded = dice.toss(Purpose.GENERATE, channel, odds.generate)

    # An offer is the number of the qubit that an end would give the new link.
    offer, facing = _room(engine, links)
    possible = (offer > 0) & (facing > 0)
    if engine.pooled:
        # Successful channels queue in one random order; a node serves as many as it has room for.
        bids = jnp.where(possible & succeeded, dice.draw(Purpose.CONTEST, channel), 0)
        free = registers.running_counts(layout, ~links.has("length"))
        offer = registers.deal_in_order(layout, bids, free)
        facing = permute_rows(offer, layout.opposite)
    made = (offer > 0) & (facing > 0) & succeeded

    new = Record.of(engine.fields, far=layout.far[:, None], place=facing - 1, length=1)
    if "decay" in new:
        new = with_decay(new, odds.first_decay)
    write = registers.write_in_node if engine.pooled else registers.write_in_register
    return write(layout, links, offer, new.keep(made)), Attempts(possible, succeeded, made)
