"""Sums over the samples at each slot, with an optional disruption."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcd.lanes.arrays import total, u32
from jaxcd.lanes.fence import fence
from jaxcd.rules.slot import flush, run_slot
from jaxcd.rules.structure import Engine, Parameters, State, odds_of
from jaxcd.running.compiler import bind
from jaxcd.running.sums import Sums, exact
from jaxcd.running.work import SCAN_LENGTH, Batch, scans_for

_BUFFER_VALUES = 2**18
_Carry = tuple[State, dict[str, Array]]


class Disruption(NamedTuple):
    """After slot `at`, a multiple of SCAN_LENGTH, links are flushed and channels go down."""

    at: Any
    until: Any
    flushed: Any  # [nodes] bool
    down: Any  # [channels] bool
    users: Any  # [nodes] bool; their summed v is traced too


def _largest_values(engine: Engine, disruption: Disruption | None) -> dict[str, int]:
    widest = engine.layout.widest
    return {"v": widest, "k": widest} | (
        {} if disruption is None else {"users": engine.layout.qubits}
    )


def _square_terms(largest: int, lanes: int) -> list[tuple[int, int]]:
    """Pairs of bytes whose products make up a square; none if the squares sum within 32 bits."""
    size = 0 if largest**2 * lanes < 2**32 else -(-largest.bit_length() // 8)
    return [(low, high) for high in range(size) for low in range(high + 1)]


def _lane_sums(values: Array, largest: int) -> Array:
    terms = _square_terms(largest, values.shape[-1])
    products = [(values >> 8 * low & 255) * (values >> 8 * high & 255) for low, high in terms]
    return jnp.stack(
        [fence(x.sum(-1, dtype=u32)) for x in [values, *(products or [values * values])]]
    )


def _trace_block(
    carry: _Carry,
    parameters: Parameters,
    samples: Array,
    engine: Engine,
    disruption: Disruption | None,
    scans: Array,
) -> _Carry:
    state, buffers = carry
    odds, layout = odds_of(engine, parameters), engine.layout
    real = jnp.arange(state.stream.shape[-1]) < samples
    largest = _largest_values(engine, disruption)
    if disruption is not None:
        state = flush(engine, disruption.flushed & (state.slot == disruption.at), state)
        down = jnp.append(disruption.down, False)[layout.channel, None]
        users = disruption.users[layout.order, None]

    def slot(state: State, _: None) -> tuple[State, dict[str, Array]]:
        now = odds
        if disruption is not None:
            during = (disruption.at <= state.slot) & (state.slot < disruption.until)
            now = odds._replace(generate=jnp.where(down & during, 0, odds.generate))
        state, events = run_slot(engine, now, state)
        readings = {"v": events.v, "k": events.k}
        if disruption is not None:
            readings["users"] = total(jnp.where(users, events.v, 0))[None]
        return state, {
            name: _lane_sums(fence(jnp.where(real, x, 0)), largest[name])
            for name, x in readings.items()
        }

    def scan(index: Array, carry: _Carry) -> _Carry:
        state, sums = lax.scan(slot, carry[0], length=SCAN_LENGTH)
        return state, {name: carry[1][name].at[index].set(x) for name, x in sums.items()}

    return lax.fori_loop(0, scans, scan, (state, buffers))


def trace_blocks(
    carry: _Carry,
    engine: Engine,
    disruption: Disruption | None,
    parameters: Parameters,
    samples: Array,
    scans: Array,
) -> _Carry:
    """Advance a batch of blocks, writing each slot's sums to the buffers in the carry."""
    over_blocks = jax.vmap(_trace_block, in_axes=(0, 0, 0, None, None, None))
    return over_blocks(carry, parameters, samples, engine, disruption, scans)


@dataclass(frozen=True, eq=False)
class Trace:
    """Sums and sums of squares, [slots, nodes], for the slots after the first `skip`."""

    slots: int
    skip: int = 0
    disruption: Disruption | None = None

    @property
    def length(self) -> int:
        return self.skip + self.slots

    def run(self, batch: Batch) -> list[Sums]:
        """The blocks of a batch come from one request, so their sums are merged into the first."""
        engine, lanes, blocks = (
            batch.blocks[0].simulation.engine,
            batch.shape.lanes,
            len(batch.padded),
        )
        state, parameters = batch.start()
        samples = np.zeros(blocks, np.int32)
        samples[: len(batch.blocks)] = [block.samples for block in batch.blocks]
        largest = _largest_values(engine, self.disruption)
        terms = {name: _square_terms(value, lanes) for name, value in largest.items()}
        rows = {name: 1 if name == "users" else engine.layout.nodes for name in largest}
        most_scans = max(1, min(64, _BUFFER_VALUES // (rows["v"] * blocks * SCAN_LENGTH)))
        shapes = {name: (1 + max(1, len(terms[name])), rows[name]) for name in largest}
        buffers: Any = {
            name: np.zeros((blocks, most_scans, SCAN_LENGTH, *x), u32) for name, x in shapes.items()
        }
        kernel = bind(
            trace_blocks,
            batch.device,
            batch.shape.fenced,
            (state, buffers),
            engine,
            self.disruption,
            parameters,
            samples,
        )

        def advance(carry: Any, done: int, scans: int) -> Any:
            state, fresh = kernel((carry[0], buffers), np.int32(scans))
            slot = np.arange(done * SCAN_LENGTH, (done + scans) * SCAN_LENGTH) - self.skip
            wanted = (slot >= 0) & (slot < self.slots)
            for name, record in carry[1].items():
                sums = np.asarray(fresh[name])[:, :scans].sum(0, dtype=np.int64)
                record[slot[wanted]] = sums.reshape(-1, *shapes[name])[wanted]
            return state, carry[1]

        # A leg ends at the disruption, since the kernel flushes only as it starts.
        marks = [] if self.disruption is None else [int(self.disruption.at) // SCAN_LENGTH]
        records = {name: np.zeros((self.slots, *x), np.int64) for name, x in shapes.items()}
        _, records = batch.legs(
            (state, records), [*marks, scans_for(self.length)], most_scans, advance
        )

        sums = {"samples": np.array([samples.sum()], np.int64)}
        for name, record in records.items():
            if name != "users":
                record = record[..., np.asarray(engine.layout.position)]
            factors = [(1 + (low != high)) << 8 * (low + high) for low, high in terms[name]] or [1]
            products = exact(record[:, 1:], largest[name] ** 2 * int(samples.sum()))
            sums[name], sums[f"{name}^2"] = (
                record[:, 0],
                (products * np.array(factors)[:, None]).sum(1),
            )
        return [sums]
