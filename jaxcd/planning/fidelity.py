"""The fidelity that a pair can reach, and the rounds of purification that promise most."""

from typing import Any

import numpy as np

from jaxcd.custom_types import Floats
from jaxcd.model import bell
from jaxcd.model.model import Model
from jaxcd.network.paths import cheapest_paths
from jaxcd.planning.flow_problem import FlowProblem
from jaxcd.planning.path_noise import Noise, least_fidelities
from jaxcd.planning.plan import plan_of


def best_fidelities(model: Model, pairs: Any, rounds: Any, end_rounds: Any) -> Floats:
    """No link of a pair is better: each of its numbers takes its own best path, and none waits.

    NaN for a pair that has no path.
    """
    noise, states = Noise.of(model), []
    for loss, swaps in zip(noise.losses(noise.channel_states(rounds)), noise.swaps, strict=True):
        least, _ = cheapest_paths(noise.edges, pairs, model.max_length, loss)
        at_ends = np.log(swaps)[pairs].mean(-1)
        states.append(np.where(least < np.inf, np.exp(-least - at_ends), np.nan))
    return np.asarray(bell.fidelity(noise.purified(np.array(states), pairs, end_rounds)))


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
