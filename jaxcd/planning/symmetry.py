"""Demands that are alike by symmetry get paths that are alike.

Among equally good routings, the simplex method picks one by how the nodes are numbered. The problem
is convex, so the mean of a best routing over the network's symmetries is a best routing too. In
place of the symmetries themselves, which are costly to list, colour refinement (Weisfeiler-Leman)
finds the nodes that cannot be told apart.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator
from itertools import islice, pairwise
from typing import Any

import numpy as np

from jaxcd.network.cheapest_paths import Path
from jaxcd.network.shortest_paths import adjacency_matrix
from jaxcd.planning.flow_problem import FlowProblem
from jaxcd.planning.path_noise import PathQuality
from jaxcd.planning.trees import Pair, ends_of

_MOST_PATHS = 6  # a demand with more that are alike keeps its own, since each takes qubits

Shares = dict[Path, float]  # of a demand, that each path carries
Pattern = tuple[tuple[int, int], ...]  # the colours of each hop's channel and of the node after it


def _numbered(values: Iterable[Hashable]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(x, len(numbers)) for x in values]


def _rows(*columns: Any) -> list[int]:
    return _numbered(map(tuple, np.column_stack(columns).tolist()))


class _Colours:
    def __init__(
        self, flow_problem: FlowProblem, quality: PathQuality | None, given: list[int]
    ) -> None:
        self._flow_problem = flow_problem
        own = np.zeros(len(flow_problem.pairs))
        own[given] = 1 + np.arange(len(given))  # a demand with given paths is like no other
        by_demand: list[Any] = [flow_problem.rates, flow_problem.own_rounds, own]
        by_channel: list[Any] = [flow_problem.capacity, flow_problem.link_rounds]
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

    def paths_like(self, pattern: Pattern, pair: list[int], hops: Any) -> Iterator[Path]:
        """`hops` has the distance from each of the two nodes to every node."""

        def extended(path: Path, to_goal: Any) -> Iterator[Path]:
            if not (left := len(pattern) + 1 - len(path)):
                yield path
                return
            for far, colour in self._around[path[-1]].items():
                fits = (colour, self._nodes[far]) == pattern[-left] and to_goal[far] < left
                if fits and far not in path:
                    yield from extended((*path, far), to_goal)

        yield from extended((pair[0],), hops[1])
        yield from (x[::-1] for x in extended((pair[1],), hops[0]))


def evened_out(
    flow_problem: FlowProblem, quality: PathQuality | None, shares: list[Shares], given: list[int]
) -> list[Shares]:
    """Each group of like demands that the `shares` treat unequally gets the group's mean."""
    from scipy.sparse.csgraph import dijkstra

    colours, pairs = _Colours(flow_problem, quality, given), flow_problem.pairs.tolist()
    if max(colours.demands) + 1 == len(pairs):
        return shares
    colours.refine()
    groups = defaultdict(list)
    for demand in (x for x, own in enumerate(shares) if sum(own.values()) > 0):
        groups[colours.demands[demand], colours.of_ends(pairs[demand])].append(demand)

    graph, alike = adjacency_matrix(len(flow_problem.p_swap), flow_problem.edges), defaultdict(list)
    hops = {}
    for key, group in (x for x in groups.items() if len(x[1]) > 1):
        for demand in group:
            hops[demand] = dijkstra(graph, indices=pairs[demand], limit=flow_problem.max_length)
            alike[key, hops[demand][0, pairs[demand][1]]].append(demand)
    if _is_even(colours, shares, alike.values()):
        return shares

    shares = list(shares)
    for group in alike.values():
        totals: dict[Pattern, float] = defaultdict(float)
        for path, share in (x for demand in group for x in shares[demand].items() if x[1] > 0):
            totals[colours.pattern(path)] += share
        means: list[Shares] = [{} for _ in group]
        for pattern, total in totals.items():
            for demand, mean in zip(group, means, strict=True):
                found = colours.paths_like(pattern, pairs[demand], hops[demand])
                paths = dict.fromkeys(islice(found, 2 * _MOST_PATHS + 1))
                mean |= {x: total / len(group) / len(paths) for x in paths}
        if all(0 < _most_tied(x) <= _MOST_PATHS for x in means):
            for demand, mean in zip(group, means, strict=True):
                shares[demand] = mean
    return shares


def _most_tied(shares: Shares) -> int:
    return list(shares.values()).count(max(shares.values(), default=0))


def _is_even(colours: _Colours, shares: list[Shares], groups: Iterable[list[int]]) -> bool:
    """Whether like demands already have like paths, which carry and meet the same traffic."""
    used = [{x: round(share, 6) for x, share in own.items() if share > 1e-6} for own in shares]
    crossing = Counter(ends_of(x) for own in used for path in own for x in pairwise(path))

    def described(path: Path, share: float) -> tuple[Any, ...]:
        met = tuple(crossing[ends_of(x)] for x in pairwise(path))
        return colours.pattern(path), min(met, met[::-1]), share

    return all(
        len({tuple(sorted(described(*x) for x in used[demand].items())) for demand in group}) == 1
        for group in groups
    )
