"""The public pure functions, for use in your own `jit`, `vmap` and `lax.scan`.

Samples lie on the last axis; nodes and channels are in the network's order.

`step` refuses what an engine would otherwise ignore: parameters that it lacks, and derivatives.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from functools import partial
from types import ModuleType
from typing import NamedTuple, NoReturn, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import Tracer
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxcd import checks, limits
from jaxcd.custom_types import Tree
from jaxcd.engine.build import build_engine, parameters_of
from jaxcd.engine.decisions.policy_rule import OnePair
from jaxcd.engine.physics.consumption import consume
from jaxcd.engine.physics.links import counts
from jaxcd.engine.physics.noise import UNEVEN_NOISE, WERNER
from jaxcd.engine.slot import run_slot
from jaxcd.engine.state import Engine, Fixed, Parameters, State, empty_state, slot_parameters
from jaxcd.engine.vector.arrays import broadcasting, permute_rows
from jaxcd.engine.vector.mapping import in_any_block
from jaxcd.engine.vector.random_streams import SlotRandom
from jaxcd.errors import InputError
from jaxcd.model.model import Model
from jaxcd.parameters import NOISE

_REMEDY = "give it to the Model, and call prepare again"
_DRAWN = "q", "p_gen", "p_swap", "p_cons", "policy"  # what relax differentiates in


class Info(NamedTuple):
    """What happened in a slot, as `step` returns it. Each array is [nodes, samples].

    Attributes:
        v: the nodes that each node shares a link with at the end of the slot.
        k: the links that it shares with them.
        could_swap: whether its policy found a pair of qubits.
        swapped: whether it swapped.
    """

    v: Array
    k: Array
    could_swap: Array
    swapped: Array


class Links(NamedTuple):
    """Every qubit's link, as `links` returns it. All but `node` are [qubits, samples].

    Attributes:
        node: the index of the node that holds each qubit, [qubits].
        far: the node at the other end, or -1 for a free qubit.
        partner: the row of the qubit at the other end, or -1 for a free qubit.
        age: the slots since the oldest part of the link was made.
        length: the elementary links that went into it, or 0 for a free qubit.
    """

    node: Array
    far: Array
    partner: Array
    age: Array
    length: Array


def prepare(model: Model, *, max_cutoff: int = limits.SLOTS) -> tuple[Engine, Parameters]:
    """Split a model into what fixes the shapes of the arrays, and what is traced.

    Args:
        model: the network, its hardware and its protocol.
        max_cutoff: the highest cutoff, in slots, that `step` will accept (default: 2**31 - 1). A
            lower one packs the state tighter, which is faster.

    Returns:
        An `Engine` and its `Parameters`. Both are pytrees, so `jit` takes them as arguments.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:2"), p_gen=1, p_cons=0)
        >>> engine, parameters = jaxcd.prepare(model)
        >>> int(parameters.cutoff)
        56
    """
    engine = build_engine(model, max_cutoff, skipping=False)
    engine = dataclasses.replace(engine, tables=engine.tables | {"max_cutoff": Fixed(max_cutoff)})
    return engine, jax.tree.map(jnp.asarray, parameters_of(model))


def initial_state(
    engine: Engine, samples: int, seed: int | Array = 0, first: int | Array = 0
) -> State:
    """Make a block of samples that have no links yet.

    A sample's random numbers depend only on the seed and its number, however the blocks are cut.

    Args:
        engine: from `prepare`.
        samples: the number of samples in the block.
        seed: an integer, which may be traced, or a JAX random key (default: 0).
        first: the number of the block's first sample (default: 0).

    Returns:
        The `State` before the first slot.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:2"), p_gen=1, p_cons=0)
        >>> engine, parameters = jaxcd.prepare(model)
        >>> int(jaxcd.initial_state(engine, 3).slot)
        0
    """
    qubits = engine.layout.qubits
    samples = checks.count("samples in one block", samples, maximum=(2**31 - 1) // qubits)
    return empty_state(engine, seed, first, samples, jnp)


def _in_network_order(engine: Engine, *arrays: Array) -> list[Array]:
    return [permute_rows(rows, engine.layout.position) for rows in arrays]


def step(engine: Engine, parameters: Parameters, state: State) -> tuple[State, Info]:
    """Advance every sample by one slot.

    Args:
        engine: from `prepare`.
        parameters: from `prepare`, with any values replaced.
        state: from `initial_state` or from an earlier step.

    Returns:
        The next `State`, and the `Info` about this slot.

    Raises:
        InputError: if the engine has no room for a value in `parameters`, such as a delay if its
            model had none. If that value is traced, the program fails with the same message as it
            runs. Also if JAX differentiates in a probability or the policy, which takes `relax`.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:2"), p_gen=1, p_cons=0)
        >>> engine, parameters = jaxcd.prepare(model)
        >>> state, info = jaxcd.step(engine, parameters, jaxcd.initial_state(engine, 3))
        >>> info.k.tolist()
        [[1, 1, 1], [1, 1, 1]]
    """
    parameters = _without_derivatives(engine, parameters)
    return _step(engine, parameters, _checked(engine, parameters, state))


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
    """Count each node's partners and links in a state.

    Args:
        engine: from `prepare`.
        state: from `initial_state` or `step`.

    Returns:
        The virtual neighbourhood size v and the virtual node degree k, each [nodes, samples].

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:2"), p_gen=1, p_cons=0)
        >>> engine, parameters = jaxcd.prepare(model)
        >>> state, info = jaxcd.step(engine, parameters, jaxcd.initial_state(engine, 3))
        >>> v, k = jaxcd.metrics(engine, state)
        >>> v.shape
        (2, 3)
    """
    # Consumption sorts links by partner, so with p_cons = 0 it only counts them.
    never = slot_parameters(engine, Parameters(q=0, p_gen=0, p_swap=0, p_cons=0, cutoff=1))
    rng = SlotRandom.for_slot(state.stream, state.slot)
    _, counted = consume(engine, never, rng, state.links)
    v, k = _in_network_order(engine, counted.v, counted.k)
    return v.astype(jnp.int32), k.astype(jnp.int32)


@jax.jit
@broadcasting
def links(engine: Engine, state: State) -> Links:
    """Unpack the links of a state.

    Args:
        engine: from `prepare`.
        state: from `initial_state` or `step`.

    Returns:
        The `Links`, with a row for each qubit. Rows of padding, and links that are not yet
        heralded, show as free qubits.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:2"), p_gen=1, p_cons=0)
        >>> engine, parameters = jaxcd.prepare(model)
        >>> state, info = jaxcd.step(engine, parameters, jaxcd.initial_state(engine, 3))
        >>> (jaxcd.links(engine, state).length > 0).sum(0).tolist()
        [2, 2, 2]
    """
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


def _ranges(engine: Engine) -> Iterator[tuple[str, float, float]]:
    """Each parameter that takes effect only within a range, with its least and greatest value."""
    most = {field.name: 2**field.bits - 1 for field in engine.fields}
    at_ends = [pairs.graph is not None for pairs in engine.purifying]
    unused = {
        "demands": not engine.demand_count,
        "delay": "heralded" not in most,
        "discard_below": "unfit" not in most,
        "least_fidelity": "unfit" not in most or engine.demand_numbers is None,
        "purify_links": all(at_ends),
        "purify_ends": not any(at_ends),
    }
    # If no fidelity is tracked, then no result depends on any noise.
    unused |= dict.fromkeys(UNEVEN_NOISE, WERNER[0] in most)
    for name, is_unused in unused.items():
        if is_unused:
            yield name, Parameters._field_defaults[name], Parameters._field_defaults[name]
    if "max_cutoff" in engine.tables:
        yield "cutoff", 0, engine.tables["max_cutoff"].value
    yield "modes", 1, engine.modes if engine.modes < engine.layout.register_size else math.inf
    rules = engine.requests
    yield "request_size", 1, rules.max_size
    yield "burst", 1, limits.BURST if rules.bursts else 1
    yield "deadline", -1, rules.max_deadline or -1
    if rules.places:
        yield "queue", 0, rules.places - 1
    if "owed" in most:
        yield "purify_links + purify_ends", 0, most["owed"]


def _refuse(message: str, *unused: object) -> NoReturn:
    raise InputError(message)


def _refusing_if(flag: Array | np.bool_, message: str, slot: Array) -> Array:
    """`slot`, which the whole step depends on, so that the compiler must keep the check."""
    anywhere, zero = in_any_block(flag), jax.ShapeDtypeStruct((), slot.dtype)
    refuse = partial(jax.pure_callback, partial(_refuse, message), zero, anywhere)
    return slot + lax.cond(anywhere, refuse, lambda: jnp.zeros((), slot.dtype))


# A primitive, since JAX drops the rule of a `custom_jvp` when it differentiates a `scan`.
_guard = Primitive("refusing_derivatives")
_guard.def_impl(lambda x, message: x)
_guard.def_abstract_eval(lambda x, message: x)
mlir.register_lowering(_guard, lambda context, x, message: [x])
batching.defvectorized(_guard)
ad.primitive_jvps[_guard] = lambda primals, tangents, message: _refuse(message)


def refusing_derivatives(tree: Tree, message: str) -> Tree:
    """The same values. Differentiating through them raises, also once they are under a `jit`."""
    guard = partial(_guard.bind, message=message)
    return cast(Tree, jax.tree.map(lambda x: guard(x) if isinstance(x, Tracer) else x, tree))


def _without_derivatives(engine: Engine, parameters: Parameters) -> Parameters:
    """The state is made of integers, so JAX would give 0 for the effect of any random draw."""
    remedies = dict.fromkeys(_DRAWN, "use jaxcd.relax, which JAX can differentiate")
    remedies["demands"] = "jaxcd.relax has none in it either, so compare runs at nearby rates"
    has_thresholds = any(x.name == "unfit" for x in engine.fields)
    if has_thresholds or engine.purifying or "fidelity" in engine.tables:
        remedies |= dict.fromkeys(NOISE, "use jaxcd.sensitivities")
    guarded = {
        name: refusing_derivatives(
            getattr(parameters, name),
            f"step has no derivative in {name}, since its state is made of integers; {remedy}",
        )
        for name, remedy in remedies.items()
    }
    return parameters._replace(**guarded)


def _checked(engine: Engine, parameters: Parameters, state: State) -> State:
    """The state to step from. Known values are checked at once, and traced ones as they run."""
    rule = engine.policy
    has_parameters = isinstance(rule, OnePair) and rule.policy.parameters is not None
    if not has_parameters and jax.tree.leaves(parameters.policy):
        raise InputError(f"this engine's policy has no parameters; if yours has, {_REMEDY}")
    for name, least, most in _ranges(engine):
        terms = [getattr(parameters, x) for x in name.split(" + ")]
        if terms[0] is None:
            continue
        is_traced = any(isinstance(x, Tracer) for x in jax.tree.leaves(terms))
        arrays: ModuleType = jnp if is_traced else np
        terms = [arrays.asarray(x, np.float32) for x in terms]
        value = terms[0] if len(terms) == 1 else sum(arrays.max(x, initial=0) for x in terms)
        outside = ((value < np.float32(least)) | (value > np.float32(most))).any()
        allowed = f"= {most:g}" if least == most else f"from {least:g} to {most:g}"
        remedy = "call prepare with a higher max_cutoff" if name == "cutoff" else _REMEDY
        message = f"this engine was prepared for {name} {allowed}; for another value, {remedy}"
        if is_traced:
            state = state._replace(slot=_refusing_if(outside, message, state.slot))
        elif outside:
            raise InputError(message)
    return state
