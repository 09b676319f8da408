"""The samples that advance together in one call of a kernel, from their first state to their sums.

On a CPU a batch is one block, and NumPy does the work around the kernel, since it needs no
compiling. On an accelerator it is hundreds of blocks. That work then runs on the device, and the
host sees only what the blocks add up to.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcd.custom_types import Integers, Tree
from jaxcd.engine.kernels.stepping import SCAN_LENGTH, Walk, start_walk
from jaxcd.engine.measures.measure_set import SlotReader
from jaxcd.engine.padding import padded_parameters
from jaxcd.engine.running.compiler import compute
from jaxcd.engine.running.devices import Shape
from jaxcd.engine.running.work import LEG_WORK, Request, Watch, stacked
from jaxcd.engine.state import Engine, Parameters
from jaxcd.engine.vector.arrays import broadcasting
from jaxcd.engine.vector.random_streams import seed_words

_HALF = 16  # bits. The halves of 32-bit numbers can be summed over 2**15 blocks in 32 bits.


class Blocks(NamedTuple):
    """A value for each block. Those that only fill the batch repeat the last, with no samples."""

    request: Integers  # its position in the batch
    first_sample: Integers
    samples: Integers


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tally:
    """Words of 32 bits, with a first axis of blocks, and how those of several blocks combine."""

    words: ArrayLike
    kind: Literal["unsigned", "signed", "peak"] = field(metadata={"static": True})


@dataclass
class Batch:
    """Requests that share an engine, and together fill no more than the blocks of `shape`."""

    requests: list[Request]
    shape: Shape
    device: jax.Device
    watch: Watch

    @cached_property
    def blocks(self) -> Blocks:
        lanes = self.shape.lanes
        firsts = [
            np.arange(x.first_sample, x.first_sample + x.samples, lanes) for x in self.requests
        ]
        request = np.repeat(np.arange(len(firsts)), list(map(len, firsts)))
        ends = np.array([x.first_sample + x.samples for x in self.requests])[request]
        first_sample, numbers = np.concatenate(firsts), np.arange(self.shape.blocks)
        samples, own = np.minimum(ends - first_sample, lanes), np.minimum(numbers, len(request) - 1)
        return Blocks(request[own], first_sample[own], np.where(own == numbers, samples[own], 0))

    def by_block(self, by_request: list[Tree]) -> Tree:
        """From a tree for each request to one whose arrays have a first axis of blocks."""
        return jax.tree.map(lambda x: x[self.blocks.request], stacked(by_request))

    def start(self) -> tuple[Walk, Parameters]:
        """Empty networks, and the parameters of each block."""
        simulations = [x.simulation for x in self.requests]
        engine, _, reader, *_ = simulations[0]
        parameters = self.by_block([padded_parameters(x.parameters, engine) for x in simulations])
        seeds = self.by_block([seed_words(x.seed) for x in simulations])
        firsts, lanes = self.blocks.first_sample.astype(np.uint32), self.shape.lanes
        if self.shape.fenced:
            return stacked([start_walk(engine, reader, seeds[0], firsts[0], lanes)]), parameters
        like = start_walk(engine, reader, 0, 0, 1)
        arguments = engine, reader, seeds, firsts, _axis(lanes)
        return compute(start_blocks, self.device, like, *arguments), parameters

    def zeros(self, block: Tree) -> Tree:
        """Shaped for each block as the arrays of `block`. A call of a kernel may use them up."""
        if self.shape.fenced:
            return jax.tree.map(lambda x: np.zeros((1, *x.shape), x.dtype), block)
        return compute(zero_blocks, self.device, block, block, _axis(self.shape.blocks))

    def add_up(self, tallies: Any, pool: Integers) -> Any:
        """In place of each `Tally` of a tree, the blocks of each pool combined, in 64 bits.

        `pool` numbers the pool of each block from 0 on. A block with no samples is in none.
        """
        if self.shape.fenced:
            return _each_tally(_on_host, tallies)
        is_used = self.blocks.samples > 0
        pools = int(pool[is_used].max()) + 1
        room = 2 ** max(1, (pools - 1).bit_length())  # so that few sizes are compiled
        arguments = tallies, np.where(is_used, pool, room).astype(np.int32), _axis(room)
        like = _each_tally(lambda _: 0, tallies)
        halves = jax.device_get(compute(add_blocks, self.device, like, *arguments))
        return jax.tree.map(
            lambda x: (x[1, :pools].astype(np.int64) << _HALF) + x[0, :pools], halves
        )

    def scans_per_leg(self) -> int:
        qubits = self.requests[0].simulation.engine.layout.qubits
        scan = qubits * self.shape.lanes * self.shape.blocks * SCAN_LENGTH
        # Each call pays for fresh memory, which a few scans make up for.
        return max(int(LEG_WORK * self.shape.speed // scan), 4 if qubits <= 500_000 else 1)

    def legs(
        self, carry: Tree, advance: Callable[[Tree], Tree], share_done: Callable[[Tree], float]
    ) -> Tree:
        """Call `advance(carry)` until the share done is 1, resuming if it can."""
        carry = self.watch.load(self.requests, self.shape, carry)
        work, done = sum(request.work for request in self.requests), share_done(carry)
        self.watch.advance(done * work)
        while done < 1:
            self.watch.check()
            carry = advance(carry)
            before, done = done, min(1, share_done(carry))
            self.watch.advance((done - before) * work)
            self.watch.save(self.requests, self.shape, carry if done < 1 else None)
        return carry


def _axis(length: int) -> ArrayLike:
    """An empty array that gives a kernel a length, which must be known when it compiles."""
    return np.zeros((length, 0), np.int32)


def _each_tally(function: Callable[[Tally], object], tallies: Any) -> Any:
    return jax.tree.map(function, tallies, is_leaf=lambda x: isinstance(x, Tally))


def _on_host(tally: Tally) -> Integers:
    kind = np.int32 if tally.kind == "signed" else np.uint32
    return np.asarray(tally.words).view(kind).astype(np.int64)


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
        kind = jnp.int32 if tally.kind == "signed" else jnp.uint32
        words = lax.bitcast_convert_type(tally.words, kind)
        if tally.kind == "peak":
            return halves(jax.ops.segment_max(words, pool, len(pools)))
        return jnp.stack([jax.ops.segment_sum(x, pool, len(pools)) for x in halves(words)])

    return _each_tally(add, tallies)
