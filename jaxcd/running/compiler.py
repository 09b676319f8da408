"""Compiling kernels once, tuned for the backend, and keeping them between processes."""

import contextlib
import hashlib
import os
import re
import threading
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from jax import export, lax

import jaxcd
from jaxcd.lanes.fence import FenceKind, fences
from jaxcd.rules.structure import Engine
from jaxcd.running.cache_repair import repair_on_complaint

Carry = TypeVar("Carry")

# Barriers stay, to serve as fences. Each call keeps to one core, since whole blocks in parallel
# scale better than split loops. Vectors are as wide as the processor has them.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
}
_compiling = threading.Lock()
_trace_cache: Path | None = None


def keep_compiled_in(folder: Path) -> None:
    """Keep traced and compiled kernels on disk.

    This sets JAX's process-wide cache, and takes over JAX's warnings about it.
    """
    global _trace_cache
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    if not os.access(folder, os.W_OK):
        return
    _trace_cache = folder
    if not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(folder))
        # Any threshold would make what is kept depend on how busy the machine is.
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if jax.config.jax_compilation_cache_dir == str(folder):  # type: ignore[attr-defined]
        repair_on_complaint(folder)


@cache
def _takes_cpu_options() -> bool:
    """The options are XLA's internals, so a later version may ignore or refuse them."""
    probe = jax.jit(lambda x: lax.optimization_barrier(x + 1) * 2, compiler_options=_CPU_OPTIONS)
    try:
        return "opt-barrier" in (probe.lower(np.ones(2, np.int32)).compile().as_text() or "")
    except jax.errors.JaxRuntimeError:
        return False


@cache
def _source_digest() -> str:
    files = sorted(Path(jaxcd.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _traced_before(function: Any, shapes: Any, identity: str, folder: Path, device: Any) -> Any:
    """JAX's own cache saves compiling but not tracing, which would outlast a small run."""
    versions = jax.__version__, jax.enable_x64.value, device.platform, _source_digest()
    digest = hashlib.sha256(re.sub("0x[0-9a-f]+", "", f"{identity}{versions}").encode())
    path = folder / f"{digest.hexdigest()}.traced"
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return export.deserialize(bytearray(stored[32:])).call
    platforms = ["cpu"] if device.platform == "cpu" else None  # else the default accelerator
    data = export.export(jax.jit(function), platforms=platforms)(*shapes).serialize()
    with contextlib.suppress(OSError):
        path.write_bytes(hashlib.sha256(data).digest() + data)
    return export.deserialize(data).call


@lru_cache(maxsize=64)
def _executable(
    kernel: Callable[..., Any], tree: Any, types: Any, device: Any, fenced: bool, storable: bool
) -> Any:
    tuned = fenced and device.platform == "cpu" and _takes_cpu_options()
    kind: FenceKind = "barrier" if tuned else "loop" if fenced else "none"

    def flat_kernel(*leaves: Any) -> list[Any]:
        with fences(kind):
            return jax.tree.leaves(kernel(*tree.unflatten(leaves)))

    function: Any = flat_kernel
    if _trace_cache and storable:
        identity = f"{kernel.__module__}.{kernel.__name__}{tree}{types}{kind}"
        function = _traced_before(
            function, [jax.ShapeDtypeStruct(*x) for x in types], identity, _trace_cache, device
        )
    here = jax.sharding.make_single_device_sharding(device)
    shapes = [jax.ShapeDtypeStruct(*each, sharding=here) for each in types]
    return (
        jax.jit(function, compiler_options=_CPU_OPTIONS if tuned else None).lower(*shapes).compile()
    )


def bind(
    kernel: Callable[..., Carry],
    device: Any,
    fenced: bool,
    carry: Carry,
    engine: Engine,
    *fixed: Any,
) -> Callable[..., Carry]:
    """`kernel(carry, engine, *fixed, *varying) -> carry` as a function of `carry, *varying`.

    It is compiled even under `jax_disable_jit`: op by op, the smallest run would take hours.
    """
    constants = engine, *fixed
    if device.platform != "cpu" or engine.layout.order.devices() != {device}:
        constants = jax.device_put(constants, device)
    carry_tree = jax.tree.structure(carry)

    def call(carry: Carry, *varying: Any) -> Carry:
        leaves, tree = jax.tree.flatten((carry, *constants, *varying))
        types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        storable = engine.policy.storable
        with jax.disable_jit(False):
            with _compiling, jax.default_device(device):
                run = _executable(kernel, tree, types, device, fenced, storable)
            return jax.tree.unflatten(carry_tree, run(*leaves))

    return call
