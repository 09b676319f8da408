"""The channels that a plan leaves unused, simulated apart from the others and from each other.

Those with the same hardware share one run. A few kinds run side by side, on channels of a small
network that share no node. If it can be, that is the used part's network, so that they need no
program of their own.
"""

import dataclasses
import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from jaxcd.custom_types import Floats, Integers
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, NODES, Reading
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.work import WORTH_A_PROGRAM, Simulation
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Job, expected_work
from jaxcd.estimates.simulation import derived_seed, without_swaps
from jaxcd.estimates.summary import Mean, Means
from jaxcd.model.model import Model
from jaxcd.model.timescales import link_mixing_time
from jaxcd.network.graph import Network
from jaxcd.parameters import PARAMETERS
from jaxcd.planning import reach
from jaxcd.planning.subnetwork import Subnetwork, values_at

_UNUSED_STREAMS = 1000  # beyond those that searches derive from the same seed
_SIDE_BY_SIDE = 8
_MOST_SAMPLES, _MAX_MIXING_TIMES = 256, 64  # of a run with a fixed budget
TOLERANCE_OF_A_PART = 0.5**0.5  # the errors of the two parts add in squares


@lru_cache
def _separate_channels() -> Network:
    return Network.from_edges((2 * x, 2 * x + 1) for x in range(_SIDE_BY_SIDE))


def _hardware(model: Model, channels: Integers) -> Floats:
    """A row for each channel, of all that tells it from others."""
    values = values_at(model, model.network.edges[channels], channels)
    local = [x for x in values if PARAMETERS[x].by in ("node", "channel") and x != "q"]
    return np.column_stack([0 * channels, *(values[x] for x in local if np.ndim(values[x]))])


def _apart_from_each_other(model: Model) -> Integers:
    """Some channels that share no node, and whose two nodes are no demand."""
    demanded = set(map(frozenset, model.by_demand.pairs.tolist()))
    edges, taken, chosen = model.network.edges, set[int](), []
    for channel in np.argsort(model.network.degrees[edges].sum(1), kind="stable").tolist():
        ends = frozenset(edges[channel].tolist())
        if ends not in demanded and taken.isdisjoint(ends):
            taken |= ends
            chosen.append(channel)
    return np.array(chosen, np.int64)


