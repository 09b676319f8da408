"""Drafts from networkx's graphs and from matrices, and the conventions of graph tools."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError, listing, warn
from jaxcd.network.columns import Column
from jaxcd.network.draft import Draft
from jaxcd.network.formats.literals import as_number

if TYPE_CHECKING:
    import networkx as nx


def draft_from_networkx(graph: nx.Graph[Any]) -> Draft:
    draft = Draft(str(graph.name or "network"), directed=graph.is_directed(), about=graph.graph)
    index = {node: position for position, node in enumerate(graph)}
    for node, attributes in graph.nodes(data=True):
        draft.declare(index[node], attributes, node)
    for a, b, attributes in graph.edges(data=True):
        draft.connect_declared(index[a], index[b], attributes)
    return draft


def with_conventions(draft: Draft) -> Draft:
    """Apply the units that a graph's own attributes imply."""
    has_osm_ids = any("osmid" in attributes for _, _, attributes in draft.edges[:1])
    by_osmnx = has_osm_ids or "osmnx" in str(draft.about.get("created_with", "")).lower()
    if by_osmnx and draft.length_unit is None and draft.length_column is None:
        draft.length_unit = "m"
        warn(f"{draft.name}: read lengths as metres, as OSMnx writes them")
    if str(draft.about.get("crs", "")).lower().endswith("epsg:4326"):
        for axis, name in (("x", "longitude"), ("y", "latitude")):
            degrees = np.array([as_number(each.get(axis)) for each in draft.nodes.values()])
            draft.node_columns.append(Column(axis, name, degrees, note="as the crs is EPSG:4326"))
    return draft


def without_groups(draft: Draft, groups: set[str]) -> Draft:
    """Drop the boxes that an editor draws around nodes."""
    if not groups:
        return draft
    for end in (end for a, b, _ in draft.edges for end in (a, b) if end in groups):
        name = draft.labels.get(end, end)
        raise InputError(f"an edge ends at the group {name!r}; join it to a node inside")
    draft.nodes = {node: values for node, values in draft.nodes.items() if node not in groups}
    names = sorted(draft.labels.get(group, group) for group in groups)
    warn(f"left out the group boxes {listing(map(repr, names), 3)}, and kept the nodes inside")
    return draft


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
