"""The values that the transition works on."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxcd.base.errors import InputError
from jaxcd.lanes.arrays import u32
from jaxcd.lanes.draws import Chance, seed_words, streams
from jaxcd.lanes.layout import Layout
from jaxcd.lanes.neighbors import Neighbors
from jaxcd.lanes.packing import Field, Record

if TYPE_CHECKING:
    from jaxcd.rules.identity import TracedPolicy


class Pairs(NamedTuple):
    """Pairs of nodes, each seen from its end with the fewer qubits."""

    near: Array  # [pairs]
    far: Array  # [pairs]
    rows: Array  # [pairs, width] the near end's rows of the state, padded with the spare one
    graph: Neighbors  # in which two nodes are adjacent if they are a pair


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Engine:
    """The network and the rules: what fixes the shapes of the arrays. Made by `prepare`."""

    layout: Layout
    neighbors: Neighbors
    pair_kind: Array | None  # [nodes] row of a p_cons matrix, if p_cons differs by pair
    demands: Pairs | None
    fields: tuple[Field, ...] = field(metadata={"static": True})
    max_length: int = field(metadata={"static": True})
    policy: "TracedPolicy" = field(metadata={"static": True})
    pooled: bool = field(metadata={"static": True})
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


class State(NamedTuple):
    """A block of samples, one on each lane of the last axis."""

    links: Record  # [qubits, samples]; a free qubit is blank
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


class Odds(NamedTuple):
    """`Parameters` in the order and units in which a slot uses them."""

    swap: Chance  # [nodes, 1]
    generate: Chance  # [registers, 1]
    succeed: Chance  # [nodes, 1]
    consume: Chance
    request: Chance  # [demands, 1]
    cutoff: Array
    queue: Array
    first_decay: Array  # [registers, 1] -ln(w) of a new link
    decay_rate: Array  # [nodes] what each end adds to -ln(w) in a slot
    policy: Any


def odds_of(engine: Engine, parameters: Parameters) -> Odds:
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

    return Odds(
        swap=Chance.of(by_node("q")),
        generate=Chance.of(by_register("p_gen")),
        succeed=Chance.of(by_node("p_swap")),
        consume=Chance.of(parameters.p_cons),
        request=Chance.of(spread("demands", engine.demand_count, slice(None))),
        cutoff=jnp.asarray(parameters.cutoff).astype(u32),
        queue=jnp.asarray(parameters.queue).astype(u32),
        first_decay=-jnp.log((4 * by_register("f_new") - 1) / 3),
        decay_rate=0.5 / by_node("coherence_time")[:, 0],
        policy=parameters.policy,
    )
