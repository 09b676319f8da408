"""Refusing what an engine would otherwise ignore: parameters that it lacks, and derivatives."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import Tracer
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxcd import limits
from jaxcd.engine.decisions.policy_rule import OnePair
from jaxcd.engine.physics.noise import UNEVEN_NOISE, WERNER
from jaxcd.engine.state import Engine, Parameters, State
from jaxcd.errors import InputError
from jaxcd.parameters import NOISE
from jaxcd.policies.built_in import BuiltIn

_REMEDY = "give it to the Model, and call prepare again"
_DRAWN = "q", "p_gen", "p_swap", "p_cons", "policy"  # what relax differentiates in

Tree = TypeVar("Tree")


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


@jax.custom_batching.custom_vmap
def _anywhere(flag: Array) -> Array:
    """One flag for a whole `vmap`, under which a `cond` would otherwise run both branches."""
    return flag


@_anywhere.def_vmap
def _anywhere_in_batch(size: int, batched: Any, flags: Array) -> tuple[Array, bool]:
    return _anywhere(flags.any()), False


def _refuse(message: str, *unused: Any) -> Any:
    raise InputError(message)


def _refusing_if(flag: Any, message: str, slot: Array) -> Array:
    """`slot`, which the whole step depends on, so that the compiler must keep the check."""
    flag, zero = _anywhere(flag), jax.ShapeDtypeStruct((), slot.dtype)
    refuse = partial(jax.pure_callback, partial(_refuse, message), zero, flag)
    return slot + lax.cond(flag, refuse, lambda: jnp.zeros((), slot.dtype))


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


def without_derivatives(engine: Engine, parameters: Parameters) -> Parameters:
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


def checked(engine: Engine, parameters: Parameters, state: State) -> State:
    """The state to step from. Known values are checked at once, and traced ones as they run."""
    rule = engine.policy
    is_built_in = not isinstance(rule, OnePair) or isinstance(rule.policy, BuiltIn)
    if is_built_in and jax.tree.leaves(parameters.policy):
        raise InputError(f"this engine's policy has no parameters; if yours has, {_REMEDY}")
    for name, least, most in _ranges(engine):
        terms = [getattr(parameters, x) for x in name.split(" + ")]
        if terms[0] is None:
            continue
        is_traced = any(isinstance(x, Tracer) for x in jax.tree.leaves(terms))
        arrays: Any = jnp if is_traced else np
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
