"""Units of work: what an estimate asks for, and the blocks that it is cut into."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from jaxcd.lanes.draws import seed_words, streams
from jaxcd.lanes.packing import Record
from jaxcd.measures.probes import Probe, build_probe
from jaxcd.model.model import Model
from jaxcd.rules.build import build_engine, parameters_of
from jaxcd.rules.structure import Engine, Parameters, State
from jaxcd.running.sums import Sums

SCAN_LENGTH = 16  # slots in one `lax.scan`; a traced count repeats it, so no length recompiles
LEG_WORK = 2**25  # qubit-slots between looks at the clock, a fraction of a second on a CPU


class Simulation(NamedTuple):
    engine: Engine
    parameters: Parameters
    probe: Probe
    seed: int


def simulation_of(
    model: Model,
    seed: int,
    served: bool = False,
    fidelity: bool = False,
    paired: list[int] | None = None,
) -> Simulation:
    engine = build_engine(model, model.cutoff, fidelity)
    return Simulation(engine, parameters_of(model), build_probe(engine, served, paired), seed)


class Recipe(Protocol):
    """What to record of each sample."""

    @property
    def length(self) -> int:
        """The number of slots that a sample runs for."""

    def run(self, batch: "Batch") -> list[Sums]:
        """The sums of each block of a batch."""


class Request(NamedTuple):
    simulation: Simulation
    recipe: Recipe
    first_sample: int
    samples: int

    @property
    def work(self) -> int:
        return self.samples * self.recipe.length * self.simulation.engine.layout.qubits


class Shape(NamedTuple):
    """One call advances `blocks` blocks of `lanes` samples each."""

    lanes: int
    blocks: int = 1
    fenced: bool = True


def shape_for(engine: Engine, device: Any, accelerator: bool = False) -> Shape:
    """Small blocks that stay in a CPU's cache, or as many as an accelerator's memory holds."""
    qubits = engine.layout.qubits
    if device.platform == "cpu" and not accelerator:
        return Shape(128 if qubits <= 2000 else 64 if qubits <= 500_000 else 16)
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**28)
    # Half the memory, for a dozen live copies of the state; and indices that fit 32 bits.
    words = engine.fields[-1].word + 1
    samples = max(1, min(memory // (2 * 12 * 4 * words * qubits), 2**30 // qubits, 2**17))
    samples = 2 ** (samples.bit_length() - 1)
    return Shape(min(samples, 128), max(1, samples // 128), fenced=False)


def empty_state(simulation: Simulation, first_sample: int, lanes: int) -> State:
    """As `initial_state`, but made on the host, where it needs no compiling."""
    engine = simulation.engine
    blank = np.zeros((engine.layout.qubits, lanes), np.uint32)
    links: Any = (blank,) * (engine.fields[-1].word + 1)
    stream: Any = np.stack(streams(seed_words(simulation.seed), first_sample + np.arange(lanes)))
    return State(Record(links, engine.fields), stream, np.zeros((), np.uint32))  # type: ignore[arg-type]


def stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


class Stopped(Exception):
    """The run was interrupted, so a worker dropped its task."""


@dataclass
class Watch:
    """A worker's line to the run: for stopping, progress, and saving a long block midway."""

    stop: threading.Event | None = None
    advance: Callable[[float], None] = lambda work: None
    save: Callable[["Batch", list[Any], bool], None] = lambda batch, leaves, finished: None
    load: Callable[["Batch"], list[Any] | None] = lambda batch: None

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

    def start(self) -> tuple[State, Parameters]:
        lanes = self.shape.lanes
        states = [empty_state(block.simulation, block.first_sample, lanes) for block in self.padded]
        return stacked(states), stacked([block.simulation.parameters for block in self.padded])

    def scans_per_leg(self) -> int:
        qubits = self.blocks[0].simulation.engine.layout.qubits
        budget = LEG_WORK * (1 if self.shape.fenced else 64)
        scans = budget // (qubits * self.shape.lanes * len(self.padded) * SCAN_LENGTH)
        # Each call pays for fresh memory, which a few scans make up for.
        return max(scans, 4 if qubits <= 500_000 else 1)

    def legs(
        self, carry: Any, marks: list[int], most_scans: int, advance: Callable[[Any, int, int], Any]
    ) -> Any:
        """Call `advance(carry, scans done, scans)` up to each mark in turn, resuming if it can."""
        leaves, tree = jax.tree.flatten(carry)
        *leaves, done = self.watch.load(self) or [*leaves, 0]
        carry, done = jax.tree.unflatten(tree, leaves), int(done)
        work_per_scan = sum(block.work for block in self.blocks) / marks[-1]
        self.watch.advance(done * work_per_scan)
        for scans in _strides(done, marks, min(most_scans, self.scans_per_leg())):
            self.watch.check()
            carry, done = advance(carry, done, scans), done + scans
            self.watch.advance(scans * work_per_scan)
            self.watch.save(self, [*jax.tree.leaves(carry), done], done == marks[-1])
        return carry


def _strides(done: int, marks: list[int], most: int) -> Iterator[int]:
    for mark in marks:
        while done < mark:
            yield min(most, mark - done)
            done = min(done + most, mark)


def scans_for(slots: int) -> int:
    return -(-slots // SCAN_LENGTH)
