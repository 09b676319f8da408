"""Units of work: what an estimate asks for, the blocks that it is cut into, and their sums.

Sums over samples are exact. Whole numbers add up alike in any order, so no split shows in them.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcd.custom_types import Floats, Integers, Tree
from jaxcd.engine.kernels.blocks import (
    Tally,
    add_blocks,
    axis,
    each_tally,
    joined_halves,
    start_blocks,
    zero_blocks,
)
from jaxcd.engine.kernels.stepping import SCAN_LENGTH, Walk, start_walk
from jaxcd.engine.measures.measure_set import SlotReader
from jaxcd.engine.padding import Sizes, can_be_padded, padded_engine, padded_parameters
from jaxcd.engine.room import Room
from jaxcd.engine.running.compiler import compute
from jaxcd.engine.running.devices import Shape
from jaxcd.engine.state import Engine, Parameters
from jaxcd.engine.vector.random_streams import seed_words

Exact: TypeAlias = NDArray[np.int64]  # or of Python's own integers, where 64 bits are too few

_SAFE = 2**62

LEG_WORK = 2**25  # qubit-slots between looks at the clock, a fraction of a second on a CPU
WORTH_A_PROGRAM = 1e9  # qubit-slots that a further program must save, to repay its compiling


class Sums(NamedTuple):
    """What some samples gave. Each part is a tree of arrays, named for how two of them combine."""

    samples: int
    added: Any = ()
    highest: Any = ()
    listed: Any = ()  # a value for each sample

    def plus(self, later: "Sums") -> "Sums":
        if not self.samples:
            return later
        return Sums(
            self.samples + later.samples,
            jax.tree.map(_exact_sum, self.added, later.added),
            jax.tree.map(np.maximum, self.highest, later.highest),
            jax.tree.map(np.append, self.listed, later.listed),
        )


def size_of(values: Exact) -> int:
    return int(np.abs(values).max(initial=0))


def exact(values: Exact, bound: int) -> Exact:
    """As int64 if results up to `bound` fit one, else as Python's unbounded integers."""
    return values.astype(np.int64 if bound < _SAFE else object, copy=False)


def _exact_sum(a: Exact, b: Exact) -> Exact:
    bound = size_of(a) + size_of(b)
    return exact(a, bound) + exact(b, bound)


def by_group(values: Exact, first_sample: int, groups: int) -> Exact:
    """Sum the last axis, of samples, into groups: a sample's number modulo their count."""
    if values.shape[-1] > groups:
        values = exact(values, size_of(values) * values.shape[-1])
    sums = np.zeros((*values.shape[:-1], groups), values.dtype)
    for start in range(0, values.shape[-1], groups):
        part = values[..., start : start + groups]
        first = first_sample % groups
        unwrapped = min(part.shape[-1], groups - first)
        sums[..., first : first + unwrapped] += part[..., :unwrapped]
        sums[..., : part.shape[-1] - unwrapped] += part[..., unwrapped:]
    return sums


def group_sizes(first_sample: int, samples: int, groups: int) -> NDArray[np.int64]:
    return samples // groups + ((np.arange(groups) - first_sample) % groups < samples % groups)


def covariance(a: Exact, b: Exact, products: Exact, samples: int) -> Floats:
    """Of the means of two values, from their sums, with no cancellation."""
    bound = max(size_of(products) * samples, size_of(a) * size_of(b))
    spread = exact(products, bound) * samples - exact(a, bound) * exact(b, bound)
    return spread.astype(float) / (samples - 1) / samples**2


class Simulation(NamedTuple):
    engine: Engine
    parameters: Parameters
    reader: SlotReader
    seed: int
    pace: float  # the cost of a simulated slot, in slots that are run one by one
    room: Room | None = None  # if its caller has chosen the sizes of its program

    @property
    def cutoff(self) -> int:
        return int(np.max(self.parameters.cutoff))

    @property
    def takes_padding(self) -> bool:
        """Whether the runner may choose its sizes. A user's measure is known by its trace."""
        return not self.room and not self.reader.custom and can_be_padded(self.engine)

    def work(self, samples: int, slots: int) -> float:
        """The runner's padding does not count, since no decision may depend on it."""
        qubits = self.engine.layout.qubits if self.room else int(self.engine.own.qubits)
        return samples * slots * self.pace * qubits


def padded(simulation: Simulation, sizes: Sizes) -> Simulation:
    """Its parameters keep the model's sizes until a batch starts."""
    engine = padded_engine(simulation.engine, sizes)
    return simulation._replace(engine=engine, reader=simulation.reader.padded(sizes.nodes))


