"""The cheapest paths of at most M hops, at prices that differ by demand.

It is the Bellman-Ford algorithm stopped after M rounds, run for many pairs at once. The planner's
column generation uses it to price paths.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcd.checks import Floats

Path = tuple[int, ...]

_MAX_CELLS = 2**20  # demands times channels, in one batch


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

    lowest, steps = np.full((len(pairs), nodes), np.inf), list[Any]()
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
