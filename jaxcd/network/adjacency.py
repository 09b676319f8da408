"""The graph in an adjacency matrix, dense or sparse."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxcd.base import limits
from jaxcd.base.errors import InputError
from jaxcd.network.draft import Draft


def draft_from_matrix(matrix: Any, names: Iterable[object] | None = None) -> Draft:
    from scipy import sparse

    try:
        # Widening a large matrix of bytes to floats would take eight times its memory.
        if not sparse.issparse(matrix):
            narrow = isinstance(matrix, np.ndarray) and matrix.dtype.kind in "biu"
            matrix = np.asarray(matrix, dtype=matrix.dtype.newbyteorder("=") if narrow else float)
    except (TypeError, ValueError):
        raise InputError("an adjacency matrix must be a square table of numbers") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"an adjacency matrix must be square, got shape {matrix.shape}")
    size = matrix.shape[0]
    limits.check_limit(size, limits.NODES, "nodes")
    labels = [str(name) for name in (range(size) if names is None else names)]
    if len(labels) != size:
        raise InputError(f"expected {size} names for the matrix, got {len(labels)}")
    entries = matrix.count_nonzero() if sparse.issparse(matrix) else np.count_nonzero(matrix)
    channels = (entries - np.count_nonzero(matrix.diagonal())) // 2
    limits.check_limit(int(channels), limits.CHANNELS, "channels")
    table = sparse.csr_array(matrix, dtype=float)
    if not (np.isfinite(table.data) & (table.data >= 0)).all():
        raise InputError("an adjacency matrix must hold no NaN, infinite or negative entry")
    for a, b in zip(*(table != table.T).nonzero(), strict=True):
        raise InputError(
            f"the adjacency matrix is not symmetric: row {labels[a]}, column {labels[b]} holds "
            f"{table[a, b]:g}, but row {labels[b]}, column {labels[a]} holds {table[b, a]:g}"
        )
    draft = Draft("network")
    for position, label in enumerate(labels):
        draft.declare(position, {}, label)
    upper = sparse.triu(table).tocoo()
    weighted = not np.isin(upper.data, (0, 1)).all()
    for a, b, value in zip(upper.row.tolist(), upper.col.tolist(), upper.data, strict=True):
        if value:
            draft.connect_declared(a, b, {"weight": value} if weighted else {})
    return draft
