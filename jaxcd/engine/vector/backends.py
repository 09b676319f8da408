"""Where a CPU and an accelerator need different code for the same result.

A CPU gains by leaving a loop early. An accelerator must stop and ask the host at every turn of a
loop whose length the compiler does not know, so there all loops within a slot have a fixed length.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcd.custom_types import Tree
from jaxcd.engine.vector.fence import fence_kind

_TURNS_AT_ONCE = 10  # within them, an accelerator fuses the launches and copies nothing


def by_backend(cpu: Callable[[], Tree], accelerator: Callable[[], Tree]) -> Tree:
    """The result of the one that suits the device. The program holds nothing of the other."""
    if fence_kind() == "loop":  # under a user's jit, the device is known only after tracing
        return lax.platform_dependent(cpu=cpu, default=accelerator)
    return accelerator() if fence_kind() == "none" else cpu()


def computed_once(tree: Tree) -> Tree:
    """An identity that makes an accelerator write these arrays to memory, as a fence does a CPU.

    Left alone, its compiler works them out anew in each launch that needs them, and so reads all
    their inputs again. It must also copy a state whose old values are read that late.
    """
    return by_backend(cpu=lambda: tree, accelerator=lambda: lax.optimization_barrier(tree))


def repeat(times: ArrayLike, most: int, body: Callable[[Array], Array], start: Array) -> Array:
    """Apply `body` a traced number of `times`, which is at `most` so many."""
    return by_backend(
        cpu=lambda: lax.fori_loop(0, times, lambda _, x: body(x), start),
        accelerator=lambda: _fixed(most, lambda i, x: jnp.where(i < times, body(x), x), start),
    )


def repeat_while(
    needed: Callable[[Tree], Array], most: int, body: Callable[[Tree], Tree], start: Tree
) -> Tree:
    """Apply `body` while it is `needed`, which is at `most` so many times.

    An accelerator takes them all, so a needless one must do no harm.
    """
    return by_backend(
        cpu=lambda: lax.while_loop(needed, body, start),
        accelerator=lambda: _fixed(most, lambda _, x: body(x), start),
    )


def _fixed(turns: int, body: Callable[[Array, Tree], Tree], start: Tree) -> Tree:
    return lax.fori_loop(0, turns, body, start, unroll=_TURNS_AT_ONCE)
