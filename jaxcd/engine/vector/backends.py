"""Where a CPU and an accelerator need different loops for the same result.

A CPU gains by leaving a loop early. An accelerator must stop and ask the host at every turn of a
loop whose length the compiler does not know, so there all loops within a slot have a fixed length.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxcd.engine.vector.arrays import Carry, Result, Staged
from jaxcd.engine.vector.fence import fence_kind


def by_backend(cpu: Callable[[], Result], accelerator: Callable[[], Result]) -> Result:
    """The result of the one that suits the device. The program holds nothing of the other."""
    if fence_kind() == "loop":  # under a user's jit, the device is known only after tracing
        return lax.platform_dependent(cpu=cpu, default=accelerator)
    return accelerator() if fence_kind() == "none" else cpu()


def repeat(times: Staged, most: int, body: Callable[[Array], Array], start: Array) -> Array:
    """Apply `body` a traced number of `times`, which is at `most` so many."""
    return by_backend(
        cpu=lambda: lax.fori_loop(0, times, lambda _, x: body(x), start),
        accelerator=lambda: lax.fori_loop(
            0, most, lambda done, x: jnp.where(done < times, body(x), x), start
        ),
    )


def repeat_while(
    needed: Callable[[Carry], Array],
    most: int,
    body: Callable[[Carry], Carry],
    carry: Carry,
    unroll: int = 1,
) -> Carry:
    """Repeat `body` while it is `needed`, which is at `most` so many times.

    An accelerator takes them all, `unroll` in one turn. So a needless one must do no harm.
    """
    return by_backend(
        cpu=lambda: lax.while_loop(needed, body, carry),
        accelerator=lambda: lax.fori_loop(0, most, lambda _, x: body(x), carry, unroll=unroll),
    )
