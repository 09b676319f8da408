"""The recipe of a time average: each reading's totals, summed in groups of samples."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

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
from jaxcd.engine.kernels.blocks import Tally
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
from jaxcd.engine.running.work import Batch, Request, Simulation, Sums, by_group, exact, size_of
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
        simulation, shape = batch.requests[0].simulation, batch.shape
        engine, _, reader, *_ = simulation
        recipes = [cast(Average, request.recipe) for request in batch.requests]
        marks = batch.by_block([np.array(recipe.marks, np.uint32) for recipe in recipes])
        walk, parameters = batch.start()
        block = blank_totals(engine, reader, shape.lanes)
        group = _statistics_groups(batch) if reader.statistics else None
        fixed = engine, reader, batch.own_tables(), parameters, marks
        carry = walk, block._replace(group=group)
        kernel = bind(average_blocks, batch.device, shape.for_cpu, carry, *fixed)
        # Totals move to 64 bits on the host before 32 can overflow.
        most = max(CONTROL_SCALE * engine.layout.widest, *(x.most(engine) for x in reader.readings))
        scans = np.int32(max(1, min(batch.scans_per_leg(), (2**31 - 1) // (most * SCAN_LENGTH))))
        pool, pools = _pools(batch, recipes)

        def advance(carry: tuple[Walk, Sums]) -> tuple[Walk, Sums]:
            walk, fresh = kernel((carry[0], batch.zeros(block)._replace(group=group)), scans)
            totals = batch.add_up(_tallies(reader, fresh), pool)
            return walk, carry[1].plus(_whole(reader, totals))

        def share_done(carry: tuple[Walk, Sums]) -> float:
            slots = np.asarray(carry[0].state.slot).reshape(len(marks), -1)
            return float(np.minimum(slots / marks[:, -1:], 1).mean())

        _, totals = batch.legs((walk, self.blank(simulation)), advance, share_done)
        results = [Sums(0)] * len(recipes)
        for row, each in enumerate(pools):
            grouped = _grouped(batch.requests[each.request], each, row, totals)
            results[each.request] = results[each.request].plus(grouped)
        return results


def findings_of(measure_set: MeasureSet, sums: Sums, slack: float) -> dict[Statistic, Finding]:
    return {
        x: x.finish(measure_set.model, sums.added.statistics[x.name], int(sums.samples), slack)
        for x in measure_set.statistics
    }


def _statistics_groups(batch: Batch) -> NDArray[np.int32]:
    lane, (_, first_sample, samples) = np.arange(batch.shape.lanes), batch.blocks
    group = (first_sample[:, None] + lane) % GROUPS
    return np.where(lane < samples[:, None], group, -1).astype(np.int32)


class _Pool(NamedTuple):
    """Blocks of a request that deal their lanes into groups alike, and so add up lane by lane."""

    request: int
    first_sample: int  # modulo the number of groups
    lanes: int  # those that have a sample
    blocks: int


def _pools(batch: Batch, recipes: list[Average]) -> tuple[Integers, list[_Pool]]:
    """The pool of each block, and the pools."""
    request, first_sample, samples = batch.blocks
    period = np.array([math.lcm(x.groups, x.groups_of(PAIRS)) for x in recipes])[request]
    keys = list(
        zip(request.tolist(), (first_sample % period).tolist(), samples.tolist(), strict=True)
    )
    counts = Counter(key for key in keys if key[-1])
    numbers = {key: number for number, key in enumerate(counts)}
    pool = np.array([numbers.get(key, 0) for key in keys])
    return pool, [_Pool(*key, blocks) for key, blocks in counts.items()]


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


def _tallies(reader: SlotReader, totals: SampleTotals) -> dict[str, Any]:
    def of_reading(reading: Reading) -> list[Tally]:
        words = (x for x in totals.readings[reading.name] if x is not None)
        if reading.peak:
            return [Tally(x, "peak") for x in words]
        return [Tally(x, "signed" if reading.is_real else "unsigned") for x in words]

    return {
        "readings": {x.name: of_reading(x) for x in reader.readings},
        "controls": jax.tree.map(lambda x: Tally(x, "signed"), totals.controls),
        "statistics": jax.tree.map(lambda x: Tally(x, "unsigned"), totals.statistics),
    }


def _whole(reader: SlotReader, totals: dict[str, Any]) -> Sums:
    """From the tallies, added up. They are not yet grouped: each is [pools, parts, rows, lanes]."""

    def of_reading(reading: Reading) -> Integers:
        low, *high = totals["readings"][reading.name]
        return low + (exact(high[0], size_of(high[0]) << 32) << 32) if high else low

    return _sums(
        reader,
        1,
        of_reading,
        lambda over: np.stack(totals["controls"][over.noun], 1),
        totals["statistics"].__getitem__,
    )


def _grouped(request: Request, pool: _Pool, row: int, totals: Sums) -> Sums:
    (engine, _, reader, *_), recipe = request.simulation, cast(Average, request.recipe)
    readings = totals.added.readings | totals.highest

    def reduced(values: Integers, over: Range, peak: bool = False) -> Integers:
        values = in_model_order(engine, over, values[row, ..., : pool.lanes], axis=-2)
        groups = recipe.groups_of(over)
        return values.max(-1) if peak else by_group(values, pool.first_sample, groups)

    return _sums(
        reader,
        pool.lanes * pool.blocks,
        lambda x: reduced(readings[x.name], x.over, x.peak),
        lambda over: reduced(totals.added.controls[over.noun], over),
        lambda name: in_model_order(engine, DEMANDS, totals.added.statistics[name][row]),
    )
