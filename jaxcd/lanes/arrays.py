"""Array operations with one sample per lane of the last axis, shaped for XLA to vectorize."""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcd.lanes.fence import fence

u32 = np.uint32

_UNROLLED_ROWS = 32


def _flat_index(row: Array) -> Array:
    lanes = row.shape[-1]
    return (row.astype(u32) * u32(lanes) + jnp.arange(lanes, dtype=u32)).astype(jnp.int32)


def read(table: Array, index: Array) -> Array:
    """`table[index]` for a flat table and indices known to be in bounds."""
    table, index = fence((table, index.astype(jnp.int32)))
    return fence(table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False))


def lookup(table: Array, row: Array) -> Array:
    """`table[row[..., s], s]`: each sample reads its own column of `table[rows, samples]`."""
    return read(table.ravel(), _flat_index(row))


def scatter(table: Array, row: Array, values: Array, how: str = "set") -> Array:
    """Each sample writes ("set", "add" or "max") `values` to rows of its own column."""
    flat, index, values = fence((table.ravel(), _flat_index(row), values))
    write = getattr(flat.at[index], how)
    return write(values, mode="promise_in_bounds", wrap_negative_indices=False).reshape(table.shape)


def _split_evenly(rows: Array) -> Array:
    """[rows, ...] as [a few, the rest, ...], padded with zeros if it must be."""
    few = next((count for count in range(20, 4, -1) if len(rows) % count == 0), 16)
    if missing := -len(rows) % few:
        rows = fence(jnp.pad(fence(rows), [(0, missing)] + [(0, 0)] * (rows.ndim - 1)))
    return rows.reshape(few, -1, *rows.shape[1:])


def _each(rows: Array) -> Sequence[Array]:
    return lax.split(rows, [1] * len(rows))


def fold(combine: Callable[[Array, Array], Array], rows: Array) -> Array:
    """Reduce the first axis, zero being neutral. Unrolled, since XLA's own reduce runs scalar."""
    while len(rows) > _UNROLLED_ROWS:
        rows = fence(fold(combine, _split_evenly(rows)))
    return functools.reduce(combine, _each(rows))[0]


def largest(rows: Array) -> Array:
    return fence(fold(lax.max, rows.astype(u32)))


def total(rows: Array) -> Array:
    return fence(fold(lax.add, rows.astype(u32)))


def count_rows(matches: Callable[[Array], Array], rows: Array) -> Array:
    """The sum of `matches(row)` over the first axis. A row of zeros must match nothing."""

    def count(some: Array) -> Array:
        return functools.reduce(lax.add, [matches(row).astype(u32) for row in _each(some)])

    if len(rows) <= _UNROLLED_ROWS:
        return count(rows)
    start = jnp.zeros(jax.eval_shape(matches, rows[:1]).shape, u32)
    split = _split_evenly(rows)
    chunks = split.reshape(-1, len(split), *rows.shape[1:])
    return lax.scan(lambda so_far, some: (so_far + count(fence(some)), None), start, chunks)[0]


def stack_rows(*parts: Array) -> Array:
    """Concatenate as plain copies: fused with its neighbours, a concatenation turns scalar."""
    return parts[0] if len(parts) == 1 else fence(jnp.concatenate(fence(parts)))


def permute_rows(rows: Array, index: Array) -> Array:
    """`rows[index]`, the same rows for every sample."""
    return fence(fence(rows).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False))
