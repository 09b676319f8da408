"""How many links to keep ready for each demand, and for each part of its paths.

The method is the base-stock policy of inventory theory: a link that is taken is made again. The
share of requests that find no link follows Erlang's loss formula, from the lead time of a link.
The textbook has unlimited storage. Here a link stays in the registers at its two ends, in the way
of all other links through them, so shared registers go greedily to the links that gain most.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from jaxcd.custom_types import Floats, Integers
from jaxcd.model.model import Model
from jaxcd.model.values import link_cutoffs
from jaxcd.network.paths import Path
from jaxcd.planning.flow_problem import FlowProblem
from jaxcd.planning.routing import Paths
from jaxcd.planning.trees import Pair, Trees, ends_of

_MOST = 255
_LEAST_GAIN = 0.01  # a further link must serve this share of its demand's requests
# A link that expires is made again from channels that others need. So a further link must also
# serve some requests in its lifetime: so many for each unit of the others' load, up to a limit.
_USES_PER_LOAD, _LEAST_USES = 6, 0.6
_WORKING_QUBITS = 2  # of a shared register, left to the links that are still being joined
_BUSY = 0.4  # the load of a path from which its parts need a safety stock
_SAFETY = 2

Register = tuple[int, int]  # a node, and the neighbour that it faces
Key = TypeVar("Key")


class _Flow(NamedTuple):
    """What one path does for its demand."""

    demand: int
    path: Path
    needed: list[tuple[Path, float]]  # as from `Trees.links_needed`
    rate: float  # the end-to-end links a slot that it is asked for, and can make
    supply: float  # those that it could make with its share of the channels
    others: float = 0  # the highest load that other demands put on one of its channels


def choose_stocks(
    model: Model,
    flow_problem: FlowProblem,
    paths: Paths,
    trees: Trees,
    link_rounds: Integers,
    waits: Floats,
) -> tuple[Integers, dict[Pair, int]]:
    """The stock of each demand, and that of each pair which swaps join. A given stock stays."""
    flows = _flows(flow_problem, paths, trees, waits)
    registers = _Registers(model, flow_problem, paths, link_rounds)
    heralds = _herald_waits(model, flow_problem, trees)
    stocks = _demand_stocks(model, flow_problem, flows, trees, heralds, registers)
    return stocks, _inner_stocks(flows, heralds)


def _flows(flow_problem: FlowProblem, paths: Paths, trees: Trees, waits: Floats) -> list[_Flow]:
    """A demand splits in proportion to its paths' speeds, and a full channel slows all alike."""
    wait_of = dict(zip(map(ends_of, flow_problem.edges.tolist()), waits.tolist(), strict=True))
    alone: list[_Flow] = []
    loads: dict[Pair, float] = defaultdict(float)
    own_loads: dict[tuple[int, Pair], float] = defaultdict(float)
    for demand, (own, rate) in enumerate(zip(paths, flow_problem.rates.tolist(), strict=True)):
        needs = [list(trees.links_needed(path)) for path in own]
        busy = [{ends_of(x): n * wait_of[ends_of(x)] for x, n in y if len(x) == 2} for y in needs]
        speeds = [1 / max(1, *x.values()) for x in busy]
        for path, needed, slots, speed in zip(own, needs, busy, speeds, strict=True):
            alone.append(_Flow(demand, path, needed, speed * min(1, rate / sum(speeds)), speed))
            for channel, each in slots.items():
                loads[channel] += alone[-1].rate * each
                own_loads[demand, channel] += alone[-1].rate * each

    def shared(flow: _Flow) -> _Flow:
        channels = list(map(ends_of, itertools.pairwise(flow.path)))
        load = max(loads[x] for x in channels)
        rate = flow.rate / max(1, load)
        return flow._replace(
            rate=rate,
            supply=rate + flow.supply * max(0, 1 - load),
            others=max(loads[x] - own_loads[flow.demand, x] for x in channels),
        )

    return list(map(shared, alone))


def _herald_waits(model: Model, flow_problem: FlowProblem, trees: Trees) -> dict[Path, int]:
    """The slots from each stretch's last swap until its ends hear of it, in both directions."""
    waits: dict[Path, int] = defaultdict(int)
    delays = np.full(len(flow_problem.edges), model.delay, float)
    for stretch in trees.middles if delays.any() else ():
        longest = max(delays[flow_problem.channels(x)].sum() for x in trees.parts(stretch))
        waits[stretch] = waits[stretch[::-1]] = int(longest)
    return waits


def _at_ends(stretch: Path) -> tuple[Register, Register]:
    return (stretch[0], stretch[1]), (stretch[-1], stretch[-2])


