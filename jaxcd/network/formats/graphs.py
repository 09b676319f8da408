"""What graph files share: networkx's graphs, and the conventions of the tools that write them."""

from typing import Any

import numpy as np

from jaxcd.base.errors import InputError, listing, warn
from jaxcd.network.attributes import Column
from jaxcd.network.draft import Draft
from jaxcd.network.formats.literals import as_number


def draft_from_networkx(graph: Any) -> Draft:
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
