"""How old a link is, at the least, by the time that its swaps are made and heralded.

A link that is older than the cutoff by then is never delivered. A swap's result can be swapped
again once it is heralded, and in the next slot at the earliest.
"""

from functools import lru_cache

import numpy as np

from jaxcd.checks import Floats
from jaxcd.model.model import Model
from jaxcd.network.cheapest_paths import Path
from jaxcd.planning.flow_problem import FlowProblem, Integers

_ROUNDING = 1e-9


class LeadTimes:
    """Those of one path, in slots. Its nodes go by their places on it, from 0 to `hops`."""

    def __init__(
        self,
        model: Model,
        flow_problem: FlowProblem,
        link_rounds: Integers,
        demand: int,
        path: Path,
    ) -> None:
        channels, self.hops = flow_problem.channels(path), len(path) - 1
        delays = np.broadcast_to(model.delay, len(link_rounds))[channels]
        self._places: tuple[float, ...] = (0.0, *np.cumsum(delays).tolist())
        self._ages: tuple[float, ...] = tuple((link_rounds[channels] * np.floor(delays)).tolist())
        end_rounds = np.broadcast_to(model.purify_ends, len(flow_problem.pairs))[demand]
        # A link between the path's two ends is of use only below this age.
        self.lifetime = float(model.cutoff - end_rounds * self._flight(0, self.hops))

    def _flight(self, start: int, end: int) -> int:
        return int(self._places[end] - self._places[start] + _ROUNDING)

    def of_channel(self, start: int) -> float:
        return self._ages[start]

    def of_swap(self, start: int, cut: int, end: int) -> int:
        """From the swap at `cut` until its link can be used: by a request, or by the next swap."""
        herald = max(self._flight(start, cut), self._flight(cut, end))
        return herald if end - start == self.hops else max(1, herald)

    def at_once(self) -> float:
        """If all the nodes swap in the same slot."""
        herald = max(self._flight(1, self.hops), self._flight(0, self.hops - 1))
        return max(self._ages) + herald

    def can_fit(self, start: int, cut: int, end: int, lifetime: float) -> bool:
        """Whether some tree with its last swap at `cut` is done below that age."""
        left = lifetime - self.of_swap(start, cut, end)
        if max(self._ages) + (end - start - 2) * max(1, self._places[-1]) < left:
            return True  # even the slowest tree is
        fastest = _fastest(self._places, self._ages)
        return bool(max(fastest[start, cut], fastest[cut, end]) < left)


@lru_cache(maxsize=256)
def _fastest(places: tuple[float, ...], ages: tuple[float, ...]) -> Floats:
    """The lead time of a part between each two places, over all trees."""
    size = len(places)
    flights = np.floor(abs(np.subtract.outer(places, places)) + _ROUNDING)
    times = np.zeros((size, size))
    times[range(size - 1), range(1, size)] = ages
    for hops in range(2, size):
        start = np.arange(size - hops)[:, None]
        cut, end = start + np.arange(1, hops), start + hops
        heralds = np.maximum(flights[start, cut], flights[cut, end])
        offers = np.maximum(times[start, cut], times[cut, end]) + np.maximum(1, heralds)
        times[start, end] = offers.min(1, keepdims=True)
    return times
