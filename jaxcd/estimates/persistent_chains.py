"""Persistent Markov chains: blocks of samples that keep running between the steps of a search.

As in persistent contrastive divergence, a small step leaves the chains near their steady state, so
no step needs a burn-in of its own. `ScoreChains` give likelihood-ratio gradients in the model's
probabilities. `PolicyGradientChains` give REINFORCE gradients in a policy's parameters.

A block stays on the device that runs it, and only its sums come back after a step.
"""

import functools
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxcd import limits
from jaxcd.custom_types import Floats
from jaxcd.engine.decisions.policy_rule import for_policy_gradient
from jaxcd.engine.kernels import policy_gradient, scores
from jaxcd.engine.kernels.policy_gradient import Replay
from jaxcd.engine.kernels.scores import CHUNKS_IN_HORIZON, Schedule, ScoreCarry, ScorePairing
from jaxcd.engine.kernels.stepping import Walk, start_walk
from jaxcd.engine.measures.measure_set import MeasureSet, SlotReader
from jaxcd.engine.running.compiler import bind, compute
from jaxcd.engine.running.devices import (
    Shape,
    is_accelerator,
    local_devices,
    power_of_two_within,
    shape_for,
)
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import LEG_WORK, Simulation, Watch, stacked
from jaxcd.engine.running.workers import LocalWorkers
from jaxcd.engine.state import Engine, Parameters
from jaxcd.engine.vector.arrays import Result, Staged, broadcasting
from jaxcd.engine.vector.random_streams import seed_words, streams
from jaxcd.estimates.likelihood_ratio import Covariances, chunk_length, pooled

Seed = int | NDArray[np.uint32] | Array  # a number, or its two words

_KEPT_FOR_A_QUBIT = 16  # words, about one for each feature that a policy weighs

_Carry = TypeVar("_Carry", ScoreCarry, Replay)
_First = np.int32 | Array  # the number of a block's first sample
_Legs = Sequence[tuple[int, object]]  # the slots of each call of a kernel, and its last argument
_State = tuple[Walk, dict[str, Staged]]  # with the rings of scores


class Block(NamedTuple):
    """Some samples between two steps. On an accelerator, a step uses up the block that it takes."""

    seed: Seed
    first: np.int32
    state: _State | None = None  # it is made where the first step runs

    @property
    def slot(self) -> int:
        return 0 if self.state is None else int(np.asarray(self.state[0].state.slot).max())

    @property
    def device(self) -> jax.Device | None:
        """The one that holds it, if any does."""
        return next((x.device for x in jax.tree.leaves(self.state) if isinstance(x, Array)), None)


def shape_on(runner: Runner | None, simulation: Simulation, words: int = 0) -> Shape:
    """What suits the runner's devices, or else this machine's."""
    if runner is None:
        return shape_for(simulation.engine, local_devices()[0], words)
    return runner.device_shape(simulation, words)


