"""Heralding: a link that was swapped or purified counts only once its ends have the news.

With delays, each link keeps its `span`: the slots that a message takes from one end to the other,
in fixed point. `lifetimes.settled` turns a wait into the age at which the link is `heralded`.
"""

import jax.numpy as jnp
from jax import Array

from jaxcd.engine.vector.arrays import u32
from jaxcd.engine.vector.packing import Record

_SPAN_BITS = 12  # below one slot


def with_span(link: Record, delay: Array) -> Record:
    """Of an elementary link. It is rounded up, so that ten delays of 0.1 do make a slot."""
    return link.replace(span=jnp.ceil(delay * 2**_SPAN_BITS)) if "span" in link else link


def after_swaps(first: Record, chain: Record) -> Array | u32:
    """The slots until each end of a chain has heard from the swap that is furthest from it."""
    if "span" not in chain:
        return u32(0)
    return chain["span"] - jnp.minimum(first["span"], chain["last"]) >> _SPAN_BITS


def after_purification(link: Record) -> Array | u32:
    """The slots until each end has the other's outcome."""
    return link["span"] >> _SPAN_BITS if "span" in link else u32(0)
