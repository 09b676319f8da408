"""Matrices saved by NumPy, SciPy or MATLAB. Nothing is ever unpickled."""

import io
import math
import struct
import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxcd import checks, limits
from jaxcd.errors import InputError, listing
from jaxcd.network.draft import Draft
from jaxcd.network.formats.graphs import draft_from_matrix
from jaxcd.network.formats.text import check_unpacked, choice_of_part, reading_as, repacked

_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15
_MAX_ENTRIES = 2 * limits.CHANNELS + limits.NODES
_MAT_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


class Stored(NamedTuple):
    matrix: Any  # of real numbers, dense or sparse
    name: str = ""
    others: tuple[str, ...] = ()  # the names of the file's other arrays

    def as_draft(self) -> Draft:
        matrix = self.matrix
        if isinstance(matrix, np.ndarray) and matrix.dtype.kind == "f":
            matrix = np.where(matrix == np.inf, 0, matrix)  # no channel, in a table of distances
        draft = draft_from_matrix(matrix)
        draft.left += [("network", name, "another array") for name in self.others]
        return draft


def read_npy(data: bytes) -> Stored:
    with reading_as(".npy file"):
        _shape(data)
        return _checked(np.load(io.BytesIO(data), allow_pickle=False))


def read_npz(members: dict[str, bytes], part: str | None) -> Stored:
    from scipy import sparse

    arrays = {name.removesuffix(".npy"): content for name, content in members.items()}
    with reading_as(".npz file"):
        shapes = {name: _shape(content) for name, content in arrays.items()}
        if {"format", "shape", "data"} <= arrays.keys():
            limits.check_limit(math.prod(shapes["data"]), _MAX_ENTRIES, "entries")
            return _checked(sparse.load_npz(repacked(members)))
    return _one_matrix(shapes, part, lambda name: read_npy(arrays[name]))


def read_mat(data: bytes, part: str | None) -> Stored:
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("this is MATLAB's format 7.3; save the matrix again with save(..., '-v7')")
    with reading_as(".mat file"):
        if data.startswith(b"MATLAB"):
            _check_mat_size(data)
        found = whosmat(io.BytesIO(data))
        shapes = {
            name: shape if kind.startswith(_MAT_NUMBERS) else () for name, shape, kind in found
        }

        def load(name: str) -> Stored:
            limits.check_limit(max(shapes[name][1:], default=0), limits.NODES, "nodes")
            if not shapes[name]:
                raise InputError(f"{name} is not a matrix of numbers")
            return _checked(loadmat(io.BytesIO(data), variable_names=[name], spmatrix=False)[name])

        return _one_matrix(shapes, part, load)


def _shape(data: bytes) -> tuple[int, ...]:
    """An array's shape from its header, which must not claim more than the file holds."""
    file = io.BytesIO(data)
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which could run code; save plain numbers")
    if math.prod(shape) * max(1, dtype.itemsize) > len(data):
        raise InputError(f"the file is too short for an array of shape {shape}")
    return shape


def _check_mat_size(data: bytes) -> None:
    order = "<" if data[126:128] == b"IM" else ">"
    position, total = _MAT_HEADER_BYTES, 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        content = data[position + 8 : position + 8 + size]
        if kind == _MAT_COMPRESSED:
            content = zlib.decompressobj().decompress(content, limits.FILE_BYTES + 1)
        check_unpacked(total := total + len(content))
        position += 8 + size


def _one_matrix(
    shapes: Mapping[str, tuple[int, ...]], part: str | None, load: Callable[[str], Stored]
) -> Stored:
    """Load the array that was asked for, else the only square one or table; record the others."""
    square = [name for name, x in shapes.items() if len(x) == 2 and x[0] == x[1] > 1]
    square = square or [name for name, x in shapes.items() if x[1:] == (3,)]
    if part is not None:
        chosen = checks.choice("array", part, shapes)
    elif len(square) == 1:
        chosen = square[0]
    elif square:
        raise InputError(f"it holds the matrices {listing(square)}; {choice_of_part()}")
    else:
        raise InputError(f"none of its arrays ({listing(shapes)}) is a square matrix of numbers")
    return Stored(load(chosen).matrix, chosen, tuple(name for name in shapes if name != chosen))


def _checked(matrix: Any) -> Stored:
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"a matrix must hold real numbers, got {matrix.dtype}")
    if hasattr(matrix, "check_format"):  # SciPy trusts a sparse matrix's indices.
        matrix.check_format(full_check=True)
    return Stored(matrix)
