"""The likelihood-ratio (score-function) gradient: each reading times the scores that precede it.

A Bernoulli trial b, drawn at p0, carries the weight b·p/p0 + (1 - b)·(1 - p)/(1 - p0). Its score
is that weight's slope at p0. To cut the variance, a trial counts only where it could change
something. An enabled trial failed in every idle slot before this one.

The textbook multiplies by all earlier scores, whose variance grows without bound. Here the sum
stops at a horizon. Slots are taken in chunks, and a ring holds the scores of the last few, so the
memory does not grow with the run.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.typing import NDArray

from jaxcd.engine.kernels.stepping import Walk, Wide, as_vector, blank_readings, repeat_until, step
from jaxcd.engine.measures.measure_set import SlotReader
from jaxcd.engine.physics.consumption import Usage, has_trial, is_own, over_usage, pair_trial
from jaxcd.engine.physics.links import Held
from jaxcd.engine.physics.swapping import over_enabled_trials
from jaxcd.engine.skipping import Jump
from jaxcd.engine.slot import Events
from jaxcd.engine.state import Engine, Parameters, SlotParameters, slot_parameters
from jaxcd.engine.stream_ids import StreamId
from jaxcd.engine.vector.arrays import (
    Staged,
    broadcasting,
    fold,
    permute_rows,
    stack_rows,
    total,
    u32,
)
from jaxcd.engine.vector.fence import fence
from jaxcd.engine.vector.mapping import map_nodes
from jaxcd.engine.vector.matching import count_alike
from jaxcd.engine.vector.random_streams import Probability

CHUNKS_IN_HORIZON = 8
CHUNK_STRIDE = 4  # a chunk is often short, so a longer stride would waste most of its steps


class Score(NamedTuple):
    slope: Array
    successes: Array  # how often the trials ended each way tells whether the slope can be trusted
    failures: Array


def _score(succeeded: ArrayLike, failed: ArrayLike, p: Array) -> Score:
    successes, failures = (jnp.asarray(x).astype(jnp.float32) for x in (succeeded, failed))
    gain = jnp.where(successes > 0, successes / p, 0)
    loss = jnp.where(failures > 0, failures / (1 - p), 0)
    return Score(gain - loss, successes, failures)


def _idle(jump: Jump | None, enabled: Callable[[Jump], Array]) -> Array | int:
    return 0 if jump is None else enabled(jump) * (jump.slots - 1).astype(jnp.float32)


def _of_q(engine: Engine, params: SlotParameters, events: Events, jump: Jump | None) -> Score:
    def count_successes(items: Array, probability: Probability, counted: Array) -> Array:
        return total(counted & events.rng.bernoulli(StreamId.SWAP, items, probability))

    drawn, successes = events.swaps.possible, events.swaps.made
    if jump is not None:
        # An enabled trial counts even if the picks then fail: its failures did in the idle slots.
        drawn = jnp.maximum(drawn, jump.swaps)
        successes = over_enabled_trials(engine, params, jump.keys, drawn, count_successes)
    return _score(successes, drawn - successes + _idle(jump, lambda x: x.swaps), params.swap.p)


def _of_p_swap(engine: Engine, params: SlotParameters, events: Events, jump: Jump | None) -> Score:
    swaps = events.swaps
    return _score(swaps.succeeded, swaps.made - swaps.succeeded, params.succeed.p)


def _of_p_gen(engine: Engine, params: SlotParameters, events: Events, jump: Jump | None) -> Score:
    possible, succeeded, _ = events.attempts
    failures = total(possible & ~succeeded) + _idle(jump, lambda x: total(x.channels))
    return _score(total(possible & succeeded), failures, params.generate.p)


def _of_p_cons(engine: Engine, params: SlotParameters, events: Events, jump: Jump | None) -> Score:
    """A pair's trial shows at both ends of a link, so each counts half."""

    def summed(node: Array, keys: Array, successes: Array, failures: Array | int) -> Score:
        probability = pair_trial(engine, params, node, keys)[1]
        return jax.tree.map(lambda x: total(x) / 2, _score(successes, failures, probability.p))

    def in_slot(node: Array, own: Held, usage: Usage) -> Score:
        return summed(node, own.keys, usage.drawn & usage.wanted, usage.drawn & ~usage.wanted)

    def while_idle(node: Array, keys: Array) -> Score:
        share = (1 + is_own(node, keys)) / count_alike(keys, engine.layout.nodes)
        share = jnp.where(has_trial(engine, node, keys), share, 0)
        return summed(node, keys, jnp.zeros_like(share), _idle(jump, lambda _: share))

    score = over_usage(engine, events.consumption, in_slot)
    if jump is None:
        return score
    return jax.tree.map(jnp.add, score, map_nodes(engine.layout, while_idle, jump.keys))


