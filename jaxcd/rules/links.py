"""The record that each end of an entangled link keeps in its qubit."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcd.lanes.arrays import lookup, narrowed, u32
from jaxcd.lanes.fence import fence
from jaxcd.lanes.layout import Layout
from jaxcd.lanes.packing import Field, Record, plan_fields


def link_fields(
    nodes: int, widest: int, max_length: int, max_cutoff: int, fidelity: bool
) -> tuple[Field, ...]:
    """Fields wide enough for every value they can take.

    `far` and `place` name the qubit at the other end. `length` is 0 in a free qubit and stops
    at M + 1, "too long". `onward` is scratch for following chains of swaps. `decay` is -ln(w).
    """

    def plan(oldest: int) -> tuple[Field, ...]:
        sizes = {"far": nodes - 1, "place": widest - 1, "length": max_length + 1, "onward": 1}
        return plan_fields(**sizes, age=oldest, **({"decay": 2**32 - 1} if fidelity else {}))

    # The age takes all the room in its word, so that most cutoffs share one compiled program.
    age = next(each for each in plan(max_cutoff) if each.name == "age")
    return plan(2 ** (32 - age.shift) - 1)


def partner_keys(links: Record, nodes: int) -> Array:
    """The node at each far end plus one, and 0 for a free qubit."""
    return narrowed(jnp.where(links.has("length"), links["far"] + 1, 0), nodes)


class Held(NamedTuple):
    links: Record
    keys: Array  # their `partner_keys`


def held_links(layout: Layout, links: Record) -> Held:
    return Held(links, partner_keys(links, layout.nodes))


def decay_of(links: Record) -> Array:
    return lax.bitcast_convert_type(links["decay"], jnp.float32)


def with_decay(links: Record, decay: Array) -> Record:
    return links.replace(decay=lax.bitcast_convert_type(decay.astype(jnp.float32), u32))


def fidelity_of(links: Record) -> Array:
    return 0.25 + 0.75 * jnp.exp(-decay_of(links))


def joined(near: Record, beyond: Record, max_length: int) -> Record:
    """Two links end to end: the far end of the second, the larger age, the summed length."""
    link = beyond.replace(
        length=jnp.minimum(near["length"] + beyond["length"], max_length + 1),
        age=jnp.maximum(near["age"], beyond["age"]),
    )
    return with_decay(link, decay_of(near) + decay_of(beyond)) if "decay" in link else link


def follow(ends: Record, row: Array, max_length: int) -> Record:
    """Join each link that goes onward with the one in that `row` of `ends`."""
    onward = ends.has("onward")
    beyond = ends.map(
        lambda word: lookup(word.reshape(-1, row.shape[-1]), jnp.where(onward, row, 0))
    )
    return fence(ends.overlay(onward, joined(ends, beyond, max_length)))


def link_in(layout: Layout, links: Record, node: Array, number: Array) -> Record:
    """The link in a node's qubit, which is counted from 1; for 0, that in its first."""
    row = layout.row(node, jnp.maximum(number, 1).astype(u32) - 1)
    return links.map(lambda word: lookup(word, row))
