"""Step 3: each pair of nodes may spend one of its raw links on improving another."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd.engine.physics import lifetimes, noise
from jaxcd.engine.physics.links import (
    SPAN_BITS,
    free_rows,
    keep_only,
    link_at,
    links_of_pairs,
    raw,
    write_rows,
)
from jaxcd.engine.state import Engine, Pairs, SlotParameters
from jaxcd.engine.stream_ids import StreamId
from jaxcd.engine.vector.arrays import largest, narrowed, u32
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import places
from jaxcd.engine.vector.matching import count_alike
from jaxcd.engine.vector.packing import Record
from jaxcd.engine.vector.random_streams import Probability, SlotRandom, pick_row
from jaxcd.model import bell


class Purifications(NamedTuple):
    """For one group of the engine's pairs, [pairs, samples]."""

    tried: Array
    succeeded: Array


def candidates(engine: Engine, pairs: Pairs, links: Record) -> tuple[Record, Array]:
    """Each pair's qubits, and its raw links with the most rounds that two of them share."""

    def of_pair(held: Record, is_raw: Array) -> Array:
        levels = int(held.most("rounds")) + 1
        level = narrowed(jnp.where(is_raw, held["rounds"] + 1, 0), levels)
        shared = jnp.where(count_alike(level, levels) > 1, level, 0)
        return (shared > 0) & (shared == largest(shared))

    held, is_raw = links_of_pairs(engine.layout, pairs, links, raw)
    return held, jax.vmap(of_pair)(held, is_raw)


def _two_youngest(age: Array, among: Array, bits: Array) -> Array:
    """Their numbers, from 1; 0 for none. Ties fall uniformly."""
    youth, picks = fence(jnp.where(among, ~age, 0)), []
    for own in bits:
        number, _ = pick_row((youth > 0) & (youth == largest(youth)), own)
        youth = jnp.where(places(len(youth)) + 1 == number, 0, youth)
        picks.append(number.astype(u32))
    return jnp.stack(picks)


def _purify_pairs(
    engine: Engine,
    params: SlotParameters,
    rng: SlotRandom,
    links: Record,
    pairs: Pairs,
    item: Array,
) -> tuple[Record, Purifications]:
    layout, near, far = engine.layout, pairs.near[:, None], pairs.far[:, None]
    held, among = candidates(engine, pairs, links)
    bits = jnp.stack([rng.draw(x, item) for x in (StreamId.KEEP, StreamId.SPEND)], axis=1)
    numbers = jax.vmap(_two_youngest, out_axes=1)(held["age"], among, bits)
    tried, rows = numbers[0] > 0, pairs.rows[:, :1] + jnp.maximum(numbers, 1) - 1
    both = link_at(links, rows)
    their_rows = layout.row(both["far"], both["place"])

    gates, readouts = (x[near] * x[far] for x in (params.gates, params.readouts))
    younger, older = zip(*noise.state_of(params, near, both), strict=True)
    chance, state = bell.purified(younger, older, gates, readouts, engine.purification)
    failed = ~rng._replace(window=None).bernoulli(StreamId.PURIFY, item, Probability.of(chance))

    link = noise.with_state(both.map(lambda word: word[0]), state)
    link = link.replace(rounds=link["rounds"] + tried, owed=link["owed"] - tried)
    wait = link["span"] >> SPAN_BITS if "span" in link else u32(0)
    link = lifetimes.settled(engine, params, near, link, wait, failed)
    link = fence(keep_only(link, ~failed | (wait > 0)))
    theirs = link.replace(far=near, place=rows[0] - layout.row(near, 0 * near))

    ends = link.map(lambda *words: jnp.stack(words), theirs)
    links = write_rows(layout, links, jnp.stack([rows[0], their_rows[0]]), ends, tried)
    spent = jnp.where(tried, jnp.stack([rows[1], their_rows[1]]), layout.spare_qubit)
    return free_rows(links, spent), Purifications(tried, tried & ~failed)


def purify(
    engine: Engine, params: SlotParameters, rng: SlotRandom, links: Record
) -> tuple[Record, list[Purifications]]:
    """The younger of two links keeps its qubits and gains a round. A failure loses both."""
    results, first = [], 0
    for pairs in engine.purifying:
        item, first = places(len(pairs.near)) + u32(first), first + len(pairs.near)
        links, result = _purify_pairs(engine, params, rng, fence(links), pairs, item)
        results.append(result)
    return links, results
