"""What a design may try in place of a demand's plan: other paths, and rounds of purification."""

import numpy as np

from jaxcd.custom_types import Floats
from jaxcd.model import bell
from jaxcd.model.model import Model
from jaxcd.network.paths import Path, cheapest_paths
from jaxcd.planning.flow_problem import FlowProblem
from jaxcd.planning.path_noise import Noise, least_fidelities
from jaxcd.planning.plan import flow_problem_of, plan_of
from jaxcd.planning.routing import Paths

_MOST_DETOURS = 2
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
        found.append(sorted(cost, key=cost.__getitem__)[:_MOST_DETOURS])
    if not model.has_fidelity:
        return found
    # Every swap costs fidelity, so a slow path of few hops can add more key than a fast one.
    short = _of_fewest_hops(flow_problem, paths, loads)
    return [
        list(dict.fromkeys([x, *own])) if x else own for x, own in zip(short, found, strict=True)
    ]


def _of_fewest_hops(flow_problem: FlowProblem, paths: Paths, loads: Floats) -> list[Path]:
    """For each demand, a path that is neither one of its own nor a single channel, or else ()."""
    pairs = np.sort(flow_problem.pairs)[:, None]
    closed = (np.sort(flow_problem.edges) == pairs).all(-1) | np.isinf(loads)
    for demand, own in enumerate(paths):
        closed[demand, [flow_problem.channels(path)[0] for path in own]] = True
    hops = np.where(closed, np.inf, 1 + (1 - 1 / (1 + loads)) / flow_problem.max_length)
    return cheapest_paths(
        flow_problem.edges, flow_problem.pairs, flow_problem.max_length, hops.__getitem__
    )[1]


def promising_rounds(model: Model, most: int) -> list[int]:
    """For each demand, those that give most key on its first path; or else the best fidelity.

    A round halves the channels' links, and so doubles the time for which the others are stored.
    """
    flow_problem, paths = FlowProblem.of(model), plan_of(model).paths
    noise, ends = Noise.of(model), model.by_demand.purify_ends
    worth = np.zeros((most + 1, len(paths)))
    for rounds in range(most + 1):
        made = np.maximum(flow_problem.capacity, 1e-30) / 2**rounds
        states = noise.channel_states(rounds, 2 / made)
        for demand, path in ((x, own[0]) for x, own in enumerate(paths) if own):
            channels = flow_problem.channels(path)
            state = noise.path_state(states[:, channels], path, ends[demand])
            key = bell.secret_share(state[0], state[2]) / (
                1 / flow_problem.rates[demand] + 1 / made[channels].min()
            )
            fidelity = bell.fidelity(state)
            worth[rounds, demand] = (
                key if key > 0 and fidelity >= least_fidelities(model)[demand] else fidelity - 1
            )
    return list(worth.argmax(0).tolist())
