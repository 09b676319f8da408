"""Comparisons among a wide node's links, in a time that is linear in its registers.

Most links lie in the two registers of their channel, so a register is summed up at once.
Only the displaced ones are compared with every qubit. Arrays are [rows, samples].
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcd.engine.vector.arrays import count, largest, lookup, narrowed, sum_rows, total, u32
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import places
from jaxcd.engine.vector.mapping import NODES_AXIS

_AT_ONCE = 4


class Homes(NamedTuple):
    keys: Array  # [registers, 1] of each one's neighbour
    holds: Array  # the rows that are not displaced, alike at both ends of a link

    def in_order(self, names: Array) -> Array:
        """Names that put the displaced links first, as `count_and_rank` does."""
        return names.astype(u32) | self.holds.astype(u32) << 31


def count_and_rank(keys: Array, homes: Homes, names: Array) -> tuple[Array, Array]:
    """For each row that is not empty, the rows with its key, and those of them that come before.

    Displaced links come first, and then the names decide.
    """
    width, registers = len(keys), len(homes.keys)
    at_home = narrowed(homes.holds, 1) > 0
    after_all = np.iinfo(names.dtype).max

    def in_register(own: Array, held: Array) -> tuple[Array, Array, Array]:
        lower = sum_rows(lambda x: x[1] & (x[0] < own), (own, held), names.dtype)
        alike = count(held, width)
        return alike, jnp.where(held, alike, 0), jnp.where(held, lower, 0)

    by_register = (x.reshape(registers, width // registers, -1) for x in (names, at_home))
    counts, *start = jax.vmap(in_register)(*by_register)
    numbers = narrowed(jnp.where((keys > 0) & ~at_home, places(width) + 1, 0), width + 1)
    order = fence(jnp.where(at_home, after_all, names))

    def add_displaced(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        last, alike, rank = carry
        picks = jnp.stack(
            [last := largest(jnp.where(numbers < last, numbers, 0)) for _ in range(_AT_ONCE)]
        )
        row = jnp.maximum(picks, 1) - 1
        own_keys = fence(jnp.where(picks > 0, lookup(keys, row), 0))
        home_counts = total(jnp.where(own_keys == homes.keys[:, None], counts[:, None], 0))
        displaced = zip(picks, own_keys, lookup(names, row), home_counts, strict=True)
        for number, key, name, more in displaced:
            alike += (keys == key) + jnp.where(numbers == number, more, 0)
            rank += (keys == key) & (name < order)
        return last, *fence((alike, rank))

    most = lax.pmax(count(numbers > 0).max(), NODES_AXIS).astype(jnp.int32)
    first = jnp.full_like(numbers[0], width + 1), *(fence(x).reshape(keys.shape) for x in start)
    return lax.fori_loop(0, (most + _AT_ONCE - 1) // _AT_ONCE, add_displaced, first)[1:]
