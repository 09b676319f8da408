"""The likelihood-ratio (score-function) gradient: each reading times the scores that precede it.

The textbook multiplies by all earlier scores, whose variance grows without bound. Here the sum
stops at a horizon. Slots are taken in chunks, and a ring holds the scores of the last few, so the
memory does not grow with the run.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcd.engine.kernels.scores import SCORES, Score
from jaxcd.engine.kernels.stepping import Walk, Wide, as_vector, blank_readings, repeat_until, step
from jaxcd.engine.measures.measure_set import SlotReader
from jaxcd.engine.state import Engine, Parameters, slot_parameters
from jaxcd.engine.vector.arrays import broadcasting, fold, permute_rows, stack_rows, u32
from jaxcd.engine.vector.fence import fence

CHUNKS_IN_HORIZON = 8


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ScorePairing:
    """Which readings are paired with which trials of one parameter, as a list of entries."""

    source: Any  # [entries] a node, or a channel for p_gen
    reading: Any  # [entries] a row of the vector of readings
    hops: Any  # [entries] how far apart the two are; 0 if dense
    score_row: Any  # [sources] each source's row in the engine's scores
    dense: bool = field(metadata={"static": True})  # every source with every reading, in order
    # If so, each source has a twin after them all, for the older half of the horizon alone.
    tails: bool = field(default=False, metadata={"static": True})

    @property
    def traces(self) -> int:
        return len(self.score_row) * (1 + self.tails)


class Schedule(NamedTuple):
    """Run `chunks` chunks of `chunk` slots, and count the slots from `start` up to `stop`."""

    chunk: Any
    chunks: Any
    start: Any
    stop: Any


class ScoreProducts(NamedTuple):
    """Sums over counted slots. Lanes are merged into a few groups, which give error bars."""

    readings: Wide  # [readings, lanes]
    traces: dict[str, Any]  # [sources, groups]
    products: dict[str, Any]  # [entries, groups]
    sides: dict[str, Any]  # [2, sources] how often the trials succeeded, and failed


class ScoreCarry(NamedTuple):
    walk: Walk
    rings: dict[str, Any]  # [CHUNKS_IN_HORIZON, sources, lanes], newest first
    scored: ScoreProducts
    samples: Any  # only so many of the first lanes count


def blank_products(
    readings: int,
    pairings: dict[str, ScorePairing],
    lanes: int,
    groups: int,
    has_reals: bool = False,
) -> ScoreProducts:
    counts = np.zeros((readings, lanes), u32)
    return ScoreProducts(
        Wide(counts.astype(np.float32), None) if has_reals else Wide(counts, counts),
        {name: np.zeros((x.traces, groups), np.float32) for name, x in pairings.items()},
        {name: np.zeros((len(x.source), groups), np.float32) for name, x in pairings.items()},
        {name: np.zeros((2, len(x.score_row)), np.float32) for name, x in pairings.items()},
    )


def blank_rings(pairings: dict[str, ScorePairing], lanes: int) -> dict[str, Any]:
    return {
        name: np.zeros((CHUNKS_IN_HORIZON, len(pairing.score_row), lanes), np.float32)
        for name, pairing in pairings.items()
    }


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
    params, layout = slot_parameters(engine, parameters), engine.layout
    lanes, start, stop = carry.walk.state.stream.shape[-1], schedule.start, schedule.stop
    real = jnp.arange(lanes) < carry.samples

    def run_chunk(walk: Walk, end: Array) -> Any:
        def add_step(carry: Any) -> Any:
            walk, readings, scores = carry
            slot = walk.state.slot
            until = jnp.minimum(
                end, jnp.where(slot < start, start, jnp.where(slot < stop, stop, end))
            )
            walk, taken = step(engine, params, reader, walk, until)
            counts = (start <= slot) & (slot < stop) & taken.moved
            readings = jax.tree.map(
                lambda x, y: x + jnp.where(counts, y, 0), readings, taken.totals
            )
            new = {
                name: SCORES[name](engine, params, taken.events, taken.jump) for name in pairings
            }
            return (
                walk,
                readings,
                jax.tree.map(lambda x, y: x + jnp.where(taken.moved, y, 0), scores, new),
            )

        rows = {name: len(layout.owner) if name == "p_gen" else layout.nodes for name in pairings}
        scores = {
            name: Score(*jnp.zeros((3, size, lanes), jnp.float32)) for name, size in rows.items()
        }
        return repeat_until(end, add_step, (walk, blank_readings(engine, reader, lanes), scores))

    def chunk(_: Array, carry: ScoreCarry) -> ScoreCarry:
        walk, rings, scored, samples = carry
        begin = walk.state.slot.max()
        end = begin + schedule.chunk.astype(u32)
        counted = (jnp.clip(end, start, stop) - jnp.clip(begin, start, stop)).astype(jnp.float32)
        walk, by_name, scores = run_chunk(walk, end)
        whole = fence(jnp.where(real, as_vector(engine, reader, by_name), 0))
        readings = fence(whole.astype(jnp.float32))

        rings, traces, products, sides = map(dict, (rings, *scored[1:]))
        for name, pairing in pairings.items():
            groups = traces[name].shape[-1]
            newest, *shown = (permute_rows(x, pairing.score_row) for x in scores[name])
            trace = newest + fold(lax.add, rings[name])
            if pairing.tails:
                trace = stack_rows(trace, fold(lax.add, rings[name][CHUNKS_IN_HORIZON // 2 :]))
            trace = fence(jnp.where(real, trace, 0))
            rings[name] = stack_rows(newest[None], rings[name][:-1])
            traces[name] += counted * _by_group(trace, groups)
            sides[name] += _by_group(
                jnp.where(real & (counted > 0), jnp.stack(shown), 0), groups
            ).sum(-1)
            if pairing.dense:
                pairs = trace[:, None] * readings[None]
            else:
                pairs = permute_rows(trace, pairing.source) * permute_rows(
                    readings, pairing.reading
                )
            products[name] += _by_group(pairs, groups).reshape(-1, groups)
        scored = ScoreProducts(scored.readings.plus(whole), traces, products, sides)
        return ScoreCarry(walk, rings, scored, samples)

    return lax.fori_loop(0, schedule.chunks, chunk, carry)


def _by_group(rows: Array, groups: int) -> Array:
    return fence(fold(lax.add, jnp.moveaxis(rows.reshape(*rows.shape[:-1], -1, groups), -2, 0)))
