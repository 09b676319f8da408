"""Persistent Markov chains: blocks of samples that keep running between the steps of a search.

As in persistent contrastive divergence, a small step leaves the chains near their steady state, so
no step needs a burn-in of its own. `ScoreChains` give likelihood-ratio gradients in the model's
probabilities. `PolicyGradientChains` give REINFORCE gradients in a policy's parameters.
"""

import functools
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxcd import limits
from jaxcd.custom_types import Floats
from jaxcd.engine.kernels import policy_gradient, scores
from jaxcd.engine.kernels.policy_gradient import Replay
from jaxcd.engine.kernels.scores import CHUNKS_IN_HORIZON, Schedule, ScoreCarry, ScorePairing
from jaxcd.engine.kernels.stepping import Walk, start_walk
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.compiler import bind
from jaxcd.engine.running.devices import local_devices, shape_for
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import LEG_WORK, Simulation, Watch, stacked
from jaxcd.engine.state import Parameters
from jaxcd.engine.vector.arrays import broadcasting
from jaxcd.engine.vector.random_streams import streams
from jaxcd.estimates.likelihood_ratio import Covariances, chunk_length, pooled

Seed = int | NDArray[np.uint32] | Array  # a number, or its two words

_Block = TypeVar("_Block", ScoreCarry, Replay)  # a kernel's carry
_First = np.int32 | Array  # the number of a block's first sample
_Legs = Sequence[tuple[int, object]]  # the slots of each call of a kernel, and its last argument


