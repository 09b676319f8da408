"""Finding free qubits and writing to them. A qubit's number is its place plus one; 0 is none."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcd.engine.vector.arrays import largest, narrowed, stack_rows, sum_rows, u32, walk_rows
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import Layout
from jaxcd.engine.vector.packing import Record


def some_in_register(layout: Layout, marked: Array, count: int) -> Array:
    """The numbers of so many marked qubits of each register, [count, registers, samples]."""
    numbers = jnp.where(layout.usable() & layout.by_register(marked), layout.numbers(), 0)
    if count == 1:
        return largest(numbers.swapaxes(0, 1))[None]
    numbers = narrowed(numbers, layout.widest + 1).swapaxes(0, 1)

    def next_below(last: Array, _: None) -> tuple[Array, Array]:
        found = largest(jnp.where(numbers < last, numbers, 0))
        return found, found

    above_all = jnp.full_like(numbers[0], layout.widest + 1)
    return lax.scan(next_below, above_all, length=count, unroll=min(count, 4))[1]


def write_in_register(
    layout: Layout, rows: Record, numbers: Array, facing: Array, new: Record
) -> Record:
    """Put each register's record of `new` into its qubits `numbers`, where they face a qubit."""

    def add(so_far: Array, pair: tuple[Array, Array]) -> Array:
        number, other = (x[0, :, None] for x in pair)
        return so_far | jnp.where(number == layout.numbers(), other, 0)

    rows = rows.map(layout.by_register)
    faced = walk_rows(add, jnp.zeros_like(rows.words[0]), (numbers, fence(facing)))
    new = fence(new).map(lambda word: word[:, None]).replace(place=faced - 1)
    return fence(rows.overlay(faced > 0, new)).map(lambda word: word.reshape(layout.qubits, -1))


def running_counts(layout: Layout, marked: Array) -> list[Array]:
    """For each group, the marked qubits of a node up to each place, [nodes, width, samples]."""
    usable = layout.usable() & layout.by_register(marked)
    flat = fence(usable.astype(u32)).reshape(layout.qubits, -1)
    return [fence(jnp.cumsum(group.of(flat), axis=1)) for group in layout.groups]


def deal_in_order(layout: Layout, bids: Array, counts: list[Array]) -> Array:
    """Each node deals its marked qubits to its registers, the highest nonzero bid first."""

    def deal(bid: Array, count: Array) -> Array:
        ahead = sum_rows(lambda other: other > bid, bid)
        # The next marked qubit after `ahead` others lies behind every place that counts no more.
        later = sum_rows(lambda so_far: so_far > ahead, count)
        return jnp.where((bid > 0) & (later > 0), len(count) - later + 1, 0)

    bids, samples = fence(bids), bids.shape[-1]
    dealt = (
        jax.vmap(deal)(group.registers(bids, layout.register_size), count)
        for group, count in zip(layout.groups, counts, strict=True)
    )
    rows = (fence(numbers).reshape(-1, samples) for numbers in dealt)
    return stack_rows(*rows, jnp.zeros((1, samples), u32))
