"""A network's values, and finding its nodes and channels by name."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from jaxcd.custom_types import Floats
from jaxcd.errors import InputError, listing, suggestion
from jaxcd.network.attributes import Origin

Nodes = str | int | Iterable[str | int]
Pair = tuple[str | int, str | int]
Graph = TypeVar("Graph", bound="PlainGraph")


@dataclass(frozen=True, eq=False, repr=False)
class PlainGraph:
    """A `Network` without the ways to make one, which are built on this."""

    nodes: tuple[str, ...]
    edges: NDArray[np.int64]
    name: str = "network"
    origins: tuple[Origin, ...] = field(default=(), kw_only=True)
    node_data: Mapping[str, Floats] = field(default_factory=dict)
    channel_data: Mapping[str, Floats] = field(default_factory=dict)
    repeaters: int = 0  # the last nodes, which `split` added

    @cached_property
    def degrees(self) -> NDArray[np.int64]:
        """The number of channels at each node, in the order of `nodes`."""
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
        """Find a node by its name.

        Args:
            node: the name. An integer stands for its digits.

        Returns:
            The node's position in `nodes`.

        Example:
            >>> from jaxcd import Network
            >>> Network.from_edges([("a", "b"), ("b", "c")]).index("c")
            2
        """
        name = str(node)
        if name not in self._node_index:
            hint = suggestion(name, self.nodes) or f"; the nodes are {listing(self.nodes)}"
            raise InputError(f"unknown node {name!r}{hint}")
        return self._node_index[name]

    def pair(self, pair: Pair | str) -> tuple[int, int]:
        """Find two different nodes by their names.

        Args:
            pair: two names, as (a, b) or as "a,b".

        Returns:
            Their positions in `nodes`.

        Example:
            >>> from jaxcd import Network
            >>> Network.from_edges([("a", "b"), ("b", "c")]).pair("c,a")
            (2, 0)
        """
        found = self.select(pair) if isinstance(pair, str | tuple | list | np.ndarray) else []
        if len(found) != 2:
            raise InputError(f"expected a pair of node names, got {pair!r}")
        return found[0], found[1]

    def channel_index(self, pair: Pair | str) -> int:
        """Find the channel between two nodes.

        Args:
            pair: two names, as (a, b) or as "a,b".

        Returns:
            The channel's position in `edges`.

        Example:
            >>> from jaxcd import Network
            >>> Network.from_edges([("a", "b"), ("b", "c")]).channel_index(("c", "b"))
            1
        """
        a, b = self.pair(pair)
        if frozenset((a, b)) not in self._channel_index:
            raise InputError(f"no channel joins {self.nodes[a]!r} and {self.nodes[b]!r}")
        return self._channel_index[frozenset((a, b))]

    def select(self, nodes: Nodes) -> list[int]:
        """Find some nodes.

        Args:
            nodes: "all", "leaves" for those with one channel, a list of names, or names with
                commas.

        Returns:
            Their positions in `nodes`.

        Example:
            >>> from jaxcd import Network
            >>> Network.from_edges([("a", "b"), ("b", "c")]).select("leaves")
            [0, 2]
        """
        if isinstance(nodes, str) and nodes == "all":
            return list(range(len(self.nodes)))
        if isinstance(nodes, str) and nodes == "leaves":
            if not (self.degrees == 1).any():
                raise InputError(
                    f"{self.name} has no leaves (nodes with one channel); name the nodes instead"
                )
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
        """Split at commas, except those inside a node's name, which may be in quotes."""
        parts, names = text.split(","), []
        longest = 1 + max(name.count(",") for name in self.nodes)
        while parts:
            joins = [",".join(parts[:count]).strip() for count in range(longest, 0, -1)]
            joins += [join[1:-1] for join in joins if join[:1] == join[-1:] == '"']
            name = next((join for join in joins if join in self._node_index), parts[0].strip())
            names.append(name)
            del parts[: name.count(",") + 1]
        return names

    def users(self, nodes: Nodes | Mapping[str, Nodes]) -> list[int]:
        """Find some nodes that can be users, which repeaters cannot.

        Args:
            nodes: as in `select`. "all" leaves out the repeaters, and naming one is an error.
                A mapping gives named groups of users, and stands for all their nodes.

        Returns:
            Their positions in `nodes`.

        Example:
            >>> from jaxcd import Network
            >>> Network.load("chain:2").split(40, default_length=100).users("all")
            [0, 1]
        """
        first_repeater = len(self.nodes) - self.repeaters
        if isinstance(nodes, str) and nodes == "all":
            return list(range(first_repeater))
        if isinstance(nodes, Mapping) and nodes:
            return list(dict.fromkeys(x for group in nodes.values() for x in self.users(group)))
        found = self.select(nodes)
        if max(found) >= first_repeater:
            name = self.nodes[max(found)]
            raise InputError(
                f"{name!r} is a repeater, and repeaters are never users; choose another node"
            )
        return found


def channel_labels(network: PlainGraph) -> list[str]:
    return [f"{a} - {b}" for a, b in network.channels]


def columns_of(network: PlainGraph, place: str) -> Mapping[str, Floats]:
    """By "node" or by "channel". Other places have none."""
    return getattr(network, f"{place}_data", {})


def with_column(network: Graph, place: str, name: str, values: Floats) -> Graph:
    columns: dict[str, Any] = {f"{place}_data": {**columns_of(network, place), name: values}}
    return replace(network, **columns)
