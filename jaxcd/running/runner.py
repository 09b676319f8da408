"""Cutting requests into tasks, and adding up what the workers return."""

import functools
import hashlib
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, Self

import jax
import numpy as np

from jaxcd.base import checks, limits
from jaxcd.base.errors import InputError
from jaxcd.policies import name_of
from jaxcd.running.journal import Journal
from jaxcd.running.progress import Progress
from jaxcd.running.sums import Sums, add
from jaxcd.running.tracing import Trace
from jaxcd.running.work import LEG_WORK, Batch, Request, Shape, Watch
from jaxcd.running.workers import DaskWorkers, Job, LocalWorkers

_CHECKPOINT_SECONDS = 1.0
_MOST_BLOCKS_PER_TASK = 64

_Blocks = list[tuple[int, Request]]  # each with the position of the request it is part of


def _run_task(blocks: _Blocks, shape: Shape, device: Any, watch: Watch) -> dict[int, Sums]:
    results: dict[int, Sums] = {}
    for start in range(0, len(blocks), shape.blocks):
        owners, batch = zip(*blocks[start : start + shape.blocks], strict=True)
        sums = batch[0].recipe.run(Batch(list(batch), shape, device, watch))
        for owner, each in zip(owners, sums, strict=False):
            results[owner] = add(results.get(owner), each)
    return results


def _key(*requests: Request) -> str:
    """Names a piece of work by all that decides its result."""
    digest = hashlib.sha256()
    for simulation, recipe, first, samples in requests:
        leaves = jax.tree.leaves((simulation, vars(recipe), first, samples))
        engine = simulation.engine
        rules = engine.max_length, engine.pooled, name_of(engine.policy), type(recipe).__name__
        digest.update(repr((rules, engine.layout.groups)).encode())
        digest.update(b"|".join(np.asarray(leaf).tobytes() for leaf in leaves))
    return digest.hexdigest()


def _shares_kernel(first: Request, second: Request) -> bool:
    if isinstance(first.recipe, Trace) or type(first.recipe) is not type(second.recipe):
        return first.recipe is second.recipe and first.simulation is second.simulation
    a, b = first.simulation, second.simulation
    same_probe = (
        jax.tree.all(jax.tree.map(np.array_equal, a.probe, b.probe))
        if a.probe.pairs == b.probe.pairs
        else False
    )
    return a.engine.layout is b.engine.layout and a.engine.fields == b.engine.fields and same_probe


