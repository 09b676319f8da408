"""Cutting requests into tasks, and adding up what the workers return."""

import functools
import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax

from jaxcd import checks, limits
from jaxcd.custom_types import Tree
from jaxcd.engine.padding import Sizes
from jaxcd.engine.running.checkpoint import Checkpoint
from jaxcd.engine.running.compiler import only_compiling
from jaxcd.engine.running.devices import MOST_LANES, Shape, shape_for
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
_MOST_BATCHES_PER_TASK = 64
_MOST_AHEAD = 8  # programs, so that none is dropped from memory before it has run
_WORTH_SAVING = 16 * LEG_WORK  # midway

_Owned = list[tuple[int, Request]]  # each with the position of the request that it is part of


class _Queue(NamedTuple):
    """Requests that share a program, so that one batch may hold samples of several."""

    requests: _Owned
    shape: Shape


class _Census(NamedTuple):
    workers: int
    threads_on_a_device: int
    taken_at: float


def _batches(queue: _Queue) -> Iterator[_Owned]:
    """Consecutive samples, as many as the blocks of one call hold."""
    lanes, batch, free = queue.shape.lanes, _Owned(), queue.shape.blocks
    for owner, request in queue.requests:
        first, end = request.first_sample, request.first_sample + request.samples
        while first < end:
            samples = min(end - first, free * lanes)
            batch.append((owner, request._replace(first_sample=first, samples=samples)))
            first, free = first + samples, free - math.ceil(samples / lanes)
            if not free:
                yield batch
                batch, free = [], queue.shape.blocks
    if batch:
        yield batch


def _tasks(queue: _Queue) -> Iterator[Job[dict[int, Sums]]]:
    """On a CPU, short batches go several to a task."""
    batches, work = list[_Owned](), 0.0
    for batch in _batches(queue):
        batches.append(batch)
        work += sum(request.work for _, request in batch)
        if (
            work >= LEG_WORK // 2
            or len(batches) >= _MOST_BATCHES_PER_TASK
            or not queue.shape.for_cpu
        ):
            yield functools.partial(_run_task, batches, queue.shape)
            batches, work = [], 0
    if batches:
        yield functools.partial(_run_task, batches, queue.shape)


def _run_task(
    batches: list[_Owned], shape: Shape, device: jax.Device, watch: Watch
) -> dict[int, Sums]:
    results: dict[int, Sums] = {}
    for batch in batches:
        owners, requests = zip(*batch, strict=True)
        sums = requests[0].recipe.run(Batch(list(requests), shape, device, watch))
        for owner, each in zip(owners, sums, strict=True):
            results[owner] = results.get(owner, Sums(0)).plus(each)
    return results


def _compile_for(queue: _Queue, device: jax.Device, watch: Watch) -> None:
    with only_compiling():
        _run_task([next(_batches(queue))], queue.shape, device, watch)


def _midway_key(requests: list[Request], shape: Shape) -> str | None:
    """Only a batch that takes seconds is worth saving before it ends."""
    if sum(request.work for request in requests) < _WORTH_SAVING * shape.speed:
        return None
    return identity(requests, shape)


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


def batch_key(request: Request) -> str:
    """Requests with the same key can go in one batch, if each block has its own engine."""
    simulation = request.simulation
    if request.recipe.mixes_points:
        engine, reader = shapes_of((simulation.engine, simulation.reader))
        simulation = simulation._replace(engine=engine, reader=reader)
    return kernel_key(request._replace(simulation=simulation))


def _padded_to(alike: _Owned, sizes: Sizes | None) -> _Owned:
    """They all have the same engine and reader, so those are padded once."""
    first = alike[0][1].simulation
    engine, _, reader, *_ = padded(first, sizes) if sizes else first
    return [
        (owner, x._replace(simulation=x.simulation._replace(engine=engine, reader=reader)))
        for owner, x in alike
    ]


