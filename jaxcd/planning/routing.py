"""Each demand's paths: the best where there is room, spread where there is not, and shared fairly.

This is a multicommodity flow problem with convex costs, in piecewise linear form. A channel or node
costs more as its load grows, and a demand is worth the logarithm of its share (proportional
fairness). Column generation solves it over all paths of at most M hops.

It departs from the textbook in three ways. A noisier path has a cost of its own. A path that cannot
reach the demand's minimum fidelity is no column, and the search for one that can is a heuristic
(Lagrangian relaxation). And paths that carry little are dropped from the solution.

Demands that are alike by symmetry get paths that are alike.
Among equally good routings, the simplex method picks one by how the nodes are numbered. The
problem is convex, so the mean of a best routing over the network's symmetries is a best routing
too. In place of the symmetries themselves, which are costly to list, colour refinement
(Weisfeiler-Leman) finds the nodes that cannot be told apart.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice, pairwise
from typing import TYPE_CHECKING

import numpy as np

from jaxcd.custom_types import Floats, Integers
from jaxcd.network.paths import Path, adjacency_matrix, cheapest_paths
from jaxcd.planning.flow_problem import FlowProblem, Picked, Program, solve_restricted
from jaxcd.planning.path_noise import PathQuality
from jaxcd.planning.trees import Pair, ends_of

if TYPE_CHECKING:
    from scipy import sparse

Paths = tuple[tuple[Path, ...], ...]  # of each demand

# The price of a channel or node rises in steps with its load, as the wait for it does.
_LOADS = np.array([0, 0.25, 0.5, 0.7, 0.85, 1])
_PRICES = (1.05 - (_LOADS[1:] + _LOADS[:-1]) / 2) ** -3
# Carrying a demand is worth the logarithm of the share carried, and far more than any price.
_SHARES = np.append(0, 2.0 ** np.arange(-8, 0.1, 0.5))
_WORTH = 24 * _PRICES[-1] / _SHARES[1:]

_MOST_PARALLEL = 4  # a demand asks for no more than so many of its best path could carry
_LEAST_SHARE = 0.15  # a path with less of its demand's flow takes more memory than it is worth
_GAIN = 1e-3
_MOST_ROUNDS = 200
# A loss of 2% of a link's Werner parameter costs as much as four channels that are 80% full.
_NOISE_PRICE = 4 * _PRICES[3] / 0.02
_MORE_CARE = 8, 64  # the weights of noise with which a path is sought if the cheapest is too noisy

_MOST_PATHS = 6  # a demand with more that are alike keeps its own, since each takes qubits

Shares = dict[Path, float]  # of a demand, that each path carries
Pattern = tuple[tuple[int, int], ...]  # the colours of each hop's channel and of the node after it


@lru_cache(maxsize=256)
def choose_paths(
    flow_problem: FlowProblem, given: Paths, quality: PathQuality | None = None
) -> Paths:
    """A demand keeps the paths that it is `given`. It gets none only if there is none.

    If no path reaches its minimum fidelity, it gets the one that comes nearest.
    """
    if all(given):
        return given
    fixed = {demand: paths for demand, paths in enumerate(given) if paths}
    first = _Columns(flow_problem, fixed, swap_load=0)
    if all(demand in fixed for demand, _ in first.paths):
        return given
    asked, loads = _as_asked(flow_problem, first)
    columns = _Columns(asked, fixed, 1, quality, _NOISE_PRICE * loads)
    shares = columns.solve(_program(columns.rows, len(given)))

    found: list[dict[Path, float]] = [{} for _ in given]
    for (demand, path), share in zip(columns.paths, shares, strict=False):
        found[demand][path] = share
    found = _evened_out(flow_problem, quality, found, list(fixed))
    for demand, path in columns.out_of_reach.items():
        found[demand][path] = 1
    return tuple(own or _worthwhile(x) for own, x in zip(given, found, strict=True))


class _Columns:
    """The paths found so far. A node's load is `swap_load` for each swap in a slot.

    A path costs `noise_prices`, by demand, times the loss that it has beyond the demand's best.
    """

    def __init__(
        self,
        flow_problem: FlowProblem,
        given: Mapping[int, Sequence[Path]],
        swap_load: float,
        quality: PathQuality | None = None,
        noise_prices: Floats | None = None,
    ) -> None:
        self._flow_problem, self._swap_load = flow_problem, swap_load
        self._quality, self._least_losses = quality, np.zeros(len(flow_problem.pairs))
        self._noise_prices = (
            np.zeros(len(flow_problem.pairs)) if noise_prices is None else noise_prices
        )
        self.rows = len(flow_problem.edges) + len(flow_problem.p_swap)
        self.paths: dict[tuple[int, Path], tuple[Integers, Floats]] = {}  # their rows and loads
        self.out_of_reach: dict[int, Path] = {}  # the best path of a demand that none can serve
        self._add((demand, path) for demand, paths in given.items() for path in paths)
        self._free = np.setdiff1d(np.arange(len(flow_problem.pairs)), list(given)).astype(np.int64)
        if quality is not None:
            self._add_best(quality)
        self._add_cheaper(np.ones(self.rows), np.full(len(flow_problem.pairs), np.inf))

    def _loads(self, demands: Picked, channels: Picked) -> tuple[Floats, Floats]:
        """On the channels, and on the nodes at their two ends. A swap takes two links."""
        flow_problem = self._flow_problem
        links = flow_problem.links(demands, channels)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            swaps = links[..., None] / 2 * flow_problem.swapped(demands, channels)
            return links / flow_problem.capacity[channels], swaps * self._swap_load

    def _add(self, paths: Iterable[tuple[int, Path]]) -> list[int]:
        """Gives the demands whose path is too noisy."""
        edges, refused = self._flow_problem.edges, []
        for demand, path in (x for x in paths if x[1]):
            channels = self._flow_problem.channels(path)
            loads = np.append(*self._loads(demand, channels))
            if self._quality and not self._quality.can_reach(demand, path, channels):
                refused.append(demand)
            elif np.isfinite(loads).all():
                self.paths[demand, path] = np.append(channels, len(edges) + edges[channels]), loads
        return refused

    def _cheapest(
        self, demands: Integers, prices: Floats, noise: Callable[[Integers], Floats | float]
    ) -> tuple[Floats, list[Path]]:
        """`noise` gives the costs that are added, [demands, channels], for some of the demands."""
        flow_problem, channels = self._flow_problem, np.arange(len(self._flow_problem.edges))
        at_ends = prices[len(channels) + flow_problem.edges]

        def by_channel(some: slice) -> Floats:
            on_channels, on_nodes = self._loads(demands[some, None], channels)
            with np.errstate(invalid="ignore", over="ignore"):
                price = on_channels * prices[channels] + (on_nodes * at_ends).sum(-1)
            return np.where(np.isfinite(on_channels), price + noise(demands[some]), np.inf)

        if not len(demands):
            return np.zeros(0), []
        return cheapest_paths(
            flow_problem.edges, flow_problem.pairs[demands], flow_problem.max_length, by_channel
        )

    def _add_best(self, quality: PathQuality) -> None:
        """Each demand's least noisy path, and for a minimum fidelity the best without waiting."""
        free, no_prices, rounds = self._free, np.zeros(self.rows), quality.own_rounds
        least, best = self._cheapest(free, no_prices, lambda x: quality.losses[rounds[x]])
        self._least_losses[free] = np.nan_to_num(least, posinf=0)
        refused = np.array(self._add(zip(free.tolist(), best, strict=True)), np.int64)
        fresh = np.array([quality.noise.losses(x).mean(0) for x in quality.states])
        _, best = self._cheapest(refused, no_prices, lambda x: fresh[rounds[x]])
        paths = dict(zip(refused.tolist(), best, strict=True))
        self.out_of_reach = {x: paths[x] for x in self._add(paths.items())}
        self._free = np.setdiff1d(free, list(self.out_of_reach)).astype(np.int64)

    def _add_cheaper(self, prices: Floats, worth: Floats) -> None:
        """The cheapest path of each demand, if it costs clearly less than the demand is `worth`."""
        demands, quality = self._free, self._quality

        def noise(some: Integers, weight: float) -> Floats | float:
            if quality is None:
                return 0
            return (
                weight * self._noise_prices[some, None] * quality.losses[quality.own_rounds[some]]
            )

        costs, paths = self._cheapest(demands, prices, lambda x: noise(x, 1))
        if quality is not None:
            costs = costs - (self._noise_prices * self._least_losses)[demands]
        better = np.flatnonzero(costs < worth[demands] * (1 - _GAIN))
        refused = self._add((int(demands[x]), paths[x]) for x in better)
        for weight in _MORE_CARE:
            some = np.array(refused, np.int64)
            _, paths = self._cheapest(some, prices, partial(noise, weight=weight))
            refused = self._add(zip(refused, paths, strict=True))

    def _noise_costs(self) -> Floats | float:
        if (quality := self._quality) is None:
            return 0
        costs = np.zeros(len(self.paths))
        for column, ((demand, path), (rows, _)) in enumerate(self.paths.items()):
            loss = quality.losses[quality.own_rounds[demand], rows[: len(path) - 1]].sum()
            costs[column] = self._noise_prices[demand] * (loss - self._least_losses[demand])
        return np.where(np.isin([x for x, _ in self.paths], self._free), costs, 0)

    def _matrix(self) -> sparse.csc_array:
        """A column for each path, in the rows of a `Program`."""
        from scipy import sparse

        rows = [np.append(x[0], self.rows + demand) for (demand, _), x in self.paths.items()]
        values = np.concatenate([np.append(x[1], -1) for x in self.paths.values()])
        columns = np.repeat(np.arange(len(rows)), list(map(len, rows)))
        shape = self.rows + len(self._flow_problem.pairs), len(rows)
        return sparse.csc_array((values, (np.concatenate(rows), columns)), shape)

    def solve(self, program: Program) -> Floats:
        """The share of its demand that each path carries."""
        if not self.paths:
            return np.zeros(0)
        for _ in range(_MOST_ROUNDS):
            solved = solve_restricted(self._matrix(), program, self.rows, None, self._noise_costs())
            if solved is None:
                raise ArithmeticError("the plan's linear program failed")
            self._add_cheaper(np.maximum(solved.prices, _PRICES[0]), solved.worth)
            if len(self.paths) == len(shares := solved.shares):
                break
        return shares


