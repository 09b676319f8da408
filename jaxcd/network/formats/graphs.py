"""Drafts from graphs in memory: networkx's, matrices, and the node-link JSON of networkx and d3.

The conventions of the tools that made them are applied here too.
"""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcd import limits
from jaxcd.errors import InputError, listing, option_form, warn
from jaxcd.network.columns import Column
from jaxcd.network.draft import Draft
from jaxcd.network.formats import headers
from jaxcd.network.formats.cells import Row, as_number

if TYPE_CHECKING:
    import networkx as nx

Item = dict[str, Any]  # an object of JSON, not yet checked


def draft_from_networkx(graph: nx.Graph[Hashable]) -> Draft:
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


def _square(matrix: Any) -> Any:
    """A square array, dense or sparse."""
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
    return matrix


def draft_from_matrix(matrix: Any, names: Iterable[object] | None = None) -> Draft:
    from scipy import sparse

    matrix = _square(matrix)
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


def parse(text: str) -> object:
    depth = 0
    for token in re.finditer(r'"(?:[^"\\]++|\\.)*+"?|[][{}]', text):
        depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(token[0], 0)
        limits.check_limit(depth, limits.NESTING, "levels of nesting")
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None


def entries_of(data: Item, key: str, bare: tuple[str, ...] = ()) -> list[Item]:
    """The objects listed under a key. `bare` names the values of an entry that is no object."""
    entries = data.get(key) or []
    if not isinstance(entries, list):
        raise InputError(f'"{key}" must be a list, got {entries!r:.40}')

    def as_object(entry: object) -> Item:
        if isinstance(entry, dict):
            return dict(entry)
        values = entry if isinstance(entry, list) and len(bare) > 1 else [entry]
        if len(values) != len(bare):
            raise InputError(f'each entry of "{key}" must be an object, got {entry!r:.40}')
        return dict(zip(bare, values, strict=True))

    return [as_object(entry) for entry in entries]


def _take(item: Item, *keys: str) -> object:
    return next((item.pop(key) for key in keys if key in item), None)


def _take_ends(edge: Item, stated: str) -> tuple[object, object]:
    """Remove and return the ends, whose keys are found like the titles of an edge list."""
    keys = list(edge)
    a, b = _end_keys(tuple(keys), stated)
    return edge.pop(keys[a]), edge.pop(keys[b])


@functools.lru_cache(maxsize=64)
def _end_keys(keys: tuple[str, ...], stated: str) -> tuple[int, int]:
    row = Row(1, list(keys), len(keys))
    if header := headers.stated_header([row], stated):
        return header[1]
    if "source" in keys and "target" in keys:
        return keys.index("source"), keys.index("target")
    for ends in filter(None, [headers.clear_ends(row), *headers.twin_columns(row)]):
        return ends
    raise InputError(
        f"an edge lacks its source or its target; if they are among {listing(map(repr, keys))}, "
        f"name them with {option_form('ends')}"
    )


def _flattened(item: Item, prefix: str = "") -> Item:
    """With keys such as "qchannel.distance" for the values of inner objects."""
    flat: Item = {}
    for key, value in item.items():
        name = prefix + key
        flat |= _flattened(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return flat


def node_link(data: Item, stated_ends: str = "") -> Draft:
    draft = Draft(directed=data.get("directed") is True)
    if isinstance(data.get("graph"), dict):
        draft.about = data["graph"]
    nodes = entries_of(data, "nodes", ("id",))
    edges = entries_of(data, "links" if data.get("links") else "edges", ("source", "target"))
    ends = [_take_ends(edge, stated_ends) for edge in edges]
    # d3 files have no ids, and count the nodes from 0.
    counted = all(isinstance(end, int) for pair in ends for end in pair)
    for position, node in enumerate(nodes):
        label = _take(node, "label", "name")
        node_id = node.pop("id", position if counted else label)
        draft.declare(node_id, node, label)
    for (a, b), edge in zip(ends, edges, strict=True):
        (draft.connect_declared if nodes else draft.connect)(a, b, _flattened(edge))
    return draft
