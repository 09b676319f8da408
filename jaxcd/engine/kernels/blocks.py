"""The small kernels around a loop on an accelerator: its first state, and the sums over its blocks.

With them, no array with a value for each sample has to pass between the host and the device.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxcd.custom_types import Integers, Tree
from jaxcd.engine.kernels.stepping import Walk, start_walk
from jaxcd.engine.measures.measure_set import SlotReader
from jaxcd.engine.state import Engine
from jaxcd.engine.vector.arrays import broadcasting

_HALF = 16  # bits. The halves of 32-bit numbers can be summed over 2**15 blocks in 32 bits.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tally:
    """Words of 32 bits, with a first axis of blocks, and how those of several blocks combine."""

    words: ArrayLike
    kind: Literal["unsigned", "signed", "peak"] = field(metadata={"static": True})

    @property
    def dtype(self) -> type:
        return np.int32 if self.kind == "signed" else np.uint32

    def on_host(self) -> Integers:
        return np.asarray(self.words).view(self.dtype).astype(np.int64)


def axis(length: int) -> ArrayLike:
    """An empty array that gives a kernel a length, which must be known when it compiles."""
    return np.zeros((length, 0), np.int32)


def each_tally(function: Callable[[Tally], object], tallies: Any) -> Any:
    return jax.tree.map(function, tallies, is_leaf=lambda x: isinstance(x, Tally))


@broadcasting
def start_blocks(
    engine: Engine, reader: SlotReader, seeds: Array, firsts: Array, lanes: Array
) -> Walk:
    def start(seed: Array, first: Array) -> Walk:
        return start_walk(engine, reader, seed, first, len(lanes), jnp)

    return jax.vmap(start)(seeds, firsts)


def zero_blocks(block: Tree, blocks: Array) -> Tree:
    return jax.tree.map(lambda x: jnp.zeros((len(blocks), *x.shape), x.dtype), block)


def add_blocks(tallies: Any, pool: Array, pools: Array) -> Any:
    """Each result is [2, pools, ...]: the sums of the words' low halves, and of their high ones."""

    def halves(words: Array) -> Array:
        return jnp.stack([words & (2**_HALF - 1), words >> _HALF]).astype(jnp.int32)

    def add(tally: Tally) -> Array:
        words = lax.bitcast_convert_type(tally.words, tally.dtype)
        if tally.kind == "peak":
            return halves(jax.ops.segment_max(words, pool, len(pools)))
        return jnp.stack([jax.ops.segment_sum(x, pool, len(pools)) for x in halves(words)])

    return each_tally(add, tallies)


def joined_halves(halves: NDArray[np.int32]) -> Integers:
    return (halves[1].astype(np.int64) << _HALF) + halves[0]
