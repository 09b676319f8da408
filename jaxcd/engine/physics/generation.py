"""Step 2: new links, into registers or into a node's shared pool of qubits."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcd.engine.physics import delays, lifetimes, noise
from jaxcd.engine.physics.links import taken, write_rows
from jaxcd.engine.state import Engine, SlotParameters
from jaxcd.engine.stream_ids import StreamId
from jaxcd.engine.vector import registers
from jaxcd.engine.vector.arrays import permute_rows, stack_rows, u32
from jaxcd.engine.vector.packing import Record
from jaxcd.engine.vector.random_streams import SlotRandom


class Attempts(NamedTuple):
    """The p_gen trials, [modes, registers, samples]. Both ends of a channel hold the same."""

    possible: Array  # both ends had a free qubit for it
    succeeded: Array
    made: Array


def attempt_items(engine: Engine) -> Array:
    """The numbers of the trials."""
    mode = jnp.arange(engine.modes, dtype=u32)[:, None, None]
    return engine.layout.channel[:, None] + mode * engine.own.channels


def generation_waits(engine: Engine, params: SlotParameters, rng: SlotRandom) -> Array:
    """Each trial's waiting time. That takes a logarithm, so the two ends of a channel share it."""
    layout = engine.layout
    first = layout.register if engine.channels else layout.channel
    probability = params.generate.map(lambda x: x[first])
    waits = rng.wait(StreamId.GENERATE, attempt_items(engine)[:, first], probability)
    return _by_mode(waits, layout.channel)


def _by_mode(values: Array, index: Array) -> Array:
    """`values[:, index]` of [modes, rows, samples]."""
    modes, rows, samples = values.shape
    first_row = u32(rows) * jnp.arange(modes, dtype=u32)[:, None]
    return permute_rows(values.reshape(-1, samples), first_row + index)


def _room(engine: Engine, params: SlotParameters, links: Record) -> tuple[Array, Array]:
    """Nonzero where a register's end has a free qubit, and the same of the end that faces it."""
    layout, free = engine.layout, ~taken(links)
    if engine.pooled:
        by_node = stack_rows(*(count[:, -1] for count in registers.running_counts(layout, free)))
        room = jnp.where(layout.capacity[:, None] > 0, permute_rows(by_node, layout.owner), 0)[None]
    else:
        room = registers.some_in_register(layout, free, engine.modes)
    if engine.modes > 1:
        room = jnp.where(jnp.arange(engine.modes, dtype=u32)[:, None, None] < params.modes, room, 0)
    return room, _by_mode(room, layout.opposite)


def has_room(engine: Engine, params: SlotParameters, links: Record) -> Array:
    """Whether each attempt has a free qubit at both ends."""
    return jnp.minimum(*_room(engine, params, links)) > 0


def _new_links(engine: Engine, params: SlotParameters) -> Record:
    """What each register's channel makes, but for its place: [registers, 1]."""
    layout = engine.layout
    near, far = (x[layout.register, None] for x in (layout.owner, layout.far))
    link = Record.of(engine.fields, far=far, length=1)
    if "since" in link:
        link = noise.stored(params, near, noise.with_state(link, params.new_state), params.delay)
    link = delays.with_span(link, params.delay)
    link = lifetimes.settled(
        engine, params, near, lifetimes.owing(engine, params, near, link, params.link_rounds)
    )
    return link.map(lambda word: word[layout.channel]).replace(far=layout.far[:, None])


def makes_raw_links(engine: Engine, params: SlotParameters) -> Array:
    return _new_links(engine, params).has("owed")


def generate(
    engine: Engine, params: SlotParameters, rng: SlotRandom, links: Record
) -> tuple[Record, Attempts]:
    """Each pair of a channel's free qubits, up to its modes, gets a link with probability p_gen."""
    layout, item = engine.layout, attempt_items(engine)
    succeeded = rng.bernoulli(StreamId.GENERATE, item, params.generate, known=True)
    # An offer is the number of the qubit that an end would give the new link.
    offer, facing = _room(engine, params, links)
    possible = (offer > 0) & (facing > 0)
    if not engine.channels:
        return links, Attempts(possible, succeeded, possible)
    new = _new_links(engine, params)
    if not engine.pooled:
        made = possible & succeeded
        links = registers.write_in_register(layout, links, offer, jnp.where(made, facing, 0), new)
        return links, Attempts(possible, succeeded, made)

    # Successful channels queue in one random order; a node serves as many as it has room for.
    bids = jnp.where(possible & succeeded, rng.draw(StreamId.CONTEST, item), 0)[0]
    offer = registers.deal_in_order(layout, bids, registers.running_counts(layout, ~taken(links)))
    facing = permute_rows(offer, layout.opposite)
    made, rows = (offer > 0) & (facing > 0), layout.row(layout.owner[:, None], offer - 1)
    new = new.map(lambda word: jnp.broadcast_to(word, made.shape)).replace(place=facing - 1)
    return write_rows(layout, links, rows, new, made), Attempts(possible, succeeded, made[None])
