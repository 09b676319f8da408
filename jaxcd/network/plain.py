"""A network's values, and finding its nodes and channels by name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from jaxcd.checks import Floats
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


def channel_labels(network: PlainGraph) -> list[str]:
    return [f"{a} - {b}" for a, b in network.channels]
