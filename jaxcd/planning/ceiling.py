"""The largest factor by which all demands could grow and still fit through the network.

This is a maximum concurrent flow problem in which a flow is a tree of swaps, and so loses links at
every level. At any prices of the channels and nodes, the demands cannot cost more than the whole
network is worth (weak duality). So all prices give a valid ceiling, and the best give the exact
one.

Multiplicative weights find good prices cheaply. Their steps are far larger than the textbook's,
since no proof of convergence is needed. Column generation then finds the best, if work is left.

The pricing problem of column generation is to find the cheapest way to make each demand's link,
given a price for each channel and each swap. `_cheapest_trees` solves it by
dynamic programming over all trees of swaps. The recursion is that of the linear program of Dai,
Peng and Win, with two additions: a swap has a price, and a link has at most M hops.
`_cheapest_relaxed` bounds it from below by Dijkstra's algorithm, for networks too large for that.

Prices and uses are over the channels, then the nodes. Work is counted in array elements, so that
a limit on it gives the same result on any machine.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxcd.custom_types import Booleans, Floats, Integers
from jaxcd.model.model import Model
from jaxcd.network.paths import adjacency_matrix
from jaxcd.planning.flow_problem import FlowProblem, Program, Solution, solve_restricted
from jaxcd.planning.reach import joinable_pairs
from jaxcd.policies.built_in import repeats

if TYPE_CHECKING:
    from scipy import sparse

WORK = 1e8  # array elements, which is two or three seconds

_EXACT, _NEAR = 1e-7, 1e-4
_ROOM = 1e-3  # what can be spared this share of its load sets no limit
_LEAST_PRICE = 1e-10  # of a full load, so that a nearly dead channel is never free
_FEWEST_PRICINGS = 25  # that the usual work must pay for, or else the pricing is relaxed
_WARM_UP, _LARGEST_PROGRAM = 8, 1e5  # rounds before column generation; its demands times its rows
_SMOOTHING = 0.9, 0.6
_DEAR = 0.3  # of the highest price: what a ceiling that stopped early names as its limits
_STEP_WORK = 3000  # of a step in Python
_SOURCES_AT_ONCE = 256


class _CheapestLinks(NamedTuple):
    costs: Floats  # [demands] no link of the demand is cheaper
    uses: sparse.csc_array  # [channels + nodes, demands]: the links and swaps that go into one
    exact: bool  # else they may use less than any real tree does
    work: float


class _TreeTable(NamedTuple):
    """Each is a channel, or joins two earlier ones. The channels come first."""

    ends: Integers  # [trees, 2]
    cost: Floats
    middle: Integers
    parts: Integers  # [trees, 2]


def _sparse(
    problem: FlowProblem, entries: list[tuple[Floats, Integers, Integers]]
) -> sparse.csc_array:
    from scipy import sparse

    values, rows, demands = map(np.concatenate, zip(*entries, strict=True))
    shape = len(problem.edges) + len(problem.p_swap), len(problem.pairs)
    return sparse.csc_array((values, (rows, demands)), shape)


def _cheapest_trees(
    problem: FlowProblem, prices: Floats, most_work: float
) -> _CheapestLinks | None:
    """None if it would take more than `most_work`. Every demand must have a path.

    Trees are built in order of their hops. One is kept if it is cheaper than all shorter ones
    between its two nodes.
    """
    edges, nodes = problem.edges, len(problem.p_swap)
    link_prices, swap_prices = np.split(prices, [len(edges)])
    if (work := nodes**2 / 8) > most_work:
        return None

    def cell(a: Integers, b: Integers) -> Integers:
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
        trees = _TreeTable(
            ends=np.concatenate([trees.ends, far[both]]),
            cost=np.concatenate([trees.cost, offers[won]]),
            middle=np.concatenate([trees.middle, near[both[:, 0]]]),
            parts=np.concatenate([trees.parts, tree[both]]),
        )
        hops = np.append(hops, np.full(len(won), length))

    wanted = cell(*problem.pairs.T)
    return _CheapestLinks(least[wanted], _uses(problem, trees, best[wanted]), True, work)


def _uses(problem: FlowProblem, trees: _TreeTable, tree: Integers) -> sparse.csc_array:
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


def _cheapest_relaxed(problem: FlowProblem, prices: Floats) -> _CheapestLinks:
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
    return _CheapestLinks(prices @ uses, uses, bool(exact), work)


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


class Ceiling(NamedTuple):
    factor: float  # of the demands that have a path; 0 if none has
    channels: tuple[int, ...] = ()  # those that are full however the demands go at that factor
    nodes: tuple[int, ...] = ()  # likewise, those that swap in every slot
    left_out: tuple[int, ...] = ()  # the demands with no path of at most M hops
    tight: bool = True  # else the search stopped early, and the true ceiling may be lower


def ceiling_of(model: Model, work: float = WORK) -> Ceiling:
    """It holds under every policy but many-swaps, whose own ceiling has no limit on swaps.

    So q and the plan's own choices play no part.
    """
    problem = FlowProblem.of(model)
    # Where a channel's two ends purify as a demand, links from elsewhere may pay for its rounds.
    rounds = problem.link_rounds.copy()
    for a, b in problem.pairs[model.by_demand.purify_ends > 0].tolist():
        if (channel := problem.channel(a, b)) is not None:
            rounds[channel] = 0
    has_path = joinable_pairs(model, problem.pairs, passable=problem.p_swap > 0)
    left_out = tuple(np.flatnonzero(~has_path).tolist())
    if not has_path.any():
        return Ceiling(0.0, left_out=left_out)
    problem, channels, nodes = _usable_part(replace(problem, link_rounds=rounds), has_path)
    factor, limits, tight = _solve(problem, not repeats(model.policy), work)
    full = channels[limits[: len(channels)]], nodes[limits[len(channels) :]]
    return Ceiling(factor, tuple(full[0].tolist()), tuple(full[1].tolist()), left_out, tight)


def _usable_part(problem: FlowProblem, demands: Booleans) -> tuple[FlowProblem, Integers, Integers]:
    """The working channels within M / 2 hops of the demands; with their numbers, and the nodes'."""
    from scipy.sparse.csgraph import dijkstra

    pairs, works = problem.pairs[demands], problem.capacity > 0
    graph = adjacency_matrix(len(problem.p_swap), problem.edges[works])
    is_near = 2 * dijkstra(graph, indices=np.unique(pairs), min_only=True) <= problem.max_length
    channels = np.flatnonzero(works & is_near[problem.edges].all(1))
    number = np.cumsum(is_near) - 1
    part = replace(
        problem,
        edges=number[problem.edges[channels]],
        capacity=problem.capacity[channels],
        link_rounds=problem.link_rounds[channels],
        p_swap=problem.p_swap[is_near],
        pairs=number[pairs],
        rates=problem.rates[demands],
        own_rounds=problem.own_rounds[demands],
    )
    return part, channels, np.flatnonzero(is_near)


