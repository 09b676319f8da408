"""Jumping over the slots in which nothing happens. The process stays exactly the same.

A coin is live if heads could change the state. Each coin has a geometric waiting time, and a
sample jumps to the first slot in which a live one ends, or something happens without a coin: a
link goes or is announced, a pair purifies, or a request is served.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcd.lanes.arrays import largest, least, u32
from jaxcd.lanes.draws import Dice
from jaxcd.lanes.fence import fence
from jaxcd.lanes.layout import places
from jaxcd.lanes.packing import Record
from jaxcd.rules.consumption import pair_coin, tosses_coin
from jaxcd.rules.generation import generation_waits, has_room
from jaxcd.rules.links import end_of_life, fit_for_requests, held_links, links_of_pairs, taken
from jaxcd.rules.purification import candidates
from jaxcd.rules.purposes import Purpose
from jaxcd.rules.structure import Engine, Odds, State
from jaxcd.rules.swapping import ask_nodes, over_live_coins
from jaxcd.rules.view import Scene

_ROUNDING = 4e-7  # a waiting time is computed twice, and may differ in its last bits


class Jump(NamedTuple):
    """The way to a sample's next slot that is not idle."""

    slots: Array  # [samples] the idle slots and that one
    dice: Dice
    keys: Array  # the `partner_keys` of the usable links throughout the idle slots
    channels: Array  # [modes, registers, samples] the live p_gen coins
    swaps: Array  # [nodes, samples] the number of live q coins


def next_jump(engine: Engine, odds: Odds, state: State, until: Array) -> Jump:
    """It ends at slot `until` at the latest, and takes one slot at the least."""
    layout, links, dice = engine.layout, state.links, Dice.for_slot(state.stream, state.slot)
    held = held_links(layout, links)
    scene = Scene(engine, odds, dice, held, state.waiting)

    swaps = ask_nodes(scene, held, engine.policy.live_coins).astype(u32)
    swapped = fence(dice.wait(Purpose.SWAP, places(layout.nodes), odds.swap))  # each first coin
    if engine.policy.coins(layout.widest) == 1:
        wait = least(swapped, swaps > 0)
    else:
        first_swap = partial(dice.first_wait, Purpose.SWAP)
        wait = least(over_live_coins(engine, odds, held.keys, swaps, first_swap), True)
    channels, made = has_room(engine, odds, links), generation_waits(engine, odds, dice)
    wait = jnp.minimum(wait, least(_as_rows(made), _as_rows(channels)))
    if engine.consuming:
        node = fence(layout.holder)[:, None]
        coin = pair_coin(engine, odds, node, held.keys)
        tossed = tosses_coin(engine, node, held.keys)
        wait = jnp.minimum(wait, dice.first_wait(Purpose.CONSUME, *coin, tossed))
    if engine.demands is not None:
        wait = jnp.minimum(wait, _first_request(engine, odds, dice, state))
    for pairs in engine.purifying:
        wait = jnp.where(largest(_as_rows(candidates(engine, pairs, links)[1])) > 0, 0, wait)
    wait = fence(wait)

    # A reading times the slots of a jump must fit 32 bits.
    longest = u32(2**31) // jnp.maximum(odds.queue, layout.qubits)
    longest = jnp.minimum(longest, jnp.maximum(until, state.slot + 1) - state.slot)
    # Inverted, the soonest is the largest, and none is 0.
    soonest = ~largest(jnp.where(taken(links), ~_to_change(odds, links), 0))
    longest = jnp.minimum(longest, soonest)
    to_coin = jnp.minimum(wait, 2.0**31).astype(u32) + 1
    slots = fence(jnp.minimum(to_coin, longest))
    start = jnp.minimum((slots - 1).astype(jnp.float32), wait * (1 - _ROUNDING))
    end = jnp.maximum(
        slots.astype(jnp.float32), jnp.where(to_coin == slots, wait * (1 + _ROUNDING), 0)
    )
    waits: dict[int, Array] = {Purpose.GENERATE: made, Purpose.SWAP: swapped}
    dice = dice._replace(window=fence((start, end)), waits=waits)
    return Jump(slots, dice, held.keys, channels, swaps)


def _as_rows(values: Array) -> Array:
    return values.reshape(-1, values.shape[-1])


def _to_change(odds: Odds, links: Record) -> Array:
    """The slots until each link goes, or is announced."""
    age, then = links["age"], end_of_life(odds, links)
    if "heard" in links:
        then = jnp.where(age < links["heard"], jnp.minimum(then, links["heard"]), then)
    return jnp.maximum(then, age + 1) - age


def _first_request(engine: Engine, odds: Odds, dice: Dice, state: State) -> Any:
    """The wait until a request is served, or one arrives that will not simply be lost."""
    assert engine.demands is not None
    _, fit = links_of_pairs(engine.layout, engine.demands, state.links, fit_for_requests)
    linked = largest(fit.swapaxes(0, 1)) > 0
    arrival = dice.wait(Purpose.REQUEST, places(engine.demand_count), odds.request)
    wait = jnp.where(linked & (state.waiting > 0), 0, arrival)
    return least(fence(wait), linked | (state.waiting < odds.queue))
