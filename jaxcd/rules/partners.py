"""Comparisons among the links that one node shares with the same partner.

Arrays are [qubits, samples]. A narrow node compares all pairs of its qubits. A wide one
tabulates them by far end, which is linear in its qubits.
"""

import jax.numpy as jnp
from jax import Array

from jaxcd.lanes.arrays import count_rows, largest, lookup, scatter, total, u32
from jaxcd.lanes.draws import shuffle
from jaxcd.lanes.fence import fence
from jaxcd.lanes.layout import places
from jaxcd.lanes.packing import Record

_MOST_MASKED_NODES = 16  # up to here, a table is filled by one mask for each far end
_WIDEST_COMPARED_BEFORE_MASKS, _WIDEST_COMPARED_BEFORE_SCATTER = 64, 200
_MOST_CELLS_PER_QUBIT = 16


def _tabulates(width: int, nodes: int) -> bool:
    if nodes <= _MOST_MASKED_NODES:
        return width > _WIDEST_COMPARED_BEFORE_MASKS
    return width > _WIDEST_COMPARED_BEFORE_SCATTER and nodes <= _MOST_CELLS_PER_QUBIT * width


def _over_partner(how: str, values: Array, far: Array, nodes: int) -> Array:
    """For each qubit, the "max" or "add" of `values` over the qubits with its far end."""
    if nodes > _MOST_MASKED_NODES:
        return lookup(scatter(jnp.zeros((nodes, far.shape[-1]), u32), far, values, how), far)
    masked = jnp.where(far[:, None] == places(nodes), values[:, None], 0)
    table = largest(masked) if how == "max" else total(masked)
    result = jnp.broadcast_to(table[0], far.shape)
    for node in range(1, nodes):
        result = jnp.where(far == node, table[node], result)
    return result


def qubits_with_partner(links: Record, nodes: int) -> Array:
    """For each occupied qubit, how many of the node's qubits have the same far end."""
    far, occupied = links["far"], links.has("length")
    if _tabulates(len(far), nodes):
        return _over_partner("add", occupied.astype(u32), far, nodes)
    key = fence(jnp.where(occupied, far + 1, 0))
    return count_rows(lambda other: other == jnp.maximum(key, 1), key)


def draw_among_partner(
    links: Record, node: Array, pair_bits: Array, nodes: int
) -> tuple[Array, Array]:
    """Draw one link uniformly for each partner; both ends of a link draw alike.

    Returns whether each qubit holds the drawn link, and whether it is the one qubit that stands
    for its partner once the drawn link is gone.
    """
    far, occupied, place = links["far"], links.has("length"), places(len(links["far"]))
    # Between two given nodes, a link is known by its place at the lower one.
    own = (node < far) | ((node == far) & (place < links["place"]))
    bits = 32 - nodes.bit_length()
    priority = shuffle(pair_bits, jnp.where(own, place, links["place"]), bits)
    key = fence(jnp.where(occupied, (far + 1) << bits | priority, 0))
    if _tabulates(len(far), nodes):
        drawn = occupied & (key == _over_partner("max", key, far, nodes))
        return drawn, drawn & (qubits_with_partner(links, nodes) > 1)
    headroom = ~key & u32(2**bits - 1)
    rank = count_rows(lambda other: other + ~key < headroom, key)
    return occupied & (rank == 0), occupied & (rank == 1)
