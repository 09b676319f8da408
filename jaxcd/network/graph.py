"""The physical network."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxcd.base.checks import Floats
from jaxcd.base.errors import InputError, listing, suggestion
from jaxcd.network import sources
from jaxcd.network.adjacency import draft_from_matrix
from jaxcd.network.attributes import Origin
from jaxcd.network.draft import Draft
from jaxcd.network.formats.graphs import draft_from_networkx, with_conventions
from jaxcd.network.formats.options import ReadOptions, read_options
from jaxcd.network.hardware import with_sheet

if TYPE_CHECKING:
    import networkx as nx

Nodes = str | int | Iterable[str | int]
Pair = tuple[str | int, str | int]


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """An undirected graph with named nodes. Make one with `load` or a `from_` method.

    `edges` is [channels, 2] indices into `nodes`. `node_data` and `channel_data` hold the
    numeric columns of the source, NaN where a value is missing; `length` is in km and
    `attenuation` in dB/km. `origins` tells where each column came from, and what was left.
    """

    nodes: tuple[str, ...]
    edges: NDArray[np.int64]
    name: str = "network"
    origins: tuple[Origin, ...] = field(default=(), kw_only=True)
    node_data: Mapping[str, Floats] = field(default_factory=dict)
    channel_data: Mapping[str, Floats] = field(default_factory=dict)
    repeaters: int = 0  # the last nodes, which `split` added

    @classmethod
    def load(cls, source: str | os.PathLike[str], **options: Unpack[ReadOptions]) -> "Network":
        """A generator such as "tree:2,3", "zoo:NAME", "sndlib:NAME", or a file.

        >>> Network.load("tree:2,3")
        Network('tree:2,3', 7 nodes, 6 channels)
        """
        return cls._of(sources.find(source, read_options(options)))

    @classmethod
    def from_networkx(cls, graph: "nx.Graph[Any]") -> "Network":
        """Any networkx graph. Numeric node and edge attributes are kept."""
        if not hasattr(graph, "is_directed"):
            raise InputError(f"expected a networkx graph, got {type(graph).__name__}")
        return cls._of(with_conventions(draft_from_networkx(graph)))

    @classmethod
    def from_adjacency(cls, matrix: ArrayLike, names: Iterable[object] | None = None) -> "Network":
        """A symmetric matrix, dense or sparse, in which each nonzero entry is a channel."""
        return cls._of(draft_from_matrix(matrix, names))

    @classmethod
    def from_edges(cls, edges: Iterable[Pair], nodes: Iterable[str | int] = ()) -> "Network":
        """Pairs of node names. `nodes` sets the order of named nodes and adds isolated ones."""
        draft = Draft("network", nodes={str(node): {} for node in nodes})
        for edge in edges:
            if np.shape(edge) != (2,):
                raise InputError(f"each edge must be a pair of node names, got {edge!r}")
            draft.connect(*edge)
        return cls._of(draft)

    @classmethod
    def _of(cls, draft: Draft) -> "Network":
        return cls(**draft.tidy())

    def __repr__(self) -> str:
        return f"Network({self.name!r}, {len(self.nodes)} nodes, {len(self.edges)} channels)"

    @cached_property
    def degrees(self) -> NDArray[np.int64]:
        return np.bincount(self.edges.ravel(), minlength=len(self.nodes))

    @cached_property
    def channels(self) -> tuple[tuple[str, str], ...]:
        """The channels as pairs of names, in the order of `edges`."""
        return tuple((self.nodes[a], self.nodes[b]) for a, b in self.edges.tolist())

    @cached_property
    def _node_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.nodes)}

    @cached_property
    def _channel_index(self) -> dict[frozenset[int], int]:
        return {frozenset(edge): index for index, edge in enumerate(self.edges.tolist())}

    def index(self, node: str | int) -> int:
        """The position in `nodes` of the node with this name."""
        name = str(node)
        if name not in self._node_index:
            hint = suggestion(name, self.nodes) or f"; the nodes are {listing(self.nodes)}"
            raise InputError(f"unknown node {name!r}{hint}")
        return self._node_index[name]

    def pair(self, pair: Pair | str) -> tuple[int, int]:
        """The positions of two different nodes, given as (a, b) or as "a,b"."""
        found = self.select(pair) if isinstance(pair, str | tuple | list | np.ndarray) else []
        if len(found) != 2:
            raise InputError(f"expected a pair of node names, got {pair!r}")
        return found[0], found[1]

    def channel_index(self, pair: Pair | str) -> int:
        """The position in `edges` of the channel between two nodes."""
        a, b = self.pair(pair)
        if frozenset((a, b)) not in self._channel_index:
            raise InputError(f"no channel joins {self.nodes[a]!r} and {self.nodes[b]!r}")
        return self._channel_index[frozenset((a, b))]

    def select(self, nodes: Nodes) -> list[int]:
        """The positions of "all" nodes, the "leaves", a list of names, or names with commas."""
        if isinstance(nodes, str) and nodes == "all":
            return list(range(len(self.nodes)))
        if isinstance(nodes, str) and nodes == "leaves":
            if not (self.degrees == 1).any():
                raise InputError(f"{self.name} has no leaves (nodes with one channel)")
            return np.flatnonzero(self.degrees == 1).tolist()
        if isinstance(nodes, str):
            nodes = self._split_names(nodes)
        found = [self.index(node) for node in (nodes if isinstance(nodes, Iterable) else [nodes])]
        if not found:
            raise InputError("expected at least one node name, got none")
        if len(set(found)) < len(found):
            repeated = next(index for index in found if found.count(index) > 1)
            raise InputError(f"node {self.nodes[repeated]!r} is named twice")
        return found

    def _split_names(self, text: str) -> list[str]:
        """Split at commas, except those inside a node's name, such as "Washington, DC"."""
        parts, names = text.split(","), []
        longest = 1 + max(name.count(",") for name in self.nodes)
        while parts:
            joins = [",".join(parts[:count]).strip() for count in range(longest, 0, -1)]
            name = next((join for join in joins if join in self._node_index), joins[-1])
            names.append(name)
            del parts[: name.count(",") + 1]
        return names

    def with_hardware(
        self, path: str | os.PathLike[str], **options: Unpack[ReadOptions]
    ) -> "Network":
        """Add the columns of a table whose rows name a node, or the two ends of a channel."""
        return with_sheet(self, path, read_options(options))

    def to_networkx(self) -> "nx.Graph[str]":
        import networkx as nx

        def known(columns: Mapping[str, Floats], row: int) -> dict[str, float]:
            return {
                key: float(each[row]) for key, each in columns.items() if each[row] == each[row]
            }

        graph: nx.Graph[str] = nx.Graph(name=self.name)
        graph.add_nodes_from((name, known(self.node_data, i)) for i, name in enumerate(self.nodes))
        graph.add_edges_from(
            (a, b, known(self.channel_data, i)) for i, (a, b) in enumerate(self.channels)
        )
        return graph

    def split(self, max_span: float, default_length: float | None = None) -> "Network":
        """This network with each channel over `max_span` km split evenly by repeater nodes.

        >>> Network.load("chain:2").split(40, default_length=100).nodes
        ('0', '1', '0~1.1', '0~1.2')
        """
        from jaxcd.network.repeaters import split

        return split(self, max_span, default_length).network

    def users(self, nodes: Nodes) -> list[int]:
        """As `select`, but "all" leaves out the repeaters, and naming one is an error."""
        first_repeater = len(self.nodes) - self.repeaters
        if isinstance(nodes, str) and nodes == "all":
            return list(range(first_repeater))
        found = self.select(nodes)
        if max(found) >= first_repeater:
            name = self.nodes[max(found)]
            raise InputError(f"{name!r} is a repeater, and repeaters are never users")
        return found


def channel_labels(network: Network) -> list[str]:
    return [f"{a} - {b}" for a, b in network.channels]