def _as_asked(flow_problem: FlowProblem, first: _Columns) -> tuple[FlowProblem, Floats]:
    """With the losses of a whole tree of swaps, and no demand far beyond what it could get.

    It also gives the load that each demand would then put on its fastest path.
    """
    rates, highest = flow_problem.rates.copy(), np.zeros(len(flow_problem.rates))
    for (demand, path), (_, loads) in first.paths.items():
        # `FlowProblem.links` counts two levels of the tree.
        levels = max(0, math.log2(len(path) - 1) - 2)
        probability = np.mean(flow_problem.p_swap[list(path[1:-1])]) ** levels if levels else 1
        divisor = max(probability, loads.max() / _MOST_PARALLEL)
        rates[demand], highest[demand] = flow_problem.rates[demand] / divisor, loads.max() / divisor
    return replace(flow_problem, rates=rates), highest


def _program(loads: int, demands: int) -> Program:
    from scipy import sparse

    def steps(rows: int, count: int) -> sparse.coo_array:
        return sparse.kron(sparse.eye_array(rows), np.ones((1, count)), "coo")

    return Program(
        np.append(np.tile(_PRICES, loads), -np.tile(_WORTH, demands)),
        np.append(np.tile(np.diff(_LOADS), loads), np.tile(np.diff(_SHARES), demands)),
        sparse.block_diag([-steps(loads, len(_PRICES)), steps(demands, len(_WORTH))]),
        np.zeros(loads + demands),
    )


