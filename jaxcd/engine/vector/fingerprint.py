"""Identifying a function by the computation that it traces to, constants included."""

import hashlib
import re
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import cast

import jax
import numpy as np
from jax.extend import core

from jaxcd.engine.vector.fence import fences

OPAQUE = "opaque-"  # starts the fingerprint of a function that calls back into Python


def fingerprint(function: Callable[..., object], *arguments: object) -> str:
    """The same in every process for arguments of the same shapes; but an opaque one never is."""
    digest = hashlib.sha256()
    with fences("bare"):
        # A new function each time, or JAX would answer from its own cache.
        traced = jax.make_jaxpr(lambda *inputs: function(*inputs))(*arguments)
    for part in _parts(traced):
        if part is OPAQUE:
            return OPAQUE + uuid.uuid4().hex[:16]
        digest.update(part if isinstance(part, bytes) else f"{part}|".encode())
    return digest.hexdigest()[:16]


def _parts(value: object) -> Iterator[object]:
    if hasattr(value, "eqns"):  # a jaxpr, with or without its constants
        yield from _parts(list(getattr(value, "consts", ())))
        yield from _program(cast(core.Jaxpr, getattr(value, "jaxpr", value)))
    elif isinstance(value, list | tuple):
        yield len(value)
        for each in value:
            yield from _parts(each)
    elif isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        yield from _parts(jax.random.key_data(value))
    elif hasattr(value, "__array__") and not isinstance(value, type | jax.core.Tracer):
        array = np.asarray(value)
        yield from (array.dtype, array.shape, array.tobytes())
    else:
        yield re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def _program(program: core.Jaxpr) -> Iterator[object]:
    numbers: dict[core.Var, int] = {}

    def variables(each: Iterable[core.Var | core.Literal]) -> Iterator[object]:
        for variable in each:
            if isinstance(variable, core.Literal):
                yield from _parts(variable.val)
            else:
                yield numbers.setdefault(variable, len(numbers))
            yield variable.aval.str_short()

    yield from variables([*program.constvars, *program.invars])
    for equation in program.eqns:
        yield equation.primitive.name
        if "callback" in equation.primitive.name:
            yield OPAQUE
        for name, parameter in sorted(equation.params.items()):
            if name != "name" and (not callable(parameter) or isinstance(parameter, type)):
                yield from _parts(parameter)
        yield from variables([*equation.invars, *equation.outvars])
    yield from variables(program.outvars)
