"""Tests of adjacency and values by pair of nodes, in memory that grows with the pairs listed.

The nodes that are looked for come as keys: a node's number plus one, or 0 for none.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcd.engine.vector.arrays import Staged, read, u32
from jaxcd.engine.vector.fence import fence
from jaxcd.network.paths import neighbor_lists

_LONGEST_LIST = 48
_FEWEST_CELLS = 4096


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NeighborLists:
    """Each node's neighbours, packed. One read serves all of a node's qubits."""

    words: Array  # [words, nodes]
    bits: int = field(metadata={"static": True})
    length: int = field(metadata={"static": True})

    def adjacent(self, node: Array, keys: Array) -> Array:
        """Whether each key is a neighbour of `node`. It means nothing where the key is 0."""
        words = [read(word, node) for word in jnp.asarray(self.words)]
        near = jnp.zeros(keys.shape, bool)
        shifts = jnp.arange(32 // self.bits, dtype=u32).reshape(-1, *[1] * node.ndim) * self.bits
        for number, word in enumerate(words):
            listed = (word >> shifts[: self.length - number * len(shifts)]) & u32(2**self.bits - 1)
            for key in fence(listed.astype(keys.dtype)):
                near |= keys == key
        return near


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PairTable:
    """A collision-free hash table per node, with 16 bits to a word for each listed pair."""

    start: Staged
    size: Staged
    entries: Staged  # [words, cells]: the key in the upper half, the value in the lower

    def values(self, node: Array, keys: Array) -> list[Array]:
        """The words of each pair; 0 for a pair that is not listed."""
        keys = keys.astype(u32)
        cell = read(self.start, node) + (keys & (read(self.size, node) - 1))
        entries = (read(word, cell) for word in self.entries)
        return [jnp.where(entry >> 16 == keys, entry & u32(2**16 - 1), 0) for entry in entries]

    def adjacent(self, node: Array, keys: Array) -> Array:
        return self.values(node, keys)[0] > 0


Neighbors = NeighborLists | PairTable


def build_pair_table(rows: Sequence[Mapping[int, int]]) -> PairTable:
    """From each node's mapping of other nodes to whole numbers of any size, on the host."""
    sizes = np.ones(len(rows), u32)
    for node, row in enumerate(rows):
        while len({(other + 1) % int(sizes[node]) for other in row}) < len(row):
            sizes[node] *= 2
    starts = np.cumsum(sizes, dtype=u32) - sizes
    bits = max((value.bit_length() for row in rows for value in row.values()), default=1)
    # A few sizes only, so that other pairs need no other program.
    cells = max(_FEWEST_CELLS, 4 ** -(-int(sizes.sum() + _FEWEST_CELLS // 2).bit_length() // 2))
    entries = np.zeros((-(-bits // 16), cells), u32)
    for start, size, row in zip(starts.tolist(), sizes.tolist(), rows, strict=True):
        for other, value in row.items():
            halves = [value >> 16 * word & 2**16 - 1 for word in range(len(entries))]
            entries[:, start + (other + 1) % size] = [(other + 1) << 16 | x for x in halves]
    return PairTable(starts, sizes, entries)


def build_neighbors(nodes: int, edges: NDArray[np.integer], room: int = 1) -> Neighbors:
    """The lists have `room` for so many neighbours at the least."""
    adjacent = neighbor_lists(nodes, edges)
    longest, bits = max(room, *map(len, adjacent)), nodes.bit_length()
    if longest > _LONGEST_LIST:
        return jax.device_put(build_pair_table([dict.fromkeys(row, 1) for row in adjacent]))
    keys = np.array([row + [-1] * (longest - len(row)) for row in adjacent]) + 1
    words = np.zeros((-(-longest // (32 // bits)), nodes), u32)
    for number, column in enumerate(keys.T.astype(u32)):
        word, place = divmod(number, 32 // bits)
        words[word] |= column << u32(place * bits)
    return NeighborLists(jax.device_put(words), bits, longest)
