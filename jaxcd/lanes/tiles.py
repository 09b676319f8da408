"""Applying a rule for one node to all nodes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcd.lanes.arrays import stack_rows, u32
from jaxcd.lanes.fence import fence, fencing
from jaxcd.lanes.layout import Group, Layout
from jaxcd.lanes.packing import Record

# On a CPU, a group too large for the caches goes tile by tile, so that a rule's temporaries
# stay in them.
_MOST_WORDS_UNTILED, _TILE_WORDS = 2**20, 2**17

# Takes a node's number, its links [width, samples] and its row of each further array. Returns
# its new links, or None to leave them, and any other results.
NodeRule = Callable[..., tuple[Record | None, Any]]


def each_node(
    layout: Layout, rule: NodeRule, links: Record, *by_node: Any
) -> tuple[Record, list[Any]]:
    """The new links, and for each group the rule's other results with a first axis of nodes."""
    results = []
    for group in layout.groups:
        links, result = _each_in_group(group, rule, links, by_node)
        results.append(result)
    return links, results


def map_nodes(layout: Layout, rule: Callable[..., Any], links: Record, *by_node: Any) -> Any:
    """The results of a rule that changes no link, with a first axis of all nodes."""
    _, results = each_node(layout, lambda *inputs: (None, rule(*inputs)), links, *by_node)
    return jax.tree.map(stack_rows, *results)


def _each_in_group(group: Group, rule: NodeRule, links: Record, by_node: Any) -> tuple[Record, Any]:
    samples = links.words[0].shape[-1]
    words = group.nodes * group.width * samples
    tiled = words > _MOST_WORDS_UNTILED and fencing() and jax.default_backend() == "cpu"
    size = max(1, group.nodes * _TILE_WORDS // words) if tiled else group.nodes
    tiles = -(-group.nodes // size)

    def tile(links: Record, number: Any) -> tuple[Record, Any]:
        # The last tile steps back to be full, and leaves the nodes it meets again as they are.
        start = jnp.minimum(number * size, group.nodes - size) if tiles > 1 else 0
        first_qubit = group.first_qubit + start * group.width
        own = links.map(
            lambda x: _rows(x, first_qubit, size * group.width).reshape(size, group.width, -1)
        )
        rows = jax.tree.map(lambda x: _rows(x, group.first_node + start, size), by_node)
        nodes = jnp.arange(size) + start
        if tiles > 1:
            own, rows, nodes = fence((own, rows, nodes))
        new, result = jax.vmap(rule)((nodes + group.first_node).astype(u32), own, *rows)
        if new is not None:
            if group.nodes % size:
                new = new.overlay((nodes < number * size)[:, None, None], own)
            links = links.map(
                lambda x, part: _put_rows(x, first_qubit, part.reshape(-1, samples)), fence(new)
            )
            links = fence(links)
        return links, result

    if tiles == 1:
        return tile(links, 0)
    links, results = lax.scan(tile, links, jnp.arange(tiles))

    def untiled(x: Array) -> Array:
        # A node met twice keeps its first result: the second saw links that had already changed.
        flat, met_twice = x.reshape(-1, *x.shape[2:]), tiles * size - group.nodes
        return _put_rows(flat[: group.nodes], (tiles - 1) * size, x[-1, met_twice:])

    return links, jax.tree.map(untiled, results)


def _rows(array: Array, start: Any, count: int) -> Array:
    if isinstance(start, int):
        return array[start : start + count]
    return lax.dynamic_slice_in_dim(array, start, count, allow_negative_indices=False)


def _put_rows(array: Array, start: Any, rows: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(array, rows, start, 0, allow_negative_indices=False)
