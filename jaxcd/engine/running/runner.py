"""Cutting requests into tasks, and adding up what the workers return."""

import functools
import math
import time
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax

from jaxcd import checks, limits
from jaxcd.custom_types import Tree
from jaxcd.engine.padding import Sizes
from jaxcd.engine.running.checkpoint import Checkpoint
from jaxcd.engine.running.compiler import only_compiling
from jaxcd.engine.running.devices import Shape, shape_for
from jaxcd.engine.running.program_choice import sizes_for
from jaxcd.engine.running.progress import Progress, Stages
from jaxcd.engine.running.work import (
    LEG_WORK,
    WORTH_A_PROGRAM,
    Batch,
    Request,
    Simulation,
    Sums,
    Watch,
    padded,
)
from jaxcd.engine.running.workers import DaskWorkers, Job, LocalWorkers
from jaxcd.engine.state import Engine
from jaxcd.engine.vector.arrays import Result
from jaxcd.errors import InputError
from jaxcd.identity import identity, shapes_of

if TYPE_CHECKING:
    from distributed import Client

_CHECKPOINT_SECONDS = 1.0
_MOST_BLOCKS_PER_TASK = 64
_MOST_AHEAD = 8
_WORTH_SAVING = 16 * LEG_WORK  # midway

_Blocks = list[tuple[int, Request]]  # each with the position of the request it is part of


class _Prepared(NamedTuple):
    owner: int  # the position of the request
    request: Request
    kernel: Hashable  # the same for those whose blocks may go in one batch
    shape: Shape


def _run_task(blocks: _Blocks, shape: Shape, device: jax.Device, watch: Watch) -> dict[int, Sums]:
    results: dict[int, Sums] = {}
    for start in range(0, len(blocks), shape.blocks):
        owners, batch = zip(*blocks[start : start + shape.blocks], strict=True)
        sums = batch[0].recipe.run(Batch(list(batch), shape, device, watch))
        for owner, each in zip(owners, sums, strict=False):
            results[owner] = results.get(owner, Sums(0)).plus(each)
    return results


def _compile_for(block: Request, shape: Shape, device: jax.Device, watch: Watch) -> None:
    with only_compiling():
        block.recipe.run(Batch([block], shape, device, watch))


def work_key(request: Request) -> str:
    """Names a piece of work in a checkpoint, by all that decides its result."""
    return identity(request)


def kernel_key(request: Request) -> str:
    """Requests with the same key differ only in what a batch holds for each of its blocks."""
    simulation, recipe = request.simulation, request.recipe
    if not recipe.mixes_points:
        return identity(simulation, recipe)
    shared = simulation._replace(parameters=shapes_of(simulation.parameters), seed=0, pace=1)
    return identity(shared, type(recipe))


def _shape_on(engine: Engine, words: int, device: jax.Device, watch: Watch) -> Shape:
    return shape_for(engine, device, words)


