"""Who does the work: threads over this machine's devices, or a Dask cluster."""

import contextlib
import functools
import itertools
import os
import queue
import threading
import uuid
import weakref
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, TypeAlias

import jax

from jaxcd import __version__
from jaxcd.engine.running.devices import is_accelerator, local_devices, usable_cores
from jaxcd.engine.running.work import Watch
from jaxcd.engine.vector.arrays import Result
from jaxcd.errors import InputError, option, warn

if TYPE_CHECKING:
    from distributed import Client
    from distributed import Future as DaskFuture

Job: TypeAlias = Callable[[jax.Device, Watch], Result]  # takes the device to run on

_CONNECT_SECONDS = 5
_PATIENCE_SECONDS = 60  # between looks at whether a cluster still has workers

# Without it, the first process to use a GPU takes three quarters of its memory at once.
_GROWING_MEMORY = "XLA_PYTHON_CLIENT_PREALLOCATE", "false"

_worker_thread = threading.local()
_threads_seen = itertools.count()


class LocalWorkers:
    """A thread for each core or each device, dealt round the devices."""

    watched = True

    def __init__(self, threads: int | None, watch: Watch) -> None:
        devices = local_devices()
        cores = 1 if is_accelerator(devices[0]) else usable_cores()
        self.count = threads or max(cores, len(devices))
        self._watch = watch
        watch.stop = self._stop = threading.Event()
        self._free: queue.SimpleQueue[jax.Device] = queue.SimpleQueue()
        for thread in range(self.count):
            self._free.put(devices[thread % len(devices)])
        self._pool = ThreadPoolExecutor(self.count, "jaxcd")
        self._devices = devices[: self.count]
        self.threads_on_a_device = -(-self.count // len(devices))
        self._background = ThreadPoolExecutor(max(1, usable_cores() - 1), "jaxcd-compiler")

    def _run(self, job: Job[Result]) -> Result:
        device = self._free.get()
        try:
            with jax.default_device(device):
                return job(device, self._watch)
        finally:
            self._free.put(device)

    def submit(self, job: Job[Result]) -> Future[Result]:
        return self._pool.submit(self._run, job)

    def in_background(self, job: Job[None]) -> None:
        """On each device, beside the other jobs. An error shows when the real job meets it."""
        for device in self._devices:
            self._background.submit(job, device, Watch(self._stop))

    def result(self, future: Future[Result]) -> Result:
        return future.result()

    def close(self) -> None:
        self._stop.set()
        self._background.shutdown(wait=False, cancel_futures=True)
        self._pool.shutdown(cancel_futures=True)


def _device_of_thread() -> jax.Device:
    """A Dask worker's threads are dealt round its devices."""
    if not hasattr(_worker_thread, "device"):
        devices = local_devices()
        _worker_thread.device = devices[next(_threads_seen) % len(devices)]
    return _worker_thread.device


def _on_worker(job: Job[Result]) -> Result:
    return job(_device_of_thread(), Watch())


def _count_devices(device: jax.Device, watch: Watch) -> int:
    return len(local_devices())


def _version_guard() -> Callable[[str, bytes], tuple[str | None, object]]:
    """A task that gives the worker's version of jaxcd, and the job's result if it is the same.

    Another version may lack this very module. So the task is a local function, which is sent
    by value; it uses no global; and the job stays pickled until the version is known.
    """

    growing_memory = _GROWING_MEMORY

    def guarded(version: str, pickled: bytes) -> tuple[str | None, object]:
        import os
        import pickle

        os.environ.setdefault(*growing_memory)
        try:
            from jaxcd import __version__ as installed
        except ImportError:
            return None, None
        return installed, pickle.loads(pickled)() if installed == version else None

    return guarded


def leave_memory_to_workers() -> None:
    """For a client, before it first uses JAX, since a worker may share its GPU."""
    os.environ.setdefault(*_GROWING_MEMORY)


class DaskWorkers:
    """Dask schedules the jobs, and reruns those of a worker that dies."""

    watched = False

    def __init__(self, scheduler: "str | Client") -> None:
        leave_memory_to_workers()
        self._owned = isinstance(scheduler, str)
        self._client = _connect(scheduler) if isinstance(scheduler, str) else scheduler
        if not hasattr(self._client, "submit"):
            raise InputError(f"scheduler must be an address or a Dask Client, got {scheduler!r}")
        self._futures: weakref.WeakSet[DaskFuture] = weakref.WeakSet()
        self._known_empty = not self._client.nthreads()
        if self._known_empty:
            warn("the Dask scheduler has no workers yet; waiting for one")

    @property
    def count(self) -> int:
        return max(4, sum(self._threads().values()))

    @property
    def threads_on_a_device(self) -> int:
        """On the busiest machine. Its workers are taken to see the same devices."""
        from distributed.comm import get_address_host

        devices, on_host = self._devices, Counter[str]()
        for address, threads in self._threads().items():
            on_host[get_address_host(address)] += -(-threads // devices)  # each starts at the first
        return max(on_host.values(), default=1)

    @functools.cached_property
    def _devices(self) -> int:
        return int(self.result(self.submit(_count_devices)))

    def _threads(self) -> dict[str, int]:
        """Of each worker, by its address."""
        try:
            return dict(self._client.nthreads())
        except OSError as error:
            raise InputError(f"lost the Dask scheduler: {error}") from None

    def submit(self, job: Job[object]) -> Any:
        import cloudpickle

        pickled = cloudpickle.dumps(functools.partial(_on_worker, job))
        key = f"jaxcd-{uuid.uuid4().hex}"
        future = self._client.submit(_version_guard(), __version__, pickled, key=key)
        self._futures.add(future)
        return future

    def in_background(self, job: Job[None]) -> None:
        """Dask's workers compile side by side as it is."""

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            self._wait_for(future)
            version, result = future.result()
        except KilledWorker as error:
            raise InputError(
                "a task killed every Dask worker that ran it; if the log of the last, "
                f"{error.last_worker.address}, says that memory ran out, lower "
                f"{option('block_size')} or the workers' threads"
            ) from None
        except (CancelledError, OSError) as error:
            if future.status == "error":  # the task's own, which reached us well
                raise
            raise InputError(f"lost the Dask scheduler: {error}") from None
        if version != __version__:
            found = f"jaxcd {version}" if version else "no jaxcd"
            raise InputError(
                f"a Dask worker has {found}, and this is jaxcd {__version__}; "
                "install the same version on every worker"
            )
        return result

    def _wait_for(self, future: "DaskFuture") -> None:
        """A batch queue may yet send new workers, so having none is only worth a notice."""
        while not future.done():
            with contextlib.suppress(TimeoutError):
                future.exception(timeout=_PATIENCE_SECONDS)
                break
            empty = not self._client.nthreads()
            if empty and not self._known_empty:
                warn(
                    "every Dask worker has gone; waiting for a new one. If they ran out of "
                    f"memory, lower {option('block_size')} or their threads"
                )
            self._known_empty = empty
        self._known_empty = False

    def close(self) -> None:
        # After an error, the tasks still in flight must not go on harming a shared cluster.
        for future in list(self._futures):
            future.release()
        if self._owned:
            self._client.close()


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install jaxcd with its 'cluster' extra") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