class Runner:
    """Runs requests on all workers. Nothing about how it does so changes their results."""

    def __init__(
        self,
        label: str = "simulating",
        journal: Journal | None = None,
        *,
        progress: bool = True,
        threads: int | None = None,
        block_size: int | None = None,
        scheduler: Any = None,
        accelerator_path: bool = False,
    ) -> None:
        self._lanes = (
            None if block_size is None else checks.count("block_size", block_size, most=2**16)
        )
        threads = None if threads is None else checks.count("threads", threads, most=4096)
        if scheduler is not None and threads is not None:
            raise InputError("threads does not apply to a scheduler, whose workers set their own")
        self.progress, self.journal = Progress(label, progress), journal
        self._saved_at: dict[str, float] = {}
        self._shapes: dict[Any, Shape] = {}
        watch = Watch(advance=self.progress.advance)
        if journal is not None:
            watch.save, watch.load = self._save_midway, self._load_midway
        self.workers = (
            LocalWorkers(threads, accelerator_path, watch)
            if scheduler is None
            else DaskWorkers(scheduler)
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.workers.close()
        self.progress.close()

    def in_order(self, jobs: Iterable[Job]) -> Iterator[Any]:
        """The results of jobs, with only a few in flight so that memory stays bounded."""
        flying: deque[Any] = deque()
        window, counted_at = 0, 0.0
        for job in jobs:
            if time.monotonic() - counted_at > 5:  # a cluster may grow
                window, counted_at = 4 * self.workers.count, time.monotonic()
            flying.append(self.workers.submit(job))
            if len(flying) >= window:
                yield self.workers.result(flying.popleft())
        while flying:
            yield self.workers.result(flying.popleft())

    def run(self, requests: list[Request]) -> list[Sums]:
        for request in requests:
            limits.check_limit(request.recipe.length, limits.SLOTS, "slots")
            limits.check_limit(request.first_sample + request.samples, limits.SAMPLES, "samples")
        keys = [_key(request) for request in requests] if self.journal else []
        totals: list[Any] = (
            [self.journal.get(key) for key in keys] if self.journal else [None] * len(requests)
        )
        remaining = [
            request._replace(
                first_sample=request.first_sample + done, samples=request.samples - done
            )
            for request, sums in zip(requests, totals, strict=True)
            for done in [int(sums["samples"][0]) if sums else 0]
        ]
        self.progress.expect(sum(request.work for request in remaining))

        # Results arrive in order, so each total covers a request's first samples.
        unsaved: set[int] = set()
        saved_at = time.monotonic()
        try:
            for results in self.in_order(self._tasks(remaining)):
                for owner, sums in results.items():
                    totals[owner] = add(totals[owner], sums)
                    unsaved.add(owner)
                    if not self.workers.watched:
                        self.progress.advance(
                            requests[owner]._replace(samples=int(sums["samples"][0])).work
                        )
                if self.journal and time.monotonic() - saved_at > _CHECKPOINT_SECONDS:
                    self.journal.put({keys[owner]: totals[owner] for owner in unsaved})
                    unsaved, saved_at = set(), time.monotonic()
        finally:
            if self.journal:
                self.journal.put({keys[owner]: totals[owner] for owner in unsaved})
        return totals

    def shape(self, request: Request, alone: bool = True) -> Shape:
        engine = request.simulation.engine
        kind = engine.layout.groups, engine.fields
        if kind not in self._shapes:
            shape = self.workers.shape(engine)
            lanes = self._lanes or shape.lanes
            # Smaller blocks are slower, but not as slow as idle workers in a long run.
            if alone and self._lanes is None and shape.fenced and request.work > 16 * LEG_WORK:
                while lanes > 16 and request.samples <= lanes // 2 * self.workers.count:
                    lanes //= 2
            limits.check_limit(
                lanes * engine.layout.qubits,
                2**28 if shape.fenced else 2**30,
                "qubits in one block",
            )
            blocks = max(1, shape.blocks * shape.lanes // lanes) if shape.blocks > 1 else 1
            self._shapes[kind] = shape._replace(lanes=lanes, blocks=2 ** (blocks.bit_length() - 1))
        return self._shapes[kind]

    def _tasks(self, requests: list[Request]) -> Iterator[Job]:
        """Consecutive blocks that share a kernel, from one request or several."""
        blocks: _Blocks = []
        work, shape = 0, Shape(0)
        for owner, request in enumerate(requests):
            if not request.samples:
                continue
            if blocks and not _shares_kernel(blocks[-1][1], request):
                yield functools.partial(_run_task, blocks, shape)
                blocks, work = [], 0
            shape = self.shape(request, alone=len(requests) == 1)
            end = request.first_sample + request.samples
            for first in range(request.first_sample, end, shape.lanes):
                block = request._replace(first_sample=first, samples=min(shape.lanes, end - first))
                blocks.append((owner, block))
                work += block.work
                enough = work >= LEG_WORK // 2 or len(blocks) >= _MOST_BLOCKS_PER_TASK
                if enough and len(blocks) % shape.blocks == 0:
                    yield functools.partial(_run_task, blocks, shape)
                    blocks, work = [], 0
        if blocks:
            yield functools.partial(_run_task, blocks, shape)

    def _midway_key(self, batch: Batch) -> str | None:
        """Only a batch that takes seconds is worth saving before it ends."""
        if sum(block.work for block in batch.blocks) < 16 * LEG_WORK:
            return None
        return f"{_key(*batch.blocks)}/{batch.shape.lanes}"

    def _load_midway(self, batch: Batch) -> list[Any] | None:
        assert self.journal is not None
        key = self._midway_key(batch)
        stored = self.journal.get(key) if key else None
        return list(stored.values()) if stored else None

    def _save_midway(self, batch: Batch, leaves: list[Any], finished: bool) -> None:
        assert self.journal is not None
        if key := self._midway_key(batch):
            now = time.monotonic()
            if finished:
                self.journal.put({key: None})
                self._saved_at.pop(key, None)
            elif now - self._saved_at.setdefault(key, now) > 2 * _CHECKPOINT_SECONDS:
                self.journal.put({key: {str(index): leaf for index, leaf in enumerate(leaves)}})
                # Saving may take no more than a twentieth of the time.
                self._saved_at[key] = now + 20 * (time.monotonic() - now)
