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

from jaxcd.engine.physics.consumption import Usage, is_own, over_usage, pair_coin, tosses_coin
from jaxcd.engine.physics.links import Held
from jaxcd.engine.physics.swapping import over_live_coins
from jaxcd.engine.skipping import Jump
from jaxcd.engine.slot import Events
from jaxcd.engine.state import Engine, SlotParameters
from jaxcd.engine.stream_ids import StreamId
from jaxcd.engine.vector.arrays import total
from jaxcd.engine.vector.mapping import map_nodes
from jaxcd.engine.vector.matching import count_alike
from jaxcd.engine.vector.random_streams import Probability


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


def _of_q(engine: Engine, params: SlotParameters, events: Events, jump: Jump | None) -> Score:
    def count_heads(items: Array, chance: Probability, counted: Array) -> Array:
        return total(counted & events.rng.bernoulli(StreamId.SWAP, items, chance))

    tossed, heads = events.swaps.possible, events.swaps.made
    if jump is not None:
        # A live coin counts even if the picks then fail: its tails did in the idle slots.
        tossed = jnp.maximum(tossed, jump.swaps)
        heads = over_live_coins(engine, params, jump.keys, tossed, count_heads)
    return _score(heads, tossed - heads + _idle(jump, lambda x: x.swaps), params.swap.p)


def _of_p_swap(engine: Engine, params: SlotParameters, events: Events, jump: Jump | None) -> Score:
    swaps = events.swaps
    return _score(swaps.succeeded, swaps.made - swaps.succeeded, params.succeed.p)


def _of_p_gen(engine: Engine, params: SlotParameters, events: Events, jump: Jump | None) -> Score:
    possible, succeeded, _ = events.attempts
    tails = total(possible & ~succeeded) + _idle(jump, lambda x: total(x.channels))
    return _score(total(possible & succeeded), tails, params.generate.p)


def _of_p_cons(engine: Engine, params: SlotParameters, events: Events, jump: Jump | None) -> Score:
    """A pair's coin shows at both ends of a link, so each counts half."""

    def summed(node: Array, keys: Array, heads: Array, tails: Array) -> Score:
        chance = pair_coin(engine, params, node, keys)[1]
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