class Recipe(Protocol):
    """What to record of each sample."""

    @property
    def length(self) -> int:
        """The number of slots that a sample runs for."""

    @property
    def mixes_points(self) -> bool:
        """Whether one batch may hold the blocks of several requests."""

    @property
    def takes_padding(self) -> bool:
        """Whether it gives the same sums on a padded engine."""

    def words(self, simulation: Simulation) -> int:
        """The memory that a sample needs beside its state, in words of 32 bits."""

    def blank(self, simulation: Simulation) -> Sums:
        """The sums of no samples. Only the structure of their trees counts."""

    def run(self, batch: "Batch") -> list[Sums]:
        """The sums of each request of a batch."""


class Request(NamedTuple):
    simulation: Simulation
    recipe: Recipe
    first_sample: int
    samples: int

    @property
    def work(self) -> float:
        return self.simulation.work(self.samples, self.recipe.length)


def stacked(trees: list[Tree]) -> Tree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


class Stopped(Exception):
    """The run was interrupted, so a worker dropped its task."""


class _Loader(Protocol):
    def __call__(self, requests: list[Request], shape: Shape, start: Tree) -> Tree:
        """The carry that was saved midway, or else `start`."""


@dataclass
class Watch:
    """A worker's line to the run: for stopping, progress, and saving a long block midway."""

    stop: threading.Event | None = None
    advance: Callable[[float], None] = lambda work: None
    # The carry of a batch is None once it has ended.
    save: Callable[[list[Request], Shape, object], None] = lambda requests, shape, carry: None
    load: _Loader = lambda requests, shape, start: start

    def check(self) -> None:
        if self.stop is not None and self.stop.is_set():
            raise Stopped


class Blocks(NamedTuple):
    """A value for each block. Those that only fill the batch repeat the last, with no samples."""

    request: Integers  # its position in the batch
    first_sample: Integers
    samples: Integers


@dataclass
class Batch:
    """Requests that share a program, and together fill no more than the blocks of `shape`.

    On a CPU that is one block, and NumPy does the work around the kernel, since it needs no
    compiling. On an accelerator that work runs on the device.
    """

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

    def own_tables(self) -> tuple[Engine, SlotReader] | None:
        """The engine and the reader of each block, unless those of the first serve for all."""
        if not self.shape.mixes_engines:
            return None
        return self.by_block([(x.engine, x.reader) for x, *_ in self.requests])

    def start(self) -> tuple[Walk, Parameters]:
        """Empty networks, and the parameters of each block."""
        simulations = [x.simulation for x in self.requests]
        engine, _, reader, *_ = simulations[0]
        parameters = self.by_block([padded_parameters(x.parameters, x.engine) for x in simulations])
        seeds = self.by_block([seed_words(x.seed) for x in simulations])
        firsts, lanes = self.blocks.first_sample.astype(np.uint32), self.shape.lanes
        if self.shape.for_cpu:
            return stacked([start_walk(engine, reader, seeds[0], firsts[0], lanes)]), parameters
        like = start_walk(engine, reader, 0, 0, 1)
        arguments = engine, reader, seeds, firsts, axis(lanes)
        return compute(start_blocks, self.device, like, *arguments), parameters

    def zeros(self, block: Tree) -> Tree:
        """Shaped for each block as the arrays of `block`. A call of a kernel may use them up."""
        if self.shape.for_cpu:
            return jax.tree.map(lambda x: np.zeros((1, *x.shape), x.dtype), block)
        return compute(zero_blocks, self.device, block, block, axis(self.shape.blocks))

    def add_up(self, tallies: Any, pool: Integers) -> Any:
        """In place of each `Tally` of a tree, the blocks of each pool combined, in 64 bits.

        `pool` numbers the pool of each block from 0 on. A block with no samples is in none.
        """
        if self.shape.for_cpu:
            return each_tally(Tally.on_host, tallies)
        is_used = self.blocks.samples > 0
        pools = int(pool[is_used].max()) + 1
        room = 2 ** max(1, (pools - 1).bit_length())  # so that few sizes are compiled
        arguments = tallies, np.where(is_used, pool, room).astype(np.int32), axis(room)
        like = each_tally(lambda _: 0, tallies)
        halves = jax.device_get(compute(add_blocks, self.device, like, *arguments))
        return jax.tree.map(lambda x: joined_halves(x[:, :pools]), halves)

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
