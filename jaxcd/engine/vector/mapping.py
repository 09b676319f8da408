"""Applying a rule for one node to all nodes, and one for a block to all blocks."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcd.custom_types import Tree
from jaxcd.engine.vector.arrays import Result, stack_rows, u32
from jaxcd.engine.vector.backends import by_backend
from jaxcd.engine.vector.fence import fence, fencing
from jaxcd.engine.vector.layout import Group, Layout

# On a CPU, a group too large for the caches goes tile by tile, so that a rule's temporaries
# stay in them.
_MOST_WORDS_UNTILED, _TILE_WORDS = 2**20, 2**17
_SMALLER_IF_WIDE = 4  # since wide nodes take more passes

# Takes a node's number, its rows [width, samples] of a tree of arrays by qubit, and its row of
# each further array.
NodeRule: TypeAlias = Callable[..., Result]
NODES_AXIS = "nodes"  # for a rule's collectives over the nodes that run with it


def each_group(
    layout: Layout, rule: NodeRule[Result], by_qubit: object, *by_node: object
) -> list[Any]:
    """For each group, the rule's results with a first axis of its nodes."""
    weight = _SMALLER_IF_WIDE if layout.is_wide else 1
    return [_in_group(group, rule, by_qubit, by_node, weight) for group in layout.groups]


def map_nodes(layout: Layout, rule: NodeRule[Result], by_qubit: object, *by_node: object) -> Result:
    """The rule's results with a first axis of all nodes."""
    return jax.tree.map(stack_rows, *each_group(layout, rule, by_qubit, *by_node))


def as_qubit_rows(layout: Layout, by_group: Sequence[Tree]) -> Tree:
    """From [nodes, width, samples] of each group to [qubits, samples], the spare ones zero."""

    def joined(*parts: Array) -> Array:
        samples, kind = parts[0].shape[-1], parts[0].dtype
        flat = (fence(part).reshape(-1, samples) for part in parts)
        return stack_rows(*flat, jnp.zeros((layout.register_size, samples), kind))

    return jax.tree.map(joined, *by_group)


def _in_group(
    group: Group, rule: NodeRule[Result], by_qubit: object, by_node: object, weight: int
) -> Result:
    words = weight * group.nodes * group.width * jax.tree.leaves(by_qubit)[0].shape[-1]
    in_tiles = partial(_in_tiles, group, rule, by_qubit, by_node)
    if words <= _MOST_WORDS_UNTILED or not fencing():
        return in_tiles(group.nodes)
    return by_backend(
        cpu=lambda: in_tiles(max(1, group.nodes * _TILE_WORDS // words)),
        accelerator=lambda: in_tiles(group.nodes),
    )


def _in_tiles(
    group: Group, rule: NodeRule[Result], by_qubit: object, by_node: object, size: int
) -> Result:
    tiles = -(-group.nodes // size)

    def tile(number: Array | int) -> Result:
        # The last tile overlaps the one before, so that it is full too.
        start: Array | int = jnp.minimum(number * size, group.nodes - size) if tiles > 1 else 0
        first_qubit = group.first_qubit + start * group.width
        own = jax.tree.map(
            lambda x: _rows(x, first_qubit, size * group.width).reshape(size, group.width, -1),
            by_qubit,
        )
        rows = jax.tree.map(lambda x: _rows(x, group.first_node + start, size), by_node)
        nodes = (jnp.arange(size) + start + group.first_node).astype(u32)
        if tiles > 1:
            own, rows, nodes = jax.tree.map(fence, (own, rows, nodes))
        return jax.vmap(rule, axis_name=NODES_AXIS)(nodes, own, *rows)

    def untiled(x: Array) -> Array:
        flat = x.reshape(-1, *x.shape[2:])[: group.nodes]
        return lax.dynamic_update_slice_in_dim(flat, x[-1], group.nodes - size, 0)

    return tile(0) if tiles == 1 else jax.tree.map(untiled, lax.map(tile, jnp.arange(tiles)))


def _rows(array: Array, start: Array | int, count: int) -> Array:
    if isinstance(start, int):
        return array[start : start + count]
    return lax.dynamic_slice_in_dim(array, start, count, allow_negative_indices=False)


def map_blocks(function: Callable[..., Result], *by_block: object) -> Result:
    """`vmap` over the first axis. One block goes as it is, since a batched gather is slower."""
    if len(jax.tree.leaves(by_block)[0]) > 1:
        return jax.vmap(function)(*by_block)
    return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], by_block)))


@jax.custom_batching.custom_vmap
def in_any_block(flag: Array) -> Array:
    """One flag for a whole `vmap`.

    With a flag for each block, a `cond` would run both branches, and a loop would keep a copy of
    its carry for the blocks that are done.
    """
    return flag


@in_any_block.def_vmap
def _in_any_of_batch(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return in_any_block(flags.any()), False
