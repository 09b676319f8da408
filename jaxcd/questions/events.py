"""The events of one sample, told from the transition's record of its qubits."""

from __future__ import annotations

import functools
import heapq
import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxcd import checks, limits
from jaxcd.engine.kernels.recording import Joins, QubitLinks, SlotRecord, Traffic, record_steps
from jaxcd.engine.kernels.stepping import start_walk
from jaxcd.engine.measures.measure_set import NO_READER, MeasureSet
from jaxcd.engine.running.compiler import bind
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import Simulation, Watch
from jaxcd.engine.state import Engine
from jaxcd.estimates.simulation import simulation_of
from jaxcd.lazy import xr
from jaxcd.model.model import Model, check_model
from jaxcd.model.timescales import is_mostly_idle
from jaxcd.model.values import link_cutoffs
from jaxcd.needs import Need
from jaxcd.policies.built_in import as_policy, repeats
from jaxcd.questions import arguments, commands, notices
from jaxcd.questions.session import FilePath, RunOptions, Scheduler, carry_out
from jaxcd.results.datasets import names
from jaxcd.results.provenance import describe

_NUMBERS = "age", "fidelity", "length", "heralded", "wait"


@commands.EVENTS.documents
def events(
    model: Model,
    slots: int | str | None = None,
    seed: int = 0,
    *,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: bool = True,
    threads: int | None = None,
    block_size: int | None = None,
    scheduler: Scheduler | None = None,
) -> xr.Dataset:
    """List what happens in one sample, starting from a network with no links.

    A longer run with the same seed starts with the same events. The list ends early, with a
    notice, at the last slot that keeps it within a million events.

    Args:

    Returns:
        A dataset over the dimension `event`, in the order in which things happened. Each event has
        its `slot`, counted from 1, its `kind`, and the two nodes `node_a` and `node_b` of its link
        or demand. Where they apply it has the swapping node `at`; the link's `age`, `fidelity` and
        `length`; the later slot in which it is `heralded`; a request's `wait`; and the `reason` for
        a discard or a loss. Elsewhere those are NaN or empty. Over the dimension `link`, `given_by`
        and `taken_by` number the events that began and ended each link, with -1 for a link that is
        still there. `slots` is the number of slots that the list covers.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:3"), p_gen=1, q=1, p_cons=0)
        >>> jaxcd.events(model, slots=1).kind.values.tolist()
        ['made', 'made', 'swap']
    """
    options = RunOptions(out, overwrite, progress, threads, block_size, scheduler)
    check_model(model)
    seed, [given] = checks.seed_value(seed), arguments.in_slots(model, slots=slots)
    length = checks.count(
        "slots", min(2 * model.longest_cutoff, limits.SLOTS) if given is None else given
    )

    def work(runner: Runner) -> xr.Dataset:
        notices.before([model], [Need.FIDELITY_READ])
        simulation = simulation_of(
            MeasureSet(model, only=True),
            seed,
            fidelity=model.has_fidelity,
            skipping=is_mostly_idle(model),
        )
        runner.progress.expect(simulation.work(1, length))
        [found] = runner.in_order([functools.partial(_first_events, model, simulation, length)])
        if len(found) <= limits.EVENTS:
            return _dataset(model, found).assign(slots=length)
        last = found[-1].slot - 1
        problem = (
            f"the list ends at slot {last:,} of {length:,}, since it can hold at most "
            f"{limits.EVENTS:,} events; to count over a longer time, use steady or evolve"
        )
        whole = _dataset(model, [x for x in found if x.slot <= last])
        return whole.assign(slots=last).assign_attrs(problem=problem)

    return carry_out(describe("events", model, seed, slots=length), options, work)


def _records(simulation: Simulation, device: jax.Device, watch: Watch) -> Iterator[SlotRecord]:
    """Of each slot that the engine runs, without end."""
    engine, parameters, _, seed, *_ = simulation
    walk, done = start_walk(engine, NO_READER, seed, 0, 1), 0
    blank = jax.tree.map(np.uint32, SlotRecord())
    # One sample has no vectors for fences to protect.
    kernel = bind(record_steps, device, False, (walk, blank), engine, parameters)
    while True:
        watch.check()
        walk, records = kernel((walk, blank))
        leaves, tree = jax.tree.flatten(jax.device_get(records))
        yield from (jax.tree.unflatten(tree, x) for x in zip(*leaves, strict=True))
        before, done = done, int(np.max(walk.state.slot))
        watch.advance(simulation.work(1, done - before))


def _first_events(
    model: Model, simulation: Simulation, slots: int, device: jax.Device, watch: Watch
) -> list[Event]:
    """Those of some slots, or else one more than the limit."""
    links = LinkLog(model, simulation.engine)
    requests = None if model.demands is None else RequestLog(model, simulation.seed)

    def in_order() -> Iterator[Event]:
        last = 0
        for record in _records(simulation, device, watch):
            slot = int(record.slot)
            if requests and slot > last + 1:
                yield from requests.while_idle(record.traffic, last, min(slot, slots + 1))
            if slot > slots:
                return
            yield from links.before_requests(record)
            yield from requests.in_slot(record, links) if requests else ()
            yield from links.after_requests(record)
            last = slot

    return list(itertools.islice(in_order(), limits.EVENTS + 1))


