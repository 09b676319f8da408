"""Tests of physical adjacency, in memory that grows with the number of channels."""

from dataclasses import dataclass

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcd.lanes.arrays import read
from jaxcd.lanes.packing import Record, plan_fields

_LONGEST_LIST = 16


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NeighborLists:
    """Each node's neighbours, packed. One read serves all of a node's qubits."""

    lists: Record

    def within_one_hop(self, node: Array, others: Array) -> Array:
        listed = self.lists.map(lambda word: read(word, node))
        near = others == node
        for each in listed.fields:
            near |= others == listed[each.name]
        return near


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NeighborTables:
    """A collision-free hash table per node, for networks whose hubs make lists too long."""

    start: Array
    size: Array
    entries: Array

    def within_one_hop(self, node: Array, others: Array) -> Array:
        cell = read(self.start, node) + (others & (read(self.size, node) - 1))
        return (others == node) | (others == read(self.entries, cell))


Neighbors = NeighborLists | NeighborTables


def _hash_table(node: int, neighbors: list[int]) -> NDArray[np.uint32]:
    keys, size = np.array(neighbors, np.uint32), 1
    while len(np.unique(keys % size)) < len(keys):
        size *= 2
    table = np.full(size, node, np.uint32)
    table[keys % size] = keys
    return table


def neighbor_lists(nodes: int, edges: NDArray[np.integer]) -> list[list[int]]:
    adjacent: list[list[int]] = [[] for _ in range(nodes)]
    for a, b in edges.tolist():
        adjacent[a].append(b)
        adjacent[b].append(a)
    return adjacent


def build_neighbors(nodes: int, edges: NDArray[np.integer]) -> Neighbors:
    adjacent = neighbor_lists(nodes, edges)
    longest = max(1, *map(len, adjacent))
    if longest > _LONGEST_LIST:
        tables = [_hash_table(node, row) for node, row in enumerate(adjacent)]
        size = np.array([len(table) for table in tables], np.uint32)
        arrays = np.cumsum(size, dtype=np.uint32) - size, size, np.concatenate(tables)
        return NeighborTables(*jax.device_put(arrays))
    padded = np.array([row + [node] * (longest - len(row)) for node, row in enumerate(adjacent)])
    fields = plan_fields(**{str(column): nodes - 1 for column in range(longest)})
    words = np.zeros((fields[-1].word + 1, nodes), np.uint32)
    for each, column in zip(fields, padded.T.astype(np.uint32), strict=True):
        words[each.word] |= column << each.shift
    return NeighborLists(Record(jax.device_put(tuple(words)), fields))
