"""The cheapest way to make each demand's link, given a price for each channel and each swap.

This is the pricing problem of the ceiling's column generation. `cheapest_trees` solves it by
dynamic programming over all trees of swaps. The recursion is that of the linear program of Dai,
Peng and Win, with two additions: a swap has a price, and a link has at most M hops.
`cheapest_relaxed` bounds it from below by Dijkstra's algorithm, for networks too large for that.

Prices and uses are over the channels, then the nodes. Work is counted in array elements, so that
a limit on it gives the same result on any machine.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxcd.checks import Floats
from jaxcd.network.shortest_paths import adjacency_matrix
from jaxcd.planning.flow_problem import FlowProblem, Integers

_STEP_WORK = 3000  # of a step in Python
_SOURCES_AT_ONCE = 256


class CheapestLinks(NamedTuple):
    costs: Floats  # [demands] no link of the demand is cheaper
    uses: Any  # sparse [channels + nodes, demands]: the links and swaps that go into one
    exact: bool  # else they may use less than any real tree does
    work: float


class _TreeTable(NamedTuple):
    """Each is a channel, or joins two earlier ones. The channels come first."""

    ends: Integers  # [trees, 2]
    cost: Floats
    middle: Integers
    parts: Integers  # [trees, 2]


def _sparse(problem: FlowProblem, entries: list[tuple[Any, Any, Any]]) -> Any:
    from scipy import sparse

    values, rows, demands = map(np.concatenate, zip(*entries, strict=True))
    shape = len(problem.edges) + len(problem.p_swap), len(problem.pairs)
    return sparse.csc_array((values, (rows, demands)), shape)


def cheapest_trees(problem: FlowProblem, prices: Floats, most_work: float) -> CheapestLinks | None:
    """None if it would take more than `most_work`. Every demand must have a path.

    Trees are built in order of their hops. One is kept if it is cheaper than all shorter ones
    between its two nodes.
    """
    edges, nodes = problem.edges, len(problem.p_swap)
    link_prices, swap_prices = np.split(prices, [len(edges)])
    if (work := nodes**2 / 8) > most_work:
        return None

    def cell(a: Any, b: Any) -> Any:
        return np.minimum(a, b) * nodes + np.maximum(a, b)

    least, best = np.full(nodes**2, np.inf), np.full(nodes**2, -1)
    least[:: nodes + 1] = 0  # a link from a node to itself is of no use
    least[cell(*edges.T)], best[cell(*edges.T)] = link_prices, np.arange(len(edges))
    trees, hops = _TreeTable(edges, link_prices, edges[:, 0], edges), np.ones(len(edges), np.int64)

    for length in range(2, problem.max_length + 1):
        if length > 2 * hops[-1]:
            break
        # Each end of a tree at which a swap can succeed, grouped by the tree's hops and the node.
        tree, side = np.nonzero(problem.p_swap[trees.ends] > 0)
        near, far = trees.ends[tree, side], trees.ends[tree, 1 - side]
        group = hops[tree] * nodes + near
        order, sizes = np.argsort(group), np.bincount(group, minlength=length * nodes)
        shorter = np.flatnonzero(2 * hops[tree] <= length)
        partners = (length - hops[tree[shorter]]) * nodes + near[shorter]
        counts = sizes[partners]
        work += _STEP_WORK + 3 * len(tree) + counts.sum()
        if work > most_work:
            return None
        first = np.repeat(shorter, counts)
        offsets = np.cumsum(sizes)[partners] - np.cumsum(counts)
        second = order[np.repeat(offsets, counts) + np.arange(len(first))]

        share = (trees.cost[tree] + swap_prices[near] / 2) / problem.p_swap[near]
        offers, cells = share[first] + share[second], cell(far[first], far[second])
        won = np.flatnonzero(offers < least[cells] * (1 - 1e-12))
        np.minimum.at(least, cells[won], offers[won])
        won = won[offers[won] == least[cells[won]]]
        won = won[np.unique(cells[won], return_index=True)[1]]
        best[cells[won]] = len(hops) + np.arange(len(won))
        both = np.stack([first[won], second[won]], 1)
        new: tuple[Any, ...] = far[both], offers[won], near[both[:, 0]], tree[both]
        trees = _TreeTable(*(np.concatenate(x) for x in zip(list[Any](trees), new, strict=True)))
        hops = np.append(hops, np.full(len(won), length))

    wanted = cell(*problem.pairs.T)
    return CheapestLinks(least[wanted], _uses(problem, trees, best[wanted]), True, work)


def _uses(problem: FlowProblem, trees: _TreeTable, tree: Integers) -> Any:
    """From each demand's `tree` downwards. A swap is tried 1 / p_swap times for each link."""
    channels, entries = len(problem.edges), []
    demand, links = np.arange(len(tree)), np.ones(len(tree))
    while len(tree):
        is_swap, middle = tree >= channels, trees.middle[tree]
        links = links / np.where(is_swap, problem.p_swap[middle], 1)
        entries.append((links, np.where(is_swap, channels + middle, tree), demand))
        demand, links = demand[is_swap].repeat(2), links[is_swap].repeat(2)
        tree = trees.parts[tree[is_swap]].ravel()
    return _sparse(problem, entries)


