"""Jumping over the slots in which nothing happens. The process stays exactly the same.

A coin is live if heads could change the state. Each coin has a geometric waiting time, and a
sample jumps to the first slot in which a live one ends, a link expires or a request is served.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcd.lanes.arrays import largest, least, u32
from jaxcd.lanes.draws import Chance, Dice
from jaxcd.lanes.fence import fence
from jaxcd.lanes.layout import places
from jaxcd.lanes.tiles import map_nodes
from jaxcd.rules.consumption import pair_coin, tosses_coin
from jaxcd.rules.generation import has_room
from jaxcd.rules.links import Held, held_links
from jaxcd.rules.many_swaps import most_pairs, pair_items
from jaxcd.rules.purposes import Purpose
from jaxcd.rules.requests import links_of_pairs
from jaxcd.rules.structure import Engine, Odds, State
from jaxcd.rules.view import NodeView

_ROUNDING = 4e-7  # a waiting time is computed twice, and may differ in its last bits


class Jump(NamedTuple):
    """The way to a sample's next slot that is not idle."""

    slots: Array  # [samples] the idle slots and that one
    dice: Dice
    keys: Array  # the `partner_keys` of the links throughout the idle slots
    channels: Array  # [registers, samples] the live p_gen coins
    swaps: Array  # [nodes, samples] the number of live q coins


def next_jump(engine: Engine, odds: Odds, state: State, until: Array) -> Jump:
    """It ends at slot `until` at the latest, and takes one slot at the least."""
    layout, links, dice = engine.layout, state.links, Dice.for_slot(state.stream, state.slot)

    def at_node(node: Array, own: Held, swap: Chance) -> tuple[Array, Array, Array]:
        if engine.policy.swaps_many:
            coins, live = max(1, len(own.keys) // 2), most_pairs(engine, own.keys > 0)
        else:
            coins, live = 1, engine.policy.ready(NodeView(own, node, links, engine, odds, dice))
        live = fence(live.astype(u32))
        swaps = dice.wait(Purpose.SWAP, pair_items(engine, node, coins), swap)
        uses = dice.wait(Purpose.CONSUME, *pair_coin(engine, odds, node, own.keys))
        wait = jnp.minimum(
            least(swaps, places(coins) < live),
            least(fence(uses), tosses_coin(engine, node, own.keys)),
        )
        return wait, live, largest(jnp.where(own.keys > 0, own.links["age"] + 1, 0))

    held = held_links(layout, links)
    by_node, swaps, oldest = map_nodes(layout, at_node, held, odds.swap)
    channels = has_room(engine, links)
    made = dice.wait(Purpose.GENERATE, layout.channel[:, None], odds.generate)
    wait = jnp.minimum(least(by_node, True), least(fence(made), channels))
    if engine.demands is not None:
        wait = jnp.minimum(wait, _first_request(engine, odds, dice, state))
    wait, oldest = fence(wait), largest(oldest)

    # A reading times the slots of a jump must fit 32 bits.
    longest = u32(2**31) // jnp.maximum(odds.queue, layout.qubits)
    longest = jnp.minimum(longest, jnp.maximum(until, state.slot + 1) - state.slot)
    to_expiry = jnp.maximum(odds.cutoff + 1, oldest + 1) - oldest
    longest = jnp.where(oldest > 0, jnp.minimum(longest, to_expiry), longest)
    to_coin = jnp.minimum(wait, 2.0**31).astype(u32) + 1
    slots = fence(jnp.minimum(to_coin, longest))
    start = jnp.minimum((slots - 1).astype(jnp.float32), wait * (1 - _ROUNDING))
    end = jnp.maximum(
        slots.astype(jnp.float32), jnp.where(to_coin == slots, wait * (1 + _ROUNDING), 0)
    )
    return Jump(slots, dice._replace(window=fence((start, end))), held.keys, channels, swaps)


def _first_request(engine: Engine, odds: Odds, dice: Dice, state: State) -> Any:
    """The wait until a request is served, or one arrives that will not simply be lost."""
    assert engine.demands is not None
    held = links_of_pairs(engine.layout, engine.demands, state.links)
    linked = largest(held["length"].swapaxes(0, 1)) > 0
    arrival = dice.wait(Purpose.REQUEST, places(engine.demand_count), odds.request)
    wait = jnp.where(linked & (state.waiting > 0), 0, arrival)
    return least(fence(wait), linked | (state.waiting < odds.queue))