# Each gives [nodes, samples]; but p_gen [registers, samples], in which both ends hold it.
SCORES = {"q": _of_q, "p_gen": _of_p_gen, "p_swap": _of_p_swap, "p_cons": _of_p_cons}
DIFFERENTIABLE = tuple(SCORES)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ScorePairing:
    """Which readings are paired with which trials of one parameter, as a list of entries."""

    source: NDArray[np.int32]  # [entries] a node, or a channel for p_gen
    reading: NDArray[np.int32]  # [entries] a row of the vector of readings
    hops: NDArray[np.int32]  # [entries] how far apart the two are; 0 if dense
    score_row: NDArray[np.int32]  # [sources] each source's row in the engine's scores
    dense: bool = field(metadata={"static": True})  # every source with every reading, in order
    # If so, each source has a twin after them all, for the older half of the horizon alone.
    tails: bool = field(default=False, metadata={"static": True})

    @property
    def traces(self) -> int:
        return len(self.score_row) * (1 + self.tails)


class Schedule(NamedTuple):
    """Run `chunks` chunks of `chunk` slots, and count the slots from `start` up to `stop`."""

    chunk: Array | np.integer
    chunks: Array | np.integer
    start: Array | np.integer
    stop: Array | np.integer


class ScoreProducts(NamedTuple):
    """Sums over counted slots. Lanes are merged into a few groups, which give error bars."""

    readings: Wide  # [readings, lanes or groups]
    traces: dict[str, Staged]  # [sources, groups]
    products: dict[str, Staged]  # [entries, groups]
    sides: dict[str, Staged]  # [2, sources] how often the trials succeeded, and failed


class ScoreCarry(NamedTuple):
    walk: Walk
    rings: dict[str, Staged]  # [CHUNKS_IN_HORIZON, sources, lanes], newest first
    scored: ScoreProducts
    samples: Array | np.integer  # only so many of the first lanes count


_Chunk = tuple[Walk, dict[str, Array], dict[str, Score]]  # with its sums of readings and scores


def blank_products(
    readings: int,
    pairings: dict[str, ScorePairing],
    columns: int,
    groups: int,
    has_reals: bool = False,
) -> ScoreProducts:
    counts = np.zeros((readings, columns), u32)
    return ScoreProducts(
        Wide(counts.astype(np.float32), None) if has_reals else Wide(counts, counts),
        {name: np.zeros((x.traces, groups), np.float32) for name, x in pairings.items()},
        {name: np.zeros((len(x.source), groups), np.float32) for name, x in pairings.items()},
        {name: np.zeros((2, len(x.score_row)), np.float32) for name, x in pairings.items()},
    )


def blank_rings(
    pairings: dict[str, ScorePairing], lanes: int, arrays: ModuleType = np
) -> dict[str, Staged]:
    return {
        name: arrays.zeros((CHUNKS_IN_HORIZON, len(pairing.score_row), lanes), np.float32)
        for name, pairing in pairings.items()
    }