class _Registers:
    """The room for stocks. A register that only one demand uses may fill with its links."""

    def __init__(
        self, model: Model, flow_problem: FlowProblem, paths: Paths, link_rounds: Integers
    ) -> None:
        users = Counter(
            x for own in paths for x in {y for path in own for y in flow_problem.channels(path)}
        )
        qubits = np.full(len(flow_problem.edges), model.qubits)
        self._room: dict[Register, float] = {}
        self._qubits: dict[Register, int] = {}
        for channel, count in users.items():
            a, b = flow_problem.edges[channel].tolist()
            working = min(_WORKING_QUBITS + bool(model.queue), count - 1) + link_rounds[channel]
            room = float(qubits[channel] - working) if count > 1 else math.inf
            self._room[a, b] = self._room[b, a] = room
            self._qubits[a, b] = self._qubits[b, a] = int(qubits[channel])

    def most(self, path: Path) -> int:
        """The links that a path's two ends can hold."""
        return min(self._qubits[x] for x in _at_ends(path))

    def take(self, wanted: dict[Register, float]) -> None:
        for register, qubits in wanted.items():
            self._room[register] -= qubits

    def grant(self, offers: dict[Key, dict[Register, float]]) -> list[Key]:
        """Offers of equal worth get a register together or not at all, so that none is first."""
        total: dict[Register, float] = defaultdict(float)
        for wanted in offers.values():
            for register, qubits in wanted.items():
                total[register] += qubits
        full = {x for x, qubits in total.items() if qubits > self._room[x] + 1e-9}
        granted = [key for key, wanted in offers.items() if full.isdisjoint(wanted)]
        for key in granted:
            self.take(offers[key])
        return granted


def _lead_time(path: Path, trees: Trees, heralds: dict[Path, int]) -> float:
    """From links on all the channels to one between the ends."""
    if len(path) == 2:
        return 0
    return 1 + heralds[path] + max(_lead_time(x, trees, heralds) for x in trees.parts(path))


def _gains(load: float) -> Iterator[float]:
    """The share of requests that each further link serves, by the recursion for Erlang B."""
    lost = 1.0
    for stock in itertools.count(1):
        before, lost = lost, load * lost / (stock + load * lost)
        yield (before - lost) / (1 - lost)


def _times(held: dict[Register, float], links: int) -> dict[Register, float]:
    return {register: qubits * links for register, qubits in held.items()}


def _demand_stocks(
    model: Model,
    flow_problem: FlowProblem,
    flows: list[_Flow],
    trees: Trees,
    heralds: dict[Path, int],
    registers: _Registers,
) -> Integers:
    """A request that cannot wait needs links that are ready, so then each demand gets them.

    A stock grows by the links of a whole request at a time, since fewer would serve none.
    """
    given, sizes = model.by_demand.stock, model.by_demand.request_size
    stocks = np.where(np.isnan(given), 0 if model.queue else sizes, given).astype(np.int64)
    per_request = sizes * 2.0**model.by_demand.purify_ends

    held: dict[int, dict[Register, float]] = {}  # by each link of a demand's stock
    offers: dict[tuple[float, int], list[int]] = defaultdict(list)
    for demand, group in itertools.groupby(flows, lambda x: x.demand):
        own = list(group)
        supply = sum(x.supply for x in own)
        held[demand] = defaultdict(float)
        for flow in (x for x in own if len(x.path) > 2):
            for register in _at_ends(flow.path):
                held[demand][register] += 1 / len(own)
        registers.take(_times(held[demand], stocks[demand]))
        if not np.isnan(given[demand]):
            continue
        supply /= per_request[demand]
        cutoff = int(link_cutoffs(model, flow_problem.pairs[demand]))
        taken = min(
            supply, flow_problem.rates[demand] / per_request[demand] + bool(model.queue) / cutoff
        )
        lead = 1 / supply + max(_lead_time(x.path, trees, heralds) for x in own)
        least_uses = min(_LEAST_USES, _USES_PER_LOAD * max(x.others for x in own))
        most = min(_MOST, sum(registers.most(x.path) for x in own))
        for kept, gain in zip(range(most // sizes[demand]), _gains(taken * lead), strict=False):
            worth = float(f"{gain * min(supply, model.by_demand.rate[demand]):.6g}")
            if kept and (gain < _LEAST_GAIN or worth * cutoff < least_uses):
                break
            offers[-worth, kept].append(demand)

    for (_, kept), demands in sorted(offers.items()):
        next_in_line = (x for x in demands if stocks[x] == kept * sizes[x])
        granted = registers.grant({x: _times(held[x], sizes[x]) for x in next_in_line})
        stocks[granted] += sizes[granted]
    return stocks


def _inner_stocks(flows: list[_Flow], heralds: dict[Path, int]) -> dict[Pair, int]:
    """One link, those in transit (Little's law), and a safety stock on a busy path of its own.

    A part is in transit until it is heralded, and for the slot that passes before the next swap.
    """
    in_transit: dict[Pair, float] = defaultdict(float)
    busy = set()
    for flow in flows:
        for stretch, links in (x for x in flow.needed if len(x[0]) > 2):
            in_transit[ends_of(stretch)] += flow.rate * links * (1 + heralds[stretch])
            if not flow.others and flow.rate > _BUSY * flow.supply:
                busy.add(ends_of(stretch))
    return {
        x: 1 + int(links + 0.5 + 1e-9) + _SAFETY * (x in busy) for x, links in in_transit.items()
    }
