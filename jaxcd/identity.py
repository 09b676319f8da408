"""The identity of a structure: a digest of all that it holds, the same in every process.

Checkpoints, shared kernels and stored programs are found by it. Nothing is listed by hand, so a new
field counts from the day that it is added.
"""

import dataclasses
import enum
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, partial
from types import FunctionType

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from jaxcd.custom_types import Tree


def identity(*values: object) -> str:
    """Equal for structures with the same types, shapes and values, and different for any others.

    A field that a dataclass does not compare is left out. A function counts by its name, since the
    version of jaxcd fixes its code; a user's function must bring its fingerprint.
    """
    digest = hashlib.sha256()
    leaves, structure = jax.tree.flatten(values)
    digest.update(_of_structure(structure))
    for leaf in leaves:
        digest.update(_joined(_parts(leaf)))
    return digest.hexdigest()


def shapes_of(tree: Tree) -> Tree:
    """The tree with a shape and a type in place of each array: all that a program depends on."""
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), tree)


@lru_cache(maxsize=2)  # the points of a sweep share it
def _of_structure(structure: PyTreeDef) -> bytes:
    return hashlib.sha256(_joined(_parts(structure))).digest()


def _joined(parts: Iterator[str | bytes]) -> bytes:
    """Each part comes with its length, so no two lists of parts give the same bytes."""
    encoded = (x.encode() if isinstance(x, str) else x for x in parts)
    return b"".join(b"%d:%b" % (len(x), x) for x in encoded)


def _parts(value: object) -> Iterator[str | bytes]:
    if value is None or isinstance(value, str | bytes | enum.Enum | np.dtype):
        yield repr(value)
    elif isinstance(value, int | float | np.generic | np.ndarray | jax.Array):
        array = np.asarray(value)
        yield f"{array.dtype.str}{array.shape}"
        yield repr(array.tolist()) if array.dtype == object else array.tobytes()
    elif isinstance(value, jax.ShapeDtypeStruct):
        yield f"{np.dtype(value.dtype).str}{value.shape} without values"
    elif isinstance(value, type | FunctionType):
        yield f"{value.__module__}.{value.__qualname__}"
    else:
        members = _members(value)
        yield f"{type(value).__qualname__} of {len(members)}"
        for member in members:
            yield from _parts(member)


def _members(value: object) -> Sequence[object]:
    if isinstance(value, PyTreeDef):
        return [value.node_data(), *value.children()]
    if dataclasses.is_dataclass(value):
        return [getattr(value, x.name) for x in dataclasses.fields(value) if x.compare]
    if isinstance(value, Mapping):
        return sorted(value.items())
    if isinstance(value, set | frozenset):
        return sorted(value)
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    raise TypeError(f"a {type(value).__qualname__} has no identity; make it a dataclass")
