"""What all kernels share: one step of each sample, which is a slot or a jump, and its readings."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple, TypeVarTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxcd.engine.measures.definition import NODES
from jaxcd.engine.measures.measure_set import SlotReader
from jaxcd.engine.skipping import Jump, next_jump
from jaxcd.engine.slot import Events, apply_cutoff, run_slot
from jaxcd.engine.state import Engine, SlotParameters, State, empty_state
from jaxcd.engine.stream_ids import StreamId
from jaxcd.engine.vector.arrays import Carry, Staged, permute_rows, stack_rows, u32
from jaxcd.engine.vector.backends import by_backend
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.mapping import in_any_block
from jaxcd.engine.vector.random_streams import below

SCAN_LENGTH = 16  # steps in one `lax.scan`; a traced count repeats it, so no length recompiles

Rest = TypeVarTuple("Rest")


class Walk(NamedTuple):
    state: State
    held: dict[str, Array]  # the last value of each reading that lasts, if idle slots are skipped


class Step(NamedTuple):
    events: Events
    jump: Jump | None
    moved: Array | bool  # [samples] false where a sample stayed, and all else here is void
    fresh: dict[str, Array]  # the readings of the step's last slot
    totals: dict[str, Array]  # summed over all its slots


def start_walk(
    engine: Engine,
    reader: SlotReader,
    seed: ArrayLike,
    first: ArrayLike,
    lanes: int,
    arrays: ModuleType = np,
) -> Walk:
    lasting = [x for x in reader.readings if x.lasts and engine.skipping]
    held = {x.name: arrays.zeros((reader.rows(engine, x.over), lanes), u32) for x in lasting}
    return Walk(empty_state(engine, seed, first, lanes, arrays), held)


def step(
    engine: Engine,
    params: SlotParameters,
    reader: SlotReader,
    walk: Walk,
    until: Array,
    stop: bool = True,
) -> tuple[Walk, Step]:
    """One slot, or one jump if idle slots are skipped, of the samples that are short of `until`.

    Unless they `stop`, the others go on slot by slot, which spares a pass over the state. A CPU
    that skips no slots always spares it, since `repeat_until` there takes no step too many.
    """
    if not engine.skipping:
        state, events = run_slot(engine, params, walk.state)
        fresh = reader.read(engine, params, events, state)
        moved: Any = by_backend(lambda: True, lambda: walk.state.slot < until) if stop else True
        return _where(moved, Walk(state, {}), walk), Step(events, None, moved, fresh, fresh)
    jump = next_jump(engine, params, walk.state, until)
    state, events = run_slot(engine, params, walk.state, jump.rng, jump.slots)
    fresh, moved = reader.read(engine, params, events, state), walk.state.slot < until
    totals = fresh | {name: fresh[name] + (jump.slots - 1) * x for name, x in walk.held.items()}
    if reader.reals:
        idle = reader.read(engine, params, events, _in_an_idle_slot(params, walk.state, jump))
        for name in (x.name for x in reader.reals):
            others = (jump.slots - 1).astype(jnp.float32) * idle[name]
            totals[name] = fresh[name] + jnp.where(jump.slots > 1, fence(others), 0)
    after = Walk(state, {name: fresh[name] for name in walk.held})
    return _where(moved if stop else True, after, walk), Step(events, jump, moved, fresh, totals)


def _where(moved: Array | bool, after: Walk, before: Walk) -> Walk:
    if moved is True:
        return after
    return jax.tree.map(
        lambda new, old: new if new is old else jnp.where(moved, new, old), after, before
    )


def _in_an_idle_slot(params: SlotParameters, before: State, jump: Jump) -> State:
    """In one of a jump's idle slots, drawn uniformly. Only the ages differ from slot to slot.

    Any function of this state, times the number of those slots, has the mean of its sum over them.
    """
    bits = jump.rng.draw(StreamId.IDLE_SLOT, jnp.asarray(0))
    slots = 1 + below(bits, jump.slots - 1)
    return before._replace(links=apply_cutoff(params, before.links, slots))


def repeat_until(
    until: Array,
    body: Callable[[tuple[Walk, *Rest]], tuple[Walk, *Rest]],
    carry: tuple[Walk, *Rest],
    stride: int = SCAN_LENGTH,
) -> tuple[Walk, *Rest]:
    """Repeat a step until every sample of the walk, which comes first in the carry, is there.

    An accelerator stops to check only after `stride` steps, of which the last may move no sample.
    """

    def between_checks(carry: tuple[Walk, *Rest]) -> tuple[Walk, *Rest]:
        steps = by_backend(cpu=lambda: 1, accelerator=lambda: stride)
        return lax.fori_loop(0, steps, lambda _, x: body(x), carry)

    return lax.while_loop(lambda x: (x[0].state.slot < until).any(), between_checks, carry)


def scan_while(
    unfinished: Callable[[Carry], Array], scans: Array, body: Callable[[Carry], Carry], carry: Carry
) -> Carry:
    """Repeat a step while a sample of any block is unfinished, in at most `scans` whole scans."""

    def scan(counted: tuple[Array, Carry]) -> tuple[Array, Carry]:
        done = counted[0] + 1
        after, _ = lax.scan(lambda x, _: (body(x), None), counted[1], length=SCAN_LENGTH)
        return done, after

    return lax.while_loop(
        lambda x: (x[0] < scans) & in_any_block(unfinished(x[1]).any()), scan, (jnp.int32(0), carry)
    )[1]


def as_vector(engine: Engine, reader: SlotReader, readings: dict[str, Array]) -> Array:
    """All readings as the rows of one array, as a `MeasureSet` lays them out."""
    position = engine.layout.position
    if reader.reals:
        readings = {name: x.astype(jnp.float32) for name, x in readings.items()}
    return stack_rows(
        *(
            permute_rows(readings[x.name], position) if x.over is NODES else readings[x.name]
            for x in reader.readings
        )
    )


def blank_readings(engine: Engine, reader: SlotReader, lanes: int) -> dict[str, Array]:
    return {
        x.name: jnp.zeros((reader.rows(engine, x.over), lanes), jnp.float32 if x.is_real else u32)
        for x in reader.readings
    }


class Wide(NamedTuple):
    """Sums of 2**32 · high + low; or of `low` alone, if `high` is None."""

    low: Staged
    high: Staged | None

    def plus(self, values: Array) -> "Wide":
        low = self.low + values
        return Wide(low, None if self.high is None else self.high + (low < values))
