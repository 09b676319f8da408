"""Finding free qubits and writing to them. A qubit's number is its place plus one; 0 is none."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd.lanes.arrays import largest, scatter, stack_rows, sum_rows, u32
from jaxcd.lanes.fence import fence
from jaxcd.lanes.layout import Layout
from jaxcd.lanes.packing import Record


def one_in_register(layout: Layout, marked: Array) -> Array:
    """The number of one marked qubit of each register, [registers, samples]."""
    numbers = jnp.where(layout.usable() & layout.by_register(marked), layout.numbers(), 0)
    return largest(numbers.swapaxes(0, 1))


def write_in_register(layout: Layout, rows: Record, number: Array, new: Record) -> Record:
    """Put each register's record of `new` into its qubit `number`."""
    new, chosen = fence(new).map(lambda word: word[:, None]), number[:, None] == layout.numbers()
    rows = rows.map(layout.by_register).overlay(chosen, new)
    return fence(rows).map(lambda word: word.reshape(layout.qubits, -1))


def write_in_node(layout: Layout, rows: Record, number: Array, new: Record) -> Record:
    """As `write_in_register`, where the qubit may lie anywhere in the register's node."""
    row = jnp.where(number > 0, layout.row(layout.owner[:, None], number - 1), layout.spare_qubit)
    return rows.map(lambda old, word: scatter(old, row, word), new)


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