def _block_lanes(shape: Shape, samples: int) -> int:
    """Two blocks at least, to keep two cores busy; the same cut on every machine's CPU."""
    blocks = 2 if shape.for_cpu else len(local_devices())
    share = 2 ** max(3, (-(-samples // blocks) - 1).bit_length())
    fitting = max(8, power_of_two_within(shape.lanes * shape.blocks))
    return min(fitting, share, power_of_two_within(samples))


def first_state(
    engine: Engine,
    reader: SlotReader,
    pairings: dict[str, ScorePairing],
    seed: Seed,
    numbers: Staged,
    arrays: ModuleType = jnp,
) -> _State:
    """Of the samples with these consecutive `numbers`."""
    walk = start_walk(engine, reader, seed, numbers[0], len(numbers), arrays)
    return walk, scores.blank_rings(pairings, len(numbers), arrays)


class _Chains(Generic[_Carry]):
    _COST = 1  # of a slot, in plain slots

    def __init__(
        self,
        measure_set: MeasureSet,
        simulation: Simulation,
        pairings: dict[str, ScorePairing],
        samples: int,
        lanes: int,
    ) -> None:
        self.simulation, self.samples, self._lanes = simulation, samples, lanes
        self._firsts, self._pairings = np.arange(0, samples, lanes, dtype=np.int32), pairings
        self._scales = measure_set.by_reading(lambda x: x.scale(simulation.engine))
        self._rules = simulation.engine, simulation.reader

    @property
    def name(self) -> str:
        """For a checkpoint, whose blocks fit only chains that are cut alike."""
        return f"{self.samples} samples in blocks of {self._lanes}"

    def work(self, slots: int) -> float:
        return self._COST * self.simulation.work(len(self._firsts) * self._lanes, slots)

    def affordable_slots(self, runner: Runner) -> float:
        """For each sample, in what is left to the runner's stage."""
        return runner.stages.affordable(self.work(1) / self.samples) / self.samples

    def _carry(self, state: _State, first: _First) -> _Carry:
        """The kernel's, with blank sums."""
        raise NotImplementedError

    def _parts(self, carry: _Carry) -> tuple[_State, Any]:
        """Its state, and its sums."""
        raise NotImplementedError

    def _traced_start(self, seed: Seed, first: Array) -> _Carry:
        numbers = first + jnp.arange(self._lanes, dtype=first.dtype)
        return self._carry(first_state(*self._rules, self._pairings, seed, numbers), first)

    def start(self, seed: Seed) -> list[Block]:
        return [Block(seed_words(seed), first) for first in self._firsts]

    def _first_state(self, block: Block, device: jax.Device) -> _State:
        """A CPU makes it with NumPy, which spares it the wait for another program."""
        fixed = *self._rules, self._pairings
        numbers = block.first + np.arange(self._lanes, dtype=np.int32)
        if not is_accelerator(device):
            return first_state(*fixed, block.seed, numbers, np)
        like = first_state(*fixed, block.seed, numbers[:1], np)
        return compute(first_state, device, like, *fixed, block.seed, numbers)

    def _on_workers(
        self,
        runner: Runner,
        kernel: Callable[..., _Carry],
        blocks: list[Block],
        fixed: tuple[object, ...],
        legs: _Legs,
        goes_on: bool = True,
    ) -> tuple[list[Block], Any]:
        """The blocks, if the chains go on; and their sums, stacked."""
        # A worker has the memory for one block, and Dask may send the next step to another.
        stays = isinstance(runner.workers, LocalWorkers) and len(blocks) <= runner.workers.count
        run = functools.partial(self._run_block, kernel, fixed, legs, goes_on, stays)
        done = self._each_block(runner, run, blocks, sum(slots for slots, _ in legs))
        return [block for block, _ in done], stacked([sums for _, sums in done])

    def _each_block(
        self, runner: Runner, run: Callable[..., Result], blocks: list[Block], slots: int
    ) -> list[Result]:
        """`run(block, device, watch)` takes so many slots, which are charged to the stage."""
        start = runner.stages.clock()
        done = list(runner.in_order(functools.partial(run, x) for x in blocks))
        runner.stages.spent += self.samples * slots
        runner.stages.charge(self.work(slots), start)
        if not runner.workers.watched:
            runner.progress.advance(self.work(slots))
        return done

    def _run_block(
        self,
        kernel: Callable[..., _Carry],
        fixed: tuple[object, ...],
        legs: _Legs,
        goes_on: bool,
        stays: bool,
        block: Block,
        device: jax.Device,
        watch: Watch,
    ) -> tuple[Block, Any]:
        device = block.device or device
        carry = self._carry(block.state or self._first_state(block, device), block.first)
        call = bind(kernel, device, not is_accelerator(device), carry, *self._rules, *fixed)
        for slots, argument in legs:
            watch.check()
            carry = jax.block_until_ready(call(carry, argument))
            watch.advance(self.work(slots) / len(self._firsts))
        state, sums = self._parts(carry)
        block = block._replace(state=state if goes_on else None)
        return block if stays else jax.device_get(block), jax.device_get(sums)


class ScoreChains(_Chains[ScoreCarry]):
    """They sum the products of each reading with the scores of the Bernoulli draws before it."""

    def __init__(
        self,
        measure_set: MeasureSet,
        simulation: Simulation,
        pairings: dict[str, ScorePairing],
        samples: int,
        runner: Runner | None = None,
    ) -> None:
        """The blocks suit the devices of the `runner`, or else this machine's."""
        # A sample has a ring and three scores for each source, and a product for each entry.
        words = measure_set.size + sum(
            (CHUNKS_IN_HORIZON + 3) * len(x.score_row) + len(x.source) for x in pairings.values()
        )
        shape = shape_on(runner, simulation, words)
        lanes = _block_lanes(shape, samples)
        super().__init__(measure_set, simulation, pairings, samples, lanes)
        groups = min(lanes, max(8, 32 // 2 ** (len(self._firsts) - 1).bit_length()))
        real = self._firsts[:, None] + np.arange(lanes) < samples
        self._group_lanes = real.reshape(len(real), -1, groups).sum(1)
        # An accelerator has too many lanes to hand back the readings of each.
        columns = lanes if shape.for_cpu else groups
        self._blank = scores.blank_products(
            measure_set.size, pairings, columns, groups, bool(simulation.reader.reals)
        )
        self._leg_work = 2 * LEG_WORK * shape.speed

    def _carry(self, state: _State, first: _First) -> ScoreCarry:
        return ScoreCarry(*state, self._blank, np.int32(self.samples) - first)

    def _parts(self, carry: ScoreCarry) -> tuple[_State, scores.ScoreProducts]:
        return (carry.walk, carry.rings), carry.scored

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
            lambda x: scores.score_block(self._traced_start(seed, x), *fixed).scored,
            self._firsts,
        )
        return self._pooled(scored, slots)

    def advance(
        self,
        blocks: list[Block],
        parameters: Parameters,
        runner: Runner,
        burn_in: int,
        slots: int,
        horizon: int,
        goes_on: bool = True,
    ) -> tuple[list[Block], Covariances]:
        """Run the blocks on for `burn_in` slots and `slots` counted ones, on all workers.

        Unless the run `goes_on` afterwards, their states are dropped.
        """
        blocks = list(map(_rewound, blocks))
        done = blocks[0].slot
        schedule = self._schedule(horizon, done + burn_in, slots, done)
        chunk, chunks = int(schedule.chunk), int(schedule.chunks)
        stride = max(1, int(self._leg_work // self.simulation.work(self._lanes, chunk)))
        counts = (min(stride, chunks - x) for x in range(0, chunks, stride))
        legs = [(x * chunk, schedule._replace(chunks=np.int32(x))) for x in counts]
        fixed = self._pairings, parameters
        blocks, scored = self._on_workers(runner, scores.score_block, blocks, fixed, legs, goes_on)
        return blocks, self._pooled(scored, slots)


class PolicyGradientChains(_Chains[Replay]):
    """They weigh the score of each pick by the readings that are paired with its node."""

    _COST = 3

    def __init__(
        self,
        measure_set: MeasureSet,
        simulation: Simulation,
        pairing: ScorePairing,
        samples: int,
        lanes: int | None,
        horizon: int,
        fading: float = 1,
        runner: Runner | None = None,
    ) -> None:
        """`fading` is the discount factor from one chunk of the horizon to the next.

        Without `lanes`, the blocks suit the devices of the `runner`, or else this machine's.
        """
        # A sample has each node's return in each chunk, and what a slot keeps for its gradient.
        layout = simulation.engine.layout
        words = 2 * policy_gradient.WINDOW_CHUNKS * layout.nodes + len(pairing.source)
        words += _KEPT_FOR_A_QUBIT * layout.qubits
        if lanes is None:
            shape = shape_on(runner, simulation, words)
            lanes = _block_lanes(shape, samples)
            if not shape.for_cpu:  # what does not fill a block is dropped, and its blocks are large
                lanes = samples // -(-samples // lanes)
        simulation = simulation._replace(engine=for_policy_gradient(simulation.engine))
        super().__init__(measure_set, simulation, {}, samples // lanes * lanes, lanes)
        self._chunk = np.int32(chunk_length(horizon, simulation))
        self.slots = int(self._chunk) * policy_gradient.WINDOW_CHUNKS  # in one window
        limits.check_limit(self.slots, limits.SLOTS, "slots in four horizons")
        self._fading = (fading ** np.arange(CHUNKS_IN_HORIZON + 1)).astype(np.float32)

        near = np.arange(len(pairing.source)) - np.searchsorted(pairing.source, pairing.source)
        self._reading = np.zeros((near.max() + 1, len(pairing.score_row)), np.int32)
        self._used = np.zeros(self._reading.shape, bool)
        cells = near, pairing.score_row[pairing.source]
        self._reading[cells], self._used[cells] = pairing.reading, True

    def _carry(self, state: _State, first: _First) -> Replay:
        gradient = policy_gradient.blank_gradient(self.simulation.parameters.policy, np)
        return Replay(state[0], gradient, np.zeros(len(self._scales), np.float32))

    def _parts(self, carry: Replay) -> tuple[_State, tuple[object, Staged]]:
        return (carry.walk, {}), (carry.gradient, carry.readings)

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
            lambda x: lax.scan(advance, self._traced_start(seed, x), length=skipped + windows)[1],
            self._firsts,
        )
        return jax.tree.map(lambda x: x[:, skipped:].mean((0, 1)), gradients)

    def advance(
        self, blocks: list[Block], parameters: Parameters, slope: Floats, runner: Runner
    ) -> tuple[list[Block], Any, Floats]:
        """The blocks a window later, each one's gradient of `slope · readings`, the readings."""
        blocks, kernel = list(map(_rewound, blocks)), policy_gradient.reinforce_block
        fixed, legs = (parameters, self._reward(slope)), [(self.slots, self._chunk)]
        blocks, (gradients, readings) = self._on_workers(runner, kernel, blocks, fixed, legs)
        return blocks, gradients, np.asarray(readings).mean(0) / self._scales

    def whole_run(
        self, seed: Seed, parameters: Parameters, slope: Floats, windows: int, runner: Runner
    ) -> Any:
        """The gradients, [windows, blocks, ...]. Each block runs to its end on one device."""
        fixed, legs = (parameters, self._reward(slope)), [(self.slots, self._chunk)]
        kernel = policy_gradient.reinforce_block

        def run(block: Block, device: jax.Device, watch: Watch) -> Any:
            gradients = []
            for _ in range(windows):
                block, (gradient, _) = self._run_block(
                    kernel, fixed, legs, True, True, _rewound(block), device, watch
                )
                gradients.append(gradient)
            return stacked(gradients)

        found = stacked(self._each_block(runner, run, self.start(seed), windows * self.slots))
        return jax.tree.map(lambda x: x.swapaxes(0, 1), found)


def _rewound(block: Block) -> Block:
    """A chain that runs on and on starts its clock anew, with fresh keys, before it overflows."""
    if block.state is None or block.slot < limits.SLOTS // 2:
        return block
    walk, rings = block.state
    state: Any = walk.state
    old, slot = jax.device_get((state.stream, state.slot))
    state = state._replace(stream=np.stack(streams(old[:, 0], old[1])), slot=np.zeros_like(slot))
    return block._replace(state=(walk._replace(state=state), rings))
