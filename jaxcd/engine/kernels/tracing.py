"""Sums over the samples at each recorded slot, with an optional disruption.

If idle slots are skipped, a row of the record holds the change from the row before, since a jump
covers many rows at once.
"""

from functools import partial, reduce
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcd.custom_types import Booleans
from jaxcd.engine.kernels.stepping import Walk, repeat_until, step
from jaxcd.engine.measures.definition import Reading
from jaxcd.engine.measures.measure_set import SlotReader
from jaxcd.engine.slot import flush
from jaxcd.engine.state import Engine, Parameters, SlotParameters, slot_parameters
from jaxcd.engine.vector.arrays import broadcasting, u32
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.fixed_point import SQUARES, VALUES, Digits
from jaxcd.engine.vector.mapping import map_blocks


class Term(NamedTuple):
    """A product of `bits` bits of each of some readings. It is under 2**16, so that the most
    samples that a block can have sum within 32 bits.

    Of a real reading or its square, it has no shifts, and all the digits as further rows.
    """

    names: tuple[str, ...]
    shifts: tuple[int, ...]
    bits: int

    @property
    def digits(self) -> Digits | None:
        if self.shifts:
            return None
        return VALUES if len(self.names) == 1 else SQUARES

    def of(self, values: dict[str, Array]) -> Array:
        if self.digits:
            split = self.digits.of if len(self.names) == 1 else self.digits.of_square
            return lax.collapse(split(fence(values[self.names[0]])), 0, 2)
        parts = zip(self.names, self.shifts, strict=True)
        return reduce(jnp.multiply, (values[x] >> y & 2**self.bits - 1 for x, y in parts))


_Carry = tuple[Walk, dict[Term, Array]]


class Disruption(NamedTuple):
    """After slot `at`, links are flushed and channels go down."""

    at: Array | np.integer
    until: Array | np.integer
    flushed: Array | Booleans  # [nodes] bool
    down: Array | Booleans  # [channels] bool


class Stretch(NamedTuple):
    """Row i is for slot `first + i · every`. The call runs up to slot `stop`."""

    first: Array
    every: Array
    stop: Array


def terms_of(engine: Engine, reader: SlotReader) -> dict[Term, tuple[Reading, ...]]:
    """The terms that make up each reading, and each product of two that a measure derives from."""
    pairs = (x for each in reader.together for x in combinations_with_replacement(each, 2))
    terms = {}
    for factors in [*zip(reader.readings), *pairs]:
        if factors[0].is_real:
            terms[Term(tuple(x.name for x in factors), (), 0)] = factors
            continue
        most = [x.most(engine) for x in factors]
        bits = 8 if len(most) == 2 and most[0] * most[1] >= 2**16 else 16
        for shifts in product(*(range(0, x.bit_length() or 1, bits) for x in most)):
            terms[Term(tuple(x.name for x in factors), shifts, bits)] = factors
    return terms


def _add_step(
    carry: _Carry,
    params: SlotParameters,
    samples: Array,
    engine: Engine,
    reader: SlotReader,
    stretch: Stretch,
) -> _Carry:
    walk, record = carry

    def row_from(slot: Array) -> Array:
        """The first row for this slot or a later one."""
        return (
            jnp.maximum(slot, stretch.first) - stretch.first + stretch.every - 1
        ) // stretch.every

    until = stretch.stop
    if reader.reals:  # they may change in idle slots, so no jump passes a recorded one
        until = jnp.minimum(until, stretch.first + row_from(walk.state.slot + 1) * stretch.every)
    after, taken = step(engine, params, reader, walk, until)
    counted = (jnp.arange(walk.state.stream.shape[-1]) < samples) & taken.moved
    fresh, last = {term: term.of(taken.fresh) for term in record}, after.state.slot

    if not engine.skipping:
        counted &= row_from(last + 1) > row_from(last)
        sums = {x: fence(jnp.where(counted, fresh[x], 0)).sum(-1, dtype=u32) for x in record}
        return after, {x: record[x].at[row_from(last)].add(fence(sums[x])) for x in record}

    held = {name: walk.held.get(name, jnp.zeros_like(x)) for name, x in taken.fresh.items()}
    rows = jnp.stack([row_from(walk.state.slot + 1), row_from(last), row_from(last + 1)])

    def add(term: Term) -> Array:
        idle = term.of(held)
        changes = jnp.stack([idle, fresh[term] - idle, 0 - fresh[term]])
        return record[term].at[rows].add(fence(jnp.where(counted, changes, 0).swapaxes(1, 2)))

    return after, {term: add(term) for term in record}


def _disrupted(
    engine: Engine, disruption: Disruption, walk: Walk, parameters: Parameters
) -> tuple[Walk, Parameters]:
    """A call never runs across the start or the end of a disruption."""
    slot = walk.state.slot.max()
    state = flush(engine, jnp.asarray(disruption.flushed) & (slot == disruption.at), walk.state)
    down = disruption.down & (disruption.at <= slot) & (slot < disruption.until)
    return walk._replace(state=state), parameters._replace(
        p_gen=jnp.where(down, 0, parameters.p_gen)
    )


@broadcasting
def trace_blocks(
    carry: _Carry,
    engine: Engine,
    reader: SlotReader,
    disruption: Disruption | None,
    parameters: Parameters,
    samples: Array,
    stretch: Stretch,
) -> _Carry:
    """Advance a batch of blocks through a stretch, adding to the record in the carry."""
    walk, record = carry
    if disruption is not None:
        walk, parameters = jax.vmap(partial(_disrupted, engine, disruption))(walk, parameters)
    params = jax.vmap(partial(slot_parameters, engine))(parameters)
    add_step = partial(_add_step, engine=engine, reader=reader, stretch=stretch)
    return repeat_until(
        stretch.stop, lambda x: map_blocks(add_step, x, params, samples), (walk, record)
    )
