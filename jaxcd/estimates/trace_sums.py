"""The recipe of a trace: sums of the readings and of their products at each recorded slot."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcd.engine.kernels.stepping import SCAN_LENGTH
from jaxcd.engine.kernels.tracing import Disruption, Stretch, Term, terms_of, trace_blocks
from jaxcd.engine.measures.measure_set import in_model_order
from jaxcd.engine.running.compiler import bind
from jaxcd.engine.running.sums import Sums, exact
from jaxcd.engine.running.work import Batch, Simulation

_BUFFER_VALUES = 2**18


def _buffer_rows(simulation: Simulation) -> int:
    """It depends on the model alone, since the end of a stretch ends a jump."""
    engine = simulation.engine
    return max(16, min(2**14 if engine.skipping else 2**10, _BUFFER_VALUES // engine.layout.nodes))


def _term_rows(simulation: Simulation) -> dict[Term, int]:
    engine, _, reader, *_ = simulation
    return {
        term: reader.rows(engine, x[0].over) * (term.digits.rows if term.digits else 1)
        for term, x in terms_of(engine, reader).items()
    }


@dataclass(frozen=True, eq=False)
class Trace:
    """Records of slot `first`, and of every `every`th after it."""

    records: int
    first: int = 1
    every: int = 1
    disruption: Disruption | None = None
    mixes_points = False

    @property
    def length(self) -> int:
        return self.first + (self.records - 1) * self.every

    @property
    def slots(self) -> Any:
        return self.first + np.arange(self.records) * self.every

    def words(self, simulation: Simulation) -> int:
        values = sum(_term_rows(simulation).values())
        return values * (4 + min(self.records, _buffer_rows(simulation)) // 64)

    def blank(self, simulation: Simulation) -> Sums:
        """Each reading and product is added up under the names of its factors."""
        return Sums(0, {term.names: 0 for term in _term_rows(simulation)})

    def _stretch(self, slot: int, rows: int, most_slots: int) -> tuple[Stretch, slice]:
        """The next call from a slot, and the records that it completes."""
        done = max(0, (slot - self.first) // self.every + 1)
        first = self.first + done * self.every
        stops = [first + (rows - 1) * self.every, self.length, slot + most_slots]
        if self.disruption is not None:  # the slot after a flush reads the levels anew
            stops += [
                int(self.disruption.at),
                int(self.disruption.at) + 1,
                int(self.disruption.until),
            ]
        stop = min(x for x in stops if x > slot)
        stretch = Stretch(*np.array([first, self.every, stop], np.uint32))
        return stretch, slice(done, done + max(0, (stop - first) // self.every + 1))

    def run(self, batch: Batch) -> list[Sums]:
        """The blocks of a batch come from one request, so their sums are merged into the first."""
        simulation, blocks = batch.blocks[0].simulation, len(batch.padded)
        engine, _, reader, *_ = simulation
        walk, parameters = batch.start()
        samples = np.zeros(blocks, np.int32)
        samples[: len(batch.blocks)] = [block.samples for block in batch.blocks]
        sizes, rows = _term_rows(simulation), _buffer_rows(simulation)
        rows = rows if max(sizes.values()) * rows <= 64 * _BUFFER_VALUES else 4
        blank: Any = {
            name: np.zeros((blocks, rows + 1, size), np.uint32) for name, size in sizes.items()
        }
        fixed = engine, reader, self.disruption, parameters, samples
        kernel = bind(trace_blocks, batch.device, batch.shape.fenced, (walk, blank), *fixed)
        most_slots = (
            int(2**13 / simulation.pace) if engine.skipping else batch.scans_per_leg() * SCAN_LENGTH
        )

        def slot_of(carry: Any) -> int:
            return int(np.max(np.asarray(carry[0].state.slot)))

        def advance(carry: Any) -> Any:
            stretch, completed = self._stretch(slot_of(carry), rows, most_slots)
            walk, fresh = kernel((carry[0], blank), stretch)
            for name, record in carry[1].items():
                sums = np.asarray(fresh[name])[:, : completed.stop - completed.start]
                sums = sums.cumsum(1, dtype=np.uint32) if engine.skipping else sums
                record[completed] = (sums.view(np.int32) if name.digits else sums).sum(
                    0, dtype=np.int64
                )
            return walk, carry[1]

        records = {name: np.zeros((self.records, size), np.int64) for name, size in sizes.items()}
        _, records = batch.legs(
            (walk, records), advance, lambda carry: slot_of(carry) / self.length
        )
        return [_joined(simulation, records, int(samples.sum()))]


def _joined(simulation: Simulation, records: dict[Term, Any], samples: int) -> Sums:
    engine, _, reader, *_ = simulation
    sums: dict[tuple[str, ...], Any] = {}
    for term, factors in terms_of(engine, reader).items():
        if term.digits:  # they are joined once all blocks are in
            digits = records[term].reshape(len(records[term]), term.digits.rows, -1)
            sums[term.names] = in_model_order(engine, factors[0].over, digits, axis=2)
            continue
        bound = math.prod(x.most(engine) for x in factors) * samples
        part = in_model_order(engine, factors[0].over, exact(records[term], bound), axis=1)
        sums[term.names] = sums.get(term.names, 0) + (part << sum(term.shifts))
    return Sums(samples, sums)
