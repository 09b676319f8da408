"""Comparisons among the rows that have the same key. Arrays are [rows, samples].

Keys go from 1 to `most`, and 0 marks an empty row. Few rows are compared pair by pair. Many are
tabulated by key, which is linear in the rows.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcd.engine.vector.arrays import (
    largest,
    lookup,
    narrowed,
    narrowest,
    scatter,
    sum_rows,
    total,
    u32,
    walk_rows,
)
from jaxcd.engine.vector.backends import by_backend
from jaxcd.engine.vector.displaced_links import Homes, count_and_rank
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import places
from jaxcd.engine.vector.random_streams import below, shuffle

_MOST_MASKED_KEYS = 16  # up to here, a table is filled by one mask for each key
_MOST_COMPARED_BEFORE_MASKS, _MOST_COMPARED_BEFORE_SCATTER = 100, 255
_MOST_CELLS_PER_ROW = 16
_LARGEST_COMPARED_REGISTER = 200  # `count_and_rank` compares its rows pair by pair


class Draw(NamedTuple):
    """These mean something only in rows that are not empty."""

    wanted: Array
    chosen: Array  # the row that was drawn among those with its key
    leads: Array  # one row that stands for its key
    alike: Array  # the rows with its key


def _tabulates(rows: int, most: int) -> bool:
    if most <= _MOST_MASKED_KEYS:
        return rows >= _MOST_COMPARED_BEFORE_MASKS
    return rows > _MOST_COMPARED_BEFORE_SCATTER and most <= _MOST_CELLS_PER_ROW * rows


def _over_key(how: str, values: Array, keys: Array, most: int) -> Array:
    """For each row, the "max" or "add" of `values` over the rows with its key."""
    if most > _MOST_MASKED_KEYS:
        blank = jnp.zeros((most + 1, keys.shape[-1]), values.dtype)
        return lookup(scatter(blank, keys, values, how), keys)
    masked = jnp.where(keys[:, None] == places(most, keys.dtype) + 1, values[:, None], 0)
    table = largest(masked) if how == "max" else total(masked)
    result = jnp.broadcast_to(table[0], keys.shape)
    for key in range(2, most + 1):
        result = jnp.where(keys == key, table[key - 1], result)
    return result


def count_alike(keys: Array, most: int) -> Array:
    """For each row that is not empty, the number of rows with its key."""
    if _tabulates(len(keys), most):
        return fence(_over_key("add", jnp.ones(keys.shape, narrowest(len(keys))), keys, most))
    return _count_by_pairs(keys)


def _count_by_pairs(keys: Array) -> Array:
    return sum_rows(lambda other: other == keys, keys, narrowest(len(keys)))


def _rank(keys: Array, names: Array) -> Array:
    """For each row, the rows with its key and a lower name."""
    return sum_rows(
        lambda other: (other[0] == keys) & (other[1] < names), (keys, names), narrowest(len(keys))
    )


def one_of_each(keys: Array, most: int) -> Array:
    """Marks one row with each key."""
    names = narrowed(places(len(keys)), len(keys))
    if _tabulates(len(keys), most):
        last = _over_key("max", jnp.broadcast_to(names, keys.shape), keys, most)
    else:
        last = walk_rows(
            lambda so_far, other: jnp.maximum(so_far, jnp.where(other[0] == keys, other[1], 0)),
            jnp.zeros(keys.shape, names.dtype),
            (keys, names),
        )
    return (keys > 0) & (names == fence(last))


def draw_among_alike(
    keys: Array,
    most: int,
    names: Array,
    twins: Array,
    wanted: Array,
    bits: Array,
    homes: Homes | None,
) -> Draw:
    """Draw one row uniformly for each key that is `wanted`, by the `bits` that its rows share.

    The draw depends on the rows' `names` and not on their order. Names differ within a key,
    except that where `twins` is set each comes twice, and both rows are drawn together.

    With the `homes` of `displaced_links.py` it is linear in the rows, but draws another row. So the
    two ends of a link must both give them, or neither.
    """
    if homes is None:
        alike, rank = _count_by_pairs(keys), _rank(keys, names)
    elif most > _MOST_MASKED_KEYS and len(keys) <= _LARGEST_COMPARED_REGISTER * len(homes.keys):
        # Its loop over the displaced links has no useful bound, so an accelerator compares all.
        alike, rank = by_backend(
            cpu=lambda: count_and_rank(keys, homes, names),
            accelerator=lambda: (
                _count_by_pairs(keys),
                _rank(keys, homes.in_order(names)).astype(names.dtype),
            ),
        )
    else:
        priority, wanted = fence(shuffle(bits, names.astype(u32))), narrowed(wanted, 1) > 0
        best = narrowed(priority == _over_key("max", priority, keys, most), 1) > 0
        return Draw(wanted, wanted & best, best, count_alike(keys, most))
    none = np.iinfo(alike.dtype).max
    drawn = fence(jnp.where(wanted, below(bits, alike), none))
    chosen = (drawn != none) & (rank ^ drawn <= twins.astype(rank.dtype))
    return Draw(drawn != none, chosen, rank == 0, alike)
