"""The record that each end of an entangled link keeps in its qubit.

A qubit is `taken` by any link. A link `counts` once it is heralded, and is `usable` once it is
not raw either. Without delays and purification the three are one.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcd.engine.state import SlotParameters
from jaxcd.engine.vector.arrays import lookup, narrowed, permute_rows, read, scatter, u32
from jaxcd.engine.vector.layout import Layout
from jaxcd.engine.vector.packing import Field, Record, plan_fields
from jaxcd.engine.vector.pairs import Pairs

_WORD = 2**32 - 1


class Physics(NamedTuple):
    """What links have to keep track of."""

    decays: tuple[str, ...] = ()  # WERNER or BELL, if the fidelity matters
    rounds: int = 0  # of purification, at the most
    thresholds: bool = False
    delays: bool = False


def link_fields(
    nodes: int, widest: int, max_length: int, max_cutoff: int, physics: Physics
) -> tuple[Field, ...]:
    """Fields wide enough for every value they can take.

    `far` and `place` name the qubit at the other end. `length` is 0 in a free qubit and stops
    at M + 1, "too long". `onward` is scratch for following chains of swaps. A link has had
    `rounds` of purification and is `owed` more. It is `unfit` if it was made below its demand's
    fidelity, though good enough to keep. Three fields are ages: the one `since` which it has been
    in storage, the one at which it is `heralded` of, and that of its `expiry`. `noise.py` has the
    decays.
    """
    sizes = {"far": nodes - 1, "place": widest - 1, "length": max_length + 1, "onward": 1}
    sizes |= dict.fromkeys(("rounds", "owed") if physics.rounds else (), physics.rounds)
    sizes |= {"unfit": 1} if physics.thresholds else {}
    # The age takes all the room in its word, so that most cutoffs share one compiled program.
    sizes["age"] = 2 ** (32 - plan_fields(**sizes, age=max_cutoff)[-1].shift) - 1
    needed = {
        "expiry": physics.thresholds or physics.delays,
        "heralded": physics.delays,
        "since": physics.decays,
    }
    ages = [name for name, is_needed in needed.items() if is_needed]
    bits = next(x for x in (32 // max(2, len(ages)), 16, 32) if max_cutoff < 2**x)
    sizes |= dict.fromkeys(ages, 2**bits - 1)
    sizes |= dict.fromkeys(physics.decays, _WORD)
    sizes |= {"span": _WORD} if physics.delays else {}
    return plan_fields(**sizes)


def physics_of(fields: tuple[Field, ...]) -> Physics:
    """What `link_fields` made these fields for."""
    bits = {x.name: x.bits for x in fields}
    decays = tuple(x for x in ("w", "x", "y", "z") if x in bits)
    return Physics(decays, 2 ** bits.get("rounds", 0) - 1, "unfit" in bits, "heralded" in bits)


def taken(links: Record) -> Array:
    return links.has("length")


def counts(links: Record) -> Array:
    return (
        taken(links) & (links["age"] >= links["heralded"]) if "heralded" in links else taken(links)
    )


def raw(links: Record) -> Array:
    """Those that only purification can take."""
    return counts(links) & links.has("owed")


def usable(links: Record) -> Array:
    return counts(links) & ~links.has("owed") if "owed" in links else counts(links)


def fit_for_requests(links: Record) -> Array:
    return usable(links) & ~links.has("unfit") if "unfit" in links else usable(links)


def cutoff_of(params: SlotParameters, links: Record) -> Array:
    """For the link in each qubit, the smaller cutoff of the two nodes that hold it."""
    if params.own_cutoff is None:
        return params.cutoff
    return jnp.minimum(params.own_cutoff, read(params.cutoff, links["far"]))


def end_of_life(params: SlotParameters, links: Record) -> Array:
    """The age at which a link goes."""
    cutoff = cutoff_of(params, links)
    return jnp.minimum(cutoff, links["expiry"]) if "expiry" in links else cutoff


def keep_only(links: Record, mask: Array) -> Record:
    """Free the other qubits. What follows `length` means nothing in them, and is spared a pass."""
    return links.map_word("length", lambda word: jnp.where(mask, word, u32(0)))


def free_rows(links: Record, rows: Array) -> Record:
    return links.map_word("length", lambda word: scatter(word, rows, jnp.zeros_like(rows)))


def write_rows(layout: Layout, links: Record, rows: Array, new: Record, where: Array) -> Record:
    rows = jnp.where(where, rows, layout.spare_qubit)
    return links.map(lambda old, word: scatter(old, rows, word), keep_only(new, where))


def partner_keys(links: Record, nodes: int, among: Callable[[Record], Array] = usable) -> Array:
    """The node at the far end of each link `among` some, plus one; 0 for the other qubits."""
    return narrowed(jnp.where(among(links), links["far"] + 1, 0), nodes)


class Held(NamedTuple):
    links: Record
    keys: Array  # the `partner_keys` of the usable ones


def held_links(layout: Layout, links: Record) -> Held:
    return Held(links, partner_keys(links, layout.nodes))


def link_at(links: Record, row: Array) -> Record:
    return links.map(lambda word: lookup(word, row))


def link_in(layout: Layout, links: Record, node: Array, number: Array) -> Record:
    """The link in a node's qubit, which is counted from 1; for 0, that in its first."""
    return link_at(links, layout.row(node, jnp.maximum(number, 1).astype(u32) - 1))


def links_of_pairs(
    layout: Layout, pairs: Pairs, links: Record, among: Callable[[Record], Array] = usable
) -> tuple[Record, Array]:
    """The qubits of each pair's near end, [pairs, width, samples], and which hold its links."""
    held = links.map(lambda word: permute_rows(word, pairs.rows))
    real = (pairs.rows != layout.spare_qubit)[..., None]
    return held, real & among(held) & (held["far"] == pairs.far[:, None, None])
