"""The recipe of a time average: each reading's totals, summed in groups of samples."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, cast

import jax
import numpy as np
from numpy.typing import NDArray

from jaxcd.custom_types import Floats, Integers
from jaxcd.engine.kernels.averaging import (
    CONTROL_SCALE,
    SampleTotals,
    average_blocks,
    blank_totals,
    is_watched,
)
from jaxcd.engine.kernels.stepping import SCAN_LENGTH, Walk
from jaxcd.engine.measures.definition import (
    DEMANDS,
    GROUPS,
    PAIRS,
    Finding,
    Range,
    Reading,
    Statistic,
)
from jaxcd.engine.measures.measure_set import MeasureSet, SlotReader, in_model_order
from jaxcd.engine.running.compiler import bind
from jaxcd.engine.running.work import Batch, Request, Simulation, Sums, by_group, stacked
from jaxcd.engine.vector.fixed_point import RANGE, TOTALS

_PAIR_GROUPS = 32  # there can be millions of pairs


class Grouped(NamedTuple):
    """What an average adds up. The highest values of its peaks lie beside it, by name."""

    readings: dict[str, Integers]  # [parts, rows, groups], with digits before the rows if real
    controls: dict[str, Integers]  # [controls, rows, groups], by the noun of their range
    statistics: dict[str, Integers]  # [demands, bins, groups]

    def parts(self, reading: Reading) -> Integers | Floats:
        sums = self.readings[reading.name]
        return TOTALS.joined(sums, reading.name, float) / RANGE if reading.is_real else sums

    def measured(self, reading: Reading) -> Integers | Floats:
        """A reading's totals after burn-in, [rows, groups]."""
        parts = self.parts(reading)
        return parts[1:].sum(0) if is_watched(reading) else parts[0]


@dataclass(frozen=True, eq=False)
class Average:
    """Samples are dealt into `groups`, whose totals are independent and give the errors."""

    burn_in: int
    slots: int
    groups: int
    mixes_points = takes_padding = True

    @property
    def length(self) -> int:
        return self.burn_in + self.slots

    @property
    def marks(self) -> list[int]:
        return [self.burn_in // 2, self.burn_in, self.burn_in + self.slots // 2, self.length]

    def groups_of(self, over: Range) -> int:
        return min(self.groups, _PAIR_GROUPS) if over is PAIRS else self.groups

    def words(self, simulation: Simulation) -> int:
        blank = blank_totals(simulation.engine, simulation.reader, 1)
        shared = sum(x.size for x in blank.statistics.values()) // 128  # by the lanes of a block
        return shared + sum(x.size for x in jax.tree.leaves((blank.readings, blank.controls)))

    def blank(self, simulation: Simulation) -> Sums:
        def zero(_: object) -> Integers:
            return np.zeros((), np.int64)

        return _sums(simulation.reader, 0, zero, zero, zero)

    def run(self, batch: Batch) -> list[Sums]:
        engine, _, reader, *_ = batch.blocks[0].simulation
        recipes = [cast(Average, block.recipe) for block in batch.padded]
        walk, parameters = batch.start()
        blank = stacked([blank_totals(engine, reader, batch.shape.lanes)] * len(recipes))
        if reader.statistics:
            blank = blank._replace(
                group=np.array([_groups(x, batch.shape.lanes) for x in batch.padded])
            )
        marks = np.array([recipe.marks for recipe in recipes], np.uint32)
        kernel = bind(
            average_blocks,
            batch.device,
            batch.shape.fenced,
            (walk, blank),
            engine,
            reader,
            parameters,
            marks,
        )
        # Totals move to 64 bits on the host before 32 can overflow.
        most = max(CONTROL_SCALE * engine.layout.widest, *(x.most(engine) for x in reader.readings))
        scans = np.int32(max(1, min(batch.scans_per_leg(), (2**31 - 1) // (most * SCAN_LENGTH))))

        def advance(carry: tuple[Walk, Sums]) -> tuple[Walk, Sums]:
            walk, fresh = kernel((carry[0], blank), scans)
            return walk, carry[1].plus(_on_host(reader, fresh))

        def share_done(carry: tuple[Walk, Sums]) -> float:
            slots = np.asarray(carry[0].state.slot).reshape(len(marks), -1)
            return float(np.minimum(slots / marks[:, -1:], 1).mean())

        _, totals = batch.legs((walk, _on_host(reader, blank)), advance, share_done)
        return [_block_sums(block, row, totals) for row, block in enumerate(batch.blocks)]


def findings_of(measure_set: MeasureSet, sums: Sums, slack: float) -> dict[Statistic, Finding]:
    return {
        x: x.finish(measure_set.model, sums.added.statistics[x.name], int(sums.samples), slack)
        for x in measure_set.statistics
    }


def _groups(block: Request, lanes: int) -> NDArray[np.int32]:
    lane = np.arange(lanes)
    return np.where(lane < block.samples, (block.first_sample + lane) % GROUPS, -1).astype(np.int32)


def _sums(
    reader: SlotReader,
    samples: int,
    of_reading: Callable[[Reading], Integers],
    of_controls: Callable[[Range], Integers],
    of_statistic: Callable[[str], Integers],
) -> Sums:
    added = Grouped(
        {x.name: of_reading(x) for x in reader.readings if not x.peak},
        {over.noun: of_controls(over) for over in reader.controls},
        {x.name: of_statistic(x.name) for x in reader.statistics},
    )
    return Sums(samples, added, {x.name: of_reading(x) for x in reader.readings if x.peak})


def _on_host(reader: SlotReader, totals: SampleTotals) -> Sums:
    """Not yet grouped: each is [blocks, parts, rows, samples], in 64 bits."""

    def whole(reading: Reading) -> Integers:
        low, high = totals.readings[reading.name]
        if reading.is_real:
            return np.asarray(low).view(np.int32).astype(np.int64)
        return np.asarray(low, np.int64) + (0 if high is None else np.asarray(high, np.int64) << 32)

    return _sums(
        reader,
        1,
        whole,
        lambda x: np.stack(totals.controls[x.noun], 1).astype(np.int64),
        lambda name: np.asarray(totals.statistics[name], np.int64),
    )


def _block_sums(block: Request, row: int, totals: Sums) -> Sums:
    (engine, _, reader, *_), recipe = block.simulation, block.recipe
    assert isinstance(recipe, Average)
    readings = totals.added.readings | totals.highest

    def reduced(values: Integers, over: Range, peak: bool = False) -> Integers:
        values = in_model_order(engine, over, values[row, ..., : block.samples], axis=-2)
        groups = recipe.groups_of(over)
        return values.max(-1) if peak else by_group(values, block.first_sample, groups)

    return _sums(
        reader,
        block.samples,
        lambda x: reduced(readings[x.name], x.over, x.peak),
        lambda over: reduced(totals.added.controls[over.noun], over),
        lambda name: in_model_order(engine, DEMANDS, totals.added.statistics[name][row]),
    )
