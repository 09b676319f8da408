"""The channels that a plan leaves unused, simulated apart from the others and from each other.

Channels with the same hardware share one run. A few kinds run side by side as one small network,
whose slots are mostly idle however large the whole network is.
"""

import dataclasses
from functools import lru_cache
from typing import Any

import numpy as np

from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, NODES, Reading
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.summary import Mean
from jaxcd.model.model import Model
from jaxcd.model.timescales import link_mixing_time
from jaxcd.network.graph import Network
from jaxcd.parameters import PARAMETERS
from jaxcd.planning import reach
from jaxcd.planning.subnetwork import Subnetwork, values_at

_SIDE_BY_SIDE = 8
_MOST_SAMPLES, _MAX_MIXING_TIMES = 256, 64  # of a run with a fixed budget
TOLERANCE_OF_A_PART = 0.5**0.5  # the errors of the used and the unused channels add in squares

Means = dict[Reading, Mean]


@lru_cache
def _separate_channels() -> Network:
    return Network.from_edges((2 * x, 2 * x + 1) for x in range(_SIDE_BY_SIDE))


def _hardware(model: Model, channels: Any) -> Any:
    """A row for each channel, of all that tells it from others."""
    values = values_at(model, model.network.edges[channels], channels)
    local = [x for x in values if PARAMETERS[x].by in ("node", "channel") and x != "q"]
    return np.column_stack([0 * channels, *(values[x] for x in local if np.ndim(values[x]))])


class UnusedChannels:
    """Those outside a subnetwork. `groups` are the small models that stand for them."""

    def __init__(self, whole: MeasureSet, used: Subnetwork) -> None:
        self._whole, self._used, model = whole, used, whole.model
        measures = [x for x in whole.measures if x.over is not DEMANDS]
        unused = np.setdiff1d(np.flatnonzero(reach.working_channels(model)), used.channels)
        self._channels = unused if measures else unused[:0]
        _, first, self._kinds = np.unique(
            _hardware(model, self._channels), return_index=True, return_inverse=True, axis=0
        )
        self.groups = [
            MeasureSet(
                self._side_by_side(unused[first[x : x + _SIDE_BY_SIDE]]), measures, only=True
            )
            for x in range(0, len(first), _SIDE_BY_SIDE)
        ]

    def _side_by_side(self, channels: Any) -> Model:
        """Filled up with dead channels, so that all groups share a program."""
        model, padded = self._whole.model, np.resize(channels, _SIDE_BY_SIDE)
        values = values_at(model, model.network.edges[padded].ravel(), padded)
        own = {
            name: x
            for name, x in values.items()
            if PARAMETERS[name].by != "demand" and PARAMETERS[name].group != "demands"
        }
        own |= {"q": 0, "p_gen": own["p_gen"] * (np.arange(_SIDE_BY_SIDE) < len(channels))}
        return Model(_separate_channels(), **own)

    def budgets(self, budget: Budget) -> list[Budget]:
        """For each group: to the tolerance of v if the run has one, and else brief."""
        if budget.tolerance and not (budget.metric or budget.is_soft):
            # A node adds up the errors of its channels: in full for those that share a run.
            ends = self._whole.model.network.edges[self._channels]
            counts = np.zeros((ends.max(initial=0) + 1, len(self.groups) * _SIDE_BY_SIDE))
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
                for x in at_worst.reshape(-1, _SIDE_BY_SIDE)
            ]
        longest = _MAX_MIXING_TIMES * link_mixing_time(self._whole.model)
        burn_in, slots = (x and min(x, longest) for x in (budget.burn_in, budget.slots))
        samples = min(budget.samples or 128, _MOST_SAMPLES)
        brief = Budget(None, samples, burn_in, slots, plain=budget.plain, is_incidental=True)
        return [brief] * len(self.groups)

    def joined(self, used: Means, groups: list[Means]) -> Means:
        """The whole network's means. Parts have their own seeds, so their noise simply adds."""
        columns = max(x.noise.shape[1] for means in (used, *groups) for x in means.values())
        return {x: self._joined(x, used, groups, columns) for x in self._whole.readings}

    def _joined(self, reading: Reading, used: Means, groups: list[Means], columns: int) -> Mean:
        def table(means: Means) -> Any:
            value, noise, unseen = means[reading]
            noise = np.pad(noise, ((0, 0), (0, columns - noise.shape[1])))
            return np.column_stack([value, unseen, noise])

        total = np.zeros((len(self._whole.rows(reading.over)), 2 + columns))
        places = {NODES: self._used.nodes, CHANNELS: self._used.channels}
        total[places.get(reading.over, np.arange(len(total)))] = table(used)
        if groups and reading.over is not DEMANDS:
            rows, own = self._channels, self._kinds
            if reading.over is NODES:
                rows, own = self._whole.model.network.edges[rows], 2 * own[:, None] + np.arange(2)
            combine = np.maximum if reading.peak else np.add
            combine.at(total, rows, np.concatenate(list(map(table, groups)))[own])
        return Mean(total[:, 0], total[:, 2:], total[:, 1])
