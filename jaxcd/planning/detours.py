"""Other paths that a demand could take, given those of the rest."""

import numpy as np

from jaxcd.model.model import Model
from jaxcd.network.cheapest_paths import Path, cheapest_paths
from jaxcd.planning.plan import flow_problem_of, plan_of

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
