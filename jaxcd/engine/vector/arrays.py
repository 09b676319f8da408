"""Array operations with one sample per lane of the last axis, shaped for XLA to vectorize."""

import functools
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike
from numpy.typing import NDArray

from jaxcd.custom_types import Tree
from jaxcd.engine.vector.backends import by_backend
from jaxcd.engine.vector.fence import fence

u32 = np.uint32

# A table that NumPy fills in on the host, and that a kernel then sees as a JAX array.
Staged: TypeAlias = Array | NDArray[np.uint32] | NDArray[np.int32] | NDArray[np.float32]

Carry = TypeVar("Carry")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")

_UNROLLED_ROWS = 32


def narrowest(most: int) -> type[np.unsignedinteger]:
    """The smallest unsigned type that holds `most`. A vector holds more lanes of a smaller one."""
    return np.min_scalar_type(most).type


def narrowed(values: Array, most: int) -> Array:
    """In the narrowest type and in memory, so that the loops that read it are narrow too."""
    return fence(values.astype(narrowest(most)))


def broadcasting(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Lanes broadcast against rows everywhere, whatever `jax_numpy_rank_promotion` says."""

    @functools.wraps(function)
    def allowed(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with jax.numpy_rank_promotion("allow"):
            return function(*arguments, **keywords)

    return allowed


def _flat_index(row: Array) -> Array:
    lanes = row.shape[-1]
    return (row.astype(u32) * u32(lanes) + jnp.arange(lanes, dtype=u32)).astype(jnp.int32)


def read(table: ArrayLike, index: Array) -> Array:
    """`table[index]` for a flat table and indices known to be in bounds."""
    flat, index = fence((jnp.asarray(table), index.astype(jnp.int32)))
    return fence(flat.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False))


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


def _unsigned(rows: Array) -> Array:
    return rows if jnp.issubdtype(rows.dtype, jnp.unsignedinteger) else rows.astype(u32)


def largest(rows: Array) -> Array:
    return fence(fold(lax.max, _unsigned(rows)))


def total(rows: Array) -> Array:
    """The sum in the rows' own type; truth values are counted in 32 bits."""
    return fence(fold(lax.add, rows.astype(u32) if rows.dtype == bool else rows))


def least(times: Array, among: ArrayLike) -> Array:
    """The least of the non-negative floats in `among`, or infinity."""
    # Such floats sort as their bits do, and inverted they make zero neutral.
    inverted = largest(jnp.where(among, ~lax.bitcast_convert_type(times, u32), 0))
    return jnp.where(inverted > 0, lax.bitcast_convert_type(~inverted, jnp.float32), jnp.inf)


def walk_rows(visit: Callable[[Carry, Tree], Carry], start: Carry, rows: Tree) -> Carry:
    """`visit(carry, row)` for each row in order, and for some rows of zeros after the last."""

    def through(carry: Carry, some: Tree) -> Carry:
        leaves, tree = jax.tree.flatten(some)
        for row in zip(*map(_each, leaves), strict=True):
            carry = visit(carry, jax.tree.unflatten(tree, row))
        return carry

    def chunks(each: Array) -> Array:
        split = _split_evenly(each)
        return split.reshape(-1, len(split), *each.shape[1:])

    if len(jax.tree.leaves(rows)[0]) <= _UNROLLED_ROWS:
        return through(start, rows)
    return lax.scan(
        lambda x, some: (through(x, fence(some)), None), start, jax.tree.map(chunks, rows)
    )[0]


def sum_rows(term: Callable[[Tree], Array], rows: Tree, dtype: DTypeLike = u32) -> Array:
    """The sum of `term(row)` over the first axis. A row of zeros must add nothing."""
    shape = jax.eval_shape(term, jax.tree.map(lambda x: x[:1], rows)).shape

    def add(so_far: Array, row: Tree) -> Array:
        return so_far + term(row).astype(dtype)

    def in_one_launch() -> Array:
        return jax.vmap(term)(jax.tree.map(lambda x: x[:, None], rows)).sum(0, dtype=dtype)

    return fence(by_backend(lambda: walk_rows(add, jnp.zeros(shape, dtype), rows), in_one_launch))


def count(marks: Array, most: int | None = None) -> Array:
    """How many rows are marked, in the narrowest type that holds `most`, or their number."""
    return total(marks.astype(narrowest(most or len(marks))))


def row_reaching(weights: Array, target: Array, most: int | None = None) -> Array:
    """The row, counted from 1, at which the running sum of weights passes `target`; else 0.

    Whole weights sum to at most `most`. One value walks the rows: it rises to a mark by their
    weights, and from there by one a row. XLA would cut two such values into a loop for each row.
    """
    walked = len(weights)
    if walked > _UNROLLED_ROWS:
        return _row_reaching_by_parts(weights, target, most)
    if most is None:
        mark, start = 0, -jnp.maximum(target, 1e-30)
    else:
        kind = narrowest(max(2 * most, most + walked))
        mark, weights, start = most, weights.astype(kind), most - 1 - target.astype(kind)
    end = walk_rows(
        lambda x, row: jnp.where(x < mark, jnp.minimum(x + row, mark), x + 1), start[None], weights
    )[0]
    return fence(jnp.where(end < mark, 0, mark + walked - end).astype(narrowest(len(weights))))


def _row_reaching_by_parts(weights: Array, target: Array, most: int | None) -> Array:
    """First the part of the rows, and then the row within it."""
    parts = _split_evenly(weights if most is None else weights.astype(narrowest(most)))
    sums = total(parts.swapaxes(0, 1))
    part = row_reaching(sums, target, most)
    numbers = jnp.arange(1, len(parts) + 1, dtype=part.dtype).reshape(-1, *[1] * part.ndim)
    passed = total(jnp.where(numbers < part, sums, 0))
    within = total(jnp.where((numbers == part)[:, None], parts, 0))
    row = row_reaching(within, fence(target - passed), most).astype(narrowest(len(weights)))
    return fence(jnp.where(row > 0, (part - 1).astype(row.dtype) * len(within) + row, 0))


def stack_rows(*parts: Array) -> Array:
    """Concatenate as plain copies: fused with its neighbours, a concatenation turns scalar."""
    return parts[0] if len(parts) == 1 else fence(jnp.concatenate(fence(parts)))


def permute_rows(rows: Array, index: Staged) -> Array:
    """`rows[index]`, the same rows for every sample."""
    return fence(fence(rows).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False))
