"""Units of work: what an estimate asks for, the blocks that it is cut into, and their sums.

Sums over samples are exact. Whole numbers add up alike in any order, so no split shows in them.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcd.custom_types import Floats, Tree
from jaxcd.engine.measures.measure_set import SlotReader
from jaxcd.engine.padding import Sizes, can_be_padded, padded_engine
from jaxcd.engine.room import Room
from jaxcd.engine.running.devices import Shape
from jaxcd.engine.state import Engine, Parameters

if TYPE_CHECKING:
    from jaxcd.engine.running.batch import Batch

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
