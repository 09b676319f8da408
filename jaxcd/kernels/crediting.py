"""The kernel of the relaxation: each reading times the scores of the coins before it.

Slots are taken in chunks. A ring holds the scores of the last few chunks, so a reading is
credited to every coin within the horizon, at full weight, in memory that does not grow.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcd.lanes.arrays import fold, permute_rows, stack_rows, u32
from jaxcd.lanes.fence import fence
from jaxcd.measures.probes import Probe, pair_links
from jaxcd.rules.scores import score
from jaxcd.rules.slot import run_slot
from jaxcd.rules.structure import Engine, Parameters, State, odds_of

CHUNKS_IN_HORIZON = 8


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Credit:
    """Which readings are credited to which coins of one parameter, as a list of entries.

    Readings are v of each node, then k, then the links of each probed pair.
    """

    source: Any  # [entries] a node, or a channel for p_gen
    reading: Any  # [entries]
    hops: Any  # [entries] how far apart the two are; 0 if dense
    score_row: Any  # [sources] each source's row in the engine's scores
    dense: bool = field(metadata={"static": True})  # every source with every reading, in order


class Schedule(NamedTuple):
    """Run `chunks` chunks of `chunk` slots, and count the slots from `start` up to `stop`."""

    chunk: Any
    chunks: Any
    start: Any
    stop: Any


class Tally(NamedTuple):
    """Sums over counted slots. Lanes are merged into a few groups, which give error bars."""

    low: Any  # [readings, groups] the summed readings are 2**32 · high + low
    high: Any
    traces: dict[str, Any]  # [sources, groups]
    products: dict[str, Any]  # [entries, groups]


class Chains(NamedTuple):
    state: State
    rings: dict[str, Any]  # [CHUNKS_IN_HORIZON, sources, lanes], newest first
    tally: Tally


def blank_tally(engine: Engine, probe: Probe, credits: dict[str, Credit], groups: int) -> Tally:
    counts = np.zeros((2 * engine.layout.nodes + probe.pairs, groups), u32)
    return Tally(
        counts,
        counts,
        {name: np.zeros((len(x.score_row), groups), np.float32) for name, x in credits.items()},
        {name: np.zeros((len(x.source), groups), np.float32) for name, x in credits.items()},
    )


def blank_rings(credits: dict[str, Credit], lanes: int) -> dict[str, Any]:
    return {
        name: np.zeros((CHUNKS_IN_HORIZON, len(credit.score_row), lanes), np.float32)
        for name, credit in credits.items()
    }


def credit_block(
    chains: Chains,
    engine: Engine,
    probe: Probe,
    credits: dict[str, Credit],
    parameters: Parameters,
    samples: Array,
    schedule: Schedule,
) -> Chains:
    """Advance one block, of which the first `samples` lanes count."""
    odds, layout = odds_of(engine, parameters), engine.layout
    lanes, groups = chains.state.stream.shape[-1], chains.tally.low.shape[-1]
    real = jnp.arange(lanes) < samples

    def by_group(rows: Array) -> Array:
        return fence(fold(lax.add, jnp.moveaxis(rows.reshape(*rows.shape[:-1], -1, groups), -2, 0)))

    def slot(_: Array, carry: Any) -> Any:
        state, readings, scores, counted = carry
        counts = (schedule.start <= state.slot) & (state.slot < schedule.stop)
        state, events = run_slot(engine, odds, state)
        fresh = [events.v, events.k, *([pair_links(engine, probe, events)] if probe.pairs else [])]
        readings = [x + jnp.where(counts, y, 0) for x, y in zip(readings, fresh, strict=True)]
        scores = {name: x + score(name, engine, odds, events) for name, x in scores.items()}
        return state, readings, scores, counted + counts

    def chunk(_: Array, chains: Chains) -> Chains:
        state, rings, tally = chains
        sizes = [layout.nodes, layout.nodes, *([probe.pairs] if probe.pairs else [])]
        rows = {name: len(layout.owner) if name == "p_gen" else layout.nodes for name in credits}
        start = (
            state,
            [jnp.zeros((size, lanes), u32) for size in sizes],
            {name: jnp.zeros((size, lanes), jnp.float32) for name, size in rows.items()},
            jnp.zeros((), jnp.float32),
        )
        state, (v, k, *links), scores, counted = lax.fori_loop(0, schedule.chunk, slot, start)
        whole = stack_rows(
            permute_rows(v, layout.position), permute_rows(k, layout.position), *links
        )
        whole = fence(jnp.where(real, whole, 0))
        low = tally.low + by_group(whole)
        readings = fence(whole.astype(jnp.float32))

        rings, traces, products = dict(rings), dict(tally.traces), dict(tally.products)
        for name, credit in credits.items():
            newest = permute_rows(scores[name], credit.score_row)
            trace = fence(jnp.where(real, newest + fold(lax.add, rings[name]), 0))
            rings[name] = stack_rows(newest[None], rings[name][:-1])
            traces[name] += counted * by_group(trace)
            if credit.dense:
                products[name] += by_group(trace[:, None] * readings[None]).reshape(-1, groups)
            else:
                pairs = permute_rows(trace, credit.source) * permute_rows(readings, credit.reading)
                products[name] += by_group(pairs)
        return Chains(state, rings, Tally(low, tally.high + (low < tally.low), traces, products))

    return lax.fori_loop(0, schedule.chunks, chunk, chains)
