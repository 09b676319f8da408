"""The channels on which a design's candidates are simulated. All share them, and so one program."""

from typing import Any

import numpy as np

from jaxcd.model.model import Model
from jaxcd.model.timescales import SLOW_LINKS, link_rate
from jaxcd.network.cheapest_paths import Path
from jaxcd.planning import subnetwork
from jaxcd.planning.detours import detours

_ROOM, _LEAST_ROOM = 0.5, 8  # for detours: as a share of the planned channels, and in channels


class SearchNetwork:
    """The channels of some plans, and of their best detours as far as there is room.

    It has all channels if the search's goal is not about demands alone.
    """

    def __init__(self, starts: list[Model], about_demands: bool) -> None:
        model, self._network = starts[0], starts[0].network
        self._channels: set[int] | None = None
        if not (about_demands and subnetwork.has_independent_channels(model)):
            return
        used = {x for start in starts for x in subnetwork.used_channels(start).tolist()}
        most = len(used) + max(_LEAST_ROOM, _ROOM * len(used))
        if not used or (most >= len(model.network.edges) and link_rate(model) >= SLOW_LINKS):
            return
        ranked = (x for own in detours(model) for x in enumerate(own))
        for _, path in sorted(ranked, key=lambda x: x[0]):
            if len(more := used | self._along(path)) <= most:
                used = more
        self._channels = (
            used if most < len(model.network.edges) else {*range(len(model.network.edges))}
        )

    def _along(self, path: Path) -> set[int]:
        names = [self._network.nodes[x] for x in path]
        return set(map(self._network.channel_index, zip(names, names[1:], strict=False)))

    def has(self, path: Path) -> bool:
        return self._channels is None or self._along(path) <= self._channels

    def simulated(self, model: Model) -> Model:
        """A candidate, with no links made on the channels that it leaves unused."""
        if self._channels is None:
            return model
        channels = np.array(sorted(self._channels))
        p_gen: Any = np.broadcast_to(model.p_gen, len(self._network.edges))[channels]
        is_used = np.isin(channels, subnetwork.used_channels(model))
        return subnetwork.restricted(model, channels, p_gen=p_gen * is_used).model
