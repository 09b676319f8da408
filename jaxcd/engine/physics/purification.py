"""Step 3: each pair of nodes may spend one of its raw links on improving another."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcd.engine.physics import delays, lifetimes, noise
from jaxcd.engine.physics.links import (
    free_rows,
    keep_only,
    link_at,
    links_of_pairs,
    raw,
    write_rows,
)
from jaxcd.engine.state import Engine, Parameters, SlotParameters
from jaxcd.engine.stream_ids import StreamId
from jaxcd.engine.vector.arrays import largest, narrowed, u32
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.layout import Layout, places
from jaxcd.engine.vector.matching import count_alike
from jaxcd.engine.vector.packing import Record
from jaxcd.engine.vector.pairs import Pairs, build_pairs, pairs_on_device
from jaxcd.engine.vector.random_streams import Probability, SlotRandom, pick_row
from jaxcd.model import bell
from jaxcd.model.model import Model

_USUAL_ROUNDS = 3


class Purifications(NamedTuple):
    """For one group of the engine's pairs, [pairs, samples]."""

    tried: Array
    succeeded: Array
    rows: Array  # [2, pairs, samples] the near qubits of the link to keep and the link to spend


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
    probability, state = bell.purified(younger, older, gates, readouts, engine.purification)
    failed = ~rng._replace(window=None).bernoulli(
        StreamId.PURIFY, item, Probability.of(probability)
    )

    link = noise.with_state(both.map(lambda word: word[0]), state)
    link = link.replace(rounds=link["rounds"] + tried, owed=link["owed"] - tried)
    wait = delays.after_purification(link)
    link = lifetimes.settled(engine, params, near, link, wait, failed)
    link = fence(keep_only(link, ~failed | (wait > 0)))
    theirs = link.replace(far=near, place=rows[0] - layout.row(near, 0 * near))

    ends = link.map(lambda *words: jnp.stack(words), theirs)
    links = write_rows(layout, links, jnp.stack([rows[0], their_rows[0]]), ends, tried)
    spent = jnp.where(tried, jnp.stack([rows[1], their_rows[1]]), layout.spare_qubit)
    return free_rows(links, spent), Purifications(tried, tried & ~failed, rows)


def purify(
    engine: Engine, params: SlotParameters, rng: SlotRandom, links: Record
) -> tuple[Record, list[Purifications]]:
    """The younger of two links keeps its qubits and gains a round. A failure loses both."""
    results = []
    for number, pairs in enumerate(engine.purifying):  # the channels come before the demands
        item = places(len(pairs.near)) + number * engine.own.channels
        links, result = _purify_pairs(engine, params, rng, fence(links), pairs, item)
        results.append(result)
    return links, results


def purifying_pairs(
    model: Model, layout: Layout, demands: Pairs | None, by_channel: bool, by_demand: bool
) -> tuple[Pairs, ...]:
    """Elementary links lie in their channel's register. A demand looks at all of its links."""
    at_ends = (demands,) if demands and by_demand else ()
    edges = model.network.edges
    if not by_channel or not len(edges):
        return at_ends
    if model.memory == "pool":
        near, far, rows = map(np.array, build_pairs(layout, edges)[:3])
    else:
        register, size = np.asarray(layout.register), layout.register_size
        near, far = np.asarray(layout.owner)[register], np.asarray(layout.far)[register]
        rows = register[:, None] * size + np.arange(size)
    if at_ends and model.demands is not None:
        demanded = set(map(frozenset, model.demands.pairs.tolist()))
        rows[[frozenset(edge) in demanded for edge in edges.tolist()]] = layout.spare_qubit
    return pairs_on_device(near, far, rows), *at_ends


def rounds_needed(parameters: Parameters) -> int:
    """What a link's counters must hold. It is rounded up, so that most models share a program."""
    rounds = sum(
        int(np.max(x, initial=0)) for x in (parameters.purify_links, parameters.purify_ends)
    )
    return rounds and max(rounds, _USUAL_ROUNDS)
