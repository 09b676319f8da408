"""The public pure functions, for use in your own `jit`, `vmap` and `lax.scan`.

Samples lie on the last axis; nodes and channels are in the network's order.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcd import checks, limits
from jaxcd.engine.build import build_engine, parameters_of
from jaxcd.engine.physics.consumption import consume
from jaxcd.engine.physics.links import counts
from jaxcd.engine.slot import run_slot
from jaxcd.engine.state import Engine, Fixed, Parameters, State, empty_state, slot_parameters
from jaxcd.engine.supported import checked
from jaxcd.engine.vector.arrays import broadcasting, permute_rows
from jaxcd.engine.vector.random_streams import SlotRandom
from jaxcd.model.model import Model


class Info(NamedTuple):
    """What happened in a slot. Each is [nodes, samples]."""

    v: Array
    k: Array
    could_swap: Array  # the policy found a pair
    swapped: Array


class Links(NamedTuple):
    """Every qubit's link. A free qubit has length 0, and -1 as `far` and `partner`."""

    node: Array  # [qubits] the node that holds the qubit
    far: Array  # [qubits, samples] the node at the other end
    partner: Array  # the qubit at the other end
    age: Array
    length: Array


def prepare(model: Model, *, max_cutoff: int = limits.SLOTS) -> tuple[Engine, Parameters]:
    """Split a model into what fixes shapes and what is traced. Both are pytrees.

    A lower `max_cutoff` packs the state tighter, which is faster. `step` then refuses a larger
    cutoff in the parameters.
    """
    engine = build_engine(model, max_cutoff, skipping=False)
    engine = dataclasses.replace(engine, tables=engine.tables | {"max_cutoff": Fixed(max_cutoff)})
    return engine, jax.tree.map(jnp.asarray, parameters_of(model))


def initial_state(
    engine: Engine, samples: int, seed: int | Array = 0, first: int | Array = 0
) -> State:
    """Samples `first` to `first + samples - 1` of a seed, with no links yet."""
    qubits = engine.layout.qubits
    samples = checks.count("samples in one block", samples, most=(2**31 - 1) // qubits)
    return empty_state(engine, seed, first, samples, jnp)


def _in_network_order(engine: Engine, *arrays: Array) -> list[Array]:
    return [permute_rows(rows, engine.layout.position) for rows in arrays]


def step(engine: Engine, parameters: Parameters, state: State) -> tuple[State, Info]:
    """Advance every sample by one slot.

    A value in `parameters` that the `engine` has no room for, such as a delay if its model had
    none, raises an `InputError`. If that value is traced, the program fails with the same message
    as it runs.
    """
    return _step(engine, parameters, checked(engine, parameters, state))


@jax.jit
@broadcasting
def _step(engine: Engine, parameters: Parameters, state: State) -> tuple[State, Info]:
    state, events = run_slot(engine, slot_parameters(engine, parameters), state)
    swaps, (*_, v, k) = events.swaps, events.consumption
    v, k = v.astype(jnp.int32), k.astype(jnp.int32)
    return state, Info(*_in_network_order(engine, v, k, swaps.possible > 0, swaps.made > 0))


@jax.jit
@broadcasting
def metrics(engine: Engine, state: State) -> tuple[Array, Array]:
    """v and k of a state, each [nodes, samples]."""
    # Consumption sorts links by partner, so with p_cons = 0 it only counts them.
    never = slot_parameters(engine, Parameters(q=0, p_gen=0, p_swap=0, p_cons=0, cutoff=1))
    rng = SlotRandom.for_slot(state.stream, state.slot)
    _, counted = consume(engine, never, rng, state.links)
    v, k = _in_network_order(engine, counted.v, counted.k)
    return v.astype(jnp.int32), k.astype(jnp.int32)


@jax.jit
@broadcasting
def links(engine: Engine, state: State) -> Links:
    """The links of a state, unpacked. Padding, and a link that is unannounced, show as free."""
    layout = engine.layout
    held = slice(layout.spare_qubit)  # the spare register holds leftovers, not links
    record = state.links.keep(counts(state.links)).map(lambda word: word[held])
    order = layout.order.astype(jnp.int32)
    partner = layout.row(record["far"], record["place"]).astype(jnp.int32)
    return Links(
        node=order[layout.holder[held]],
        far=jnp.where(record.has("length"), order[record["far"]], -1),
        partner=jnp.where(record.has("length"), partner, -1),
        age=record["age"].astype(jnp.int32),
        length=record["length"].astype(jnp.int32),
    )
