"""Who does the work: threads over this machine's devices, or a Dask cluster."""

import itertools
import os
import queue
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import jax

from jaxcd.base.errors import InputError, warn
from jaxcd.rules.structure import Engine
from jaxcd.running.work import Shape, Watch, shape_for

Job = Callable[[Any, Watch], Any]  # takes the device to run on

_CONNECT_SECONDS = 5


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalWorkers:
    """A thread for each core or each device, dealt round the devices."""

    watched = True

    def __init__(self, threads: int | None, accelerator_path: bool, watch: Watch) -> None:
        self._devices = devices = jax.local_devices()
        cores = usable_cores() if devices[0].platform == "cpu" else 1
        self.count = threads or max(cores, len(devices))
        self._accelerator_path, self._watch = accelerator_path, watch
        watch.stop = self._stop = threading.Event()
        self._free: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for thread in range(self.count):
            self._free.put(devices[thread % len(devices)])
        self._pool = ThreadPoolExecutor(self.count, "jaxcd")

    def shape(self, engine: Engine) -> Shape:
        return shape_for(engine, self._devices[0], self._accelerator_path)

    def _run(self, job: Job) -> Any:
        device = self._free.get()
        try:
            return job(device, self._watch)
        finally:
            self._free.put(device)

    def submit(self, job: Job) -> Any:
        return self._pool.submit(self._run, job)

    def result(self, future: Any) -> Any:
        return future.result()

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)


_worker_thread = threading.local()
_threads_seen = itertools.count()


def _device_of_thread() -> Any:
    """A Dask worker's threads are dealt round its devices."""
    if not hasattr(_worker_thread, "device"):
        _worker_thread.device = jax.local_devices()[next(_threads_seen) % jax.local_device_count()]
    return _worker_thread.device


def _on_worker(job: Job) -> Any:
    return job(_device_of_thread(), Watch())


class DaskWorkers:
    """Dask schedules the jobs, and reruns those of a worker that dies."""

    watched = False

    def __init__(self, scheduler: Any) -> None:
        self._owned = isinstance(scheduler, str)
        self._client = _connect(scheduler) if self._owned else scheduler
        if not hasattr(self._client, "submit"):
            raise InputError(f"scheduler must be an address or a Dask Client, got {scheduler!r}")
        if not self._client.nthreads():
            warn("the Dask scheduler has no workers yet; waiting for one")

    @property
    def count(self) -> int:
        try:
            return max(4, sum(self._client.nthreads().values()))
        except OSError as error:
            raise InputError(f"lost the Dask scheduler: {error}") from None

    def shape(self, engine: Engine) -> Shape:
        shape: Shape = self.result(self.submit(lambda device, _: shape_for(engine, device)))
        return shape

    def submit(self, job: Job) -> Any:
        return self._client.submit(_on_worker, job, pure=False)

    def result(self, future: Any) -> Any:
        try:
            return future.result()
        except (CancelledError, OSError) as error:
            raise InputError(f"lost the Dask scheduler: {error}") from None

    def close(self) -> None:
        if self._owned:
            self._client.close()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install jaxcd with its 'cluster' extra") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
