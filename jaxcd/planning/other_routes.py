"""The routes by which a demand's links are made, besides its own paths.

A link does not show how it was made. So a demand also takes the links of a channel between its two
nodes, and those that the plan makes between them, or between two nodes of its path, for others.
"""

from collections import defaultdict
from itertools import islice, product

from jaxcd.model.model import Model
from jaxcd.network.paths import Path
from jaxcd.planning.plan import paths_in_use, plan_of
from jaxcd.planning.reach import working_channels
from jaxcd.planning.trees import Pair, ends_of

MOST_ROUTES = 16  # that are listed for a demand, since their number can grow exponentially


def other_routes(model: Model) -> list[list[Path]]:
    """For each demand, from its first node, shortest first. One over MOST_ROUTES means more."""
    paths = paths_in_use(model)
    routes = _routes(model, MOST_ROUTES + 1 + max(map(len, paths)))
    found = []
    for (a, b), own in zip(model.by_demand.pairs.tolist(), paths, strict=True):
        others = set(_between(routes, a, b)) - set(own)
        found.append(sorted(others, key=lambda x: (len(x), x))[: MOST_ROUTES + 1])
    return found


def _between(routes: dict[Pair, dict[Path, None]], a: int, b: int) -> list[Path]:
    return [x if a < b else x[::-1] for x in routes[ends_of((a, b))]]


def _routes(model: Model, most: int) -> dict[Pair, dict[Path, None]]:
    """Of every pair, from its lower node. A swap is visited again when a part gains a route."""
    routes: dict[Pair, dict[Path, None]] = defaultdict(dict)
    taking = defaultdict(list)
    for node, a, b in plan_of(model).swaps:
        for end in a, b:
            taking[ends_of((end, node))].append((node, a, b))
    changed = set(map(ends_of, model.network.edges[working_channels(model)].tolist()))
    for channel in changed:
        routes[channel][channel] = None
    while changed:
        swaps, changed = sorted({x for pair in changed for x in taking[pair]}), set()
        for node, a, b in (x for x in swaps if len(routes[x[1:]]) < most):
            joined = (
                x + y[1:] for x, y in product(_between(routes, a, node), _between(routes, node, b))
            )
            new = (x for x in joined if len(x) - 1 <= model.max_length and x not in routes[a, b])
            if added := dict.fromkeys(islice(new, most - len(routes[a, b]))):
                routes[a, b] |= added
                changed.add((a, b))
    return routes