def _dataset(model: Model, found: list[Event]) -> xr.Dataset:
    nodes = model.network.nodes
    given_by = np.array([i for i, x in enumerate(found) if x.gives is not None], np.int64)
    taken_by = np.full(len(given_by), -1)
    for number, event in enumerate(found):
        for link in event.takes:
            taken_by[link] = number
    columns = {
        "slot": np.array([x.slot for x in found], np.int64),
        "kind": names([x.kind for x in found]),
        "node_a": names([nodes[x.nodes[0]] for x in found]),
        "node_b": names([nodes[x.nodes[1]] for x in found]),
        "at": names(["" if x.at is None else nodes[x.at] for x in found]),
        **{name: np.array([getattr(x, name) for x in found], float) for name in _NUMBERS},
        "reason": names([x.reason for x in found]),
    }
    return xr.Dataset(
        {name: ("event", x) for name, x in columns.items()}
        | {"given_by": ("link", given_by), "taken_by": ("link", taken_by)},
        {"node": names(nodes)},
    )


class Event(NamedTuple):
    """Nodes are indices in the network, and links are numbered in the order they came about."""

    slot: int
    kind: str
    nodes: tuple[int, int]
    at: int | None = None
    age: float = math.nan
    fidelity: float = math.nan
    length: float = math.nan
    heralded: float = math.nan
    wait: float = math.nan
    reason: str = ""
    takes: tuple[int, ...] = ()
    gives: int | None = None


class _LiveLink(NamedTuple):
    number: int
    qubits: tuple[int, int]
    born: int  # the slot in which its age was 0
    length: int

    def other_end(self, qubit: int) -> int:
        return sum(self.qubits) - qubit


def _tried(joins: Joins) -> list[tuple[int, int, bool]]:
    rows = np.flatnonzero(joins.tried)
    return [(int(joins.first[x]), int(joins.second[x]), bool(joins.succeeded[x])) for x in rows]


class LinkLog:
    """Follows each link from qubit to qubit.

    With delays, what a failure leaves keeps its qubits until the news arrives. That is no link, so
    it is not followed, and its end is no event.
    """

    def __init__(self, model: Model, engine: Engine) -> None:
        self._model, self._keeps_loops = model, not repeats(as_policy(model.policy))
        self._node = np.asarray(engine.layout.order)[np.asarray(engine.layout.holder)].tolist()
        self._in_qubit: dict[int, _LiveLink] = {}
        self._count = self._slot = 0

    def before_requests(self, record: SlotRecord) -> Iterator[Event]:
        self._slot = int(record.slot)
        yield from self._removed(record.expired, record.aged)
        for qubit in np.flatnonzero(record.made).tolist():
            if qubit < (partner := int(record.generated.partner[qubit])):
                yield self._new("made", (qubit, partner), self._slot, 1, record.generated)
        for kept, spent, succeeded in _tried(record.purifications):
            yield self._purification(kept, spent, succeeded, record.purified)
        yield from self._swaps(_tried(record.swaps), record.joined)
        yield from self._removed(record.poor, record.joined)

    def _removed(self, marked: ArrayLike, state: QubitLinks) -> Iterator[Event]:
        for qubit in self._holding(marked):
            ends = self._ends(self._in_qubit[qubit].qubits)
            if state.age[qubit] >= link_cutoffs(self._model, ends):
                yield self.ended("expired", [qubit], state)
            else:
                yield self.ended("discarded", [qubit], state, "low fidelity")

    def after_requests(self, record: SlotRecord) -> Iterator[Event]:
        for qubit in self._holding(record.consumed):
            yield self.ended("consumed", [qubit], record.joined)

    def _holding(self, marked: ArrayLike) -> Iterator[int]:
        """The marked qubits that still hold a link when their turn comes."""
        return (x for x in np.flatnonzero(marked).tolist() if x in self._in_qubit)

    def _ends(self, qubits: Sequence[int]) -> tuple[int, int]:
        a, b = sorted(self._node[x] for x in qubits)
        return a, b

    def _take(self, qubit: int) -> _LiveLink:
        link = self._in_qubit[qubit]
        for each in link.qubits:
            del self._in_qubit[each]
        return link

    def ended(
        self, kind: str, qubits: list[int], state: QubitLinks | None = None, reason: str = ""
    ) -> Event:
        """Of several links, it gives the highest age and length, and the mean fidelity."""
        links = list(map(self._take, qubits))
        fidelities = [math.nan if state is None else float(state.fidelity[x]) for x in qubits]
        return Event(
            self._slot,
            kind,
            self._ends(links[0].qubits),
            age=self._slot - min(x.born for x in links),
            fidelity=sum(fidelities) / len(links),
            length=max(x.length for x in links),
            reason=reason,
            takes=tuple(x.number for x in links),
        )

    def _new(
        self, kind: str, qubits: tuple[int, int], born: int, length: int, state: QubitLinks | None
    ) -> Event:
        """Without a `state`, the link does not outlast this step, and the engine never held it."""
        link = _LiveLink(self._count, qubits, born, length)
        self._count += 1
        self._in_qubit |= dict.fromkeys(qubits, link)
        unheard = 0 if state is None else int(state.unheard[qubits[0]])
        return Event(
            self._slot,
            kind,
            self._ends(qubits),
            age=self._slot - born,
            fidelity=math.nan if state is None else float(state.fidelity[qubits[0]]),
            length=length,
            heralded=self._slot + unheard if unheard else math.nan,
            gives=link.number,
        )

    def _purification(self, kept: int, spent: int, succeeded: bool, state: QubitLinks) -> Event:
        link, failure = self._in_qubit[kept], self.ended("failed_purification", [kept, spent])
        if not succeeded:
            return failure
        born = self._slot - int(state.age[kept])
        return self._new("purified", link.qubits, born, link.length, state)._replace(
            takes=failure.takes
        )

    def _swaps(self, swaps: list[tuple[int, int, bool]], state: QubitLinks) -> Iterator[Event]:
        """All happen at once. They are told one by one, and the failures last."""
        swaps.sort(key=lambda x: self._node[x[0]])
        swapped = {qubit for first, second, _ in swaps for qubit in (first, second)}
        for first, second, succeeded in swaps:
            if succeeded:
                yield from self._swap(first, second, swapped, state)
        failed = [{x: self._in_qubit[x] for x in pair} for *pair, good in swaps if not good]
        for links in failed:
            ends = self._ends([link.other_end(qubit) for qubit, link in links.items()])
            takes = tuple(self._take(x).number for x in links if x in self._in_qubit)
            at, age = self._node[min(links)], self._slot - min(x.born for x in links.values())
            yield Event(self._slot, "failed_swap", ends, at, age, takes=takes)

    def _swap(
        self, first: int, second: int, swapped: set[int], state: QubitLinks
    ) -> Iterator[Event]:
        at = self._node[first]
        if self._in_qubit[first] is self._in_qubit[second]:  # a closed loop leaves nothing
            yield self.ended("swap", [first])._replace(at=at)
            return
        a, b = self._take(first), self._take(second)
        qubits, length = (a.other_end(first), b.other_end(second)), a.length + b.length
        is_final, fault = swapped.isdisjoint(qubits), ""
        if length > self._model.max_length:
            fault = "too long"
        elif len(set(self._ends(qubits))) == 1 and not self._keeps_loops:
            fault = "both ends in one node"
        held = state if is_final and not fault else None
        event = self._new("swap", qubits, min(a.born, b.born), length, held)
        yield event._replace(at=at, takes=(a.number, b.number))
        if is_final and fault:
            yield self.ended("discarded", [qubits[0]], reason=fault)


