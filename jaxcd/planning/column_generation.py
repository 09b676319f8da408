"""Linear programs over all paths of at most M hops, which take a path up once it would help."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcd.checks import Floats
from jaxcd.network.cheapest_paths import Path, cheapest_paths
from jaxcd.planning.flow_problem import FlowProblem

_MOST_ROUNDS = 200
_LEAST_PRICE = 1e-9  # of a full channel, so that a nearly dead one is never free


class Program(NamedTuple):
    """Minimize `costs`·z over 0 ≤ z ≤ `upper` and the share of its demand that each path carries.

    There is a row for the load of each channel, then of each node, then for minus the share
    carried of each demand. With `matrix`·z added, each is at most its `limit`.
    """

    costs: Floats
    upper: Floats
    matrix: Any
    limit: Floats


class Solution(NamedTuple):
    shares: Floats  # [paths]
    z: Floats
    prices: Floats  # [channels + nodes] of a full load
    cheapest: Floats  # [demands] the price of the best of all paths


class Flows:
    """The paths found so far. A node's load is `swap_load` for each swap in a slot."""

    def __init__(
        self, traffic: FlowProblem, swap_load: float = 0, given: Mapping[int, Sequence[Path]] = {}
    ) -> None:
        self._traffic, self._swap_load, self._given = traffic, swap_load, given
        self.rows = len(traffic.edges) + len(traffic.p_swap)
        self.paths: dict[tuple[int, Path], tuple[Any, Floats]] = {}  # their rows and loads
        self._add((demand, path) for demand, paths in given.items() for path in paths)
        _, first = self._cheapest(np.ones(self.rows))
        self._add((x, path) for x, path in enumerate(first) if path and x not in given)

    def _loads(self, demands: Any, channels: Any) -> tuple[Floats, Floats]:
        """On the channels, and on the nodes at their two ends. A swap takes two links."""
        traffic = self._traffic
        links = traffic.links(demands, channels)
        with np.errstate(divide="ignore", invalid="ignore"):
            swaps = links[..., None] / 2 * traffic.swapped(demands, channels)
            return links / traffic.capacity[channels], swaps * self._swap_load

    def _add(self, paths: Iterable[tuple[int, Path]]) -> None:
        edges = self._traffic.edges
        for demand, path in paths:
            channels = self._traffic.channels(path)
            loads = np.append(*self._loads(demand, channels))
            if np.isfinite(loads).all():
                self.paths[demand, path] = np.append(channels, len(edges) + edges[channels]), loads

    def _cheapest(self, prices: Floats) -> tuple[Floats, list[Path]]:
        traffic = self._traffic
        channels, demands = np.arange(len(traffic.edges)), np.arange(len(traffic.pairs))
        at_ends = prices[len(channels) + traffic.edges]

        def by_channel(some: slice) -> Floats:
            on_channels, on_nodes = self._loads(demands[some, None], channels)
            price = on_channels * prices[channels] + (on_nodes * at_ends).sum(-1)
            return np.where(np.isfinite(on_channels), price, np.inf)

        return cheapest_paths(traffic.edges, traffic.pairs, traffic.max_length, by_channel)

    def matrix(self) -> Any:
        """A column for each path, in the rows of a `Program`."""
        from scipy import sparse

        rows = [np.append(x[0], self.rows + demand) for (demand, _), x in self.paths.items()]
        values = np.concatenate([np.append(x[1], -1) for x in self.paths.values()])
        columns = np.repeat(np.arange(len(rows)), list(map(len, rows)))
        shape = self.rows + len(self._traffic.pairs), len(rows)
        return sparse.csc_array((values, (np.concatenate(rows), columns)), shape)

    def solve(self, program: Program, gain: float, least_price: float = _LEAST_PRICE) -> Solution:
        """A path is taken up if it is cheaper than its demand's others by the share `gain`."""
        from scipy import optimize, sparse

        for _ in range(_MOST_ROUNDS):
            count = len(self.paths)
            upper = np.append(np.full(count, np.inf), program.upper)
            solved = optimize.linprog(
                np.append(np.zeros(count), program.costs),
                sparse.hstack([self.matrix(), program.matrix]),
                program.limit,
                bounds=np.stack([np.zeros_like(upper), upper], 1),
            )
            if not solved.success:
                raise ArithmeticError(f"the plan's linear program failed: {solved.message}")
            prices, worth = np.split(-solved.ineqlin.marginals, [self.rows])
            prices = np.maximum(prices, least_price)
            cheapest, paths = self._cheapest(prices)
            better = np.flatnonzero(cheapest < worth * (1 - gain)).tolist()
            self._add((x, paths[x]) for x in better if x not in self._given)
            if len(self.paths) == count:
                break
        return Solution(solved.x[:count], solved.x[count:], prices, cheapest)