def cheapest_relaxed(problem: FlowProblem, prices: Floats) -> CheapestLinks:
    """It leaves out M, and gives every node the highest p_swap, p.

    The depths d of a tree's channels obey Kraft's inequality. By Hölder's, links at prices w then
    cost Σ w / p^d ≥ (Σ w^s)^(1/s), where 1/s = 1 - log2(p). That sum adds up along a path.
    """
    channels, p_swap = len(problem.edges), problem.p_swap.max() or 1.0
    link_prices, swap_prices = np.split(prices, [channels])
    at_ends = swap_prices[problem.edges].sum(1) / 2
    power = 1 / (1 - np.log2(p_swap))
    if p_swap == 1:
        with_links = with_swaps = _shortest(problem, link_prices + at_ends)
    else:  # each of the two takes its own best path
        with_links, with_swaps = (_shortest(problem, x) for x in (link_prices**power, at_ends))

    demand, channel, _ = with_links
    sums = np.bincount(demand, link_prices[channel] ** power)
    links = (sums[demand] / link_prices[channel] ** power) ** (1 / power - 1)
    swapper, _, node = with_swaps
    inner = node != problem.pairs[swapper, 0]
    swaps = np.full(inner.sum(), 1 / p_swap), channels + node[inner], swapper[inner]
    uses = _sparse(problem, [(links, channel, demand), swaps])
    exact = (problem.p_swap == 1).all() and np.bincount(demand).max() <= problem.max_length
    sources = len(np.unique(problem.pairs[:, 0]))
    work = (1 if p_swap == 1 else 2) * (
        10 * _STEP_WORK + 3 * sources * len(prices) + 3 * len(demand)
    )
    return CheapestLinks(prices @ uses, uses, bool(exact), work)


def _shortest(problem: FlowProblem, weights: Floats) -> tuple[Integers, ...]:
    """For each hop of the demands' shortest paths: its demand, its channel, and its first node."""
    from scipy.sparse.csgraph import dijkstra

    edges, nodes = problem.edges, len(problem.p_swap)
    graph = adjacency_matrix(nodes, edges, weights)
    sources, row = np.unique(problem.pairs[:, 0], return_inverse=True)
    hops = []
    for start in range(0, len(sources), _SOURCES_AT_ONCE):
        some = sources[start : start + _SOURCES_AT_ONCE]
        _, before = dijkstra(graph, indices=some, return_predecessors=True)
        demand = np.flatnonzero(row // _SOURCES_AT_ONCE == start // _SOURCES_AT_ONCE)
        node = problem.pairs[demand, 1]
        while len(demand):
            earlier = before[row[demand] - start, node]
            hops.append((demand, earlier, node))
            onward = earlier != problem.pairs[demand, 0]
            demand, node = demand[onward], earlier[onward]
    demand, first, second = map(np.concatenate, zip(*hops, strict=True))
    numbers = adjacency_matrix(nodes, edges, np.arange(1, len(edges) + 1, dtype=float))
    return demand, numbers[first, second].astype(np.int64) - 1, first
