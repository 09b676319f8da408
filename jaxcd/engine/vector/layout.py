"""Where each qubit lives in the state array.

Nodes are sorted by degree and cut into a few groups, each padded to its widest node. A node's
qubits are adjacent rows, one register of `register_size` rows per channel. One spare register
at the end takes the writes of samples that have nothing to write.
"""

from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike
from numpy.typing import NDArray

from jaxcd.engine.vector.arrays import u32
from jaxcd.limits import QUBITS, check_limit
from jaxcd.network.paths import neighbor_lists

_MOST_GROUPS = 4  # compile time grows with the groups, so it must not grow with the network
_GROUP_COST = 0.06  # a further group must save this share of the work to pay for its kernels
_LEAST_GROUP_COST = 1.5  # in registers, since those take time to call and to compile
WIDE = 64


class Group(NamedTuple):
    """Nodes stored with the same number of qubits, `width`."""

    first_node: int
    nodes: int
    width: int
    first_qubit: int

    @property
    def members(self) -> Array:
        return jnp.arange(self.nodes, dtype=u32) + u32(self.first_node)

    def of(self, rows: Array) -> Array:
        """This group's part of [qubits, samples], as [nodes, width, samples]."""
        part = rows[self.first_qubit : self.first_qubit + self.nodes * self.width]
        return part.reshape(self.nodes, self.width, -1)

    def registers(self, rows: Array, size: int) -> Array:
        """This group's part of [registers, samples], as [nodes, registers, samples]."""
        return Group(0, self.nodes, self.width // size, self.first_qubit // size).of(rows)


def places(width: int, dtype: DTypeLike = u32) -> Array:
    """Each qubit's number within its node, [width, 1]."""
    return jnp.arange(width, dtype=dtype)[:, None]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Layout:
    """Inside the engine, nodes are numbered in storage order."""

    order: Array  # [nodes] the network's number for each stored node
    position: Array  # [nodes] the inverse of `order`
    owner: Array  # [registers] the node that holds the register
    first_place: Array  # [registers] the place of its first qubit within that node
    far: Array  # [registers] the node at the other end of the channel
    opposite: Array  # [registers] the register at the other end of the channel
    channel: Array  # [registers]
    capacity: Array  # [registers] usable qubits; 0 for padding
    register: Array  # [channels] the register at the first end of each channel
    groups: tuple[Group, ...] = field(metadata={"static": True})
    register_size: int = field(metadata={"static": True})

    @property
    def nodes(self) -> int:
        return self.order.shape[-1]

    @property
    def qubits(self) -> int:
        return self.owner.shape[-1] * self.register_size

    @property
    def spare_qubit(self) -> int:
        return self.qubits - self.register_size

    @property
    def widest(self) -> int:
        return self.groups[-1].width

    @property
    def is_wide(self) -> bool:
        """Whether the typical qubit has too many beside it to be compared with each."""
        widths = self.widths()
        return bool(widths @ widths > WIDE * widths.sum())

    def of_registers(self, values: Array, node: Array, width: int) -> Array:
        """A node's part of [registers], as [its registers, 1]."""
        first = self.row(node, 0 * node) // self.register_size
        return lax.dynamic_slice_in_dim(values, first, width // self.register_size)[:, None]

    @property
    def holder(self) -> Array:
        """The node that holds each qubit, [qubits]."""
        return jnp.repeat(self.owner, self.register_size)

    def row(self, node: Array, place: Array) -> Array:
        """The row of the state that holds a node's qubit."""
        row = node * u32(self.groups[0].width)
        for group in self.groups[1:]:
            start = u32(group.first_qubit) + (node - u32(group.first_node)) * u32(group.width)
            row = jnp.where(node >= group.first_node, start, row)
        return row + place

    def by_register(self, rows: Array) -> Array:
        """[qubits, samples] as [registers, register_size, samples]."""
        return rows.reshape(-1, self.register_size, rows.shape[-1])

    def numbers(self) -> Array:
        """Each qubit's place within its node, counted from 1, [registers, register_size, 1]."""
        return self.first_place[:, None, None] + places(self.register_size) + 1

    def widths(self) -> NDArray[np.int64]:
        """The number of rows that each stored node has."""
        return np.repeat([x.width for x in self.groups], [x.nodes for x in self.groups])

    def rows_of(self, nodes: NDArray[np.integer], width: int) -> NDArray[np.int64]:
        """The rows of some stored nodes, [nodes, width], padded with the spare one."""
        widths, place = self.widths(), np.arange(width)
        first_row = (np.cumsum(widths) - widths)[nodes, None]
        return np.where(place < widths[nodes, None], first_row + place, self.spare_qubit)

    def usable(self) -> Array:
        """Which qubits are not padding, [registers, register_size, 1]."""
        return places(self.register_size) < self.capacity[:, None, None]


def _group_degrees(degrees: NDArray[np.int64], most: int) -> list[int]:
    """The degrees to pad to, chosen to waste the fewest rows in a few groups."""
    levels, counts = np.unique(degrees, return_counts=True)
    below = np.concatenate([[0], np.cumsum(counts)])
    overhead = max(_GROUP_COST * degrees.sum(), _LEAST_GROUP_COST)

    @cache
    def best(end: int, groups: int) -> tuple[float, tuple[int, ...]]:
        if end == 0 or groups == 0:
            return (np.inf if end else 0.0), ()
        level = int(levels[end - 1])
        return min(
            (cost + overhead + level * (below[end] - below[start]), (*earlier, level))
            for start in range(end)
            for cost, earlier in [best(start, groups - 1)]
        )

    return list(best(len(levels), most)[1])


def grouped_degrees(degrees: NDArray[np.int64], most: int = _MOST_GROUPS) -> NDArray[np.int64]:
    """The number of registers each node is stored with, in at most so many groups."""
    levels = np.array(_group_degrees(np.maximum(degrees, 1), most))
    return levels[np.searchsorted(levels, degrees)]


def _depth_first(adjacent: list[list[int]]) -> NDArray[np.int64]:
    """An order in which neighbours lie close, so that following a link stays in the cache."""
    seen: dict[int, None] = {}
    pending = list(reversed(range(len(adjacent))))
    while pending:
        if (node := pending.pop()) not in seen:
            seen[node] = None
            pending += reversed(adjacent[node])
    return np.array(list(seen))


def build_layout(nodes: int, edges: NDArray[np.int64], qubits: NDArray[np.int64]) -> Layout:
    """Lay out a graph whose channel `edges[c]` has `qubits[c]` qubits at each end."""
    padded = grouped_degrees(np.bincount(edges.ravel(), minlength=nodes))
    walk = _depth_first(neighbor_lists(nodes, edges))
    order = walk[np.argsort(padded[walk], kind="stable")]
    stored, size = np.argsort(order)[edges], int(qubits.max(initial=1))
    return padded_layout(order, padded[order], stored, qubits, size, len(edges))


def padded_layout(
    order: NDArray[np.integer],
    padded: NDArray[np.int64],
    edges: NDArray[np.int64],
    qubits: NDArray[np.integer],
    size: int,
    channels: int,
) -> Layout:
    """Each stored node gets its `padded` number of registers, of this `size`.

    The `edges` join stored nodes. Nodes beyond the `order` have no channel, and `channels` beyond
    the edges lie in the spare register.
    """
    nodes = len(padded)
    order = np.append(order, np.arange(len(order), nodes))
    position = np.argsort(order)
    first_register = np.concatenate([[0], np.cumsum(padded)])
    check_limit(int(first_register[-1]) * size, QUBITS, "qubits, with padding")
    # A qubit's random draws are numbered by its node and place, in 32 bits.
    check_limit(int(padded[-1]) * size, 2 ** (32 - nodes.bit_length()), "qubits at one node")

    ends = edges.ravel()
    by_node = np.argsort(ends, kind="stable")
    register = np.empty_like(ends)
    nth = np.arange(len(ends)) - np.searchsorted(ends[by_node], ends[by_node])
    register[by_node] = first_register[ends[by_node]] + nth

    owner = np.append(np.repeat(np.arange(nodes), padded), nodes - 1)
    opposite = np.arange(len(owner))
    first_place = np.append((opposite - first_register[owner])[:-1] * size, 0)
    channel, capacity = np.zeros_like(owner), np.zeros_like(owner)
    opposite[register] = register.reshape(-1, 2)[:, ::-1].ravel()
    channel[register] = np.arange(len(ends)) // 2
    capacity[register] = np.repeat(qubits, 2)

    groups = tuple(
        Group(int(start), int(count), int(degree) * size, int(first_register[start]) * size)
        for degree, start, count in zip(
            *np.unique(padded, return_index=True, return_counts=True), strict=True
        )
    )
    tables = order, position, owner, first_place, owner[opposite], opposite, channel, capacity
    first_ends = np.append(register[::2], np.full(channels - len(edges), len(owner) - 1))
    arrays = jax.device_put([table.astype(np.uint32) for table in (*tables, first_ends)])
    return Layout(*arrays, groups=groups, register_size=size)  # type: ignore[misc]
