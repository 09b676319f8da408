"""Each sample's totals over the slots after burn-in."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcd.lanes.arrays import u32
from jaxcd.measures import probes
from jaxcd.measures.probes import Probe
from jaxcd.rules.slot import run_slot
from jaxcd.rules.structure import Engine, Parameters, State, odds_of
from jaxcd.running.compiler import bind
from jaxcd.running.sums import WORST, Sums, exact, moments
from jaxcd.running.work import SCAN_LENGTH, Batch, Request, scans_for

_Carry = tuple[State, dict[str, Array]]


def _average_block(
    carry: _Carry, engine: Engine, probe: Probe, parameters: Parameters, marks: Array, scans: Array
) -> _Carry:
    odds = odds_of(engine, parameters)

    def slot(carry: _Carry, _: None) -> tuple[_Carry, None]:
        state, totals = carry
        within = ((marks[:-1] <= state.slot) & (state.slot < marks[1:]))[:, None, None]
        measured = (marks[1] <= state.slot) & (state.slot < marks[-1])
        state, events = run_slot(engine, odds, state)
        extra = {}
        if "served" in totals:
            extra["served"] = probes.served(engine, events)[None]
        if WORST in totals:
            fidelity, extra[WORST] = probes.delivered_fidelity(engine, events)
            extra["served"] = jnp.concatenate([extra["served"], fidelity[None]])
        if probe.pairs:
            extra["links"] = probes.pair_links(engine, probe, events)[None]
            extra["connected"] = jnp.minimum(extra["links"], 1)
        readings = {"v": jnp.where(within, events.v, 0), "k": jnp.where(within, events.k, 0)}
        readings |= {name: jnp.where(measured, x, 0) for name, x in extra.items()}
        return (
            state,
            {
                name: (jnp.maximum if name == WORST else jnp.add)(totals[name], x)
                for name, x in readings.items()
            },
        ), None

    return lax.fori_loop(0, scans, lambda _, x: lax.scan(slot, x, length=SCAN_LENGTH)[0], carry)


def average_blocks(
    carry: _Carry, engine: Engine, probe: Probe, parameters: Parameters, marks: Array, scans: Array
) -> _Carry:
    """Advance a batch of blocks, each with its own parameters and marks, adding up readings."""
    over_blocks = jax.vmap(_average_block, in_axes=(0, None, None, 0, 0, None))
    return over_blocks(carry, engine, probe, parameters, marks, scans)


def blank_totals(engine: Engine, probe: Probe, blocks: int, lanes: int) -> dict[str, Any]:
    nodes, fidelity = engine.layout.nodes, engine.fields[-1].name == "decay"
    shapes: dict[str, tuple[int, ...]] = {"v": (3, nodes), "k": (3, nodes)}
    if probe.served or fidelity:
        shapes["served"] = (1 + fidelity, nodes)
    if fidelity:
        shapes[WORST] = (nodes,)
    if probe.pairs:
        shapes["links"] = shapes["connected"] = (1, probe.pairs)
    return {name: np.zeros((blocks, *shape, lanes), u32) for name, shape in shapes.items()}


@dataclass(frozen=True, eq=False)
class Average:
    """v and k are totalled in three parts: late burn-in, and each half of the slots after it.

    `weights`, whole numbers [2, nodes] over v and k, ask for their weighted sum as well.
    """

    burn_in: int
    slots: int
    weights: Any = None

    @property
    def length(self) -> int:
        return self.burn_in + self.slots

    @property
    def marks(self) -> list[int]:
        return [self.burn_in // 2, self.burn_in, self.burn_in + self.slots // 2, self.length]

    def run(self, batch: Batch) -> list[Sums]:
        engine, _, probe, _ = batch.blocks[0].simulation
        recipes: list[Any] = [block.recipe for block in batch.padded]
        state, parameters = batch.start()
        blank = blank_totals(engine, probe, len(recipes), batch.shape.lanes)
        marks = np.array([recipe.marks for recipe in recipes], u32)
        kernel = bind(
            average_blocks,
            batch.device,
            batch.shape.fenced,
            (state, blank),
            engine,
            probe,
            parameters,
            marks,
        )

        def advance(carry: Any, done: int, scans: int) -> Any:
            state, fresh = kernel((carry[0], blank), np.int32(scans))
            return state, {
                name: (np.maximum if name == WORST else np.add)(x, np.asarray(fresh[name]))
                for name, x in carry[1].items()
            }

        # Totals move to 64 bits on the host before 32 can overflow.
        per_slot = engine.layout.widest * (probes.fidelity_scale(engine) if WORST in blank else 1)
        _, totals = batch.legs(
            (state, {name: x.astype(np.int64) for name, x in blank.items()}),
            [scans_for(int(marks.max()))],
            (2**32 - 1) // (per_slot * SCAN_LENGTH),
            advance,
        )
        return [
            _block_sums(block, {name: x[row, ..., : block.samples] for name, x in totals.items()})
            for row, block in enumerate(batch.blocks)
        ]


def _block_sums(block: Request, totals: dict[str, Any]) -> Sums:
    position = np.asarray(block.simulation.engine.layout.position)
    totals |= {
        name: totals[name][..., position, :] for name in totals.keys() - {"links", "connected"}
    }
    sums = {"samples": np.array([block.samples])}
    if WORST in totals:
        sums[WORST] = totals.pop(WORST).max(-1)
    assert isinstance(block.recipe, Average)
    if (weights := block.recipe.weights) is not None:
        measured = np.stack([totals[name][1:].sum(0) for name in "vk"])
        measured = exact(measured, int(measured.max()) * int(abs(weights).sum()))
        totals["weighted"] = (measured * weights[..., None]).sum((0, 1))[None, None]
    for name, values in totals.items():
        sums |= moments(name, values)
    return sums