def _worthwhile(shares: dict[Path, float]) -> tuple[Path, ...]:
    """The busiest first, which always stays, as do its equals."""
    ranked, least = sorted(shares, key=lambda x: -shares[x]), _LEAST_SHARE * sum(shares.values())
    tied = (x for x in ranked[1:] if shares[x] > least or shares[x] == shares[ranked[0]] > 0)
    return (*ranked[:1], *tied)


def _numbered(values: Iterable[Hashable]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(x, len(numbers)) for x in values]


def _rows(*columns: Floats | Integers) -> list[int]:
    return _numbered(map(tuple, np.column_stack(columns).tolist()))


class _Colours:
    def __init__(
        self, flow_problem: FlowProblem, quality: PathQuality | None, given: list[int]
    ) -> None:
        self._flow_problem = flow_problem
        own = np.zeros(len(flow_problem.pairs))
        own[given] = 1 + np.arange(len(given))  # a demand with given paths is like no other
        by_demand: list[Floats | Integers] = [flow_problem.rates, flow_problem.own_rounds, own]
        by_channel: list[Floats | Integers] = [flow_problem.capacity, flow_problem.link_rounds]
        if quality is not None:
            by_demand += [quality.least, quality.end_rounds]
            by_channel += [quality.losses.T, *quality.states.swapaxes(1, 2)]
        self.demands, self._channels = _rows(*by_demand), _rows(*by_channel)
        self._nodes = _rows(flow_problem.p_swap)
        self._around: list[dict[int, int]] = [{} for _ in self._nodes]
        for (a, b), colour in zip(flow_problem.edges.tolist(), self._channels, strict=True):
            self._around[a][b] = self._around[b][a] = colour

    def refine(self) -> None:
        """Each node's colour takes in its neighbours' and its partners', until none splits."""
        ties = [list(x.items()) for x in self._around]
        for (a, b), colour in zip(self._flow_problem.pairs.tolist(), self.demands, strict=True):
            ties[a].append((b, -1 - colour))
            ties[b].append((a, -1 - colour))
        count = -1
        while count < (count := max(self._nodes)):
            self._nodes = _numbered(
                (own, *sorted((self._nodes[far], colour) for far, colour in each))
                for own, each in zip(self._nodes, ties, strict=True)
            )

    def of_ends(self, pair: list[int]) -> Pair:
        return ends_of([self._nodes[x] for x in pair])

    def pattern(self, path: Path) -> Pattern:
        """The same from either end."""
        ways = (path, path[::-1])
        return min(
            tuple((self._around[a][b], self._nodes[b]) for a, b in pairwise(x)) for x in ways
        )

    def paths_like(self, pattern: Pattern, pair: list[int], hops: Floats) -> Iterator[Path]:
        """`hops` has the distance from each of the two nodes to every node."""

        def extended(path: Path, to_goal: Floats) -> Iterator[Path]:
            if not (left := len(pattern) + 1 - len(path)):
                yield path
                return
            for far, colour in self._around[path[-1]].items():
                fits = (colour, self._nodes[far]) == pattern[-left] and to_goal[far] < left
                if fits and far not in path:
                    yield from extended((*path, far), to_goal)

        yield from extended((pair[0],), hops[1])
        yield from (x[::-1] for x in extended((pair[1],), hops[0]))