class _Pricing:
    """Tries prices, and keeps the lowest ceiling and the trees that they gave."""

    def __init__(self, problem: FlowProblem, limits_swaps: bool, work: float) -> None:
        self.problem, self.work_left = problem, work
        self._trees_work = min(WORK / _FEWEST_PRICINGS, work / 4)
        # The share of a slot that one link takes of a channel, and one swap of a node.
        swaps = np.full(len(problem.p_swap), 1.0 if limits_swaps else 1e-30)
        self._slots = np.append(2.0**problem.link_rounds / problem.capacity, swaps)
        self.rows = len(self._slots)
        self.factor, self.prices, self.exact = np.inf, np.ones(self.rows), True

    def _cheapest(self, prices: Floats) -> _CheapestLinks:
        relaxed = None
        if (self.problem.p_swap == 1).all() or not self.exact:
            relaxed = _cheapest_relaxed(self.problem, prices)
            self.work_left -= relaxed.work
            if relaxed.exact or not self.exact:
                return relaxed
        trees = _cheapest_trees(self.problem, prices, self._trees_work)
        self.work_left -= trees.work if trees else self._trees_work
        self.exact = trees is not None
        return trees or relaxed or self._cheapest(prices)

    def at(self, prices: Floats) -> tuple[Floats, sparse.csc_array]:
        """Each demand's cost at these prices of a full load, and its loads [rows, demands]."""
        prices = np.maximum(prices, _LEAST_PRICE * prices.max())
        links, rates = self._cheapest(prices * self._slots), self.problem.rates
        if (factor := prices.sum() / (links.costs @ rates)) < self.factor:
            self.factor, self.prices = float(factor), prices / prices.sum()
        loads = links.uses.copy()
        loads.data *= self._slots[loads.indices] * np.repeat(rates, np.diff(loads.indptr))
        return links.costs * rates, loads


