"""Further paths that would do more harm than good, and so are left out of a plan.

The linear program takes every link to be used in the end. But where channels are slow beside the
cutoff, a long path delivers little, and still takes links from its channels for parts that then
expire. A noisy path also spoils the key of the links that the demand's better paths deliver.

Gains and losses are logarithms of rates, as in proportional fairness.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxcd.custom_types import Floats, Integers
from jaxcd.model import bell
from jaxcd.model.model import Model
from jaxcd.model.values import link_cutoffs
from jaxcd.network.paths import Path
from jaxcd.planning.flow_problem import FlowProblem
from jaxcd.planning.path_noise import Noise, least_fidelities
from jaxcd.planning.routing import Paths
from jaxcd.planning.trees import Trees

_WORTH_OF_KEY = math.log(2)  # to lose all of a demand's key is as bad as to lose half of its rate
_LEAST_RATE, _TIE = 1e-200, 1e-9


class _Supply(NamedTuple):
    """What a path would do if it had its channels to itself, in links a slot."""

    rate: float
    channels: list[int]
    used: Floats  # by channel: the links that go into those that it delivers
    wasted: Floats  # by channel: those that it takes for parts that expire
    scarcity: Floats  # by channel: the share of its rate that goes with a share of those links
    weight: float = 1  # the share of what its demand gets that goes with a share of its rate


def without_harmful_paths(
    model: Model,
    flow_problem: FlowProblem,
    paths: Paths,
    given: Paths,
    trees: Trees,
    link_rounds: Integers,
) -> Paths:
    """A demand keeps the paths that it was `given`, or else at least its best and their equals."""
    choosing = [x for x, own in enumerate(paths) if len(own) > 1 and not given[x]]
    if not choosing:
        return paths
    made = np.maximum(flow_problem.capacity / 2.0**link_rounds, _LEAST_RATE)
    cutoffs = np.broadcast_to(model.cutoff, len(model.network.nodes))
    supplies = [_supplies(flow_problem, trees, made, cutoffs, *x) for x in enumerate(paths)]
    taken, reliance = np.zeros(len(made)), np.zeros(len(made))
    for supply in (x for own in supplies for x in own):
        taken[supply.channels] += supply.used + supply.wasted
        reliance[supply.channels] += supply.weight * supply.scarcity
    contested = np.maximum(made, taken) * (1 + _TIE)

    def rate_among_others(supply: _Supply) -> float:
        lost = (taken[supply.channels] - supply.used - supply.wasted) / contested[supply.channels]
        return supply.rate * float(1 - (supply.scarcity * lost).max())

    def harm_to_others(supply: _Supply) -> float:
        others = reliance[supply.channels] - supply.weight * supply.scarcity
        return -float(others @ np.log1p(-supply.wasted / contested[supply.channels]))

    kept, key_losses = list(paths), _KeyLosses(model, flow_problem, link_rounds, made)
    for demand in choosing:
        rates = np.array([rate_among_others(x) for x in supplies[demand]])
        without = np.array([np.delete(rates, x).sum() for x in range(len(rates))])
        gains = np.log(rates.sum() / without) - [harm_to_others(x) for x in supplies[demand]]
        gains -= _WORTH_OF_KEY * key_losses.of(demand, paths[demand], rates)
        least = min(0, gains.max()) - _TIE
        kept[demand] = tuple(x for x, y in zip(paths[demand], gains, strict=True) if y >= least)
    return tuple(kept)


def pairing_rate(first: float, second: float, window: float) -> float:
    """The rate at which two Poisson streams pair off, if each arrival waits for the `window`.

    This is the double-ended queue with fixed patience.
    """
    slow, fast = sorted((first, second))
    gap = fast - slow
    span = -math.expm1(-2 * gap * window) / gap if gap else 2 * window
    return slow * (fast * span / (1 + slow * span))


def _supplies(
    flow_problem: FlowProblem,
    trees: Trees,
    made: Floats,
    cutoffs: Integers,
    demand: int,
    paths: tuple[Path, ...],
) -> list[_Supply]:
    """A demand that asks for less than its paths could deliver uses less, and relies less."""
    alone = [_supply(flow_problem, trees, made, cutoffs, x) for x in paths]
    total = max(sum(x.rate for x in alone), _LEAST_RATE)
    asked = min(1, float(flow_problem.rates[demand]) / total)
    return [x._replace(used=asked * x.used, weight=asked * x.rate / total) for x in alone]


def _supply(
    flow_problem: FlowProblem, trees: Trees, made: Floats, cutoffs: Integers, path: Path
) -> _Supply:
    swapped: dict[Path, float] = {}  # how often each part could be taken by the swap above it
    lives: dict[Path, int] = {}  # for how long each channel's link is of use

    def rate_of(stretch: Path, cutoff: int) -> float:
        """A part passes its age on, so the cutoffs of all the parts above it hold for it too."""
        if len(stretch) == 2:
            lives[stretch] = cutoff
            return float(made[flow_problem.channels(stretch)[0]])
        first, second = trees.parts(stretch)
        cutoff = min(cutoff, int(cutoffs[second[0]]))
        # A part is as old as its oldest link, so longer parts have less time left to meet.
        window = cutoff * (1 / (len(first) - 1) + 1 / (len(second) - 1)) / 2
        rates = rate_of(first, cutoff), rate_of(second, cutoff)
        swapped[first] = swapped[second] = pairing_rate(*rates, window)
        return swapped[first] * float(flow_problem.p_swap[second[0]])

    rate = max(rate_of(path, int(min(cutoffs[path[0]], cutoffs[path[-1]]))), _LEAST_RATE)
    hops = [(x, links) for x, links in trees.links_needed(path) if len(x) == 2]
    used = rate * np.array([links for _, links in hops])
    spare = np.maximum(np.array([swapped.get(x, 0) for x, _ in hops]) - used, 0)
    # A part is made again once it has expired, which it does if no link is delivered in its life.
    life = np.array([lives[x] for x, _ in hops])
    wasted = np.minimum(spare, 1 / life) * np.exp(-rate * life)
    channels = flow_problem.channels(path)
    scarcity = np.clip(used / made[channels], np.exp(-made[channels] * life), 1)
    return _Supply(rate, channels, used, wasted, scarcity)


class _KeyLosses:
    def __init__(
        self, model: Model, flow_problem: FlowProblem, link_rounds: Integers, made: Floats
    ) -> None:
        self._flow_problem, self._noise = flow_problem, Noise.of(model)
        stored = np.minimum(1 / made, link_cutoffs(model, flow_problem.edges)) / 2
        self._states = self._noise.channel_states(link_rounds, stored)
        self._end_rounds = model.by_demand.purify_ends
        # A demand that states a minimum fidelity has said which links are good enough.
        self._counts = (least_fidelities(model) == 0) & model.has_fidelity

    def of(self, demand: int, paths: tuple[Path, ...], rates: Floats) -> Floats:
        """For each path, the share of the key of the demand's other paths that it takes away."""
        if not self._counts[demand]:
            return np.zeros(len(paths))
        states = [
            self._noise.path_state(
                self._states[:, self._flow_problem.channels(x)], x, self._end_rounds[demand]
            )
            for x in paths
        ]

        def key(weights: Floats) -> float:
            mean = np.average(states, 0, weights)
            return float(weights.sum() * bell.secret_share(mean[0], mean[2]))

        without = [key(np.where(np.arange(len(paths)) == x, 0, rates)) for x in range(len(paths))]
        return np.array([1 - key(rates) / x if x > key(rates) else 0 for x in without])
