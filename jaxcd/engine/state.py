"""The values that the transition works on."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcd.engine.vector.arrays import u32
from jaxcd.engine.vector.layout import Layout
from jaxcd.engine.vector.neighbors import Neighbors, PairTable
from jaxcd.engine.vector.packing import Field, Record
from jaxcd.engine.vector.random_streams import Probability, SlotRandom, seed_words, streams
from jaxcd.errors import InputError
from jaxcd.model import bell

_FASTEST_DECAY = 64.0  # leaves nothing after a slot, and stays finite


class SwapRule(Protocol):
    """Steps 4 and 5. Two with the same `digest` are the same."""

    @property
    def digest(self) -> str: ...

    @property
    def storable(self) -> bool:
        """Whether the digest means the same in another process."""

    def coins(self, width: int) -> int:
        """The most q coins that a node with so many qubits tosses in a slot."""

    def live_coins(self, view: Any) -> Array:
        """How many of them could change the state, from the node's `NodeView`."""

    def swap(
        self, engine: "Engine", params: "SlotParameters", rng: SlotRandom, held: Any, waiting: Any
    ) -> tuple[Record, Any]:
        """From the `Held` links to those after the swaps, and the `Swaps`."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class Fixed:
    """A table that is part of the program, since Python loops over it."""

    value: Any


class Pairs(NamedTuple):
    """Pairs of nodes, each seen from its end with the fewer qubits."""

    near: Array  # [pairs]
    far: Array  # [pairs]
    rows: Array  # [pairs, width] the near end's rows of the state, padded with the spare one
    graph: Neighbors | None = None  # in which two nodes are adjacent if they are a pair


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Engine:
    """The network and the rules: what fixes the shapes of the arrays. Made by `prepare`."""

    layout: Layout
    neighbors: Neighbors
    pair_kind: Array | None  # [nodes] row of a p_cons matrix, if p_cons differs by pair
    demands: Pairs | None
    demand_numbers: PairTable | None  # from 1, if a link's fate depends on its demand
    purifying: tuple[Pairs, ...]  # channels and demands; no pair is in two of them
    tables: dict[str, Any]  # those that the policy reads
    fields: tuple[Field, ...] = field(metadata={"static": True})
    max_length: int = field(metadata={"static": True})
    policy: SwapRule = field(metadata={"static": True})
    pooled: bool = field(metadata={"static": True})
    modes: int = field(metadata={"static": True})  # the most of any channel
    purification: str = field(metadata={"static": True})
    consuming: bool = field(metadata={"static": True})  # else p_cons is known to be 0
    triangles: bool = field(metadata={"static": True})  # else the network is known to have none
    skipping: bool = field(metadata={"static": True})  # each sample jumps over its idle slots

    @property
    def channels(self) -> int:
        return self.layout.register.shape[-1]

    @property
    def demand_count(self) -> int:
        return 0 if self.demands is None else self.demands.near.shape[-1]


class Parameters(NamedTuple):
    """The traced values: changing them does not recompile. One number may stand for an array."""

    q: ArrayLike  # [nodes]
    p_gen: ArrayLike  # [channels]
    p_swap: ArrayLike  # [nodes]
    p_cons: ArrayLike  # a number, or a matrix over the nodes that have their own values
    cutoff: ArrayLike
    f_new: ArrayLike = 1.0  # [channels], read only if fidelity is tracked
    coherence_time: ArrayLike = float("inf")  # [nodes], likewise
    demands: ArrayLike = 0.0  # [demands] the chance of a request
    queue: ArrayLike = 0
    policy: Any = None  # the policy's own parameters
    # Each of these is read only if the model that was prepared has the like; `step` checks that.
    modes: ArrayLike = 1  # [channels]
    gate_fidelity: ArrayLike = 1.0  # [nodes]
    measurement_fidelity: ArrayLike = 1.0  # [nodes]
    dephasing_time: ArrayLike = float("inf")  # [nodes]
    phase_flip: ArrayLike = 0.0  # [channels]
    discard_below: ArrayLike = 0.0
    least_fidelity: ArrayLike = 0.0  # [demands]
    purify_links: ArrayLike = 0  # [channels]
    purify_ends: ArrayLike = 0  # [demands]
    delay: ArrayLike = 0.0  # [channels]


class State(NamedTuple):
    """A block of samples, one on each lane of the last axis."""

    links: Record  # [qubits, samples]; see `links.py`
    stream: Array  # [2, samples] each sample's random key
    slot: Array  # slots done so far; [samples] if idle slots are skipped
    waiting: Any = None  # [demands, samples] requests in each queue


def empty_state(engine: Engine, seed: Any, first: Any, samples: int, arrays: Any = np) -> State:
    """Samples from `first` on, with no links. Made with NumPy, it needs no compiling."""
    blank = arrays.zeros((engine.layout.qubits, samples), u32)
    numbers = arrays.arange(samples, dtype=u32) + arrays.asarray(first).astype(u32)
    return State(
        Record((blank,) * (engine.fields[-1].word + 1), engine.fields),
        arrays.stack(streams(seed_words(seed), numbers)),
        arrays.zeros(samples if engine.skipping else (), u32),
        arrays.zeros((engine.demand_count, samples), u32) if engine.demand_count else None,
    )


class SlotParameters(NamedTuple):
    """`Parameters` in the order and units in which a slot uses them."""

    swap: Probability  # [nodes, 1]
    generate: Probability  # [registers, 1]
    succeed: Probability  # [nodes, 1]
    consume: Probability
    request: Probability  # [demands, 1]
    cutoff: Array
    queue: Array
    policy: Any
    modes: Array  # [registers, 1]
    new_state: tuple[Array, ...]  # x, y and z, each [channels, 1]
    delay: Array  # [channels, 1]
    link_rounds: Array  # [channels, 1]
    decay_rates: tuple[Array, ...]  # likewise three, each [nodes]
    swap_noise: tuple[Array, ...]  # likewise
    gates: Array  # [nodes]
    readouts: Array  # [nodes] by how much a measurement is more often right than wrong
    end_rounds: Array  # [demands]
    least_fidelity: Array  # [demands]
    discard_below: Array


def slot_parameters(engine: Engine, parameters: Parameters) -> SlotParameters:
    layout = engine.layout

    def spread(name: str, count: int, index: Any) -> Array:
        values = jnp.asarray(getattr(parameters, name), jnp.float32)
        if values.shape not in ((), (count,)):
            raise InputError(f"{name} must be one value or {count}, got shape {values.shape}")
        return jnp.broadcast_to(values if values.size else 0.0, max(count, 1))[index][:, None]

    def by_node(name: str) -> Array:
        return spread(name, layout.nodes, layout.order)

    def by_register(name: str) -> Array:
        return spread(name, engine.channels, layout.channel)

    def by_channel(name: str) -> Array:
        return spread(name, engine.channels, slice(None))

    def by_demand(name: str) -> Array:
        return spread(name, engine.demand_count, slice(None))

    gates, measurements, *lifetimes = (
        by_node(name)[:, 0]
        for name in ("gate_fidelity", "measurement_fidelity", "coherence_time", "dephasing_time")
    )
    return SlotParameters(
        swap=Probability.of(by_node("q")),
        generate=Probability.of(by_register("p_gen")),
        succeed=Probability.of(by_node("p_swap")),
        consume=Probability.of(parameters.p_cons),
        request=Probability.of(by_demand("demands")),
        cutoff=jnp.asarray(parameters.cutoff).astype(u32),
        queue=jnp.asarray(parameters.queue).astype(u32),
        policy=parameters.policy,
        modes=by_register("modes").astype(u32),
        new_state=bell.new_link(by_channel("f_new"), by_channel("phase_flip")),
        delay=by_channel("delay"),
        link_rounds=by_channel("purify_links").astype(u32),
        decay_rates=tuple(jnp.minimum(x, _FASTEST_DECAY) for x in bell.decay_rates(*lifetimes)),
        swap_noise=bell.swap_noise(gates, measurements),
        gates=gates,
        readouts=2 * measurements - 1,
        end_rounds=by_demand("purify_ends")[:, 0].astype(u32),
        least_fidelity=by_demand("least_fidelity")[:, 0],
        discard_below=jnp.asarray(parameters.discard_below, jnp.float32),
    )