def _evened_out(
    flow_problem: FlowProblem, quality: PathQuality | None, shares: list[Shares], given: list[int]
) -> list[Shares]:
    """Each group of like demands that the `shares` treat unequally gets the group's mean."""
    colours = _Colours(flow_problem, quality, given)
    if max(colours.demands) + 1 == len(flow_problem.pairs):
        return shares
    colours.refine()
    groups, hops = _like_demands(flow_problem, colours, shares)
    if _is_even(colours, shares, groups):
        return shares

    shares, pairs = list(shares), flow_problem.pairs.tolist()
    for group in groups:
        totals = _totals_by_pattern(colours, [shares[x] for x in group])
        each = {pattern: total / len(group) for pattern, total in totals.items()}
        means = [_over_like_paths(colours, each, pairs[x], hops[x]) for x in group]
        if all(0 < _most_tied(x) <= _MOST_PATHS for x in means):
            for demand, mean in zip(group, means, strict=True):
                shares[demand] = mean
    return shares


def _like_demands(
    flow_problem: FlowProblem, colours: _Colours, shares: list[Shares]
) -> tuple[list[list[int]], dict[int, Floats]]:
    """The groups of them, and for each demand in one the hops from its two nodes to every node."""
    from scipy.sparse.csgraph import dijkstra

    pairs, by_colour = flow_problem.pairs.tolist(), defaultdict(list)
    for demand in (x for x, own in enumerate(shares) if sum(own.values()) > 0):
        by_colour[colours.demands[demand], colours.of_ends(pairs[demand])].append(demand)
    graph = adjacency_matrix(len(flow_problem.p_swap), flow_problem.edges)
    alike, hops = defaultdict(list), {}
    for key, group in (x for x in by_colour.items() if len(x[1]) > 1):
        for demand in group:
            hops[demand] = dijkstra(graph, indices=pairs[demand], limit=flow_problem.max_length)
            alike[key, hops[demand][0, pairs[demand][1]]].append(demand)
    return list(alike.values()), hops


def _totals_by_pattern(colours: _Colours, group: list[Shares]) -> dict[Pattern, float]:
    totals: dict[Pattern, float] = defaultdict(float)
    for path, share in (x for own in group for x in own.items() if x[1] > 0):
        totals[colours.pattern(path)] += share
    return totals


def _over_like_paths(
    colours: _Colours, by_pattern: dict[Pattern, float], pair: list[int], hops: Floats
) -> Shares:
    """The share of each pattern, split evenly among the pair's paths that have it."""
    shares: Shares = {}
    for pattern, share in by_pattern.items():
        paths = dict.fromkeys(islice(colours.paths_like(pattern, pair, hops), 2 * _MOST_PATHS + 1))
        shares |= {x: share / len(paths) for x in paths}
    return shares


def _most_tied(shares: Shares) -> int:
    return list(shares.values()).count(max(shares.values(), default=0))


def _is_even(colours: _Colours, shares: list[Shares], groups: Iterable[list[int]]) -> bool:
    """Whether like demands already have like paths, which carry and meet the same traffic."""
    used = [{x: round(share, 6) for x, share in own.items() if share > 1e-6} for own in shares]
    crossing = Counter(ends_of(x) for own in used for path in own for x in pairwise(path))

    def described(path: Path, share: float) -> tuple[Pattern, tuple[int, ...], float]:
        met = tuple(crossing[ends_of(x)] for x in pairwise(path))
        return colours.pattern(path), min(met, met[::-1]), share

    return all(
        len({tuple(sorted(described(*x) for x in used[demand].items())) for demand in group}) == 1
        for group in groups
    )
