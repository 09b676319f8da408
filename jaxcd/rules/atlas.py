"""What a policy may know of the topology and the demands. Tables are made on first use.

They enter the policy as constants, so only a policy that reads them depends on them.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcd.base import limits
from jaxcd.base.checks import Floats
from jaxcd.base.errors import InputError
from jaxcd.lanes.neighbors import PairTable, build_pair_table
from jaxcd.network.paths import adjacency_matrix, places_on_paths

# A word of the route table has these flags for each of four demands.
BEFORE, AFTER, END, OWN = 1, 2, 4, 8
SHIFTS = (0, 4, 8, 12)
EACH = sum(1 << shift for shift in SHIFTS)
UNREACHABLE = 255


def opposite(word: Any) -> Any:
    """The flags of the other side of the node."""
    return (word & BEFORE * EACH) << 1 | (word & AFTER * EACH) >> 1


class Atlas:
    """Its tables are in storage order; `demands` and the arguments are in the network's."""

    def __init__(
        self,
        position: NDArray[np.integer],
        edges: NDArray[np.int64],
        p_gen: Floats,
        demands: NDArray[np.int64],
        max_length: int,
    ) -> None:
        self._position, self._edges = position, position[edges]
        self._p_gen, self._max_length, self.demands = p_gen, max_length, demands

    @cached_property
    def degrees(self) -> NDArray[np.int32]:
        return np.bincount(self._edges.ravel(), minlength=len(self._position)).astype(np.int32)

    @cached_property
    def distances(self) -> NDArray[np.uint8]:
        """Hops between all nodes, up to UNREACHABLE."""
        from scipy.sparse.csgraph import dijkstra

        nodes = len(self._position)
        limits.check_limit(nodes, limits.DISTANCE_NODES, "nodes for a policy that reads distances")
        graph = adjacency_matrix(nodes, self._edges)
        batches = np.array_split(np.arange(nodes), -(-nodes // 256))
        rows = (dijkstra(graph, indices=batch, limit=UNREACHABLE) for batch in batches)
        return np.concatenate([np.minimum(row, UNREACHABLE).astype(np.uint8) for row in rows])

    @cached_property
    def _routes(self) -> tuple[list[dict[int, int]], list[list[int]]]:
        if not len(self.demands):
            raise InputError("this policy follows the demands' routes, so it needs demands")
        flags: list[dict[int, int]] = [{} for _ in self._position]
        through: list[list[int]] = [[] for _ in self._position]
        pairs = self._position[self.demands]
        paths = places_on_paths(len(flags), self._edges, self._p_gen, pairs, self._max_length)
        for number, (pair, path) in enumerate(zip(pairs.tolist(), paths, strict=True)):
            for node, sides in path.items():
                shift, own = 4 * len(through[node]), flags[node]
                for flag, others in zip((BEFORE, AFTER), sides, strict=True):
                    for other in others:
                        entry = flag | END * (other in pair) | OWN * (node in pair)
                        own[other] = own.get(other, 0) | entry << shift
                through[node].append(number)
        return flags, through

    @cached_property
    def routes(self) -> PairTable:
        return build_pair_table(self._routes[0])

    @property
    def demands_through(self) -> list[list[int]]:
        """For each node in the network's order, the demands whose routes it sees."""
        return [self._routes[1][node] for node in self._position]

    @cached_property
    def on_routes(self) -> NDArray[np.bool_]:
        """Whether each node lies on a demand's shortest path."""
        return np.array(list(map(bool, self._routes[1])))

    @property
    def most_routes(self) -> int:
        return max(map(len, self._routes[1]))