def _run_chunk(
    engine: Engine,
    params: SlotParameters,
    reader: SlotReader,
    names: Collection[str],
    schedule: Schedule,
    walk: Walk,
    end: Array,
) -> _Chunk:
    """Up to slot `end`, with the scores of the parameters `names`."""
    layout, lanes = engine.layout, walk.state.stream.shape[-1]
    start, stop = schedule.start, schedule.stop

    def add_step(carry: _Chunk) -> _Chunk:
        walk, readings, scores = carry
        slot = walk.state.slot
        until = jnp.minimum(end, jnp.where(slot < start, start, jnp.where(slot < stop, stop, end)))
        walk, taken = step(engine, params, reader, walk, until)
        counts = (start <= slot) & (slot < stop) & taken.moved
        readings = jax.tree.map(lambda x, y: x + jnp.where(counts, y, 0), readings, taken.totals)
        new = {name: SCORES[name](engine, params, taken.events, taken.jump) for name in names}
        scores = jax.tree.map(lambda x, y: x + jnp.where(taken.moved, y, 0), scores, new)
        return walk, readings, scores

    rows = {name: len(layout.owner) if name == "p_gen" else layout.nodes for name in names}
    scores = {name: Score(*jnp.zeros((3, size, lanes), jnp.float32)) for name, size in rows.items()}
    blank = walk, blank_readings(engine, reader, lanes), scores
    return repeat_until(end, add_step, blank, CHUNK_STRIDE)


@broadcasting
def score_block(
    carry: ScoreCarry,
    engine: Engine,
    reader: SlotReader,
    pairings: dict[str, ScorePairing],
    parameters: Parameters,
    schedule: Schedule,
) -> ScoreCarry:
    """Advance one block."""
    params, start, stop = slot_parameters(engine, parameters), schedule.start, schedule.stop
    real = jnp.arange(carry.walk.state.stream.shape[-1]) < carry.samples

    def chunk(_: Array, carry: ScoreCarry) -> ScoreCarry:
        walk, rings, scored, samples = carry
        begin = walk.state.slot.max()
        end = begin + schedule.chunk.astype(u32)
        counted = (jnp.clip(end, start, stop) - jnp.clip(begin, start, stop)).astype(jnp.float32)
        walk, by_name, scores = _run_chunk(engine, params, reader, pairings, schedule, walk, end)
        whole = fence(jnp.where(real, as_vector(engine, reader, by_name), 0))
        readings = fence(whole.astype(jnp.float32))

        rings, traces, products, sides = map(dict, (rings, *scored[1:]))
        for name, pairing in pairings.items():
            groups = traces[name].shape[-1]
            newest, *shown = (permute_rows(x, pairing.score_row) for x in scores[name])
            ring = jnp.asarray(rings[name])
            trace = fence(jnp.where(real, _within_horizon(newest, ring, pairing.tails), 0))
            rings[name] = stack_rows(newest[None], ring[:-1])
            traces[name] += counted * _by_group(trace, groups)
            outcomes = jnp.where(real & (counted > 0), jnp.stack(shown), 0)
            sides[name] += _by_group(outcomes, groups).sum(-1)
            pairs = _paired(pairing, trace, readings)
            products[name] += _by_group(pairs, groups).reshape(-1, groups)
        scored = ScoreProducts(_added(scored.readings, whole), traces, products, sides)
        return ScoreCarry(walk, rings, scored, samples)

    return lax.fori_loop(0, schedule.chunks, chunk, carry)


def _added(sums: Wide, readings: Array) -> Wide:
    """If the sums are by group, whole numbers are merged in halves, which cannot overflow."""
    groups = sums.low.shape[-1]
    if groups == readings.shape[-1]:
        return sums.plus(readings)
    if sums.high is None:
        return sums.plus(_by_group(readings, groups))
    lower, upper = (_by_group(x, groups) for x in (readings & 0xFFFF, readings >> 16))
    return Wide(sums.low, sums.high + (upper >> 16)).plus(upper << 16).plus(lower)


def _within_horizon(newest: Array, ring: Array, tails: bool) -> Array:
    """The sum of the scores; with `tails`, followed by that of the ring's older half."""
    trace = newest + fold(lax.add, ring)
    return stack_rows(trace, fold(lax.add, ring[CHUNKS_IN_HORIZON // 2 :])) if tails else trace


def _paired(pairing: ScorePairing, trace: Array, readings: Array) -> Array:
    if pairing.dense:
        return trace[:, None] * readings[None]
    return permute_rows(trace, pairing.source) * permute_rows(readings, pairing.reading)


def _by_group(rows: Array, groups: int) -> Array:
    return fence(fold(lax.add, jnp.moveaxis(rows.reshape(*rows.shape[:-1], -1, groups), -2, 0)))
