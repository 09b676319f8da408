"""Next-event time advance: each sample jumps over the slots in which nothing happens.

The process stays exactly the same. A Bernoulli trial is enabled if its success could change the
state, and has a geometric waiting time. A sample jumps to the first slot in which an enabled trial
succeeds or something is due: a link goes or is heralded, a pair purifies, or a request is served or
lost. Unlike in the textbook there is no event list. The waiting times have no memory, so they are
drawn anew for each jump, and the slot that ends it is run by the ordinary transition.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcd.engine.decisions.view import Scene
from jaxcd.engine.physics.consumption import has_trial, pair_trial
from jaxcd.engine.physics.generation import generation_waits, has_room
from jaxcd.engine.physics.links import (
    end_of_life,
    held_links,
    taken,
)
from jaxcd.engine.physics.purification import candidates
from jaxcd.engine.physics.requests import first_deadline, first_request
from jaxcd.engine.physics.swapping import ask_nodes, over_enabled_trials
from jaxcd.engine.state import Engine, SlotParameters, State
from jaxcd.engine.stream_ids import StreamId
from jaxcd.engine.vector.arrays import largest, least, u32
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import places
from jaxcd.engine.vector.packing import Record
from jaxcd.engine.vector.random_streams import SlotRandom

_ROUNDING = 4e-7  # a waiting time is computed twice, and may differ in its last bits


class Jump(NamedTuple):
    """The way to a sample's next slot that is not idle."""

    slots: Array  # [samples] the idle slots and that one
    rng: SlotRandom
    keys: Array  # the `partner_keys` of the usable links throughout the idle slots
    channels: Array  # [modes, registers, samples] the enabled p_gen trials
    swaps: Array  # [nodes, samples] the number of enabled q trials


def next_jump(engine: Engine, params: SlotParameters, state: State, until: Array) -> Jump:
    """It ends at slot `until` at the latest, and takes one slot at the least."""
    layout, links, rng = engine.layout, state.links, SlotRandom.for_slot(state.stream, state.slot)
    held = held_links(layout, links)
    scene = Scene(engine, params, rng, held, state.waiting)

    swaps = ask_nodes(scene, held, engine.policy.enabled_trials).astype(u32)
    swapped = fence(rng.wait(StreamId.SWAP, places(layout.nodes), params.swap))  # each first trial
    if engine.policy.trials(layout.widest) == 1:
        wait = least(swapped, swaps > 0)
    else:
        first_swap = partial(rng.first_wait, StreamId.SWAP)
        wait = least(over_enabled_trials(engine, params, held.keys, swaps, first_swap), True)
    channels, made = has_room(engine, params, links), generation_waits(engine, params, rng)
    wait = jnp.minimum(wait, least(_as_rows(made), _as_rows(channels)))
    if engine.consuming:
        node = fence(layout.holder)[:, None]
        trial = pair_trial(engine, params, node, held.keys)
        drawn = has_trial(engine, node, held.keys)
        wait = jnp.minimum(wait, rng.first_wait(StreamId.CONSUME, *trial, drawn))
    if engine.demands is not None:
        wait = jnp.minimum(wait, first_request(engine, params, rng, state))
    for pairs in engine.purifying:
        wait = jnp.where(largest(_as_rows(candidates(engine, pairs, links)[1])) > 0, 0, wait)
    wait = fence(wait)

    # A reading times the slots of a jump must fit 32 bits.
    longest = u32(2**31) // jnp.maximum(params.queue, engine.own.qubits)
    longest = jnp.minimum(longest, jnp.maximum(until, state.slot + 1) - state.slot)
    # Inverted, the soonest is the largest, and none is 0.
    soonest = ~largest(jnp.where(taken(links), ~_to_change(params, links), 0))
    longest = jnp.minimum(jnp.minimum(longest, soonest), first_deadline(params, state))
    to_success = jnp.minimum(wait, 2.0**31).astype(u32) + 1
    slots = fence(jnp.minimum(to_success, longest))
    start = jnp.minimum((slots - 1).astype(jnp.float32), wait * (1 - _ROUNDING))
    end = jnp.maximum(
        slots.astype(jnp.float32), jnp.where(to_success == slots, wait * (1 + _ROUNDING), 0)
    )
    waits: dict[int, Array] = {StreamId.GENERATE: made, StreamId.SWAP: swapped}
    rng = rng._replace(window=fence((start, end)), waits=waits)
    return Jump(slots, rng, held.keys, channels, swaps)


def _as_rows(values: Array) -> Array:
    return values.reshape(-1, values.shape[-1])


def _to_change(params: SlotParameters, links: Record) -> Array:
    """The slots until each link goes, or is heralded."""
    age, then = links["age"], end_of_life(params, links)
    if "heralded" in links:
        then = jnp.where(age < links["heralded"], jnp.minimum(then, links["heralded"]), then)
    return jnp.maximum(then, age + 1) - age
