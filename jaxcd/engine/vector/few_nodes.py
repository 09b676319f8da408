"""Applying a rule to a few of the nodes. Which ones and how many is data, so none recompiles."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxcd.engine.vector.arrays import Result, Staged, permute_rows, u32
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import Layout
from jaxcd.engine.vector.mapping import NODES_AXIS, NodeRule

_AT_ONCE = 4
_MOST_OF_THE_QUBITS = 0.7  # beyond it, going through all nodes is as fast


class FewNodes(NamedTuple):
    """In tiles, with room for all nodes."""

    nodes: Staged  # [tiles, some]
    tiles: Staged  # those in use


def are_few(layout: Layout, count: int) -> bool:
    return -(-count // _AT_ONCE) * _AT_ONCE * layout.widest <= _MOST_OF_THE_QUBITS * layout.qubits


def few_nodes(layout: Layout, nodes: NDArray[np.integer]) -> FewNodes:
    """The last tile is filled up with repeats."""
    listed = np.resize(nodes, (-(-layout.nodes // _AT_ONCE), _AT_ONCE))
    return FewNodes(listed.astype(u32), np.asarray(-(-len(nodes) // _AT_ONCE), np.int32))


def map_few(layout: Layout, few: FewNodes, rule: NodeRule[Result], by_qubit: object) -> Result:
    """As `map_nodes`, with zeros for the other nodes. Each is padded to the widest."""
    # Under `jit`, the rule is traced once for its shapes and the loop together.
    at_tile = jax.jit(jax.vmap(rule, axis_name=NODES_AXIS), inline=True)

    def inputs(tile: Array | int) -> tuple[Array, object]:
        nodes = fence(jnp.asarray(few.nodes)[tile])
        rows = layout.row(nodes[:, None], jnp.arange(layout.widest, dtype=u32))
        own = rows < layout.row(nodes[:, None] + 1, 0 * rows)
        rows = fence(jnp.where(own, rows, layout.spare_qubit))
        return nodes, jax.tree.map(lambda x: permute_rows(x, rows), by_qubit)

    def add_tile(tile: Array, so_far: Result) -> Result:
        nodes, own = inputs(tile)
        return jax.tree.map(lambda x, new: x.at[nodes].set(new), so_far, fence(at_tile(nodes, own)))

    shapes = at_tile.eval_shape(*inputs(0))
    blank = jax.tree.map(lambda x: jnp.zeros((layout.nodes, *x.shape[1:]), x.dtype), shapes)
    return fence(lax.fori_loop(0, few.tiles, add_tile, blank))
