"""The devices that a run uses, and the size of the batches that suit each."""

import contextlib
import math
import os
from collections.abc import Iterator
from typing import NamedTuple

import jax

from jaxcd.engine.state import Engine

_CPU_LANES = (2000, 128), (500_000, 64), (math.inf, 16)  # up to so many qubits, so many lanes

MOST_LANES = 2**15  # so that the sum of a block's 16-bit numbers, or its change, fits a signed word
_ACCELERATOR_LANES = 128
_MOST_SAMPLES = 2**17  # in one call
_FILLING_QUBITS = 2**18  # in one call, for each core that an accelerator is worth


class Accelerator(NamedTuple):
    """What is assumed of one. It decides how work is cut up, and never a result."""

    speed: float  # in CPU cores
    memory: int = 2**28  # in bytes, unless the device tells its own


GPU = Accelerator(speed=64)  # from the memory traffic of its programs; it was not measured
_UNFENCED_CPU = Accelerator(speed=1 / 16)

_stand_ins: list[Accelerator] = []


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


def device_for_few_samples() -> jax.Device:
    """The CPU, which runs a few samples sooner than a GPU does; unless JAX was told to shun it."""
    device = local_devices()[0]
    if device.platform != "cpu":
        with contextlib.suppress(RuntimeError):
            return jax.local_devices(backend="cpu")[0]
    return device


def is_accelerator(device: jax.Device) -> bool:
    return device.platform != "cpu" or bool(_stand_ins)


@contextlib.contextmanager
def accelerator_path(assumed: Accelerator = _UNFENCED_CPU) -> Iterator[None]:
    """Inside, this process treats a CPU as such an accelerator. It is for tests and benchmarks."""
    _stand_ins.append(assumed)
    try:
        yield
    finally:
        _stand_ins.pop()


class Shape(NamedTuple):
    """One call advances `blocks` blocks of `lanes` samples each."""

    lanes: int
    blocks: int = 1
    for_cpu: bool = True  # else for an accelerator
    speed: float = 1  # of the device, in CPU cores
    mixes_engines: bool = False  # whether each block has its own network and plan

    def filling_blocks(self, engine: Engine) -> int:
        """With fewer, an accelerator would mostly wait for its next operation to be launched."""
        blocks = self.speed * _FILLING_QUBITS / (engine.layout.qubits * self.lanes)
        return min(self.blocks, power_of_two_within(blocks))


def power_of_two_within(most: float) -> int:
    return 2 ** (max(1, int(most)).bit_length() - 1)


def shape_for(engine: Engine, device: jax.Device, words: int = 0, threads: int = 1) -> Shape:
    """Small blocks that stay in a CPU's cache, or as many as an accelerator's memory holds.

    A sample needs `words` beside its state, and so many `threads` share the device.
    """
    qubits = engine.layout.qubits
    if not is_accelerator(device):
        return Shape(next(lanes for most, lanes in _CPU_LANES if qubits <= most))
    assumed = _stand_ins[-1] if device.platform == "cpu" else GPU
    memory = (device.memory_stats() or {}).get("bytes_limit", assumed.memory) // threads
    # Half the memory, for a dozen live copies of the state and three of all else; and indices
    # that fit 32 bits.
    demands = 0 if engine.demands is None else engine.demands.rows.size
    words += 2 * engine.demand_count * engine.requests.places
    words = 12 * (engine.fields[-1].word + 1) * (qubits + demands) + 3 * words
    samples = power_of_two_within(min(memory // (2 * 4 * words), 2**30 // qubits, _MOST_SAMPLES))
    lanes = min(samples, _ACCELERATOR_LANES)
    return Shape(lanes, samples // lanes, False, assumed.speed)
