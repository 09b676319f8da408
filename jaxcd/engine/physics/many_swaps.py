"""Steps 4 and 5 where a node pairs up all the links it can (Talsma, Iñesta and Wehner)."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcd.engine.decisions.view import NodeView
from jaxcd.engine.physics import swap_chains
from jaxcd.engine.physics.links import Held, keep_only, taken
from jaxcd.engine.physics.swapping import Swaps, pair_items
from jaxcd.engine.state import Engine, SlotParameters
from jaxcd.engine.stream_ids import StreamId
from jaxcd.engine.vector.arrays import (
    largest,
    lookup,
    narrowed,
    narrowest,
    row_reaching,
    stack_rows,
    sum_rows,
    total,
    u32,
)
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import places
from jaxcd.engine.vector.mapping import as_qubit_rows, each_group
from jaxcd.engine.vector.packing import Record, plan_fields
from jaxcd.engine.vector.random_streams import Probability, SlotRandom, below


def _by_register(engine: Engine, marks: Array) -> Array:
    return total(marks.reshape(-1, engine.layout.register_size, marks.shape[-1]).swapaxes(0, 1))


def _shuffled(engine: Engine, rng: SlotRandom, node: Array, occupied: Array) -> Array:
    """Each occupied qubit's ticket: its number, once its register is put in a random order."""
    size, width = engine.layout.register_size, len(occupied)
    own_place = places(width) // size * engine.own.register_size + places(width) % size
    priority = rng.draw(StreamId.POLICY, node * engine.own.widest + own_place)
    # Draws never tie, and the one that is 0 is as rare as any.
    priority = fence(jnp.where(occupied, jnp.maximum(priority, 1), 0)).reshape(
        width // size, size, -1
    )
    ahead = jax.vmap(lambda own: sum_rows(lambda other: other > own, own))(priority)
    ticket = ahead.reshape(width, -1) + places(width) // size * size + 1
    return narrowed(jnp.where(occupied, ticket, 0), width)


def _pair_tickets(engine: Engine, rng: SlotRandom, node: Array, occupied: Array) -> Array:
    """[2, pairs, samples]: any remaining qubit, then any in another register; 0 for no pair."""
    width = len(occupied)
    remaining = _by_register(engine, narrowed(occupied, width))
    register = places(len(remaining), remaining.dtype) + 1

    def take(counts: Array, bits: Array) -> Array:
        return row_reaching(counts, fence(below(bits, total(counts))), width).astype(counts.dtype)

    def next_pair(remaining: Array, item: Array) -> tuple[Array, Any]:
        first = take(remaining, rng.draw(StreamId.POLICY + 1, item))
        others = fence(jnp.where(register == first, 0, remaining))
        second = take(others, rng.draw(StreamId.POLICY + 2, item))
        taken = [(register == side) & (second > 0) for side in (first, second)]
        last = (register - 1) * engine.layout.register_size + remaining
        tickets = [largest(jnp.where(each, last, 0)) for each in taken]
        return fence(remaining - (taken[0] | taken[1])), tickets

    return lax.scan(next_pair, remaining, pair_items(engine, node, max(1, width // 2)))[1]


def _choose(
    engine: Engine,
    rng: SlotRandom,
    node: Array,
    keys: Array,
    swap: Probability,
    succeed: Probability,
) -> tuple[Record, Swaps]:
    """For each qubit, the number of the one that it is swapped with, and whether that failed."""
    occupied, width = keys > 0, len(keys)
    ticket, kind = _shuffled(engine, rng, node, occupied), narrowest(width)
    first, second = _pair_tickets(engine, rng, node, occupied)
    items = pair_items(engine, node, len(first))
    made = narrowed((second > 0) & rng.bernoulli(StreamId.SWAP, items, swap), 1)
    fails = ~rng._replace(window=None).bernoulli(StreamId.SUCCEED, items, succeed)
    failed = narrowed((made > 0) & fails, 1)

    def mate_in(pair: Any) -> Array:
        return jnp.where(pair[0] == ticket, pair[1], 0) | jnp.where(pair[1] == ticket, pair[0], 0)

    mate = sum_rows(mate_in, fence((first * made, second * made)), kind)
    numbers = fence(jnp.where(ticket > 0, places(width, kind) + 1, 0))
    number = sum_rows(
        lambda other: jnp.where(other[0] == mate, other[1], 0), (ticket, numbers), kind
    )
    lost = sum_rows(lambda other: (other == ticket) | (other == mate), fence(first * failed), kind)
    mates = Record.of(
        plan_fields(mate=engine.layout.widest, failed=1),
        mate=number,
        failed=(number > 0) & (lost > 0),
    )
    return mates, Swaps(total(second > 0), total(made > 0), total(made > failed))


def _swap_many(
    engine: Engine, params: SlotParameters, rng: SlotRandom, held: Held, waiting: Array | None
) -> tuple[Record, Swaps]:
    """Each pair is swapped with probability q. Links with both ends in one node go too."""
    layout, max_length = engine.layout, engine.max_length

    links, choose = held.links, functools.partial(_choose, engine, rng)
    results = each_group(layout, choose, held.keys, params.swap, params.succeed)
    mates = as_qubit_rows(layout, [mates for mates, _ in results])

    # Every qubit follows its link through the swaps at its far end.
    near = layout.holder[:, None]
    theirs = mates.map(lambda word: lookup(word, layout.row(links["far"], links["place"])))
    onward = taken(links) & theirs.has("mate")
    first = swap_chains.as_chains(params, near, links)
    swapped = swap_chains.through_swap(params, links["far"], first).replace(
        onward=1,
        place=jnp.maximum(theirs["mate"], 1) - 1,
        length=jnp.where(theirs.has("failed"), max_length + 1, links["length"]),
    )
    chain = swap_chains.followed(
        engine,
        fence(first.overlay(onward, swapped)),
        lambda x: layout.row(x["far"], x["place"]),
        max_length,
        layout.qubits,
        ~mates.has("mate"),
    )
    new = swap_chains.as_link(engine, params, near, first, chain, failed=chain["far"] == near)
    kept = keep_only(links.overlay(onward, new), ~mates.has("mate"))
    counts = jax.tree.map(stack_rows, *(swaps for _, swaps in results))
    return fence(kept), counts._replace(mates=mates)


@dataclass(frozen=True)
class ManyPairs:
    """The `SwapRule` in which a node goes on picking pairs across registers until none is left."""

    digest = "many pairs"
    storable = fits_any_size = True
    swap = staticmethod(_swap_many)

    def trials(self, width: int) -> int:
        return max(1, width // 2)

    def enabled_trials(self, view: NodeView) -> Array:
        counts = _by_register(view._engine, view.occupied.astype(u32))
        held = total(counts)
        return jnp.minimum(held // 2, held - largest(counts))
