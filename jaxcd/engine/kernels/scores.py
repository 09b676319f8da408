"""Scores for the likelihood-ratio gradient: the slope of the log-probability of a slot's trials.

A Bernoulli trial b, drawn at p0, carries the weight b·p/p0 + (1 - b)·(1 - p)/(1 - p0). Its score
is that weight's slope at p0. To cut the variance, a trial counts only where it could change
something. An enabled trial failed in every idle slot before this one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd.engine.physics.consumption import Usage, has_trial, is_own, over_usage, pair_trial
from jaxcd.engine.physics.links import Held
from jaxcd.engine.physics.swapping import over_enabled_trials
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
    successes: Array  # how often the trials ended each way tells whether the slope can be trusted
    failures: Array


def _score(successes: Any, failures: Any, p: Array) -> Score:
    successes, failures = (jnp.asarray(x).astype(jnp.float32) for x in (successes, failures))
    slope = jnp.where(successes > 0, successes / p, 0) - jnp.where(
        failures > 0, failures / (1 - p), 0
    )
    return Score(slope, successes, failures)


def _idle(jump: Jump | None, enabled: Callable[[Jump], Array]) -> Any:
    return 0 if jump is None else enabled(jump) * (jump.slots - 1).astype(jnp.float32)


def _of_q(engine: Engine, params: SlotParameters, events: Events, jump: Jump | None) -> Score:
    def count_successes(items: Array, probability: Probability, counted: Array) -> Array:
        return total(counted & events.rng.bernoulli(StreamId.SWAP, items, probability))

    drawn, successes = events.swaps.possible, events.swaps.made
    if jump is not None:
        # A enabled trial counts even if the picks then fail: its failures did in the idle slots.
        drawn = jnp.maximum(drawn, jump.swaps)
        successes = over_enabled_trials(engine, params, jump.keys, drawn, count_successes)
    return _score(successes, drawn - successes + _idle(jump, lambda x: x.swaps), params.swap.p)


def _of_p_swap(engine: Engine, params: SlotParameters, events: Events, jump: Jump | None) -> Score:
    swaps = events.swaps
    return _score(swaps.succeeded, swaps.made - swaps.succeeded, params.succeed.p)


def _of_p_gen(engine: Engine, params: SlotParameters, events: Events, jump: Jump | None) -> Score:
    possible, succeeded, _ = events.attempts
    failures = total(possible & ~succeeded) + _idle(jump, lambda x: total(x.channels))
    return _score(total(possible & succeeded), failures, params.generate.p)


def _of_p_cons(engine: Engine, params: SlotParameters, events: Events, jump: Jump | None) -> Score:
    """A pair's trial shows at both ends of a link, so each counts half."""

    def summed(node: Array, keys: Array, successes: Array, failures: Array) -> Score:
        probability = pair_trial(engine, params, node, keys)[1]
        return jax.tree.map(lambda x: total(x) / 2, _score(successes, failures, probability.p))

    def in_slot(node: Array, own: Held, usage: Usage) -> Score:
        return summed(node, own.keys, usage.drawn & usage.wanted, usage.drawn & ~usage.wanted)

    def while_idle(node: Array, keys: Array) -> Score:
        share = (1 + is_own(node, keys)) / count_alike(keys, engine.layout.nodes)
        share = jnp.where(has_trial(engine, node, keys), share, 0)
        return summed(node, keys, jnp.zeros_like(share), _idle(jump, lambda _: share))

    score = over_usage(engine, events.consumption, in_slot)
    if jump is None:
        return score
    return jax.tree.map(jnp.add, score, map_nodes(engine.layout, while_idle, jump.keys))


# Each gives [nodes, samples]; but p_gen [registers, samples], in which both ends hold it.
SCORES = {"q": _of_q, "p_gen": _of_p_gen, "p_swap": _of_p_swap, "p_cons": _of_p_cons}
DIFFERENTIABLE = tuple(SCORES)
