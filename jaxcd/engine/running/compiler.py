"""Compiling each kernel once, tuned for the backend.

Programs are also kept on disk, so that a repeated run neither traces nor compiles its kernels.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import re
import tempfile
import threading
import time
from collections.abc import Callable
from functools import cache, lru_cache, partial
from pathlib import Path

import jax
import jaxlib
import numpy as np
from jax import lax
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled
from jax.tree_util import PyTreeDef

from jaxcd.engine.state import Engine
from jaxcd.engine.vector.arrays import Carry
from jaxcd.engine.vector.fence import FenceKind, fences
from jaxcd.identity import identity

_Kernel = Callable[..., object]
_Types = tuple[tuple[tuple[int, ...], np.dtype], ...]  # the shape and type of each array

_DISABLED_PASSES = (
    "cse_barrier_expander",  # barriers stay, to serve as fences
    "small-while-loop-hoisting",  # it makes a tiny loop into one function, which takes no barrier
    "cpu-parallel-task-assigner",  # whole blocks in parallel scale better than split loops
)
# Vectors are as wide as the processor has them. An order that needs little memory stays in the
# caches.
_CPU_OPTIONS: dict[str, str | int] = {
    "xla_disable_hlo_passes": ",".join(_DISABLED_PASSES),
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
_one_at_a_time, _finding_lock = threading.Lock(), threading.Lock()
compiling = threading.Event()  # set while this process traces or compiles a kernel
_compile_times: list[float] = []

_folder: Path | None = None


@cache
def _takes_cpu_options() -> bool:
    """The options are XLA's internals, so a later version may ignore or refuse them."""
    probe = jax.jit(lambda x: lax.optimization_barrier(x + 1) * 2, compiler_options=_CPU_OPTIONS)
    try:
        return "opt-barrier" in (probe.lower(np.ones(2, np.int32)).compile().as_text() or "")
    except jax.errors.JaxRuntimeError:
        return False


def _fence_kind(device: jax.Device, fenced: bool) -> FenceKind:
    if not fenced:
        return "none"
    return "barrier" if device.platform == "cpu" and _takes_cpu_options() else "loop"


def _compile(
    kernel: _Kernel, tree: PyTreeDef, types: _Types, device: jax.Device, fenced: bool
) -> Compiled:
    kind = _fence_kind(device, fenced)
    here = jax.sharding.make_single_device_sharding(device)
    shapes = [jax.ShapeDtypeStruct(*each, sharding=here) for each in types]

    def compiled(kind: FenceKind) -> Compiled:
        def flat_kernel(*leaves: jax.Array) -> list[jax.Array]:
            with fences(kind):
                return jax.tree.leaves(kernel(*tree.unflatten(leaves)))

        options = _CPU_OPTIONS if kind == "barrier" else None
        return jax.jit(flat_kernel, compiler_options=options).lower(*shapes).compile()

    compiling.set()
    start = time.monotonic()
    try:
        return compiled(kind)
    except jax.errors.JaxRuntimeError as error:
        if "opt-barrier" not in str(error):
            raise
        return compiled("loop")  # a later XLA may refuse barriers under another pass
    finally:
        compiling.clear()
        _compile_times.append(time.monotonic() - start)


def seconds_compiling() -> float:
    return sum(_compile_times)


def program_key(kernel: _Kernel, tree: PyTreeDef, types: _Types, fenced: bool) -> str:
    """Names a program on disk, by its kernel and the whole structure of its arguments."""
    return identity(kernel, tree, types, fenced)


@lru_cache(maxsize=64)
def _executable(
    kernel: _Kernel,
    tree: PyTreeDef,
    types: _Types,
    device: jax.Device,
    fenced: bool,
    storable: bool,
) -> Compiled:
    compile_it = partial(_compile, kernel, tree, types, device, fenced)
    with _one_at_a_time:
        if not storable:
            return compile_it()
        return kept(program_key(kernel, tree, types, fenced), device, compile_it)


@lru_cache(maxsize=64)
def _lock_of(*program: object) -> threading.Lock:
    """Threads that want the same program wait for one to compile it. Others run on."""
    return threading.Lock()


def bind(
    kernel: Callable[..., Carry],
    device: jax.Device,
    fenced: bool,
    carry: object,
    engine: Engine,
    *fixed: object,
) -> Callable[..., Carry]:
    """`kernel(carry, engine, *fixed, *varying) -> carry` as a function of `carry, *varying`.

    The `carry` given here only shows the structure.

    It is compiled even under `jax_disable_jit`: op by op, the smallest run would take hours.
    """
    constants = engine, *fixed
    if device.platform != "cpu" or engine.layout.order.devices() != {device}:
        constants = jax.device_put(constants, device)
    carry_tree = jax.tree.structure(carry)

    def call(carry: Carry, *varying: object) -> Carry:
        leaves, tree = jax.tree.flatten((carry, *constants, *varying))
        types = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        program = kernel, tree, types, device, fenced, engine.policy.storable
        with _finding_lock:
            lock = _lock_of(*program)
        with jax.disable_jit(False):
            with lock, jax.default_device(device):
                run = _executable(*program)
            return jax.tree.unflatten(carry_tree, run(*leaves))

    return call


def keep_compiled_in(folder: Path) -> None:
    """Unless JAX's own cache is on: a program that came out of it is stored without its code."""
    global _folder
    if not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        _folder = folder


@cache
def _surroundings() -> str:
    """What a program depends on besides its kernel. A home folder may serve many machines."""
    source = b"".join(map(Path.read_bytes, sorted(Path(__file__).parents[2].rglob("*.py"))))
    processor: str | list[str] = platform.node()
    with contextlib.suppress(OSError):
        described = Path("/proc/cpuinfo").read_text()
        processor = re.findall(r"^(?:flags|Features)\s*:.*", described, re.M)[:1] or processor
    versions = jax.__version__, jaxlib.__version__, platform.machine()
    return f"{hashlib.sha256(source).hexdigest()}{versions}{processor}"


def _checksum(path: Path, data: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + data).digest()


def _read(path: Path) -> bytes:
    """Loading a program runs it, so it must be a file that only this user can have written."""
    with path.open("rb") as file:
        status = os.fstat(file.fileno())
        if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
            raise PermissionError(path)
        checksum, data = file.read(32), file.read()
    if checksum != _checksum(path, data):
        raise OSError(f"{path} is damaged")
    return data


def _write(path: Path, data: bytes) -> None:
    with tempfile.TemporaryDirectory(dir=path.parent) as private:
        whole = Path(private, path.name)
        whole.touch(0o600)
        whole.write_bytes(_checksum(path, data) + data)
        whole.replace(path)


def kept(identity: str, device: jax.Device, compile_it: Callable[[], Compiled]) -> Compiled:
    """The program of this identity from disk; or, whatever is wrong there, a new one."""
    if _folder is None:
        return compile_it()
    where = device.id, device.device_kind, device.client.platform_version
    settings = sorted(jax.config.values.items()), os.getenv("XLA_FLAGS")
    name = identity + re.sub("0x[0-9a-f]+", "", str(settings)) + f"{where}{_surroundings()}"
    path = _folder / f"{hashlib.sha256(name.encode()).hexdigest()}.program"
    with contextlib.suppress(Exception):
        code, inputs, outputs = pickle.loads(_read(path))
        return deserialize_and_load(code, inputs, outputs, device.client, [device])
    program = compile_it()
    with contextlib.suppress(Exception):
        _write(path, pickle.dumps(serialize(program)))
    return program
