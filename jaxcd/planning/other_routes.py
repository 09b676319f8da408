"""The routes by which a demand's links are made, besides its own paths.

A link does not show how it was made. So a demand also takes the links of a channel between its two
nodes, and those that the plan makes between them, or between two nodes of its path, for others.
"""

from collections import defaultdict
from itertools import islice, product

import numpy as np

from jaxcd.model.model import Model
from jaxcd.network.paths import Path, cheapest_paths
from jaxcd.planning.plan import flow_problem_of, paths_in_use, plan_of
from jaxcd.planning.reach import working_channels
from jaxcd.planning.trees import Pair, ends_of

MOST_ROUTES = 16  # that are listed for a demand, since their number can grow exponentially


def other_routes(model: Model) -> list[list[Path]]:
    """For each demand, from its first node, shortest first. One over MOST_ROUTES means more."""
    assert model.demands is not None
    paths = paths_in_use(model)
    routes = _routes(model, MOST_ROUTES + 1 + max(map(len, paths)))
    found = []
    for (a, b), own in zip(model.demands.pairs.tolist(), paths, strict=True):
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


# Other paths that a demand could take, given those of the rest.

_MOST = 2
_CROWDING = 3  # a channel that the others fill costs so much more than an empty one
_AVOIDED = 2, 8  # the prices of its own channels are raised by each of these


def detours(model: Model) -> list[list[Path]]:
    """For each demand the cheapest few, of paths that leave out some or all of its channels."""
    flow_problem, paths = flow_problem_of(model), plan_of(model).paths
    demands, channels = np.arange(len(paths)), np.arange(len(flow_problem.edges))
    with np.errstate(divide="ignore", over="ignore"):
        loads = flow_problem.links(demands[:, None], channels) / flow_problem.capacity
    shares = np.zeros(loads.shape)
    for demand, own in enumerate(paths):
        for path in own:
            shares[demand, flow_problem.channels(path)] += 1 / len(own)
    carried = np.minimum(loads, 1) * shares
    prices = loads * (1 + _CROWDING * (carried.sum(0) - carried))

    found: list[list[Path]] = []
    for demand, own in enumerate(paths):
        used = shares[demand] > 0
        raised = [1 + used * (x - 1) for x in (1, *_AVOIDED)]
        raised += [np.where(channels == x, np.inf, 1) for x in np.flatnonzero(used)]
        table, pairs = prices[demand] * raised, flow_problem.pairs[[demand] * len(raised)]
        _, best = cheapest_paths(
            flow_problem.edges, pairs, flow_problem.max_length, table.__getitem__
        )
        cost = {
            x: prices[demand, flow_problem.channels(x)].sum() for x in best if x and x not in own
        }
        found.append(sorted(cost, key=cost.__getitem__)[:_MOST])
    if model.has_fidelity:
        # Every swap costs fidelity, so a slow path of few hops can add more key than a fast one.
        pairs = np.sort(flow_problem.pairs)[:, None]
        closed = (np.sort(flow_problem.edges) == pairs).all(-1) | np.isinf(loads)
        for demand, own in enumerate(paths):  # so that it is none of these
            closed[demand, [flow_problem.channels(path)[0] for path in own]] = True
        hops = np.where(closed, np.inf, 1 + (1 - 1 / (1 + loads)) / flow_problem.max_length)
        _, short = cheapest_paths(
            flow_problem.edges, flow_problem.pairs, flow_problem.max_length, hops.__getitem__
        )
        found = [
            list(dict.fromkeys([x] * bool(x) + own)) for x, own in zip(short, found, strict=True)
        ]
    return found
