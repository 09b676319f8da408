"""Units of work: what an estimate asks for, the blocks that it is cut into, and their sums.

Sums over samples are exact. Whole numbers add up alike in any order, so no split shows in them.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcd.custom_types import Floats, Tree
from jaxcd.engine.kernels.stepping import SCAN_LENGTH, Walk, start_walk
from jaxcd.engine.measures.measure_set import SlotReader
from jaxcd.engine.padding import Sizes, can_be_padded, padded_engine, padded_parameters
from jaxcd.engine.room import Room
from jaxcd.engine.running.devices import Shape
from jaxcd.engine.state import Engine, Parameters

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


def by_group(values: NDArray[np.int64], first_sample: int, groups: int) -> NDArray[np.int64]:
    """Sum the last axis, of samples, into groups: a sample's number modulo their count."""
    sums = np.zeros((*values.shape[:-1], groups), np.int64)
    for start in range(0, values.shape[-1], groups):
        part = values[..., start : start + groups]
        sums[..., (first_sample + np.arange(part.shape[-1])) % groups] += part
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
        """The sums of each block of a batch."""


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
    def __call__(self, batch: "Batch", start: Tree) -> Tree:
        """The carry that was saved midway, or else `start`."""


@dataclass
class Watch:
    """A worker's line to the run: for stopping, progress, and saving a long block midway."""

    stop: threading.Event | None = None
    advance: Callable[[float], None] = lambda work: None
    save: Callable[["Batch", object], None] = lambda batch, carry: None  # None once it has ended
    load: _Loader = lambda batch, start: start

    def check(self) -> None:
        if self.stop is not None and self.stop.is_set():
            raise Stopped


@dataclass
class Batch:
    """Blocks that share an engine and go through one vmapped call. They may be different points."""

    blocks: list[Request]
    shape: Shape
    device: jax.Device
    watch: Watch

    @property
    def padded(self) -> list[Request]:
        """The blocks, repeated up to a power of two so that few batch sizes are compiled."""
        size = 2 ** (len(self.blocks) - 1).bit_length()
        return self.blocks + self.blocks[-1:] * (size - len(self.blocks))

    def start(self) -> tuple[Walk, Parameters]:
        walks = [
            start_walk(x.engine, x.reader, x.seed, first, self.shape.lanes)
            for x, _, first, _ in self.padded
        ]
        parameters = [padded_parameters(x.parameters, x.engine) for x, *_ in self.padded]
        return stacked(walks), stacked(parameters)

    def scans_per_leg(self) -> int:
        qubits = self.blocks[0].simulation.engine.layout.qubits
        budget = LEG_WORK * (1 if self.shape.fenced else 64)
        scans = budget // (qubits * self.shape.lanes * len(self.padded) * SCAN_LENGTH)
        # Each call pays for fresh memory, which a few scans make up for.
        return max(scans, 4 if qubits <= 500_000 else 1)

    def legs(
        self, carry: Tree, advance: Callable[[Tree], Tree], share_done: Callable[[Tree], float]
    ) -> Tree:
        """Call `advance(carry)` until the share done is 1, resuming if it can."""
        carry = self.watch.load(self, carry)
        work, done = sum(block.work for block in self.blocks), share_done(carry)
        self.watch.advance(done * work)
        while done < 1:
            self.watch.check()
            carry = advance(carry)
            before, done = done, min(1, share_done(carry))
            self.watch.advance((done - before) * work)
            self.watch.save(self, carry if done < 1 else None)
        return carry
