"""The state of a link, worked out from its path with no simulation.

States are (x, y, z) on a first axis.
"""

from dataclasses import dataclass

import numpy as np

from jaxcd.custom_types import Floats, Integers
from jaxcd.model import bell
from jaxcd.model.model import Model
from jaxcd.model.values import link_cutoffs
from jaxcd.network.paths import cheapest_paths
from jaxcd.planning.flow_problem import ByValue, FlowProblem

_ROUNDING = 1e-6


def _by_node(model: Model, name: str) -> Floats:
    value = getattr(model, name)
    return np.full(len(model.network.nodes), np.inf if value is None else value, float)


def least_fidelities(model: Model) -> Floats:
    """That which each demand's links must have; 0 for none."""
    return np.maximum(model.by_demand.min_fidelity, model.discard_below or 0.0)


@dataclass(frozen=True, eq=False)
class Noise(ByValue):
    """That of a model's hardware."""

    edges: Integers
    new: Floats  # [3, channels] the state of a link once it is heralded
    decay_rates: Floats  # [3, channels]
    swaps: Floats  # [3, nodes] the factors of a swap
    gates: Floats  # [nodes]
    readouts: Floats  # [nodes]
    purification: str

    @classmethod
    def of(cls, model: Model) -> "Noise":
        edges = model.network.edges
        times = (_by_node(model, name) for name in ("coherence_time", "dephasing_time"))
        rates = np.array(bell.decay_rates(*times))[:, edges].sum(-1)
        f_new = np.full(len(edges), 1 if model.f_new is None else model.f_new, float)
        new = np.array(bell.new_link(f_new, model.phase_flip)) * np.exp(-rates * model.delay)
        gates, right = (_by_node(model, x) for x in ("gate_fidelity", "measurement_fidelity"))
        swaps = np.array(bell.swap_noise(gates, right))
        return cls(edges, new, rates, swaps, gates, 2 * right - 1, model.purification)

    def purified(
        self, states: Floats, pairs: Integers | list[int], rounds: Integers | Floats | int
    ) -> Floats:
        gates, readouts = self.gates[pairs].prod(-1), self.readouts[pairs].prod(-1)
        for done in range(int(np.max(rounds, initial=0))):
            _, better = bell.purified(states, states, gates, readouts, self.purification)
            states = np.where(done < rounds, better, states)
        return states

    def channel_states(self, rounds: Integers | int, stored: Floats | float = 0) -> Floats:
        """Of each channel's links, after so many rounds of purification and slots in storage."""
        return self.purified(self.new, self.edges, rounds) * np.exp(-self.decay_rates * stored)

    def path_state(self, channels: Floats, path: tuple[int, ...], end_rounds: int) -> Floats:
        """From the states of the path's own `channels`."""
        state = channels.prod(-1) * self.swaps[:, list(path[1:-1])].prod(-1)
        return self.purified(state, [path[0], path[-1]], end_rounds) if end_rounds else state

    def losses(self, channel_states: Floats) -> Floats:
        """Minus the logarithms, which add up along a path. A swap's is shared by its two channels.

        So the sum over a path is too large by half a swap at each of its ends.
        """
        swaps = np.log(self.swaps)[:, self.edges].mean(-1)
        return -np.log(np.maximum(channel_states, 1e-30)) - swaps


def best_fidelities(model: Model, pairs: Integers, rounds: Integers, end_rounds: Floats) -> Floats:
    """No link of a pair is better: each of its numbers takes its own best path, and none waits.

    NaN for a pair that has no path.
    """
    noise, states = Noise.of(model), []
    for loss, swaps in zip(noise.losses(noise.channel_states(rounds)), noise.swaps, strict=True):
        least, _ = cheapest_paths(noise.edges, pairs, model.max_length, loss)
        at_ends = np.log(swaps)[pairs].mean(-1)
        states.append(np.where(least < np.inf, np.exp(-least - at_ends), np.nan))
    return np.asarray(bell.fidelity(noise.purified(np.array(states), pairs, end_rounds)))


@dataclass(frozen=True, eq=False)
class PathQuality(ByValue):
    """How good the paths of each demand are. Tables have a first axis over the rounds."""

    noise: Noise
    states: Floats  # [rounds, 3, channels] of links that have not waited
    losses: Floats  # [rounds, channels] the mean of the three, for links that wait as usual
    own_rounds: Integers  # [demands], and so are the rest
    end_rounds: Integers
    least: Floats

    @classmethod
    def of(cls, model: Model, flow_problem: FlowProblem) -> "PathQuality":
        noise = Noise.of(model)
        rounds = [
            np.maximum(flow_problem.link_rounds, x)
            for x in range(flow_problem.own_rounds.max() + 1)
        ]
        # The links of a path wait about as long as it takes to make one.
        waits = np.minimum(
            2.0 ** np.array(rounds) / np.maximum(flow_problem.capacity, 1e-30),
            link_cutoffs(model, flow_problem.edges),
        )
        waited = map(noise.channel_states, rounds, waits / 2)
        return cls(
            noise,
            np.array([noise.channel_states(x) for x in rounds]),
            np.array([noise.losses(x).mean(0) for x in waited]),
            flow_problem.own_rounds,
            model.by_demand.purify_ends,
            least_fidelities(model),
        )

    def can_reach(self, demand: int, path: tuple[int, ...], channels: list[int]) -> bool:
        """Whether a link that never waits has the demand's minimum fidelity."""
        if not self.least[demand]:
            return True
        states = self.states[self.own_rounds[demand]][:, channels]
        state = self.noise.path_state(states, path, self.end_rounds[demand])
        return bool(bell.fidelity(state) >= self.least[demand] - _ROUNDING)
