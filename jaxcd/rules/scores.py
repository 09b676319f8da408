"""The score of a slot's coins: the derivative of the log of their probability.

A coin b, drawn at p0, carries the smooth weight b·p/p0 + (1 - b)·(1 - p)/(1 - p0). The score
is that weight's slope at p0. A coin counts only where it could change something.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd.lanes.arrays import fold, stack_rows
from jaxcd.rules.consumption import pair_threshold
from jaxcd.rules.slot import Events
from jaxcd.rules.structure import Engine, Odds

DIFFERENTIABLE = ("q", "p_gen", "p_swap", "p_cons")


def _slope(counts: Array, heads: Array, limit: Array) -> Array:
    chance, rest = (x.astype(jnp.float32) / 2.0**31 for x in (limit, jnp.uint32(2**31) - limit))
    return jnp.where(counts, jnp.where(heads, 1 / chance, -1 / rest), 0)


def score(name: str, engine: Engine, odds: Odds, events: Events) -> Array:
    """[registers, samples] for p_gen, in which both ends hold it; else [nodes, samples]."""
    swaps = events.swaps
    if name == "q":
        return _slope(swaps.possible, swaps.made, odds.swap)
    if name == "p_swap":
        return _slope(swaps.made, swaps.succeeded, odds.succeed)
    if name == "p_gen":
        return _slope(events.attempts.possible, events.attempts.succeeded, odds.generate)
    halves = []  # a pair's coin shows at both ends of the drawn link
    for group, (links, marks, _) in zip(engine.layout.groups, events.usage, strict=True):
        limit = pair_threshold(engine, odds, group.members[:, None, None], links["far"])
        slopes = _slope(marks.has("drawn"), marks.has("used"), limit)
        halves.append(jax.vmap(lambda rows: fold(jnp.add, rows))(slopes) / 2)
    return stack_rows(*halves)
