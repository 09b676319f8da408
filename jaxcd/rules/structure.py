"""The values that the transition works on."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxcd.base.errors import InputError
from jaxcd.lanes.arrays import u32
from jaxcd.lanes.draws import threshold
from jaxcd.lanes.layout import Layout
from jaxcd.lanes.neighbors import Neighbors
from jaxcd.lanes.packing import Field, Record
from jaxcd.rules.view import Policy


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Engine:
    """The network and the rules: what fixes the shapes of the arrays. Made by `prepare`."""

    layout: Layout
    neighbors: Neighbors
    pair_kind: Array | None  # [nodes] row of a p_cons matrix, if p_cons differs by pair
    fields: tuple[Field, ...] = field(metadata={"static": True})
    channels: int = field(metadata={"static": True})
    max_length: int = field(metadata={"static": True})
    policy: Policy = field(metadata={"static": True})
    pooled: bool = field(metadata={"static": True})


class Parameters(NamedTuple):
    """The traced values: changing them does not recompile. One number may stand for an array."""

    q: ArrayLike  # [nodes]
    p_gen: ArrayLike  # [channels]
    p_swap: ArrayLike  # [nodes]
    p_cons: ArrayLike  # a number, or a matrix over the nodes that have their own values
    cutoff: ArrayLike
    f_new: ArrayLike = 1.0  # [channels], read only if fidelity is tracked
    coherence_time: ArrayLike = float("inf")  # [nodes], likewise


class State(NamedTuple):
    """A block of samples, one on each lane of the last axis."""

    links: Record  # [qubits, samples]; a free qubit is blank
    stream: Array  # [2, samples] each sample's random key
    slot: Array  # slots done so far


class Odds(NamedTuple):
    """`Parameters` in the order and units in which a slot uses them."""

    swap: Array  # [nodes, 1]
    generate: Array  # [registers, 1]
    succeed: Array  # [nodes, 1]
    consume: Array
    cutoff: Array
    first_decay: Array  # [registers, 1] -ln(w) of a new link
    decay_rate: Array  # [nodes] what each end adds to -ln(w) in a slot


def odds_of(engine: Engine, parameters: Parameters) -> Odds:
    layout = engine.layout

    def spread(name: str, count: int, index: Array) -> Array:
        values = jnp.asarray(getattr(parameters, name), jnp.float32)
        if values.shape not in ((), (count,)):
            raise InputError(f"{name} must be one value or {count}, got shape {values.shape}")
        return jnp.broadcast_to(values if values.size else 0.0, max(count, 1))[index][:, None]

    def by_node(name: str) -> Array:
        return spread(name, layout.nodes, layout.order)

    def by_register(name: str) -> Array:
        return spread(name, engine.channels, layout.channel)

    return Odds(
        swap=threshold(by_node("q")),
        generate=threshold(by_register("p_gen")),
        succeed=threshold(by_node("p_swap")),
        consume=threshold(jnp.asarray(parameters.p_cons)),
        cutoff=jnp.asarray(parameters.cutoff).astype(u32),
        first_decay=-jnp.log((4 * by_register("f_new") - 1) / 3),
        decay_rate=0.5 / by_node("coherence_time")[:, 0],
    )
