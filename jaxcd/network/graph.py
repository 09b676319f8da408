"""The physical network."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from jaxcd.custom_types import Floats
from jaxcd.display import Report
from jaxcd.errors import InputError
from jaxcd.network import sources
from jaxcd.network.draft import Draft
from jaxcd.network.formats.graphs import draft_from_matrix, draft_from_networkx, with_conventions
from jaxcd.network.formats.text import ReadOptions, read_options
from jaxcd.network.overview import network_tables
from jaxcd.network.plain import Nodes, Pair, PlainGraph, channel_labels
from jaxcd.network.repeaters import RepeaterCounts, split, with_counts
from jaxcd.network.sheets import with_sheet

if TYPE_CHECKING:
    import networkx as nx

__all__ = ["Network", "Nodes", "Pair", "channel_labels"]


@dataclass(frozen=True, eq=False, repr=False)
class Network(PlainGraph):
    """The nodes of a quantum network, and the physical channels between them.

    It is an undirected graph with named nodes. Make one with `load` or a `from_` method, which
    check and tidy their input.

    Args:
        nodes: the names of the nodes.
        edges: the positions in `nodes` of each channel's two ends, of shape [channels, 2].
        name: what messages and pictures call the network (default: "network").
        node_data: columns of numbers by node, such as `latitude`. NaN is a missing value.
        channel_data: columns of numbers by channel, such as `length` in km and `attenuation` in
            dB/km.
        repeaters: how many of the last nodes are repeaters that `split` added (default: 0).
        origins: where each column came from, and which columns of the source were left out.

    Example:
        >>> network = Network.load("chain:3")
        >>> network.nodes, network.channels
        (('0', '1', '2'), (('0', '1'), ('1', '2')))
    """

    @classmethod
    def load(
        cls,
        source: str | os.PathLike[str],
        *,
        repeaters: RepeaterCounts | None = None,
        **options: Unpack[ReadOptions],
    ) -> Network:
        """Generate a network, take a published one, or read one from a file.

        Args:
            source: a generator such as "tree:2,3", "zoo:NAME" or "sndlib:NAME", or the path of a
                file.
            repeaters: the number of equally spaced repeaters on each fibre, as one number or as a
                mapping from pairs of names (default: the source's column `repeaters`, or none).
                It is kept as that column, and a `Model` or `split` makes them nodes.
            **options: what a file leaves open. By default each is told from the file's content.
                `format` is gml, graphml, gexf, pajek, json, edges or matrix.
                `encoding` is that of the text, such as cp1250.
                `header` says whether a table has one, and `comments` whether # starts a comment.
                `delimiter` is comma, semicolon, tab, bar or space.
                `decimal` is the decimal mark: point or comma.
                `ends` names the two columns of a channel's ends, as "A,B".
                `part` names a workbook's sheet or an archive's array.
                `length_column` names the column of lengths, and `length_unit` is km, m or mi.
                `rate_column` names the column of rates, in a table of demands.

        Returns:
            The network. Self-loops are dropped and parallel edges merged, each with a notice.

        Example:
            >>> Network.load("tree:2,3")
            Network('tree:2,3', 7 nodes, 6 channels)
        """
        network = cls._of(sources.find(source, read_options(options)))
        return network if repeaters is None else with_counts(network, repeaters)

    @classmethod
    def from_networkx(cls, graph: nx.Graph[Any]) -> Network:
        """Make a network of a networkx graph.

        Args:
            graph: any kind of graph. The numeric attributes of its nodes and edges become columns.

        Returns:
            The network.

        Example:
            >>> import networkx
            >>> Network.from_networkx(networkx.cycle_graph(4))
            Network('network', 4 nodes, 4 channels)
        """
        if not hasattr(graph, "is_directed"):
            raise InputError(f"expected a networkx graph, got {type(graph).__name__}")
        return cls._of(with_conventions(draft_from_networkx(graph)))

    @classmethod
    def from_adjacency(cls, matrix: ArrayLike, names: Iterable[object] | None = None) -> Network:
        """Make a network of an adjacency matrix.

        Args:
            matrix: a symmetric matrix, dense or sparse, in which each nonzero entry is a channel.
            names: the names of the nodes, in the order of the rows (default: 0, 1, ...).

        Returns:
            The network. Entries other than 0 and 1 are kept as the column `weight`.

        Example:
            >>> Network.from_adjacency([[0, 1], [1, 0]], names=["a", "b"]).channels
            (('a', 'b'),)
        """
        return cls._of(draft_from_matrix(matrix, names))

    @classmethod
    def from_edges(cls, edges: Iterable[Pair], nodes: Iterable[str | int] = ()) -> Network:
        """Make a network of a list of channels.

        Args:
            edges: the names of each channel's two ends.
            nodes: names that come first, in this order, and that need have no channel (default:
                none). If all names are integers, the order is numeric.

        Returns:
            The network.

        Example:
            >>> Network.from_edges([("Delft", "Leiden"), ("Leiden", "Amsterdam")]).nodes
            ('Delft', 'Leiden', 'Amsterdam')
        """
        draft = Draft("network", nodes={str(node): {} for node in nodes})
        for edge in edges:
            if np.shape(edge) != (2,):
                raise InputError(f"each edge must be a pair of node names, got {edge!r}")
            draft.connect(*edge, {})
        return cls._of(draft)

    @classmethod
    def _of(cls, draft: Draft) -> Network:
        return cls(**draft.tidy())

    def __repr__(self) -> str:
        return f"Network({self.name!r}, {len(self.nodes)} nodes, {len(self.edges)} channels)"

    def _repr_html_(self) -> str:
        return Report(network_tables(self))._repr_html_()

    def with_hardware(
        self, path: str | os.PathLike[str], **options: Unpack[ReadOptions]
    ) -> Network:
        """Add the columns of a table of hardware.

        Args:
            path: a table with a header, whose rows name a node or the two ends of a channel.
            **options: what the file leaves open, as in `load`.

        Returns:
            A copy of the network, in which the table's values replace any that it had.

        Example:
            >>> import pathlib, tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     path = pathlib.Path(folder, "hardware.csv")
            ...     _ = path.write_text("source,target,p_gen\\n0,1,0.2\\n1,2,0.4")
            ...     Network.load("chain:3").with_hardware(path).channel_data["p_gen"]
            array([0.2, 0.4])
        """
        return with_sheet(self, path, read_options(options))

    def to_networkx(self) -> nx.Graph[str]:
        """Convert the network for networkx.

        Returns:
            A graph of the nodes' names, with the columns as the attributes of its nodes and edges.

        Example:
            >>> list(Network.load("chain:3").to_networkx().edges)
            [('0', '1'), ('1', '2')]
        """
        import networkx as nx

        def known(columns: Mapping[str, Floats], row: int) -> dict[str, float]:
            return {key: float(x[row]) for key, x in columns.items() if not np.isnan(x[row])}

        graph: nx.Graph[str] = nx.Graph(name=self.name)
        graph.add_nodes_from((name, known(self.node_data, i)) for i, name in enumerate(self.nodes))
        graph.add_edges_from(
            (a, b, known(self.channel_data, i)) for i, (a, b) in enumerate(self.channels)
        )
        return graph

    def split(self, max_span: float | None = None, default_length: float | None = None) -> Network:
        """Split channels evenly with repeaters.

        Args:
            max_span: the maximum length of a segment, in km (default: none). A channel gets at
                least the repeaters that the column `repeaters` gives it.
            default_length: the length of the channels that have none of their own, in km.

        Returns:
            A network with the repeaters as its last nodes, and the segments as its channels.

        Example:
            >>> Network.load("chain:2").split(40, default_length=100).nodes
            ('0', '1', '0~1.1', '0~1.2')
        """
        return split(self, max_span, default_length).network