class Runner:
    """Runs requests on all workers. Nothing about how it does so changes their results."""

    def __init__(
        self,
        label: str = "simulating",
        checkpoint: Checkpoint | None = None,
        *,
        progress: bool = True,
        threads: int | None = None,
        block_size: int | None = None,
        scheduler: "str | Client | None" = None,
        meanwhile: Callable[[], object] = lambda: None,
    ) -> None:
        """`meanwhile` is called once, when the first round's jobs are all handed out."""
        self._meanwhile = functools.cache(meanwhile)
        self._lanes = (
            None if block_size is None else checks.count("block_size", block_size, maximum=2**16)
        )
        threads = None if threads is None else checks.count("threads", threads, maximum=4096)
        if scheduler is not None and threads is not None:
            raise InputError(
                "threads does not apply to a scheduler, whose workers set their own; leave it out"
            )
        self.progress, self.checkpoint = Progress(label, progress), checkpoint
        self.stages = Stages(self.progress)
        self._counted = 0, -math.inf
        self._stages_begun: set[str] = set()
        self._saved_at: dict[str, float] = {}
        self._shapes: dict[str, Shape] = {}
        watch = Watch(advance=self.progress.advance)
        if checkpoint is not None:
            watch.save, watch.load = self._save_midway, self._load_midway
        self.workers = LocalWorkers(threads, watch) if scheduler is None else DaskWorkers(scheduler)

    def __enter__(self) -> Self:
        self.progress.open()
        return self

    def __exit__(self, *error: object) -> None:
        self.progress.close()
        self.workers.close()

    def _count(self) -> int:
        if time.monotonic() - self._counted[1] > 5:  # a cluster may grow
            self._counted = self.workers.count, time.monotonic()
        return self._counted[0]

    def in_order(self, jobs: Iterable[Job[Result]]) -> Iterator[Result]:
        """The results of jobs, with only a few in flight so that memory stays bounded."""
        flying: deque[Any] = deque()
        for job in jobs:
            flying.append(self.workers.submit(job))
            if len(flying) >= 4 * self._count():
                yield self.workers.result(flying.popleft())
        self._meanwhile()
        while flying:
            yield self.workers.result(flying.popleft())

    def run(self, requests: list[Request], later: float = 0) -> list[Sums]:
        """`later` is the work that is likely to follow in the same stage."""
        for request in requests:
            limits.check_limit(request.recipe.length, limits.SLOTS, "slots")
            limits.check_limit(request.first_sample + request.samples, limits.SAMPLES, "samples")
            self.stages.spent += request.samples * request.recipe.length
        keys = [work_key(request) for request in requests] if self.checkpoint else []
        totals = [request.recipe.blank(request.simulation) for request in requests]
        if self.checkpoint:
            totals = list(map(self.checkpoint.get, keys, totals))
        remaining = [
            x._replace(first_sample=x.first_sample + done, samples=x.samples - done)
            for x, done in zip(requests, (int(sums.samples) for sums in totals), strict=True)
        ]
        self.stages.has_resumed |= any(sums.samples for sums in totals)
        self.progress.expect(later + sum(request.work for request in remaining))
        ready = self._prepared(remaining, later)
        self._start_compiling(ready[1:], ready[:1])

        # Results arrive in order, so each total covers a request's first samples.
        unsaved: set[int] = set()
        saved_at = time.monotonic()
        try:
            for results in self.in_order(self._tasks(ready)):
                for owner, sums in results.items():
                    totals[owner] = totals[owner].plus(sums)
                    unsaved.add(owner)
                    if not self.workers.watched:
                        self.progress.advance(requests[owner]._replace(samples=sums.samples).work)
                if self.checkpoint and time.monotonic() - saved_at > _CHECKPOINT_SECONDS:
                    self.checkpoint.put({keys[owner]: totals[owner] for owner in unsaved})
                    unsaved, saved_at = set(), time.monotonic()
        finally:
            if self.checkpoint:
                self.checkpoint.put({keys[owner]: totals[owner] for owner in unsaved})
        return totals

    def compile_ahead(self, requests: list[Request]) -> None:
        """Start on the programs that these requests will need, while other work runs."""
        self._start_compiling(self._prepared(requests, 0), [])

    def _prepared(self, requests: list[Request], later: float) -> list[_Prepared]:
        """Those that have samples to run, each padded to the sizes of its program."""
        owners = [owner for owner, request in enumerate(requests) if request.samples]
        requests = [requests[owner] for owner in owners]
        kernels = list(map(kernel_key, requests))
        firsts: dict[Hashable, _Prepared] = {}
        ready = []
        chosen = zip(owners, requests, kernels, self._sizes(requests, kernels, later), strict=True)
        for owner, request, kernel, sizes in chosen:
            if (key := (kernel, sizes)) not in firsts:
                simulation = padded(request.simulation, sizes) if sizes else request.simulation
                first = request._replace(simulation=simulation)
                firsts[key] = _Prepared(owner, first, key, self.shape(first, requests))
            engine, _, reader, *_ = firsts[key].request.simulation
            simulation = request.simulation._replace(engine=engine, reader=reader)
            own = request._replace(simulation=simulation)
            ready.append(firsts[key]._replace(owner=owner, request=own))
        return ready

    def _sizes(
        self, requests: list[Request], kernels: list[str], later: float
    ) -> list[Sizes | None]:
        """A block that is saved midway must have the same sizes when it is resumed."""
        blocks = (x._replace(samples=min(x.samples, self._lanes or 128)) for x in requests)
        if self.checkpoint and any(x.work >= _WORTH_SAVING for x in blocks):
            return [None] * len(requests)
        return sizes_for(requests, kernels, later)

    def _start_compiling(self, requests: list[_Prepared], running: list[_Prepared]) -> None:
        """A few programs at a time, so that none is dropped from memory before it has run."""
        begun = {x.kernel for x in running}
        for _, request, kernel, shape in requests:
            if shape.blocks == 1 and kernel not in begun and len(begun) < _MOST_AHEAD:
                begun.add(kernel)
                block = request._replace(samples=min(request.samples, shape.lanes))
                self.workers.in_background(functools.partial(_compile_for, block, shape))

    def checkpointed(self, key: str, template: Tree, compute: Callable[[], Tree]) -> Tree:
        """The result of `compute`, shaped as `template`; from the checkpoint if it is there."""
        assert key not in self._stages_begun, f"two stages of one run are named {key}"
        self._stages_begun.add(key)
        missing = template, 0
        if self.checkpoint and (stored := self.checkpoint.get(key, missing)) is not missing:
            self.stages.spent = int(stored[1])
            return stored[0]
        result = compute()
        if self.checkpoint:
            self.checkpoint.put({key: (result, self.stages.spent)})
        return result

    def device_shape(self, simulation: Simulation, words: int = 0) -> Shape:
        """What suits the workers' devices."""
        engine = simulation.engine
        kind = identity(shapes_of(engine), words)
        if kind not in self._shapes:
            job = functools.partial(_shape_on, engine, words)
            self._shapes[kind] = self.workers.result(self.workers.submit(job))
        return self._shapes[kind]

    def shape(self, request: Request, requests: list[Request]) -> Shape:
        """The shape of a request's batches, among the others that run with it."""
        shape = self.device_shape(request.simulation, request.recipe.words(request.simulation))
        lanes = self._lanes_for(request, requests, shape)
        qubits = lanes * request.simulation.engine.layout.qubits
        limits.check_limit(qubits, 2**28 if shape.fenced else 2**30, "qubits in one block")
        if shape.blocks == 1:
            return shape._replace(lanes=lanes)
        # No batch takes more than a worker's share, or one device would do it all.
        share = -(-sum(-(-each.samples // lanes) for each in requests) // self._count())
        blocks = max(1, min(share, shape.blocks * shape.lanes // lanes))
        return shape._replace(lanes=lanes, blocks=2 ** (blocks.bit_length() - 1))

    def _lanes_for(self, request: Request, requests: list[Request], usual: Shape) -> int:
        """The usual number, however few samples fill them, unless a long run gains by fewer."""
        lanes = usual.lanes
        if self._lanes:
            return min(self._lanes, max(lanes, 2 ** (request.samples - 1).bit_length()))
        if not usual.fenced or request.simulation.room:
            return lanes
        workers = self._count()

        def time_with(lanes: int) -> float:
            blocks = len(requests) * -(-request.samples // lanes)
            return -(-blocks // workers) * request._replace(samples=lanes).work

        # Smaller blocks are slower, but not as slow as empty lanes or idle workers.
        fewer = lanes
        while fewer > 16 and time_with(fewer // 2) < 0.75 * time_with(fewer):
            fewer //= 2
        return fewer if time_with(lanes) - time_with(fewer) > WORTH_A_PROGRAM else lanes

    def _tasks(self, requests: list[_Prepared]) -> Iterator[Job[dict[int, Sums]]]:
        """Consecutive blocks that share a kernel, from one request or several."""
        blocks: _Blocks = []
        work, shape, previous = 0.0, Shape(0), None
        for owner, request, kernel, own_shape in requests:
            if blocks and kernel != previous:
                yield functools.partial(_run_task, blocks, shape)
                blocks, work = [], 0
            previous, shape = kernel, own_shape
            end = request.first_sample + request.samples
            for first in range(request.first_sample, end, shape.lanes):
                block = request._replace(first_sample=first, samples=min(shape.lanes, end - first))
                blocks.append((owner, block))
                work += block.work
                enough = work >= LEG_WORK // 2 or len(blocks) >= _MOST_BLOCKS_PER_TASK
                if (enough or not shape.fenced) and len(blocks) % shape.blocks == 0:
                    yield functools.partial(_run_task, blocks, shape)
                    blocks, work = [], 0
        if blocks:
            yield functools.partial(_run_task, blocks, shape)

    def _midway_key(self, batch: Batch) -> str | None:
        """Only a batch that takes seconds is worth saving before it ends."""
        if sum(block.work for block in batch.blocks) < _WORTH_SAVING:
            return None
        return identity(batch.blocks, batch.shape)

    def _load_midway(self, batch: Batch, start: Tree) -> Tree:
        assert self.checkpoint is not None
        carry = self.checkpoint.get(key, start) if (key := self._midway_key(batch)) else start
        if carry is not start:
            self.stages.has_resumed = True
        return carry

    def _save_midway(self, batch: Batch, carry: object) -> None:
        assert self.checkpoint is not None
        if key := self._midway_key(batch):
            now = time.monotonic()
            if carry is None:
                self.checkpoint.put({key: None})
                self._saved_at.pop(key, None)
            elif now - self._saved_at.setdefault(key, now) > 2 * _CHECKPOINT_SECONDS:
                self.checkpoint.put({key: carry})
                # Saving may take no more than a twentieth of the time.
                self._saved_at[key] = now + 20 * (time.monotonic() - now)
