"""Units of work: what an estimate asks for, and the blocks that it is cut into."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from jaxcd.engine.kernels.stepping import SCAN_LENGTH, Walk, start_walk
from jaxcd.engine.measures.measure_set import SlotReader
from jaxcd.engine.running.sums import Sums
from jaxcd.engine.state import Engine, Parameters

LEG_WORK = 2**25  # qubit-slots between looks at the clock, a fraction of a second on a CPU


class Simulation(NamedTuple):
    engine: Engine
    parameters: Parameters
    reader: SlotReader
    seed: int
    pace: float  # the cost of a simulated slot, in slots that are run one by one

    def work(self, samples: int, slots: int) -> float:
        return samples * slots * self.pace * self.engine.layout.qubits


class Recipe(Protocol):
    """What to record of each sample."""

    @property
    def length(self) -> int:
        """The number of slots that a sample runs for."""

    @property
    def mixes_points(self) -> bool:
        """Whether one batch may hold the blocks of several requests."""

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


class Shape(NamedTuple):
    """One call advances `blocks` blocks of `lanes` samples each."""

    lanes: int
    blocks: int = 1
    fenced: bool = True


def shape_for(engine: Engine, device: Any, accelerator: bool = False, words: int = 0) -> Shape:
    """Small blocks that stay in a CPU's cache, or as many as an accelerator's memory holds."""
    qubits = engine.layout.qubits
    if device.platform == "cpu" and not accelerator:
        return Shape(128 if qubits <= 2000 else 64 if qubits <= 500_000 else 16)
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**28)
    # Half the memory, for a dozen live copies of the state and three of all else; and indices
    # that fit 32 bits.
    demands = 0 if engine.demands is None else engine.demands.rows.size
    words += 2 * engine.demand_count * engine.requests.places
    words = 12 * (engine.fields[-1].word + 1) * (qubits + demands) + 3 * words
    samples = max(1, min(memory // (2 * 4 * words), 2**30 // qubits, 2**17))
    samples = 2 ** (samples.bit_length() - 1)
    return Shape(min(samples, 128), max(1, samples // 128), fenced=False)


def stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


class Stopped(Exception):
    """The run was interrupted, so a worker dropped its task."""


@dataclass
class Watch:
    """A worker's line to the run: for stopping, progress, and saving a long block midway."""

    stop: threading.Event | None = None
    advance: Callable[[float], None] = lambda work: None
    save: Callable[["Batch", Any], None] = lambda batch, carry: None  # None once it has ended
    load: Callable[["Batch", Any], Any] = lambda batch, start: start

    def check(self) -> None:
        if self.stop is not None and self.stop.is_set():
            raise Stopped


@dataclass
class Batch:
    """Blocks that share an engine and go through one vmapped call. They may be different points."""

    blocks: list[Request]
    shape: Shape
    device: Any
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
        return stacked(walks), stacked([block.simulation.parameters for block in self.padded])

    def scans_per_leg(self) -> int:
        qubits = self.blocks[0].simulation.engine.layout.qubits
        budget = LEG_WORK * (1 if self.shape.fenced else 64)
        scans = budget // (qubits * self.shape.lanes * len(self.padded) * SCAN_LENGTH)
        # Each call pays for fresh memory, which a few scans make up for.
        return max(scans, 4 if qubits <= 500_000 else 1)

    def legs(
        self, carry: Any, advance: Callable[[Any], Any], share_done: Callable[[Any], float]
    ) -> Any:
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