def block_lanes(simulation: Simulation, samples: int) -> int:
    """Two blocks at least, to keep two cores busy; the same cut on every machine's CPU."""
    devices = local_devices()
    shape = shape_for(simulation.engine, devices[0])
    blocks = 2 if shape.fenced else len(devices)
    share = 2 ** max(3, (-(-samples // blocks) - 1).bit_length())
    return min(shape.lanes * shape.blocks, share, 2 ** (samples.bit_length() - 1))


class _Chains(Generic[_Block]):
    _COST = 1  # of a slot, in plain slots

    def __init__(
        self, measure_set: MeasureSet, simulation: Simulation, samples: int, lanes: int
    ) -> None:
        self.simulation, self.samples, self._lanes = simulation, samples, lanes
        self._firsts = np.arange(0, samples, lanes, dtype=np.int32)
        self._scales = measure_set.by_reading(lambda x: x.scale(simulation.engine))
        self._rules = simulation.engine, simulation.reader

    def work(self, slots: int) -> float:
        return self._COST * self.simulation.work(len(self._firsts) * self._lanes, slots)

    def affordable_slots(self, runner: Runner) -> float:
        """For each sample, in what is left to the runner's stage."""
        return runner.stages.affordable(self.work(1) / self.samples) / self.samples

    def _block(self, walk: Walk, first: _First) -> _Block:
        """The kernel's carry, with a field `walk`, for the samples from `first` on."""
        raise NotImplementedError

    def _empty(self, seed: Seed, first: _First, arrays: ModuleType = np) -> _Block:
        return self._block(start_walk(*self._rules, seed, first, self._lanes, arrays), first)

    def start(self, seed: Seed) -> list[_Block]:
        return [self._empty(seed, first) for first in self._firsts]

    def _on_workers(
        self,
        runner: Runner,
        kernel: Callable[..., _Block],
        blocks: list[_Block],
        fixed: tuple[object, ...],
        legs: _Legs,
    ) -> list[_Block]:
        jobs = (functools.partial(self._run_block, kernel, x, fixed, legs) for x in blocks)
        start = runner.stages.clock()
        blocks, slots = list(runner.in_order(jobs)), sum(slots for slots, _ in legs)
        runner.stages.spent += self.samples * slots
        runner.stages.charge(self.work(slots), start)
        if not runner.workers.watched:
            runner.progress.advance(self.work(slots))
        return blocks

    def _run_block(
        self,
        kernel: Callable[..., _Block],
        block: _Block,
        fixed: tuple[object, ...],
        legs: _Legs,
        device: jax.Device,
        watch: Watch,
    ) -> _Block:
        call = bind(kernel, device, True, block, *self._rules, *fixed)
        for slots, argument in legs:
            watch.check()
            block = jax.block_until_ready(call(block, argument))
            watch.advance(self.work(slots) / len(self._firsts))
        return jax.device_get(block)


class ScoreChains(_Chains[ScoreCarry]):
    """They sum the products of each reading with the scores of the Bernoulli draws before it."""

    def __init__(
        self,
        measure_set: MeasureSet,
        simulation: Simulation,
        pairings: dict[str, ScorePairing],
        samples: int,
    ) -> None:
        super().__init__(measure_set, simulation, samples, block_lanes(simulation, samples))
        lanes, self._pairings = self._lanes, pairings
        groups = min(lanes, max(8, 32 // 2 ** (len(self._firsts) - 1).bit_length()))
        real = self._firsts[:, None] + np.arange(lanes) < samples
        self._group_lanes = real.reshape(len(real), -1, groups).sum(1)
        self._blank = scores.blank_products(
            measure_set.size, pairings, lanes, groups, bool(simulation.reader.reals)
        )

    def _block(self, walk: Walk, first: _First) -> ScoreCarry:
        rings = scores.blank_rings(self._pairings, self._lanes)
        return ScoreCarry(walk, rings, self._blank, np.int32(self.samples) - first)

    def _schedule(self, horizon: int, start: int, slots: int, done: int = 0) -> Schedule:
        chunk = chunk_length(horizon, self.simulation)
        chunks = -(-(start + slots - done) // chunk)
        limits.check_limit(start + slots + chunk, 2 * limits.SLOTS, "slots of one sample")
        stop = np.uint32(start + slots)
        return Schedule(np.int32(chunk), np.int32(chunks), np.uint32(start), stop)

    def _pooled(self, scored: scores.ScoreProducts, slots: int) -> Covariances:
        return pooled(scored, self._group_lanes, slots, self._scales, self._pairings)

    @broadcasting
    def traced(
        self, parameters: Parameters, seed: Seed, burn_in: int, slots: int, horizon: int
    ) -> Covariances:
        """A whole run as part of the caller's JAX program."""
        fixed = *self._rules, self._pairings, parameters, self._schedule(horizon, burn_in, slots)
        scored = lax.map(
            lambda x: scores.score_block(self._empty(seed, x, jnp), *fixed).scored,
            self._firsts,
        )
        return self._pooled(scored, slots)

    def advance(
        self,
        blocks: list[ScoreCarry],
        parameters: Parameters,
        runner: Runner,
        burn_in: int,
        slots: int,
        horizon: int,
    ) -> tuple[list[ScoreCarry], Covariances]:
        """Run the blocks on for `burn_in` slots and `slots` counted ones, on all workers."""
        blocks = [x._replace(walk=_rewound(x.walk)) for x in blocks]
        done = int(np.max(blocks[0].walk.state.slot))
        schedule = self._schedule(horizon, done + burn_in, slots, done)
        chunk, chunks = int(schedule.chunk), int(schedule.chunks)
        stride = max(1, int(2 * LEG_WORK // self.simulation.work(self._lanes, chunk)))
        counts = (min(stride, chunks - x) for x in range(0, chunks, stride))
        legs = [(x * chunk, schedule._replace(chunks=np.int32(x))) for x in counts]
        fixed = self._pairings, parameters
        blocks = self._on_workers(runner, scores.score_block, blocks, fixed, legs)
        found = self._pooled(stacked([x.scored for x in blocks]), slots)
        return [x._replace(scored=self._blank) for x in blocks], found


class PolicyGradientChains(_Chains[Replay]):
    """They weigh the score of each pick by the readings that are paired with its node."""

    _COST = 3

    def __init__(
        self,
        measure_set: MeasureSet,
        simulation: Simulation,
        pairing: ScorePairing,
        samples: int,
        lanes: int,
        horizon: int,
        fading: float = 1,
    ) -> None:
        """`fading` is the discount factor from one chunk of the horizon to the next."""
        super().__init__(measure_set, simulation, samples // lanes * lanes, lanes)
        self._chunk = np.int32(chunk_length(horizon, simulation))
        self.slots = int(self._chunk) * policy_gradient.WINDOW_CHUNKS  # in one window
        limits.check_limit(self.slots, limits.SLOTS, "slots in four horizons")
        self._fading = (fading ** np.arange(CHUNKS_IN_HORIZON + 1)).astype(np.float32)

        near = np.arange(len(pairing.source)) - np.searchsorted(pairing.source, pairing.source)
        self._reading = np.zeros((near.max() + 1, len(pairing.score_row)), np.int32)
        self._used = np.zeros(self._reading.shape, bool)
        cells = near, pairing.score_row[pairing.source]
        self._reading[cells], self._used[cells] = pairing.reading, True

    def _block(self, walk: Walk, first: _First) -> Replay:
        gradient = policy_gradient.blank_gradient(self.simulation.parameters.policy, np)
        return Replay(walk, gradient, np.zeros(len(self._scales), np.float32))

    def _reward(self, slope: Floats | Array) -> policy_gradient.Reward:
        weight = (slope / self._scales)[self._reading] * self._used
        return policy_gradient.Reward(self._reading, weight.astype(np.float32), self._fading)

    def traced(
        self, parameters: Parameters, seed: Seed, slope: Floats | Array, skipped: int, windows: int
    ) -> Any:
        """The mean gradient after some windows of burn-in, as part of the caller's JAX program."""
        fixed = *self._rules, parameters, self._reward(slope), jnp.asarray(self._chunk)

        def advance(block: Replay, _: None) -> tuple[Replay, object]:
            block = policy_gradient.reinforce_block(block, *fixed)
            return block, block.gradient

        gradients = lax.map(
            lambda x: lax.scan(advance, self._empty(seed, x, jnp), length=skipped + windows)[1],
            self._firsts,
        )
        return jax.tree.map(lambda x: x[:, skipped:].mean((0, 1)), gradients)

    def advance(
        self, blocks: list[Replay], parameters: Parameters, slope: Floats, runner: Runner
    ) -> tuple[list[Replay], Any, Floats]:
        """The blocks a window later, each one's gradient of `slope · readings`, the readings."""
        blocks = [x._replace(walk=_rewound(x.walk)) for x in blocks]
        fixed, legs = (parameters, self._reward(slope)), [(self.slots, self._chunk)]
        blocks = self._on_workers(runner, policy_gradient.reinforce_block, blocks, fixed, legs)
        gradients, readings = stacked([(x.gradient, x.readings) for x in blocks])
        return blocks, gradients, np.asarray(readings).mean(0) / self._scales


def _rewound(walk: Walk) -> Walk:
    """A chain that runs on and on starts its clock anew, with fresh keys, before it overflows."""
    state: Any = walk.state
    if np.max(state.slot) < limits.SLOTS // 2:
        return walk
    stream = np.stack(streams(state.stream[:, 0], state.stream[1]))
    return walk._replace(state=state._replace(stream=stream, slot=np.zeros_like(state.slot)))
