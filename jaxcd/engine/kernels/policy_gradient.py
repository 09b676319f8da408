"""The policy gradient of a weighted sum of readings, by REINFORCE with a leave-one-out baseline.

A window of slots is run twice, so that no trajectory is stored. The first run finds the return
that followed each node's picks. The second repeats the same picks, and adds up their scores, each
times its return.
"""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcd.custom_types import Tree
from jaxcd.engine.kernels.scores import CHUNK_STRIDE, CHUNKS_IN_HORIZON
from jaxcd.engine.kernels.stepping import Walk, as_vector, blank_readings, repeat_until, step
from jaxcd.engine.measures.measure_set import NO_READER, SlotReader
from jaxcd.engine.state import Engine, Parameters, SlotParameters, slot_parameters
from jaxcd.engine.vector.arrays import Staged, broadcasting, permute_rows, total, u32
from jaxcd.engine.vector.fence import fence
from jaxcd.errors import InputError

SCORED_CHUNKS = 24
WINDOW_CHUNKS = SCORED_CHUNKS + CHUNKS_IN_HORIZON

_Replaying = tuple[Walk, object]  # with the gradient so far


class Reward(NamedTuple):
    """What each stored node's picks are paired with."""

    reading: Staged  # [near, nodes] rows of the vector of readings
    weight: Staged  # [near, nodes]
    fading: Staged  # [CHUNKS_IN_HORIZON + 1] the weight of each chunk from the pick's own on


class Replay(NamedTuple):
    walk: Walk
    gradient: (
        object  # per slot and sample, shaped as the parameters; 0 for those that are no floats
    )
    readings: Staged  # their means per slot and sample


def blank_gradient(parameters: Tree, arrays: ModuleType = jnp) -> Tree:
    return jax.tree.map(lambda x: arrays.zeros(x.shape, "float32"), parameters)


def _run_ahead(
    engine: Engine,
    params: SlotParameters,
    reader: SlotReader,
    walk: Walk,
    reward: Reward,
    chunk: Array,
) -> tuple[Walk, Array, Array]:
    """The readings' means, and what followed each node in each chunk, beyond the usual."""
    lanes = walk.state.stream.shape[-1]

    def run_chunk(walk: Walk, _: None) -> tuple[Walk, tuple[Array, Array]]:
        end = walk.state.slot.max() + chunk

        def add_step(carry: tuple[Walk, dict[str, Array]]) -> tuple[Walk, dict[str, Array]]:
            walk, taken = step(engine, params, reader, carry[0], end)
            return walk, jax.tree.map(
                lambda x, y: x + jnp.where(taken.moved, y, 0), carry[1], taken.totals
            )

        blank = walk, blank_readings(engine, reader, lanes)
        walk, by_name = repeat_until(end, add_step, blank, CHUNK_STRIDE)
        readings = fence(as_vector(engine, reader, by_name).astype(jnp.float32))
        mean = fence(readings.mean(-1, keepdims=True))
        # The other samples' mean owes nothing to this one's picks.
        excess = (readings - mean) * (lanes / (lanes - 1))
        return walk, (
            mean[:, 0],
            total(permute_rows(excess, reward.reading) * reward.weight[..., None]),
        )

    walk, (means, rewards) = lax.scan(run_chunk, walk, length=WINDOW_CHUNKS)
    later = (x * rewards[lag : lag + SCORED_CHUNKS] for lag, x in enumerate(reward.fading))
    return walk, means.mean(0) / chunk, fence(sum(later))  # type: ignore[return-value]


@broadcasting
def reinforce_block(
    carry: Replay,
    engine: Engine,
    reader: SlotReader,
    parameters: Parameters,
    reward: Reward,
    chunk: Array,
) -> Replay:
    """Advance one block by a window of chunks of `chunk` slots."""
    params, chunk, start = slot_parameters(engine, parameters), chunk.astype(u32), carry.walk
    after, readings, followed = _run_ahead(engine, params, reader, start, reward, chunk)

    def surrogate(policy: object, walk: Walk, returns: Array, end: Array) -> tuple[Array, Walk]:
        walk, taken = step(engine, params._replace(policy=policy), NO_READER, walk, end)
        if taken.events.swaps.log_probability is None:
            raise InputError(
                "this policy has no gradient: give its picks logits, node.pick(logits=...)"
            )
        return (taken.events.swaps.log_probability * jnp.where(taken.moved, returns, 0)).sum(), walk

    def replay_chunk(carry: _Replaying, returns: Array) -> tuple[_Replaying, None]:
        end = carry[0].state.slot.max() + chunk

        def add_step(carry: _Replaying) -> _Replaying:
            new, walk = jax.grad(surrogate, has_aux=True, allow_int=True)(
                params.policy, carry[0], returns, end
            )
            return walk, jax.tree.map(
                lambda x, y: x if y.dtype == jax.dtypes.float0 else x + y, carry[1], new
            )

        return repeat_until(end, add_step, carry, CHUNK_STRIDE), None

    (_, gradient), _ = lax.scan(
        replay_chunk, (Walk(start.state, {}), blank_gradient(params.policy)), followed
    )
    slots = SCORED_CHUNKS * start.state.stream.shape[-1] * chunk.astype(jnp.float32)
    return Replay(after, jax.tree.map(lambda x: x / slots, gradient), readings)
