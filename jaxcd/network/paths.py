"""Paths in a graph: the shortest, and the cheapest of at most M hops.

The policies that route need every node on any shortest path, not one path. So Dijkstra's algorithm
runs from both ends, and a node is kept if its two distances add up to the shortest.

The planner's column generation prices paths, at prices that differ by demand. That is the
Bellman-Ford algorithm stopped after M rounds, run for many pairs at once.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from jaxcd.custom_types import Booleans, Floats

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_HOP = 1e-3  # what a channel costs beyond its loss, so that a lossless detour is still one
_TIE = 1e-9

Sides = dict[int, tuple[set[int], set[int]]]

Path = tuple[int, ...]

_MAX_CELLS = 2**20  # demands times channels, in one batch


def adjacency_matrix(
    nodes: int, edges: NDArray[np.integer], weights: float | Floats = 1.0
) -> "csr_array":
    from scipy.sparse import coo_array

    half = coo_array((np.broadcast_to(weights, len(edges)), edges.T), (nodes, nodes))
    return (half + half.T).tocsr()


def neighbor_lists(nodes: int, edges: NDArray[np.integer]) -> list[list[int]]:
    adjacent: list[list[int]] = [[] for _ in range(nodes)]
    for a, b in edges.tolist():
        adjacent[a].append(b)
        adjacent[b].append(a)
    return adjacent


def within_hops(
    adjacent: list[list[int]], start: int, max_hops: int, passable: Booleans | Sequence[bool]
) -> set[int]:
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


def least_lossy_paths(
    edges: NDArray[np.integer], p_gen: Floats, pairs: NDArray[np.integer], max_hops: int
) -> list[Path]:
    """For each pair one path of at most `max_hops` hops, weighed as in `places_on_paths`; or ()."""
    with np.errstate(divide="ignore"):
        return cheapest_paths(edges, pairs, max_hops, _HOP - np.log(p_gen))[1]


def _sides(graph: "csr_array", a: int, b: int, max_hops: int) -> Sides:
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


def cheapest_paths(
    edges: NDArray[np.integer],
    pairs: NDArray[np.integer],
    most_hops: int,
    prices: Floats | Callable[[slice], Floats],
) -> tuple[Floats, list[Path]]:
    """Each pair's lowest price, and a path with the fewest hops at it; else infinity and ().

    `prices` are by channel, or a function gives [pairs, channels] for a slice of the pairs.
    A channel at infinity is closed.
    """

    def own(some: slice) -> Floats:
        return prices(some) if callable(prices) else np.tile(prices, (len(pairs[some]), 1))

    size = max(1, _MAX_CELLS // max(1, len(edges)))
    batches = [slice(start, start + size) for start in range(0, len(pairs), size)]
    found = [_cheapest(edges, pairs[x], most_hops, own(x)) for x in batches]
    return np.concatenate([x[0] for x in found]), [path for x in found for path in x[1]]


def _cheapest(
    edges: NDArray[np.integer], pairs: NDArray[np.integer], most_hops: int, prices: Floats
) -> tuple[Floats, list[Path]]:
    """Bellman and Ford's rounds, one for each hop. Every node has a free arc to itself."""
    nodes, each = 1 + max(edges.max(initial=0), pairs.max()), np.arange(len(pairs))
    tail, head = (np.concatenate([np.arange(nodes), *x]) for x in (edges.T, edges.T[::-1]))
    order = np.argsort(head, kind="stable")  # which keeps the free arc first, so it wins ties
    tail, head = tail[order], head[order]
    prices = np.hstack([np.zeros((len(pairs), nodes)), prices, prices])[:, order]
    first_arc, arcs = np.searchsorted(head, np.arange(nodes)), np.arange(len(head))

    lowest, steps = np.full((len(pairs), nodes), np.inf), list[NDArray[np.integer]]()
    lowest[each, pairs[:, 0]] = 0
    while len(steps) < most_hops:
        offers = lowest[:, tail] + prices
        better = np.minimum.reduceat(offers, first_arc, axis=1)
        if np.array_equal(better, lowest):
            break
        taken = np.where(offers == better[:, head], arcs, len(arcs))
        steps.append(tail[np.minimum.reduceat(taken, first_arc, axis=1)])
        lowest = better

    walks = [pairs[:, 1]]
    for came_from in reversed(steps):
        walks.append(came_from[each, walks[-1]])
    totals = lowest[each, pairs[:, 1]]
    return totals, [
        tuple(dict.fromkeys(walk)) if total < np.inf else ()
        for walk, total in zip(np.stack(walks[::-1], 1).tolist(), totals, strict=True)
    ]
