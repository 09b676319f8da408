"""The programs that jaxcd's public functions run on a GPU, compiled for an H100 that is not there.

XLA needs only a description of the card, and three packages that `scripts/environment` installs.
"""

import contextlib
import importlib.util
import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies
from jax.tree_util import PyTreeDef

from benchmarks.launches import SCOPE, Listing
from jaxcd.engine.kernels import stepping
from jaxcd.engine.running import compiler, devices
from jaxcd.engine.state import State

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

    def _arguments(self) -> Any:
        return self.tree.unflatten([jax.ShapeDtypeStruct(*each) for each in self.types])

    @property
    def state(self) -> State | None:
        """The shapes of the state in its carry."""
        parts = jax.tree.leaves(self._arguments()[0], lambda x: isinstance(x, State))
        return next((x for x in parts if isinstance(x, State)), None)

    @property
    def samples(self) -> int:
        assert self.state is not None
        return self.state.stream.size // 2

    @property
    def state_bytes(self) -> int:
        """Of all its samples."""
        return sum(math.prod(x.shape) * x.dtype.itemsize for x in jax.tree.leaves(self.state))

    def for_h100(self) -> Listing:
        kind: Any = "loop" if self.fenced else "none"
        marked = jax.named_call(stepping.run_slot, name=SCOPE)
        with mock.patch.object(stepping, "run_slot", marked):
            lowered = compiler.lowered(self.kernel, self.tree, self.types, h100(), kind)
        return Listing(lowered.compile().as_text() or "")


@contextlib.contextmanager
def as_on_h100(executable: Callable[[Program], Callable[..., object]]) -> Iterator[None]:
    """A run takes the accelerator's path with an H100's memory, and has `executable` compile."""

    def intercept(*arguments: Any) -> object:
        kernel, tree, types, _, fenced, *_ = arguments
        return executable(Program(kernel, tree, types, fenced))

    intercept.cache_info = compiler._executable.cache_info  # type: ignore[attr-defined]
    memory = {"bytes_limit": _MEMORY * 3 // 4}  # the share that JAX takes
    with (
        devices.accelerator_path(),
        mock.patch.object(jax.Device, "memory_stats", lambda _: memory),
        mock.patch.object(compiler, "_executable", intercept),
    ):
        yield


class _Found(Exception):
    pass


def first_program(name: str, run: Callable[[], object]) -> Program:
    """The first of that name that `run` asks for. Those before it run on the CPU."""
    real = compiler._executable

    def executable(program: Program) -> Callable[..., object]:
        if program.name == name and (program.samples > 512 or name != "average_blocks"):
            raise _Found(program)
        return real(*program[:3], jax.devices()[0], program.fenced, True)

    try:
        with as_on_h100(executable):
            run()
    except _Found as found:
        return found.args[0]
    raise LookupError(f"the run did not call {name}")
