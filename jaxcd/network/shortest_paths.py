"""Shortest paths between pairs of nodes, by breadth-first search and by Dijkstra's algorithm.

The policies that route need every node on any shortest path, not one path. So Dijkstra's algorithm
runs from both ends, and a node is kept if its two distances add up to the shortest.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcd.checks import Floats

_HOP = 1e-3  # what a channel costs beyond its loss, so that a lossless detour is still one
_TIE = 1e-9

Sides = dict[int, tuple[set[int], set[int]]]


def adjacency_matrix(nodes: int, edges: NDArray[np.integer], weights: float | Floats = 1.0) -> Any:
    from scipy.sparse import coo_array

    half = coo_array((np.broadcast_to(weights, len(edges)), edges.T), (nodes, nodes))
    return (half + half.T).tocsr()


def neighbor_lists(nodes: int, edges: NDArray[np.integer]) -> list[list[int]]:
    adjacent: list[list[int]] = [[] for _ in range(nodes)]
    for a, b in edges.tolist():
        adjacent[a].append(b)
        adjacent[b].append(a)
    return adjacent


def within_hops(adjacent: list[list[int]], start: int, max_hops: int, passable: Any) -> set[int]:
    """The nodes up to `max_hops` hops from `start`, by paths whose inner nodes are `passable`."""
    seen, ring = {start}, {start}
    while ring and max_hops:
        ring = {far for x in ring if x == start or passable[x] for far in adjacent[x]} - seen
        seen, max_hops = seen | ring, max_hops - 1
    return seen


def places_on_paths(
    nodes: int, edges: NDArray[np.integer], p_gen: Floats, pairs: NDArray[np.integer], max_hops: int
) -> Iterator[Sides]:
    """For each pair, every node on a shortest path with the nodes before and after it on one.

    A channel weighs its loss, -ln(p_gen). If those paths all have over `max_hops` hops, the paths
    with the fewest hops are taken; and none if they do too.
    """
    edges, p_gen = edges[p_gen > 0], p_gen[p_gen > 0]
    graphs = [adjacency_matrix(nodes, edges, x) for x in (_HOP - np.log(p_gen), 1.0)]
    for a, b in pairs.tolist():
        yield _sides(graphs[0], a, b, max_hops) or _sides(graphs[1], a, b, max_hops)


def _sides(graph: Any, a: int, b: int, max_hops: int) -> Sides:
    from scipy.sparse.csgraph import dijkstra

    from_a, from_b = dijkstra(graph, indices=[a, b])
    if np.isinf(from_a[b]):
        return {}
    slack = _TIE * from_a[b]
    on_path = np.flatnonzero(from_a + from_b <= from_a[b] + slack)
    sides: Sides = {node: (set(), set()) for node in on_path[np.argsort(from_a[on_path])].tolist()}
    hops = {a: 0}
    for node, (before, _) in sides.items():
        row = slice(*graph.indptr[node : node + 2])
        for other, weight in zip(graph.indices[row].tolist(), graph.data[row], strict=True):
            if other in hops and abs(from_a[other] + weight - from_a[node]) <= slack:
                before |= {other} | sides[other][0]
                hops[node] = min(hops.get(node, len(sides)), hops[other] + 1)
    if hops[b] > max_hops:
        return {}
    for node, (before, _) in sides.items():
        for other in before:
            sides[other][1].add(node)
    return sides
