"""The state of a demand's link, worked out from its path with no simulation.

States are (x, y, z) on a first axis.
"""

from typing import Any

import numpy as np

from jaxcd.checks import Floats
from jaxcd.model import bell
from jaxcd.model.model import Model
from jaxcd.network.cheapest_paths import Path, cheapest_paths
from jaxcd.planning.flow_problem import FlowProblem
from jaxcd.planning.plan import plan_of


def _by_node(model: Model, name: str) -> Floats:
    value = getattr(model, name)
    return np.full(len(model.network.nodes), np.inf if value is None else value, float)


def _swap_noise(model: Model) -> Floats:
    noise = (_by_node(model, name) for name in ("gate_fidelity", "measurement_fidelity"))
    return np.array(bell.swap_noise(*noise))


def _decay_rates(model: Model) -> Floats:
    times = (_by_node(model, name) for name in ("coherence_time", "dephasing_time"))
    return np.array(bell.decay_rates(*times))[:, model.network.edges].sum(-1)


def _purified(model: Model, states: Floats, pairs: Any, rounds: Any) -> Floats:
    gates = _by_node(model, "gate_fidelity")[pairs].prod(-1)
    readouts = (2 * _by_node(model, "measurement_fidelity") - 1)[pairs].prod(-1)
    for done in range(int(np.max(rounds, initial=0))):
        _, better = bell.purified(states, states, gates, readouts, model.purification)
        states = np.where(done < rounds, better, states)
    return states


def channel_states(model: Model, rounds: Any, stored: Any = 0) -> Floats:
    """Of each channel's links, after so many rounds of purification and then slots in storage."""
    edges, rates = model.network.edges, _decay_rates(model)
    f_new = np.full(len(edges), 1 if model.f_new is None else model.f_new, float)
    new = np.array(bell.new_link(f_new, model.phase_flip)) * np.exp(-rates * model.delay)
    return _purified(model, new, edges, rounds) * np.exp(-rates * stored)


def path_state(model: Model, channels: Floats, path: Path, end_rounds: int) -> Floats:
    """From the states of the path's own `channels`."""
    state = channels.prod(-1) * _swap_noise(model)[:, list(path[1:-1])].prod(-1)
    return _purified(model, state, [path[0], path[-1]], end_rounds)


def best_fidelities(model: Model, pairs: Any, rounds: Any, end_rounds: Any) -> Floats:
    """No link of a pair is better: each of its numbers takes its own best path, and none waits.

    NaN for a pair that has no path.
    """
    edges = model.network.edges
    states = []
    for by_channel, by_node in zip(channel_states(model, rounds), _swap_noise(model), strict=True):
        # A swap's loss is shared by the two channels at its node, and the path's ends have none.
        halves = -np.log(by_node) / 2
        loss = -np.log(np.maximum(by_channel, 1e-30)) + halves[edges].sum(-1)
        least, _ = cheapest_paths(edges, pairs, model.max_length, loss)
        states.append(np.where(least < np.inf, np.exp(halves[pairs].sum(-1) - least), np.nan))
    return np.asarray(bell.fidelity(_purified(model, np.array(states), pairs, end_rounds)))


def promising_rounds(model: Model, most: int) -> list[int]:
    """For each demand, those that give most key on its first path; or else the best fidelity.

    A round halves the channels' links, and so doubles the time for which the others are stored.
    """
    assert model.demands is not None
    traffic, paths = FlowProblem.of(model), plan_of(model).paths
    ends = np.full(len(paths), model.purify_ends)
    worth = np.zeros((most + 1, len(paths)))
    for rounds in range(most + 1):
        made = np.maximum(traffic.capacity, 1e-30) / 2**rounds
        states = channel_states(model, rounds, 2 / made)
        for demand, path in ((x, own[0]) for x, own in enumerate(paths) if own):
            channels = traffic.channels(path)
            state = path_state(model, states[:, channels], path, ends[demand])
            key = bell.secret_share(state[0], state[2]) / (
                1 / traffic.rates[demand] + 1 / made[channels].min()
            )
            fidelity = bell.fidelity(state)
            worth[rounds, demand] = (
                key if key > 0 and fidelity >= least_fidelities(model)[demand] else fidelity - 1
            )
    return list(worth.argmax(0).tolist())


def least_fidelities(model: Model) -> Floats:
    """That which each demand's links must have; 0 for none."""
    assert model.demands is not None
    own = 0 if model.demands.fidelities is None else model.demands.fidelities
    return np.maximum(own, np.full(len(model.demands.pairs), model.discard_below or 0.0))
