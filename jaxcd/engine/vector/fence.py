"""The fence: an identity that makes XLA's CPU backend write an array to memory.

Left alone, that backend fuses hashes and small reductions into every gather or broadcast that
reads them. It then recomputes them per element, in a scalar loop, some ten times slower.
Results never depend on a fence, and on other backends it compiles to nothing.
"""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Literal

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxcd.custom_types import Tree

# "loop" works under anyone's jit. "barrier" is cheaper, but holds only if the compiler is told
# to keep barriers. "bare" is a CPU's code without fences. "none" is the code of an accelerator,
# which a CPU can run too.
FenceKind = Literal["loop", "barrier", "bare", "none"]
_kind: contextvars.ContextVar[FenceKind] = contextvars.ContextVar("fence", default="loop")


def _on_cpu(value: Array, kind: FenceKind) -> Array:
    if kind == "barrier":
        return lax.optimization_barrier(value)
    never = lax.optimization_barrier(jnp.zeros((), bool))
    return lax.while_loop(
        lambda carry: carry[0],
        lambda carry: (carry[0] & ~carry[0], jnp.zeros_like(value)),
        (never, value),
    )[1]


_fence = Primitive("fence")
_fence.def_impl(lambda value, kind: value)
_fence.def_abstract_eval(lambda value, kind: value)
batching.defvectorized(_fence)
ad.deflinear2(
    _fence, lambda cotangent, _, kind: [_fence.bind(ad.instantiate_zeros(cotangent), kind=kind)]
)
mlir.register_lowering(_fence, lambda _, value, kind: [value])
mlir.register_lowering(_fence, mlir.lower_fun(_on_cpu, multiple_results=False), platform="cpu")


def fence_kind() -> FenceKind:
    return _kind.get()


def fencing() -> bool:
    return _kind.get() in ("loop", "barrier")


def fence(tree: Tree) -> Tree:
    kind = _kind.get()
    return jax.tree.map(lambda x: _fence.bind(x, kind=kind), tree) if fencing() else tree


@contextlib.contextmanager
def fences(kind: FenceKind) -> Iterator[None]:
    """Trace with this kind of fence."""
    token = _kind.set(kind)
    try:
        yield
    finally:
        _kind.reset(token)
