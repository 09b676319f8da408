"""Picking a row by a softmax, with the log of its probability for differentiating."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcd.engine.vector.arrays import fold, row_reaching, total
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import places
from jaxcd.engine.vector.random_streams import fraction

_LOWEST = -1e30


def pick_by_logits(
    among: Array, logits: ArrayLike, none: ArrayLike | None, bits: Array
) -> tuple[Array, Array]:
    """A marked row counted from 1, or 0 by the logit `none`; and that pick's log-probability."""
    logits = fence(jnp.where(among, jnp.asarray(logits, jnp.float32), _LOWEST))
    none = jnp.broadcast_to(jnp.asarray(_LOWEST if none is None else none, jnp.float32), bits.shape)
    number, *parts = _pick(*lax.stop_gradient((logits, none)), bits)
    return number, _log_probability(logits, none, number, *parts)


def _pick(logits: Array, none: Array, bits: Array) -> tuple[Array, Array, Array]:
    """The pick, the weights, and the weight of none."""
    top = fence(jnp.maximum(_greatest(logits), none))
    weights = fence(jnp.where(logits > _LOWEST, jnp.exp(logits - top), 0))
    rest = jnp.where(none > _LOWEST, jnp.exp(none - top), 0)
    return row_reaching(weights, fence(fraction(bits) * (total(weights) + rest))), weights, rest


def _greatest(logits: Array) -> Array:
    """The fold pads with zeros, so floats are mapped to unsigned numbers in the same order."""
    raw = lax.bitcast_convert_type(logits, jnp.int32)
    ordered = (raw ^ (raw >> 31 | jnp.int32(-(2**31)))).astype(jnp.uint32)
    best = fold(lax.max, ordered).astype(jnp.int32)
    return lax.bitcast_convert_type(best ^ (~best >> 31 | jnp.int32(-(2**31))), jnp.float32)


@jax.custom_vjp
def _log_probability(
    logits: Array, none: Array, number: Array, weights: Array, rest: Array
) -> Array:
    picked = total(jnp.where(places(len(weights)) + 1 == number, weights, 0))
    whole = total(weights) + rest
    return jnp.where(whole > 0, jnp.log(jnp.where(number > 0, picked, rest) / whole), 0)


def _forward(*arguments: Array) -> tuple[Array, tuple[Array, ...]]:
    return _log_probability(*arguments), arguments[2:]


def _backward(kept: tuple[Array, ...], cotangent: Array) -> tuple[Array, Array, None, None, None]:
    """A logit's slope is 1 if it was picked, less its probability."""
    number, weights, rest = kept
    whole = total(weights) + rest
    share = fence(jnp.where(whole > 0, cotangent / whole, 0))
    picked = jnp.where(places(len(weights)) + 1 == number, cotangent, 0)
    of_none = jnp.where((number == 0) & (rest > 0), cotangent, 0) - share * rest
    return fence(picked - share * weights), of_none, None, None, None


_log_probability.defvjp(_forward, _backward)


def _times(feature: Array, factor: Array) -> Array:
    return jnp.where(feature, factor, 0) if feature.dtype == bool else feature * factor


@jax.custom_vjp
def weighted_sum(weights: Array, features: list[Array]) -> Array:
    """Of features [rows, samples]. Its slope in the weights is summed by rows first, in vectors."""
    return sum(_times(x, weight) for x, weight in zip(features, weights, strict=True))  # type: ignore[return-value]


def _sum_backward(
    kept: tuple[Array, list[Array]], cotangent: Array
) -> tuple[Array, list[Array | None]]:
    weights, features = kept
    slopes = jnp.stack([total(_times(x, cotangent)) for x in features]).sum(-1)
    pairs = zip(features, weights, strict=True)
    return slopes.astype(weights.dtype), [
        cotangent * w if x.dtype == cotangent.dtype else None for x, w in pairs
    ]


weighted_sum.defvjp(lambda *inputs: (weighted_sum(*inputs), inputs), _sum_backward)
