"""Compiling each kernel once, tuned for the backend. Different programs compile side by side."""

import contextlib
import contextvars
import threading
import time
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial, wraps
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from jaxcd.custom_types import Tree
from jaxcd.engine.running.devices import is_accelerator
from jaxcd.engine.running.program_cache import kept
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
# Each holds about 13 MB and 550 memory mappings, of which Linux allows a process 65,530.
PROGRAMS_IN_MEMORY = 32
_MOST_AT_ONCE = 4  # each takes several hundred MB while it compiles


class _Stopwatch:
    """It runs while any thread is inside it."""

    def __init__(self) -> None:
        self._lock, self._inside, self._since, self._seconds = threading.Lock(), 0, 0.0, 0.0

    def is_set(self) -> bool:
        return self._inside > 0

    @property
    def seconds(self) -> float:
        with self._lock:
            return self._seconds + (time.monotonic() - self._since if self._inside else 0)

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._since = time.monotonic()
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._seconds += time.monotonic() - self._since


class _Ready(Exception):
    """The program is there, and was not to be run."""


compiling = _Stopwatch()  # while this process traces or compiles a kernel
_waiting = _Stopwatch()
_turns, _finding_lock = threading.Semaphore(_MOST_AT_ONCE), threading.Lock()
_is_ahead = contextvars.ContextVar("compiling ahead", default=False)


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
        return "none" if is_accelerator(device) else "bare"
    return "barrier" if device.platform == "cpu" and _takes_cpu_options() else "loop"


def lowered(
    kernel: _Kernel, tree: PyTreeDef, types: _Types, device: jax.Device, kind: FenceKind
) -> Lowered:
    """Without fences, as on an accelerator, the result takes the memory of the first argument."""
    here = jax.sharding.make_single_device_sharding(device)
    shapes = [jax.ShapeDtypeStruct(*each, sharding=here) for each in types]

    def flat_kernel(*leaves: jax.Array) -> list[jax.Array]:
        with fences(kind):
            return jax.tree.leaves(kernel(*tree.unflatten(leaves)))

    donated = range(tree.children()[0].num_leaves) if kind == "none" else ()
    options = _CPU_OPTIONS if kind == "barrier" else None
    return jax.jit(flat_kernel, donate_argnums=donated, compiler_options=options).lower(*shapes)


def _compile(
    kernel: _Kernel, tree: PyTreeDef, types: _Types, device: jax.Device, fenced: bool
) -> Compiled:
    def compiled(kind: FenceKind) -> Compiled:
        return lowered(kernel, tree, types, device, kind).compile()

    with _turns, compiling:
        try:
            return compiled(_fence_kind(device, fenced))
        except jax.errors.JaxRuntimeError as error:
            if "opt-barrier" not in str(error):
                raise
            return compiled("loop")  # a later XLA may refuse barriers under another pass


def seconds_compiling() -> float:
    """The time for which this process has had work waiting for a program."""
    return _waiting.seconds


def programs_made() -> int:
    """Those that this process has compiled or read from disk."""
    return _executable.cache_info().misses


@contextlib.contextmanager
def only_compiling() -> Iterator[None]:
    """The code inside ends at its first call of a kernel with a carry, once that is ready."""
    token = _is_ahead.set(True)
    try:
        with contextlib.suppress(_Ready):
            yield
    finally:
        _is_ahead.reset(token)


def program_key(kernel: _Kernel, tree: PyTreeDef, types: _Types, fenced: bool) -> str:
    """Names a program on disk, by its kernel and the whole structure of its arguments."""
    return identity(kernel, tree, types, fenced)


@lru_cache(maxsize=PROGRAMS_IN_MEMORY)
def _executable(
    kernel: _Kernel,
    tree: PyTreeDef,
    types: _Types,
    device: jax.Device,
    fenced: bool,
    storable: bool,
    as_accelerator: bool,
) -> Compiled:
    """A CPU compiles other code `as_accelerator`, so that counts in both caches."""
    compile_it = partial(_compile, kernel, tree, types, device, fenced)
    if not storable:
        return compile_it()
    return kept(
        identity(program_key(kernel, tree, types, fenced), as_accelerator), device, compile_it
    )


@lru_cache(maxsize=PROGRAMS_IN_MEMORY)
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

    The `carry` given here only shows the structure. Unless it is `fenced`, a call uses up the
    carry's arrays that are on the device.

    It is compiled even under `jax_disable_jit`: op by op, the smallest run would take hours.
    """
    constants = engine, *fixed
    if device.platform != "cpu" or engine.layout.order.devices() != {device}:
        constants = jax.device_put(constants, device)
    carry_tree = jax.tree.structure(carry)

    def call(carry: Carry, *varying: object) -> Carry:
        arguments = carry, *constants, *varying
        leaves = _run(kernel, arguments, device, fenced, engine.policy.storable)
        return jax.tree.unflatten(carry_tree, leaves)

    return call


def compute(kernel: Callable[..., Tree], device: jax.Device, like: object, *arguments: Any) -> Tree:
    """One call of a small kernel that has no carry. Its result has the structure of `like`."""
    engines = [x for x in arguments if isinstance(x, Engine)]
    storable = all(x.policy.storable for x in engines)
    leaves = _run(_without_carry(kernel), (None, *arguments), device, False, storable)
    return jax.tree.unflatten(jax.tree.structure(like), leaves)


@cache
def _without_carry(kernel: _Kernel) -> _Kernel:
    return wraps(kernel)(lambda _, *arguments: kernel(*arguments))


def _run(
    kernel: _Kernel, arguments: tuple[object, ...], device: jax.Device, fenced: bool, storable: bool
) -> list[jax.Array]:
    leaves, tree = jax.tree.flatten(arguments)
    types = tuple((x.shape, x.dtype) for x in leaves)
    program = kernel, tree, types, device, fenced, storable, is_accelerator(device)
    with _finding_lock:
        lock = _lock_of(*program)
    timed = contextlib.nullcontext() if _is_ahead.get() else _waiting
    with jax.disable_jit(False):
        with timed, lock, jax.default_device(device):
            executable = _executable(*program)
        if _is_ahead.get() and arguments[0] is not None:
            raise _Ready
        return executable(*leaves)