class UnusedChannels:
    """Those outside a subnetwork. `groups` are the small models that stand for them."""

    def __init__(
        self, whole: MeasureSet, used: Subnetwork, host: Simulation, budget: Budget
    ) -> None:
        """`host` is the simulation of the subnetwork."""
        self._whole, self._used, model = whole, used, whole.model
        self._measures = [x for x in whole.measures if x.over is not DEMANDS]
        simulated = used.channels[reach.working_channels(used.model)]
        unused = np.setdiff1d(np.flatnonzero(reach.working_channels(model)), simulated)
        self._channels = unused if self._measures else unused[:0]
        _, first, self._kinds = np.unique(
            _hardware(model, self._channels), return_index=True, return_inverse=True, axis=0
        )
        self._one_of_each = unused[first]
        self._simulations: list[Simulation | None] = []
        if not self._share_program(host, budget):
            self._lay_out(_separate_channels(), np.arange(_SIDE_BY_SIDE))

    def _share_program(self, host: Simulation, budget: Budget) -> bool:
        """Unless the host's program lacks something, or would take longer than compiling one."""
        model = self._used.model
        if not len(places := _apart_from_each_other(model)):
            return False
        self._lay_out(model.network, places)
        self._simulations = [without_swaps(x.model, model, host) for x in self.groups]
        work = (
            x.work(1, 1) * expected_work(group.model, own) if x else math.inf
            for x, group, own in zip(
                self._simulations, self.groups, self.budgets(budget), strict=True
            )
        )
        return sum(work) < WORTH_A_PROGRAM

    def _lay_out(self, network: Network, places: Integers) -> None:
        """Each group has one kind of hardware on each of these channels of the network."""
        self._network, self._places, kinds = network, places, self._one_of_each
        self.groups = [
            MeasureSet(self._side_by_side(kinds[x : x + len(places)]), self._measures, only=True)
            for x in range(0, len(kinds), len(places))
        ]
        self._simulations = [None] * len(self.groups)

    def _side_by_side(self, channels: Integers) -> Model:
        """The network's other channels are dead."""
        model, network, places = self._whole.model, self._network, self._places[: len(channels)]
        like_channels = np.full(len(network.edges), channels[0])
        like_channels[places] = channels
        like_nodes = np.full(len(network.nodes), model.network.edges[channels[0], 0])
        like_nodes[network.edges[places]] = model.network.edges[channels]
        own = {
            name: x
            for name, x in values_at(model, like_nodes, like_channels).items()
            if PARAMETERS[name].by != "demand" and PARAMETERS[name].group != "demands"
        }
        own |= {"q": 0, "p_gen": own["p_gen"] * np.isin(np.arange(len(like_channels)), places)}
        return Model(network, **own)

    def jobs(self, budget: Budget, seed: int) -> Iterator[Job]:
        each = zip(self.groups, self.budgets(budget), self._simulations, strict=True)
        for number, (group, own, simulation) in enumerate(each):
            its_seed = derived_seed(seed, _UNUSED_STREAMS + number)
            yield Job(group, own, its_seed, simulation and simulation._replace(seed=its_seed))

    def budgets(self, budget: Budget) -> list[Budget]:
        """For each group: to the tolerance of v if the run has one, and else brief."""
        if budget.tolerance and not (budget.metric or budget.is_soft):
            # A node adds up the errors of its channels: in full for those that share a run.
            ends = self._whole.model.network.edges[self._channels]
            counts = np.zeros((ends.max(initial=0) + 1, len(self.groups) * len(self._places)))
            np.add.at(counts, (ends, self._kinds[:, None]), 1)
            at_worst = ((counts > 0) * np.linalg.norm(counts, axis=1, keepdims=True)).max(0)
            return [
                dataclasses.replace(
                    budget,
                    tolerance=TOLERANCE_OF_A_PART * budget.tolerance / x.max(),
                    relative_tolerance=None,
                    users=None,
                    is_incidental=True,
                )
                for x in at_worst.reshape(-1, len(self._places))
            ]
        longest = _MAX_MIXING_TIMES * link_mixing_time(self._whole.model)
        burn_in, slots = (x and min(x, longest) for x in (budget.burn_in, budget.slots))
        samples = min(budget.samples or 128, _MOST_SAMPLES)
        brief = Budget(None, samples, burn_in, slots, plain=budget.plain, is_incidental=True)
        brief.yields_to_time = True
        return [brief] * len(self.groups)

    def joined(self, used: Means, groups: list[Means]) -> Means:
        """The whole network's means. Parts have their own seeds, so their noise simply adds."""
        columns = max(x.noise.shape[1] for means in (used, *groups) for x in means.values())
        return {x: self._joined(x, used, groups, columns) for x in self._whole.readings}

    def _joined(self, reading: Reading, used: Means, groups: list[Means], columns: int) -> Mean:
        def table(means: Means) -> Floats:
            value, noise, unseen = means[reading]
            noise = np.pad(noise, ((0, 0), (0, columns - noise.shape[1])))
            return np.column_stack([value, unseen, noise])

        total = np.zeros((len(self._whole.rows(reading.over)), 2 + columns))
        places = {NODES: self._used.nodes, CHANNELS: self._used.channels}
        total[places.get(reading.over, np.arange(len(total)))] = table(used)
        if groups and reading.over is not DEMANDS:
            group, place = np.divmod(self._kinds, len(self._places))
            rows, own = self._channels, self._places[place]
            if reading.over is NODES:
                rows, own = self._whole.model.network.edges[rows], self._network.edges[own]
                group = group[:, None]
            combine = np.maximum if reading.peak else np.add
            combine.at(total, rows, np.stack(list(map(table, groups)))[group, own])
        return Mean(total[:, 0], total[:, 2:], total[:, 1])
