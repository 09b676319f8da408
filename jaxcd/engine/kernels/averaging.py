"""Time averages by independent replications: each sample's totals over the slots after burn-in."""

from typing import Any, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcd.engine.kernels.stepping import Walk, Wide, scan_while, step
from jaxcd.engine.measures.definition import PAIRS, Lanes, Reading, Slot
from jaxcd.engine.measures.measure_set import SlotReader
from jaxcd.engine.state import Engine, Parameters, slot_parameters
from jaxcd.engine.vector.arrays import broadcasting, u32
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.fixed_point import TOTALS
from jaxcd.engine.vector.mapping import map_blocks

CONTROL_SCALE = 256

Counts = Array | NDArray[np.uint32] | NDArray[np.int32]


class SampleTotals(NamedTuple):
    readings: dict[str, Wide]  # [parts, rows, samples]; if real, [parts, digits, rows, samples]
    controls: dict[str, list[Counts]]  # each [rows, samples], in multiples of 1/CONTROL_SCALE
    statistics: dict[str, Counts]  # [demands, bins, groups]
    group: Counts | None = None  # [samples] in the statistics; -1 for a lane that has no sample


def is_watched(reading: Reading) -> bool:
    """For drift: it is totalled over late burn-in, and over each half of the rest."""
    return not reading.peak and reading.over is not PAIRS


def blank_totals(engine: Engine, reader: SlotReader, lanes: int) -> SampleTotals:
    def zeros(reading: Reading) -> Wide:
        shape = 3 if is_watched(reading) else 1, reader.rows(engine, reading.over), lanes
        if reading.is_real:
            return Wide(np.zeros((shape[0], TOTALS.rows, *shape[1:]), u32), None)
        return Wide(np.zeros(shape, u32), np.zeros(shape, u32) if engine.skipping else None)

    return SampleTotals(
        {x.name: zeros(x) for x in reader.readings},
        {
            over.noun: [np.zeros((reader.rows(engine, over), lanes), np.int32)] * x.count(engine)
            for over, x in reader.controls.items()
        },
        {x.name: x.blank(engine) for x in reader.statistics},
    )


def _added(reading: Reading, so_far: Wide, value: Array, parts: Array, measured: Array) -> Wide:
    if reading.is_real:
        digits = fence(TOTALS.of(fence(value)))
        return so_far.plus(jnp.where(parts[:, None], digits, 0))
    new = jnp.where(parts if is_watched(reading) else measured, value, 0)
    return so_far._replace(low=jnp.maximum(so_far.low, new)) if reading.peak else so_far.plus(new)


def _average_block(
    engine: Engine,
    reader: SlotReader,
    scans: Array,
    carry: tuple[Walk, SampleTotals],
    parameters: Parameters,
    marks: Array,
) -> tuple[Walk, SampleTotals]:
    params = slot_parameters(engine, parameters)

    def add_step(carry: tuple[Walk, SampleTotals]) -> tuple[Walk, SampleTotals]:
        walk, totals = carry
        slot = jnp.atleast_1d(walk.state.slot)
        # A jump ends at the next mark, so all its slots lie in one part.
        until = jnp.where(slot < marks[:, None], marks[:, None], marks[-1]).min(0)
        parts = ((marks[:-1, None] <= slot) & (slot < marks[1:, None]))[:, None]
        measured = (marks[1] <= slot) & (slot < marks[-1])
        walk, taken = step(engine, params, reader, walk, until, stop=False)

        readings = {
            x.name: _added(x, totals.readings[x.name], taken.totals[x.name], parts, measured)
            for x in reader.readings
        }

        def whole(x: Array) -> Array:  # rounded at random, which keeps the mean
            rounded = jnp.floor(x * CONTROL_SCALE + taken.events.rng.dither)
            return jnp.where(measured, rounded.astype(jnp.int32), 0)

        seen = Slot(engine, params, taken.events, reader.chosen, reader.users)
        controls: dict[str, list[Counts]] = {}
        for over, each in reader.controls.items():
            pairs = zip(totals.controls[over.noun], each.read(seen), strict=True)
            controls[over.noun] = [so_far + whole(new) for so_far, new in pairs]
        lanes = Lanes(measured, cast(Array, totals.group))
        statistics: dict[str, Counts] = {
            x.name: x.add(cast(Array, totals.statistics[x.name]), seen, lanes)
            for x in reader.statistics
        }
        return walk, SampleTotals(readings, controls, statistics, totals.group)

    return scan_while(lambda x: x[0].state.slot < marks[-1], scans, add_step, carry)


@broadcasting
def average_blocks(
    carry: tuple[Walk, SampleTotals],
    engine: Engine,
    reader: SlotReader,
    own_tables: tuple[Engine, SlotReader] | None,
    parameters: Parameters,
    marks: Array,
    scans: Array,
) -> tuple[Walk, SampleTotals]:
    """Advance a batch of blocks, each with its own parameters and marks, adding up readings.

    With `own_tables`, each has its own engine and reader too.
    """

    def advance(own: tuple[Engine, SlotReader] | None, *block: Any) -> tuple[Walk, SampleTotals]:
        return _average_block(*(own or (engine, reader)), scans, *block)

    return map_blocks(advance, own_tables, carry, parameters, marks)
