"""A graph as its source gives it, and the tidying that makes a network of it."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxcd import limits
from jaxcd.custom_types import Floats
from jaxcd.errors import InputError, counted, listing, warn
from jaxcd.network.attributes import Attributes, Origin, assemble, attribute_columns, name_unused
from jaxcd.network.columns import Column, Place, sounds_like_hardware
from jaxcd.network.formats.text import clean_name
from jaxcd.network.geography import great_circles


@dataclass
class Draft:
    """Nodes by their id in the source. `labels` gives the names of those that have one.

    A reader gives values as each edge's attributes, or as whole columns in the order of `nodes`
    and `edges`. `about` holds the attributes of the graph itself.
    """

    name: str = ""
    nodes: dict[str, Attributes] = field(default_factory=dict)
    edges: list[tuple[str, str, Attributes]] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)
    directed: bool = False
    length_unit: str | None = None
    length_column: str | None = None
    about: Attributes = field(default_factory=dict)
    node_columns: list[Column] = field(default_factory=list)
    edge_columns: list[Column] = field(default_factory=list)
    left: list[tuple[Place, str, str]] = field(default_factory=list)  # with a title and a reason

    def declare(self, node: object, attributes: Attributes, label: object = None) -> None:
        if node is None:
            raise InputError("a node has no id")
        if str(node) in self.nodes:
            raise InputError(f"two nodes have the id {str(node)!r}; give each its own")
        limits.check_limit(len(self.nodes) + 1, limits.NODES, "nodes")
        self.nodes[str(node)] = attributes
        if label is not None and str(label).strip():
            self.labels[str(node)] = str(label)

    def connect(self, a: object, b: object, attributes: Attributes) -> None:
        """Add an edge, and its ends if they are new."""
        for end in (a, b):
            if str(end) not in self.nodes:
                self.declare(end, {})
        self.connect_declared(a, b, attributes)

    def connect_declared(self, a: object, b: object, attributes: Attributes) -> None:
        for end in (a, b):
            if end is None:
                raise InputError("an edge lacks its source or its target")
            if str(end) not in self.nodes:
                raise InputError(f"an edge ends at {str(end)!r}, which is not among the nodes")
        limits.check_limit(len(self.edges) + 1, 2 * limits.CHANNELS, "listed edges")
        self.edges.append((str(a), str(b), attributes))

    def tidy(self) -> dict[str, Any]:
        """The fields of a `Network`: a simple undirected graph with distinct names."""
        if not self.nodes:
            raise InputError("the network has no nodes")
        names = self._distinct_names()
        ids = list(self.nodes)
        order = list(range(len(ids)))
        if all(re.fullmatch(r"[+-]?[0-9]{1,30}", name) for name in names.values()):
            order.sort(key=lambda row: int(names[ids[row]]))
        index = {ids[row]: position for position, row in enumerate(order)}
        listed = np.array([index[end] for edge in self.edges for end in edge[:2]], np.int64)
        listed = listed.reshape(-1, 2)

        lengths = self.length_unit, self.length_column
        columns = attribute_columns(list(self.nodes.values()), "node", self.name, *lengths)
        by_node, node_origins = assemble(self.node_columns + columns, "node", self.name)
        node_data = {name: column[order] for name, column in by_node.items()}
        columns = attribute_columns(
            [edge[2] for edge in self.edges], "channel", self.name, *lengths
        )
        spans = great_circles(node_data, listed)
        by_edge, edge_origins = assemble(self.edge_columns + columns, "channel", self.name, spans)
        kept = self._simple_edges(listed, by_edge.get("length"))
        limits.check_limit(len(kept), limits.CHANNELS, "channels")
        edges = listed[kept]
        edges.setflags(write=False)
        origins = (*node_origins, *edge_origins, *self._never_read())
        name_unused(origins)
        return {
            "nodes": tuple(names[ids[row]] for row in order),
            "edges": edges,
            "name": self.name,
            "node_data": node_data,
            "channel_data": {name: column[kept] for name, column in by_edge.items()},
            "origins": origins,
        }

    def _never_read(self) -> list[Origin]:
        shared = filter(sounds_like_hardware, map(str, self.about))
        return [Origin(place, None, title, self.name, why) for place, title, why in self.left] + [
            Origin("network", None, title, self.name) for title in shared
        ]

    def _distinct_names(self) -> dict[str, str]:
        names = {node: clean_name(self.labels.get(node, node)) for node in self.nodes}
        uses, taken = Counter(names.values()), set(names.values())
        numbered: Counter[str] = Counter()
        for node, name in names.items():
            if uses[name] > 1:
                while names[node] in taken:
                    numbered[name] += 1
                    names[node] = f"{name}#{numbered[name]}"
                taken.add(names[node])
        if numbered:
            labels = listing(numbered, 3)
            warn(f"{self.name}: numbered the repeated labels {labels} with #1, #2, ...")
        return names

    def _simple_edges(self, listed: NDArray[np.int64], lengths: Floats | None) -> NDArray[np.intp]:
        """The row of the shortest edge between each pair, in the order that pairs first appear."""
        rows = np.flatnonzero(listed[:, 0] != listed[:, 1])
        pairs = np.sort(listed[rows], axis=1) @ [len(self.nodes), 1]
        by_length = np.argsort(rows if lengths is None else lengths[rows], kind="stable")
        first = np.unique(pairs, return_index=True)[1]
        shortest = by_length[np.unique(pairs[by_length], return_index=True)[1]]
        kept = rows[shortest[first.argsort()]]
        loops = len(listed) - len(rows)
        if self.directed:
            warn(f"{self.name}: read the directed graph as undirected")
        if loops:
            warn(f"{self.name}: dropped {counted(loops, 'self-loop')}")
        if merged := len(self.edges) - loops - len(kept):
            which = "first" if lengths is None else "shortest"
            warn(f"{self.name}: merged {counted(merged, 'parallel edge')}, keeping the {which}")
        return kept
