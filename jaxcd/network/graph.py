"""The physical network."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from jaxcd.checks import Floats
from jaxcd.errors import InputError
from jaxcd.network import sources
from jaxcd.network.draft import Draft
from jaxcd.network.formats.graphs import draft_from_matrix, draft_from_networkx, with_conventions
from jaxcd.network.formats.options import ReadOptions, read_options
from jaxcd.network.hardware import with_sheet
from jaxcd.network.plain import Nodes, Pair, PlainGraph, channel_labels
from jaxcd.network.repeaters import split

if TYPE_CHECKING:
    import networkx as nx

__all__ = ["Network", "Nodes", "Pair", "channel_labels"]


@dataclass(frozen=True, eq=False, repr=False)
class Network(PlainGraph):
    """An undirected graph with named nodes. Make one with `load` or a `from_` method.

    `edges` is [channels, 2] indices into `nodes`. `node_data` and `channel_data` hold the
    numeric columns of the source, NaN where a value is missing; `length` is in km and
    `attenuation` in dB/km. `origins` tells where each column came from, and what was left.
    """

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
        return split(self, max_span, default_length).network