class RequestLog:
    """Keeps the slot in which each waiting request arrived."""

    def __init__(self, model: Model, seed: int) -> None:
        demands, self._seed = model.by_demand, seed
        self._pairs = [(a, b) for a, b in demands.pairs.tolist()]
        self._burst, self._deadline = demands.burst, demands.deadline
        self._probability = demands.arrival_probability
        self._queues: list[deque[int]] = [deque() for _ in self._pairs]

    def while_idle(self, traffic: Traffic, after: int, before: int) -> Iterator[Event]:
        """The requests that found no room in the idle slots between two others.

        They change nothing, so the engine skips them. They are drawn here, by the same law.
        """

        def arrivals(demand: int) -> Iterator[tuple[int, int]]:
            random, slot = np.random.default_rng([self._seed, after, demand]), after
            while (slot := slot + int(random.geometric(self._probability[demand]))) < before:
                yield slot, demand

        refused = np.flatnonzero(traffic.turned_away & (self._probability > 0)).tolist()
        for slot, demand in heapq.merge(*map(arrivals, refused)):
            pair, burst = self._pairs[demand], self._burst[demand]
            yield from [Event(slot, "request", pair)] * burst
            yield from [Event(slot, "lost", pair, wait=0, reason="no room to wait")] * burst

    def in_slot(self, record: SlotRecord, links: LinkLog) -> Iterator[Event]:
        slot, traffic = int(record.slot), record.traffic
        for demand, (pair, queue) in enumerate(zip(self._pairs, self._queues, strict=True)):
            if traffic.arrived[demand]:
                queue.extend([slot] * self._burst[demand])
                yield from [Event(slot, "request", pair)] * self._burst[demand]
            if traffic.taken[0, demand] >= 0:
                qubits = [x for x in traffic.taken[:, demand].tolist() if x >= 0]
                served = links.ended("served", qubits, record.joined)
                yield served._replace(nodes=pair, wait=slot - queue.popleft())
            while len(queue) > traffic.waiting[demand]:
                if slot - queue[0] >= self._deadline[demand]:
                    arrival, reason = queue.popleft(), "deadline"
                else:
                    arrival, reason = queue.pop(), "no room to wait"
                yield Event(slot, "lost", pair, wait=slot - arrival, reason=reason)
