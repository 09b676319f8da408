"""The programs that jaxcd's public functions run on a GPU, compiled for an H100 that is not there.

XLA needs only a description of the card, and three packages that `scripts/environment` installs.
"""

import contextlib
import importlib.util
import math
import time
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple, TypeVar
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies
from jax.stages import Lowered
from jax.tree_util import PyTreeDef
from numpy.typing import NDArray

from benchmarks.launches import SCOPE, Listing
from jaxcd.engine.kernels import stepping
from jaxcd.engine.running import compiler, devices, program_choice
from jaxcd.engine.state import State
from jaxcd.estimates import simulation

SLOTS = 32  # a run on a `StandIn` must have this length

_Part = TypeVar("_Part")

_MEMORY = 84_942_979_072
_H100_SXM = f"""
platform_name: "CUDA"
gpu_device_info {{
  cuda_compute_capability {{ major: 9 }}
  core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  device_memory_size: {_MEMORY} memory_bandwidth: 3352320000000 l2_cache_size: 52428800
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
}}
"""


def can_compile() -> bool:
    return importlib.util.find_spec("jax_cuda12_plugin") is not None


@cache
def h100() -> jax.Device:
    jax.devices()  # it registers the plugin
    described = topologies.get_topology_desc(
        platform="cuda", target_config=_H100_SXM, topology="1x1x1"
    )
    return described.devices[0]


class Program(NamedTuple):
    """A kernel, with the structure, shapes and types of its arguments. The first is its carry."""

    kernel: Callable[..., object]
    tree: PyTreeDef
    types: tuple[tuple[tuple[int, ...], np.dtype], ...]
    fenced: bool

    @property
    def name(self) -> str:
        return self.kernel.__name__

    def argument(self, kind: type[_Part]) -> _Part:
        """The first of that class, with the position of each array in place of the array."""
        positions = self.tree.unflatten(range(len(self.types)))
        parts = jax.tree.leaves(positions, lambda x: isinstance(x, kind))
        return next(x for x in parts if isinstance(x, kind))

    @property
    def samples(self) -> int:
        shape, _ = self.types[self.argument(State).stream]
        return math.prod(shape) // 2

    @property
    def state_bytes(self) -> int:
        """Of all its samples."""
        types = (self.types[x] for x in jax.tree.leaves(self.argument(State)))
        return sum(math.prod(shape) * dtype.itemsize for shape, dtype in types)

    def for_h100(self) -> Listing:
        return Listing(_lowered(self).compile().as_text() or "")


@lru_cache(maxsize=16)
def _lowered(program: Program) -> Lowered:
    kernel, tree, types, fenced = program
    with mock.patch.object(stepping, "run_slot", jax.named_call(stepping.run_slot, name=SCOPE)):
        return compiler.lowered(kernel, tree, types, h100(), "loop" if fenced else "none")


class _OnCard:
    """An array with one value throughout. It takes no memory until the host fetches it."""

    def __init__(self, like: jax.ShapeDtypeStruct, value: int) -> None:
        self.shape, self.dtype, self.value = like.shape, like.dtype, value

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.full(self.shape, self.value, self.dtype).astype(dtype or self.dtype, copy=False)


class StandIn:
    """Takes the place of an H100 while a public function runs, and notes what it is asked to run.

    Its programs work nothing out, so the function's result means nothing. They give zeros until one
    of the `kernels` has had the arrays, and from then on `SLOTS`, which ends the run. An array that
    goes to the card or comes from it costs a copy in the host's memory.
    """

    def __init__(self, kernels: set[str]) -> None:
        self.programs: dict[Program, None] = {}  # in the order of their first calls
        self._kernels, self._compiled = kernels, compiler._executable
        self._in_trial, self._in_programs = False, 0.0

    def host_seconds(self, run: Callable[[], object]) -> float:
        """Of the processor, on all threads, outside the programs and their compiling."""
        with self._in_place():
            self._in_programs, start = 0.0, time.process_time()
            run()
            return time.process_time() - start - self._in_programs

    @contextlib.contextmanager
    def _in_place(self) -> Iterator[None]:
        memory = {"bytes_limit": _MEMORY * 3 // 4}  # the share that JAX takes
        executable = mock.Mock(side_effect=self._executable, cache_info=self._compiled.cache_info)
        trial = partial(self._trial, simulation._pace_in_a_trial)
        with (
            devices.accelerator_path(devices.GPU),
            mock.patch.object(jax.Device, "memory_stats", lambda _: memory),
            mock.patch.object(compiler, "_executable", executable),
            mock.patch.object(simulation, "_pace_in_a_trial", trial),
            mock.patch.object(program_choice, "COMPILING", 0),  # the programs of a long run
        ):
            yield

    @contextlib.contextmanager
    def _untimed(self) -> Iterator[None]:
        start = time.process_time()
        yield
        self._in_programs += time.process_time() - start

    def _trial(self, trial: Callable[..., float], *arguments: object) -> float:
        """The trial of skipping decides which program follows it, so it really runs."""
        self._in_trial = True
        try:
            return trial(*arguments)
        finally:
            self._in_trial = False

    def _executable(self, *arguments: Any) -> Callable[..., object]:
        kernel, tree, types, _, fenced, *_ = arguments
        program = Program(kernel, tree, types, fenced)
        if not self._in_trial:
            self.programs[program] = None
        with self._untimed():
            # The host goes through every record of events, so those must be real too.
            if self._in_trial or program.name == "record_steps":
                return partial(self._run_on_cpu, self._compiled(*arguments))
            return partial(self._pretend, program, _lowered(program).out_info)

    def _run_on_cpu(self, executable: Callable[..., object], *arrays: object) -> object:
        with self._untimed():
            return jax.block_until_ready(executable(*arrays))

    def _pretend(self, program: Program, results: Any, *arrays: object) -> list[_OnCard]:
        on_card = [x if isinstance(x, _OnCard | jax.Array) else np.array(x) for x in arrays]
        has_run = any(x.value for x in on_card if isinstance(x, _OnCard))
        value = SLOTS if has_run or program.name in self._kernels else 0
        return [_OnCard(x, value) for x in results]
