"""The devices that a run uses, and the size of the batches that suit each."""

import contextlib
import math
import os
import threading
from collections.abc import Iterator
from typing import NamedTuple

import jax

from jaxcd.engine.state import Engine

_CPU_LANES = (2000, 128), (500_000, 64), (math.inf, 16)  # up to so many qubits, so many lanes

_cpu_as_accelerator = threading.Event()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def local_devices() -> list[jax.Device]:
    """The devices to use: those that `jax_default_device` names, or else all of this machine's.

    The setting may hold for one thread only, so call this on the thread that asked for the run.
    """
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def is_accelerator(device: jax.Device) -> bool:
    return device.platform != "cpu" or _cpu_as_accelerator.is_set()


@contextlib.contextmanager
def accelerator_path() -> Iterator[None]:
    """Inside, this process treats a CPU as it would a GPU. It is for tests and benchmarks."""
    _cpu_as_accelerator.set()
    try:
        yield
    finally:
        _cpu_as_accelerator.clear()


class Shape(NamedTuple):
    """One call advances `blocks` blocks of `lanes` samples each."""

    lanes: int
    blocks: int = 1
    fenced: bool = True


def shape_for(engine: Engine, device: jax.Device, words: int = 0) -> Shape:
    """Small blocks that stay in a CPU's cache, or as many as an accelerator's memory holds."""
    qubits = engine.layout.qubits
    if not is_accelerator(device):
        return Shape(next(lanes for most, lanes in _CPU_LANES if qubits <= most))
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**28)
    # Half the memory, for a dozen live copies of the state and three of all else; and indices
    # that fit 32 bits.
    demands = 0 if engine.demands is None else engine.demands.rows.size
    words += 2 * engine.demand_count * engine.requests.places
    words = 12 * (engine.fields[-1].word + 1) * (qubits + demands) + 3 * words
    samples = max(1, min(memory // (2 * 4 * words), 2**30 // qubits, 2**17))
    samples = 2 ** (samples.bit_length() - 1)
    return Shape(min(samples, 128), max(1, samples // 128), fenced=False)
