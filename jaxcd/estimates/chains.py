"""Blocks of samples that keep running between calls, crediting their coins as they go."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcd.api.pure import initial_state
from jaxcd.estimates.credit import Sample, chunk_length, pooled
from jaxcd.kernels.crediting import (
    Chains,
    Credit,
    Schedule,
    blank_rings,
    blank_tally,
    credit_block,
)
from jaxcd.rules.structure import Parameters
from jaxcd.running.compiler import bind
from jaxcd.running.runner import Runner
from jaxcd.running.work import LEG_WORK, Simulation, Watch, empty_state, shape_for, stacked


class Ensemble:
    """How a number of samples is cut into blocks and groups."""

    def __init__(self, simulation: Simulation, credits: dict[str, Credit], samples: int) -> None:
        self.simulation, self.credits = simulation, credits
        shape = shape_for(simulation.engine, jax.local_devices()[0])
        # Two blocks at least, to keep two cores busy; the same cut on every machine's CPU.
        half = 2 ** max(3, (samples - 1).bit_length() - 1)
        self.lanes = min(shape.lanes * shape.blocks, half if shape.fenced else 2 * half)
        self._firsts = np.arange(0, samples, self.lanes)
        self._sizes = np.minimum(self.lanes, samples - self._firsts).astype(np.int32)
        groups = min(self.lanes, max(8, 32 // 2 ** (len(self._firsts) - 1).bit_length()))
        real = np.arange(self.lanes) < self._sizes[:, None]
        self._group_lanes = real.reshape(len(real), -1, groups).sum(1)
        self._tally = blank_tally(simulation.engine, simulation.probe, credits, groups)

    def _schedule(self, horizon: int, start: int, slots: int, done: int = 0) -> Schedule:
        chunk = chunk_length(horizon, self.simulation, self.lanes)
        chunks = -(-(start + slots - done) // chunk)
        return Schedule(
            np.int32(chunk), np.int32(chunks), np.uint32(start), np.uint32(start + slots)
        )

    def traced(
        self, parameters: Parameters, seed: Any, burn_in: int, slots: int, horizon: int
    ) -> Sample:
        """A whole run as part of the caller's JAX program."""
        engine, _, probe, _ = self.simulation
        schedule, credits = self._schedule(horizon, burn_in, slots), self.credits

        def block(first_and_size: Any) -> Any:
            state = initial_state(engine, self.lanes, seed, first_and_size[0])
            chains = Chains(state, blank_rings(credits, self.lanes), self._tally)
            return credit_block(
                chains, engine, probe, credits, parameters, first_and_size[1], schedule
            ).tally

        tally = lax.map(block, jnp.stack([self._firsts.astype(np.int32), self._sizes], axis=1))
        return pooled(tally, self._group_lanes, slots)

    def start(self, seed: Any) -> list[Any]:
        """Empty blocks: the state and the rings of each."""
        simulation = self.simulation._replace(seed=seed)
        rings = blank_rings(self.credits, self.lanes)
        return [(empty_state(simulation, first, self.lanes), rings) for first in self._firsts]

    def advance(
        self,
        blocks: list[Any],
        parameters: Parameters,
        runner: Runner,
        burn_in: int,
        slots: int,
        horizon: int,
    ) -> tuple[list[Any], Sample]:
        """Run the blocks on for `burn_in` slots and `slots` counted ones, on all workers."""
        done = int(blocks[0][0].slot)
        schedule = self._schedule(horizon, done + burn_in, slots, done)
        jobs = (
            functools.partial(
                self._run_block, Chains(state, rings, self._tally), parameters, size, schedule
            )
            for (state, rings), size in zip(blocks, self._sizes, strict=True)
        )
        results = list(runner.in_order(jobs))
        tally = stacked([chains.tally for chains in results])
        return [chains[:2] for chains in results], pooled(tally, self._group_lanes, slots)

    def work(self, slots: int) -> int:
        return len(self._firsts) * self.lanes * slots * self.simulation.engine.layout.qubits

    def _run_block(
        self,
        chains: Chains,
        parameters: Parameters,
        size: Any,
        schedule: Schedule,
        device: Any,
        watch: Watch,
    ) -> Chains:
        engine, _, probe, _ = self.simulation
        kernel = bind(credit_block, device, True, chains, engine, probe, self.credits, parameters)
        per_chunk = self.lanes * engine.layout.qubits * int(schedule.chunk)
        stride = max(1, 2 * LEG_WORK // per_chunk)
        for done in range(0, schedule.chunks, stride):
            watch.check()
            chunks = min(stride, int(schedule.chunks) - done)
            chains = jax.block_until_ready(
                kernel(chains, size, schedule._replace(chunks=np.int32(chunks)))
            )
            watch.advance(chunks * per_chunk)
        return jax.device_get(chains)