def _shape_on(engine: Engine, words: int, threads: int, device: jax.Device, watch: Watch) -> Shape:
    return shape_for(engine, device, words, threads)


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
        self._counted = _Census(0, 0, -math.inf)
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

    def _census(self) -> _Census:
        if time.monotonic() - self._counted.taken_at > 5:  # a cluster may grow
            threads = self.workers.threads_on_a_device
            self._counted = _Census(self.workers.count, threads, time.monotonic())
        return self._counted

    def in_order(self, jobs: Iterable[Job[Result]]) -> Iterator[Result]:
        """The results of jobs, with only a few in flight so that memory stays bounded."""
        flying: deque[Any] = deque()
        for job in jobs:
            flying.append(self.workers.submit(job))
            if len(flying) >= 4 * self._census().workers:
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
        queues = self._queues(remaining, later)
        self._start_compiling(queues[1:_MOST_AHEAD])

        # Results arrive in order, so each total covers a request's first samples.
        unsaved: set[int] = set()
        saved_at = time.monotonic()
        try:
            for results in self.in_order(task for x in queues for task in _tasks(x)):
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
        self._start_compiling(self._queues(requests, 0)[:_MOST_AHEAD])

    def _queues(self, requests: list[Request], later: float) -> list[_Queue]:
        """Those that have samples to run, each padded to the sizes of its program."""
        owners = [owner for owner, request in enumerate(requests) if request.samples]
        requests = [requests[owner] for owner in owners]
        kernels = list(map(kernel_key, requests))
        alike: dict[tuple[str, Sizes | None], _Owned] = defaultdict(list)
        chosen = zip(owners, requests, kernels, self._sizes(requests, kernels, later), strict=True)
        for owner, request, kernel, sizes in chosen:
            alike[kernel, sizes].append((owner, request))
        together: dict[Hashable, list[_Owned]] = defaultdict(list)
        for key, own in alike.items():
            own = _padded_to(own, key[1])
            is_cpu = self.device_shape(own[0][1].simulation).for_cpu
            together[key if is_cpu else batch_key(own[0][1])].append(own)
        return [self._queue(by_engine, requests) for by_engine in together.values()]

    def _queue(self, by_engine: list[_Owned], requests: list[Request]) -> _Queue:
        own = [each for alike in by_engine for each in alike]
        first = own[0][1]
        shape = self.shape(first, requests)
        if shape.for_cpu:
            return _Queue(own, shape)
        # In a room, a lone request takes the same program as several do.
        mixes = first.recipe.mixes_points and (len(by_engine) > 1 or bool(first.simulation.room))
        shape = self._with_blocks(shape, [request for _, request in own])
        return _Queue(own, shape._replace(mixes_engines=mixes))

    def _sizes(
        self, requests: list[Request], kernels: list[str], later: float
    ) -> list[Sizes | None]:
        """A batch that is saved midway must have the same sizes when it is resumed."""
        if not requests:
            return []
        shape = self.device_shape(requests[0].simulation)
        samples = (self._lanes or shape.lanes) if shape.for_cpu else shape.lanes * shape.blocks
        works = [x._replace(samples=min(x.samples, samples)).work for x in requests]
        largest = max(works) if shape.for_cpu else sum(works)
        if self.checkpoint and largest >= _WORTH_SAVING * shape.speed:
            return [None] * len(requests)
        return sizes_for(requests, kernels, later, shape.speed)

    def _start_compiling(self, queues: list[_Queue]) -> None:
        for queue in queues:
            self.workers.in_background(functools.partial(_compile_for, queue))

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
        """The largest batch that suits the workers' devices, and that `block_size` allows."""
        engine, threads = simulation.engine, self._census().threads_on_a_device
        kind = identity(shapes_of(engine), words, threads)
        if kind not in self._shapes:
            job = functools.partial(_shape_on, engine, words, threads)
            self._shapes[kind] = self.workers.result(self.workers.submit(job))
        shape = self._shapes[kind]
        if shape.for_cpu or not self._lanes:
            return shape
        lanes = min(shape.lanes, self._lanes)
        return shape._replace(lanes=lanes, blocks=min(shape.blocks, self._lanes // lanes))

    def shape(self, request: Request, requests: list[Request]) -> Shape:
        """The shape of a request's batches, among the others that run with it."""
        shape = self.device_shape(request.simulation, request.recipe.words(request.simulation))
        if shape.for_cpu:
            shape = shape._replace(lanes=self._lanes_for(request, requests, shape))
        qubits = shape.lanes * request.simulation.engine.layout.qubits
        limits.check_limit(qubits, 2**28 if shape.for_cpu else 2**30, "qubits in one block")
        return shape

    def _with_blocks(self, shape: Shape, requests: list[Request]) -> Shape:
        """As many as fill the device, unless the run is long enough for a program of its own.

        Then no batch takes more than a worker's share, or one device would do it all.
        """
        usual = shape.filling_blocks(requests[0].simulation.engine)
        share = -(-sum(-(-x.samples // shape.lanes) for x in requests) // self._census().workers)
        block = max(x._replace(samples=shape.lanes).work for x in requests)
        if max(usual, share) * block <= WORTH_A_PROGRAM * shape.speed:
            return shape._replace(blocks=usual)
        return shape._replace(blocks=min(shape.blocks, 2 ** (share - 1).bit_length()))

    def _lanes_for(self, request: Request, requests: list[Request], usual: Shape) -> int:
        """The usual number, however few samples fill them, unless a long run gains by fewer."""
        lanes = usual.lanes
        if self._lanes:
            return min(self._lanes, MOST_LANES, max(lanes, 2 ** (request.samples - 1).bit_length()))
        if request.simulation.room:
            return lanes
        workers = self._census().workers

        def time_with(lanes: int) -> float:
            blocks = len(requests) * -(-request.samples // lanes)
            return -(-blocks // workers) * request._replace(samples=lanes).work

        # Smaller blocks are slower, but not as slow as empty lanes or idle workers.
        fewer = lanes
        while fewer > 16 and time_with(fewer // 2) < 0.75 * time_with(fewer):
            fewer //= 2
        return fewer if time_with(lanes) - time_with(fewer) > WORTH_A_PROGRAM else lanes

    def _load_midway(self, requests: list[Request], shape: Shape, start: Tree) -> Tree:
        assert self.checkpoint is not None
        key = _midway_key(requests, shape)
        carry = self.checkpoint.get(key, start) if key else start
        if carry is not start:
            self.stages.has_resumed = True
        return carry

    def _save_midway(self, requests: list[Request], shape: Shape, carry: object) -> None:
        assert self.checkpoint is not None
        if key := _midway_key(requests, shape):
            now = time.monotonic()
            if carry is None:
                self.checkpoint.put({key: None})
                self._saved_at.pop(key, None)
            elif now - self._saved_at.setdefault(key, now) > 2 * _CHECKPOINT_SECONDS:
                self.checkpoint.put({key: carry})
                # Saving may take no more than a twentieth of the time.
                self._saved_at[key] = now + 20 * (time.monotonic() - now)
