"""The score of a slot's coins: the derivative of the log of their probability.

A coin b, drawn at p0, carries the smooth weight b·p/p0 + (1 - b)·(1 - p)/(1 - p0). The score
is that weight's slope at p0. A coin counts only where it could change something, and a live coin
showed tails in every idle slot before this one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd.lanes.arrays import total
from jaxcd.lanes.draws import Chance
from jaxcd.lanes.matching import count_alike
from jaxcd.lanes.tiles import map_nodes
from jaxcd.rules.consumption import Usage, is_own, over_usage, pair_coin, tosses_coin
from jaxcd.rules.links import Held
from jaxcd.rules.purposes import Purpose
from jaxcd.rules.skipping import Jump
from jaxcd.rules.slot import Events
from jaxcd.rules.structure import Engine, Odds
from jaxcd.rules.swapping import over_live_coins


class Score(NamedTuple):
    slope: Array
    heads: Array  # how often the coins showed each side tells whether the slope can be trusted
    tails: Array


def _score(heads: Any, tails: Any, p: Array) -> Score:
    heads, tails = (jnp.asarray(x).astype(jnp.float32) for x in (heads, tails))
    slope = jnp.where(heads > 0, heads / p, 0) - jnp.where(tails > 0, tails / (1 - p), 0)
    return Score(slope, heads, tails)


def _idle(jump: Jump | None, live: Callable[[Jump], Array]) -> Any:
    return 0 if jump is None else live(jump) * (jump.slots - 1).astype(jnp.float32)


def _of_q(engine: Engine, odds: Odds, events: Events, jump: Jump | None) -> Score:
    def count_heads(items: Array, chance: Chance, counted: Array) -> Array:
        return total(counted & events.dice.toss(Purpose.SWAP, items, chance))

    tossed, heads = events.swaps.possible, events.swaps.made
    if jump is not None:
        # A live coin counts even if the picks then fail: its tails did in the idle slots.
        tossed = jnp.maximum(tossed, jump.swaps)
        heads = over_live_coins(engine, odds, jump.keys, tossed, count_heads)
    return _score(heads, tossed - heads + _idle(jump, lambda x: x.swaps), odds.swap.p)


def _of_p_swap(engine: Engine, odds: Odds, events: Events, jump: Jump | None) -> Score:
    swaps = events.swaps
    return _score(swaps.succeeded, swaps.made - swaps.succeeded, odds.succeed.p)


def _of_p_gen(engine: Engine, odds: Odds, events: Events, jump: Jump | None) -> Score:
    possible, succeeded, _ = events.attempts
    tails = total(possible & ~succeeded) + _idle(jump, lambda x: total(x.channels))
    return _score(total(possible & succeeded), tails, odds.generate.p)


def _of_p_cons(engine: Engine, odds: Odds, events: Events, jump: Jump | None) -> Score:
    """A pair's coin shows at both ends of a link, so each counts half."""

    def summed(node: Array, keys: Array, heads: Array, tails: Array) -> Score:
        chance = pair_coin(engine, odds, node, keys)[1]
        return jax.tree.map(lambda x: total(x) / 2, _score(heads, tails, chance.p))

    def in_slot(node: Array, own: Held, usage: Usage) -> Score:
        return summed(node, own.keys, usage.tossed & usage.wanted, usage.tossed & ~usage.wanted)

    def while_idle(node: Array, keys: Array) -> Score:
        share = (1 + is_own(node, keys)) / count_alike(keys, engine.layout.nodes)
        share = jnp.where(tosses_coin(engine, node, keys), share, 0)
        return summed(node, keys, jnp.zeros_like(share), _idle(jump, lambda _: share))

    score = over_usage(engine, events.consumption, in_slot)
    if jump is None:
        return score
    return jax.tree.map(jnp.add, score, map_nodes(engine.layout, while_idle, jump.keys))


# Each gives [nodes, samples]; but p_gen [registers, samples], in which both ends hold it.
SCORES = {"q": _of_q, "p_gen": _of_p_gen, "p_swap": _of_p_swap, "p_cons": _of_p_cons}
DIFFERENTIABLE = tuple(SCORES)
