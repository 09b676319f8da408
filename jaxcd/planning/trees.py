"""Each path as a tree of swaps (nested entanglement swapping).

The method is dynamic programming over the stretches of a path, with the recursion by which the
ceiling prices a link: it costs what its two parts cost, divided by p_swap at the node between
them. The ceiling may mix many trees on one path, and the plan keeps one. So in place of the
ceiling's prices it minimizes the sum of the channels' squared loads, which spares the slowest.
A tree that would take longer than the cutoff gives way to one that fits, if there is one.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import lru_cache, reduce
from itertools import pairwise
from operator import and_, or_

import numpy as np

from jaxcd.custom_types import Floats, Integers
from jaxcd.model.model import Model
from jaxcd.network.paths import Path
from jaxcd.planning.flow_problem import FlowProblem

_ROUNDING = 1e-9
_LEVEL_COST = 1.3  # each level takes time and qubits, so it costs even where swaps never fail
_LEAST_P_SWAP = 1e-6  # stands for 0 on a path that was given

Pair = tuple[int, int]


class LeadTimes:
    """How old a path's link is, at the least, by the time that its swaps are made and heralded.

    A link that is older than its cutoff by then is never delivered, and the same holds for each of
    its parts. A swap's result can be swapped again once it is heralded, and in the next slot at the
    earliest. Times are in slots, and the nodes go by their places on the path, from 0 to `hops`.
    """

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
        cutoffs = np.broadcast_to(model.cutoff, len(model.network.nodes))
        self._cutoffs: tuple[int, ...] = tuple(cutoffs[list(path)].tolist())
        end_rounds = model.by_demand.purify_ends[demand]
        # A link between the path's two ends is of use only below this age.
        self.lifetime = float(self.cutoff(0, self.hops) - end_rounds * self._flight(0, self.hops))

    def cutoff(self, start: int, end: int) -> int:
        return min(self._cutoffs[start], self._cutoffs[end])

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
        slowest = max(self._ages) + (end - start - 2) * max(1, self._places[-1])
        if slowest < min(left, *self._cutoffs):
            return True
        fastest = _fastest(self._places, self._ages, self._cutoffs)
        return bool(max(fastest[start, cut], fastest[cut, end]) < left)


@lru_cache(maxsize=256)
def _fastest(
    places: tuple[float, ...], ages: tuple[float, ...], cutoffs: tuple[int, ...]
) -> Floats:
    """The lead time of a part between each two places, over all trees whose parts do not expire."""
    size = len(places)
    flights = np.floor(abs(np.subtract.outer(places, places)) + _ROUNDING)
    times = np.zeros((size, size))
    times[range(size - 1), range(1, size)] = ages
    lifetimes = np.minimum.outer(cutoffs, cutoffs)
    times[times >= lifetimes] = np.inf
    for hops in range(2, size):
        start = np.arange(size - hops)[:, None]
        cut, end = start + np.arange(1, hops), start + hops
        heralds = np.maximum(flights[start, cut], flights[cut, end])
        offers = np.maximum(times[start, cut], times[cut, end]) + np.maximum(1, heralds)
        least = offers.min(1, keepdims=True)
        times[start, end] = np.where(least < lifetimes[start, end], least, np.inf)
    return times


def ends_of(path: Sequence[int]) -> Pair:
    a, b = path[0], path[-1]
    return (a, b) if a < b else (b, a)


class Trees:
    """`middles` has the node that joins the two parts of each stretch of a path.

    Paths that share a stretch share its tree. `waits` are the slots per link of each channel.

    A link does not show by which route it was made. So, where it can be helped, no part joins a
    pair that also gets links by another demand's route or by a channel, or a pair of `avoided`.
    """

    def __init__(
        self,
        flow_problem: FlowProblem,
        paths: Sequence[Sequence[Path]],
        waits: Floats,
        avoided: Collection[Pair],
        lead_times: Callable[[int, Path], LeadTimes],
    ) -> None:
        self.lead_times = lead_times  # of a demand's path
        self.middles: dict[Path, int] = {}
        self._flow_problem, self._waits, self._avoided = flow_problem, waits, avoided
        self._p_swap = np.maximum(flow_problem.p_swap, _LEAST_P_SWAP).tolist()
        owned = [(_one_way(x), demand) for demand, own in enumerate(paths) for x in own]
        owned.sort(key=lambda x: (len(x[0]), x[0]))
        self._makers: dict[Pair, dict[Path, int]] = defaultdict(dict)  # each with its demand
        self._crossing: dict[Pair, int] = defaultdict(int)  # a bit for each path on a channel
        for number, (path, demand) in enumerate(owned):
            self._makers[ends_of(path)][path] = demand
            for hop in pairwise(path):
                self._crossing[ends_of(hop)] |= 1 << number
        self.height, self._ungrown = 0, (1 << len(owned)) - 1
        for number in self._neighbours_next([path for path, _ in owned]):
            self.height = max(self.height, self._grow(*owned[number]))

    def _neighbours_next(self, paths: list[Path]) -> Iterator[int]:
        """The shortest first. A path is followed by one as long that shares a swap with it."""
        of_length: dict[int, int] = defaultdict(int)
        for number, path in enumerate(paths):
            of_length[len(path)] |= 1 << number
        beside = 0
        while self._ungrown:
            choice = beside & self._ungrown or self._ungrown
            number = (choice & -choice).bit_length() - 1
            self._ungrown &= ~(1 << number)
            yield number
            crossing = [self._crossing[ends_of(x)] for x in pairwise(paths[number])]
            beside = (
                reduce(or_, map(and_, crossing, crossing[1:]), 0) & of_length[len(crossing) + 1]
            )

    def parts(self, stretch: Path) -> tuple[Path, Path]:
        cut = stretch.index(self.middles[_one_way(stretch)])
        return stretch[: cut + 1], stretch[cut:]

    def height_of(self, path: Path) -> int:
        return 0 if len(path) == 2 else 1 + max(map(self.height_of, self.parts(path)))

    def slack(self, demand: int, path: Path) -> float:
        """The slots that a link can wait, and each of its parts, beyond what the tree takes."""
        times, spare = self.lead_times(demand, path), []

        def age(start: int, end: int) -> float:
            if end - start == 1:
                found = times.of_channel(start)
            else:
                cut = path.index(self.middles[_one_way(path[start : end + 1])])
                found = max(age(start, cut), age(cut, end)) + times.of_swap(start, cut, end)
            spare.append(times.cutoff(start, end) - found)
            return found

        return min(times.lifetime - age(0, len(path) - 1), *spare)

    def links_needed(self, path: Path, links: float = 1) -> Iterator[tuple[Path, float]]:
        """The path and all its parts down to the channels, each with its mean number of links."""
        yield path, links
        if len(path) > 2:
            first, second = self.parts(path)
            for part in first, second:
                yield from self.links_needed(part, links / self._p_swap[second[0]])

    def _grow(self, path: Path, demand: int) -> int:
        waits = self._waits[self._flow_problem.channels(path)]
        p_swap = tuple(self._p_swap[x] for x in path)
        costs = _least_costs(tuple((waits / waits.max()).tolist()), p_swap)
        times = self.lead_times(demand, path)

        def drawbacks(start: int, cut: int, end: int) -> tuple[int, float]:
            parts = path[start : cut + 1], path[cut : end + 1]
            cost = (costs[start][cut] + costs[cut][end]) / p_swap[cut] ** 2
            return sum(self.mixes(x, demand) for x in parts), cost

        def grow(start: int, end: int, lifetime: float) -> int:
            if end - start == 1:
                return 0
            stretch = _one_way(path[start : end + 1])
            lifetime = min(lifetime, times.cutoff(start, end))
            if stretch not in self.middles:
                places = range(start + 1, end)
                in_time = [x for x in places if times.can_fit(start, x, end, lifetime)]
                cuts = {x: drawbacks(start, x, end) for x in in_time or places}
                mixed, cost = min(cuts.values())
                best = (x for x in cuts if cuts[x] <= (mixed, cost * (1 + 1e-9)))
                cut = max(best, key=lambda x: self._sharing(path[start : end + 1], x - start))
                self.middles[stretch] = path[cut]
                self._makers[ends_of(stretch)].setdefault(stretch, demand)
            cut = path.index(self.middles[stretch])
            left = lifetime - times.of_swap(start, cut, end)
            return 1 + max(grow(start, cut, left), grow(cut, end, left))

        return grow(0, len(path) - 1, times.lifetime)

    def mixes(self, part: Path, demand: int) -> bool:
        """Whether the two ends of a demand's part also get links in some other way."""
        pair = ends_of(part)
        if len(part) > 2 and (
            pair in self._avoided or self._flow_problem.channel(*pair) is not None
        ):
            return True
        if len(part) == 2 or pair not in self._makers:
            return False
        own = _one_way(part)
        return any(x != own and owner != demand for x, owner in self._makers[pair].items())

    def _sharing(self, stretch: Path, cut: int) -> tuple[int, ...]:
        """Among equal cuts: the parts that most paths can share, then the busiest channels last.

        Neither depends on how the nodes are numbered. Mirror images may still tie, as on a ring.
        Then the path leaves its neighbours their own parts, so that all of them turn the same way.
        """
        crossing = [self._crossing[ends_of(x)] for x in pairwise(stretch)]
        parts = crossing[:cut], crossing[cut:]
        left, right = (sum(x.bit_count() for x in part) for part in parts)
        users = [reduce(and_, part) for part in parts if len(part) > 1]
        taken = sum(_one_way(x) in self.middles for x in (stretch[: cut + 1], stretch[cut:]))
        wanted = sum((x & self._ungrown).bit_count() for x in users)
        return sum(x.bit_count() - 1 for x in users), -abs(left - right), -taken, -wanted


@lru_cache(maxsize=4096)  # the candidates of a design share most of their paths
def _least_costs(waits: tuple[float, ...], p_swap: tuple[float, ...]) -> list[list[float]]:
    """Of a link between each two places on a path, over all trees."""
    size, factors = len(p_swap), _LEVEL_COST / np.square(p_swap)
    costs = np.zeros((size, size))
    costs[range(size - 1), range(1, size)] = np.square(waits)
    for hops in range(2, size):
        start = np.arange(size - hops)[:, None]
        cut, end = start + np.arange(1, hops), start + hops
        offers = (costs[start, cut] + costs[cut, end]) * factors[cut]
        costs[start, end] = offers.min(1, keepdims=True)
    return list(costs.tolist())


def _one_way(path: Path) -> Path:
    return path if path[0] < path[-1] else path[::-1]
