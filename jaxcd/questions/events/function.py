"""The events of one sample."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxcd import checks, limits
from jaxcd.engine.kernels.recording import SlotRecord, record_steps
from jaxcd.engine.kernels.stepping import start_walk
from jaxcd.engine.measures.measure_set import NO_READER, MeasureSet
from jaxcd.engine.running.compiler import bind
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import Simulation, Watch
from jaxcd.estimates.simulation import simulation_of
from jaxcd.lazy import xr
from jaxcd.model.model import Model, check_model
from jaxcd.model.timescales import is_mostly_idle
from jaxcd.needs import Need
from jaxcd.questions import arguments, notices
from jaxcd.questions.events import COMMAND
from jaxcd.questions.events.log import Event, LinkLog, RequestLog
from jaxcd.questions.session import FilePath, RunOptions, Scheduler, carry_out
from jaxcd.results.datasets import names
from jaxcd.results.provenance import describe

_NUMBERS = "age", "fidelity", "length", "heralded", "wait"


@COMMAND.documents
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
    length = checks.count("slots", min(2 * model.cutoff, limits.SLOTS) if given is None else given)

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


def _records(simulation: Simulation, device: Any, watch: Watch) -> Iterator[SlotRecord]:
    """Of each slot that the engine runs, without end."""
    engine, parameters, _, seed, _ = simulation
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
    model: Model, simulation: Simulation, slots: int, device: Any, watch: Watch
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