@lru_cache(maxsize=256)
def _solve(problem: FlowProblem, limits_swaps: bool, work: float) -> tuple[float, Booleans, bool]:
    """The factor, whether each channel and node limits it, and whether it is tight."""
    pricing, demands = _Pricing(problem, limits_swaps, work), len(problem.pairs)
    is_small = demands * (pricing.rows + demands) <= _LARGEST_PROGRAM
    loads = _multiplicative_weights(pricing, _WARM_UP if is_small else None)
    limits = _column_generation(pricing, loads) if is_small else None
    if limits is None:
        return pricing.factor, pricing.prices > _DEAR * pricing.prices.max(), False
    return pricing.factor, limits, pricing.exact


def _multiplicative_weights(pricing: _Pricing, rounds: int | None) -> list[sparse.csc_array]:
    """Each round raises the price of what the cheapest trees load most. Gives the last loads."""
    prices = np.ones(pricing.rows)
    found: list[sparse.csc_array] = []
    for step in itertools.count(1):
        costs, loads = pricing.at(prices)
        found = [*found[1 - _WARM_UP :], loads]
        if step == rounds or pricing.work_left <= 0:
            break
        beside_mean = loads.sum(axis=1) * prices.sum() / costs.sum()
        prices = prices * np.exp(np.minimum(beside_mean, 3) / step**0.5)
        prices /= prices.max()
    return found


class _MasterProblem:
    """The trees found so far, as the columns of a linear program."""

    def __init__(self, pricing: _Pricing, first: list[sparse.csc_array]) -> None:
        self._pricing, self._demands = pricing, len(pricing.problem.pairs)
        # The solver's tolerances are absolute, so the loads are brought near 1.
        self.scale = pricing.factor
        self._columns = list(map(self._with_shares, first))
        self.last: Solution | None = None

    def _with_shares(self, loads: sparse.csc_array) -> sparse.csc_array:
        from scipy import sparse

        return sparse.vstack([loads * self.scale, -sparse.eye_array(self._demands)], "csc")

    def _add_smoothed(self, solved: Solution) -> None:
        """Prices near the best so far swing less (Wentges' smoothing)."""
        pricing, own = self._pricing, solved.prices / solved.prices.sum()
        for weight in _SMOOTHING:
            loads = pricing.at(weight * pricing.prices + (1 - weight) * own)[1]
            helps = solved.prices @ loads * self.scale < solved.worth * (1 - _EXACT)
            self._columns.append(self._with_shares(loads)[:, helps])

    def solve(self, program: Program, floor: float) -> Solution | None:
        """It ends when no tree would lower the objective, or when that is at its `floor`."""
        from scipy import sparse

        pricing = self._pricing
        while pricing.work_left > 0:
            matrix = sparse.hstack(self._columns, "csc")
            step = 30 + (matrix.shape[0] + matrix.nnz / 8) / 2  # the work of a simplex iteration
            solved = solve_restricted(matrix, program, pricing.rows, int(pricing.work_left / step))
            if solved is None or not solved.prices.any():
                return solved
            self.last = solved
            pricing.work_left -= 1e5 + 20 * matrix.nnz + solved.iterations * step
            if floor > 0:
                self._add_smoothed(solved)
            costs, loads = pricing.at(solved.prices)
            gains = solved.worth - costs * self.scale
            better = gains > _EXACT * solved.worth.sum() / self._demands
            if not better.any() or program.costs @ solved.z <= floor * self.scale / pricing.factor:
                return solved
            self._columns.append(self._with_shares(loads)[:, better])
        return None


def _column_generation(pricing: _Pricing, first: list[sparse.csc_array]) -> Booleans | None:
    """Whether each row is full in every best flow; None if the work runs out before the factor."""
    from scipy import sparse

    rows, demands = pricing.rows, len(pricing.problem.pairs)
    master = _MasterProblem(pricing, first)
    is_load = (np.arange(rows + demands) < rows).astype(float)
    carry_all = is_load - 1
    highest_load = sparse.csc_array(-is_load[:, None])
    best = master.solve(
        Program(np.ones(1), np.full(1, np.inf), highest_load, carry_all), 1 + _EXACT
    )
    if best is None:
        # The last flow that fitted may be as good as the ceiling, for all that is shown of it.
        is_near = master.last and master.last.z[0] * pricing.factor / master.scale < 1 + _NEAR
        return pricing.prices > _ROOM * pricing.prices.max() if is_near else None
    load = best.z[0] * (1 + _EXACT)
    spare = sparse.eye_array(rows + demands, rows) * (_ROOM * load)
    most_room = Program(-np.ones(rows), np.ones(rows), spare, carry_all + load * is_load)
    room = master.solve(most_room, -np.inf)
    return best.prices > _ROOM * best.prices.max() if room is None else room.z < 0.5
