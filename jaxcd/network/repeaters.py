"""Fibres split evenly by repeater nodes: as many as a column says, or as a span needs."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple
from weakref import WeakKeyDictionary, WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from jaxcd import checks, limits
from jaxcd.checks import POSITIVE
from jaxcd.custom_types import Booleans, Floats
from jaxcd.errors import InputError, option
from jaxcd.network.columns import REPEATERS
from jaxcd.network.fibre import known_lengths
from jaxcd.network.plain import Graph, Pair, PlainGraph, channel_labels, with_column

_COORDINATES = ("x", "y", "longitude", "latitude")
_DIVIDED = ("length", "loss")
_COUNT = checks.integer(0)

RepeaterCounts = int | Mapping[Pair | str, int]  # on every fibre, or on those that it names

# Engines are cached by Network object, so equal splits must give the same one.
_SPLITS: WeakKeyDictionary[PlainGraph, WeakValueDictionary[tuple[bytes, bytes], Any]] = (
    WeakKeyDictionary()
)
_FIBRES: WeakKeyDictionary[PlainGraph, dict[tuple[int, int], list[list[int]]]] = WeakKeyDictionary()


class Split(NamedTuple, Generic[Graph]):
    """`network` is `source` with each channel in `pieces` segments, which follow each other."""

    source: Graph
    network: Graph
    pieces: NDArray[np.int64]

    def at_repeaters(self, by_node: Floats) -> Floats:
        """For each new repeater, the mean of the values at the ends of its channel."""
        return np.repeat(by_node[self.source.edges].mean(axis=1), self.pieces - 1)

    @property
    def fibre_of(self) -> NDArray[np.int64]:
        """For each channel of `network`, the channel of `source` that it is a part of."""
        return np.repeat(np.arange(len(self.pieces)), self.pieces)


def stated_counts(network: PlainGraph) -> Floats:
    """The repeaters that the network's column asks for on each channel. A blank is none."""
    if REPEATERS not in network.channel_data:
        return np.zeros(len(network.edges))
    column = network.channel_data[REPEATERS]
    labels = [f"fibre {x}" for x in channel_labels(network)]
    return checks.numbers(REPEATERS, np.where(np.isnan(column), 0, column), _COUNT, labels)


def with_counts(network: Graph, counts: RepeaterCounts) -> Graph:
    """The network with these numbers in its column of repeaters. A model then places them."""
    column = np.array(stated_counts(network))
    if not isinstance(counts, Mapping):
        column[:] = checks.number(REPEATERS, counts, _COUNT)
        return with_column(network, "channel", REPEATERS, column)
    for pair, count in counts.items():
        column[whole_fibre(network, pair)] = checks.number(f"repeaters of {pair!r}", count, _COUNT)
    return with_column(network, "channel", REPEATERS, column)


def whole_fibre(network: PlainGraph, pair: Pair | str) -> int:
    """The channel that a pair of names stands for, which must not have been split yet."""
    channel, *others = segments(network, pair)
    if others:
        raise InputError(
            f"the fibre {pair!r} is already split by repeaters, so their number cannot change; "
            f"start from the network without them, and give {option('max_span')} to the model"
        )
    return channel


def split(
    source: Graph, max_span: float | None, default_length: float | None = None
) -> Split[Graph]:
    """A fibre gets the repeaters that its column states, or more if `max_span` needs more."""
    span = np.inf if max_span is None else checks.number("max_span", max_span, POSITIVE)
    needed = stated_counts(source) + 1
    if span < np.inf:
        lengths, cause = known_lengths(source, default_length), f"with a max_span of {span:g} km"
        with np.errstate(over="ignore"):
            # Rounding must not split a channel that is exactly as long as the span.
            needed = np.maximum(needed, np.ceil(lengths / span * (1 - 1e-12)))
    elif (needed > 1).any():
        lengths, cause = _lengths_to_split(source, needed > 1, default_length), "with the repeaters"
    else:
        return Split(source, source, np.ones(len(source.edges), np.int64))
    with np.errstate(over="ignore"):
        added = int(min((needed - 1).sum(), 1e18))
    limits.check_limit(len(source.nodes) + added, limits.NODES, f"nodes {cause}")
    limits.check_limit(len(source.edges) + added, limits.CHANNELS, f"channels {cause}")
    pieces = needed.astype(np.int64)
    if not added:
        return Split(source, source, pieces)
    made = _SPLITS.setdefault(source, WeakValueDictionary())
    key = pieces.tobytes(), lengths.tobytes()
    if (network := made.get(key)) is None:
        network = made[key] = _with_repeaters(source, pieces, lengths)
    return Split(source, network, pieces)


def _lengths_to_split(source: PlainGraph, is_split: Booleans, default: float | None) -> Floats:
    """Only a fibre with repeaters needs a length. The others keep what they have."""
    try:
        lengths = known_lengths(source, default, spared=~is_split)
    except InputError as error:
        raise InputError(f"repeaters need the length of their fibre: {error}") from None
    return np.where(is_split, lengths, source.channel_data.get("length", np.nan))


def nodes_along(network: PlainGraph, pair: Pair | str) -> list[int]:
    """From the first node to the second, along their channel or the fibre that was split."""
    a, b = network.pair(pair)
    if frozenset((a, b)) in network._channel_index or (a, b) not in _split_fibres(network):
        network.channel_index(pair)  # refuses a pair that nothing joins
        return [a, b]
    nodes, *others = _split_fibres(network)[a, b]
    if others:
        raise InputError(
            f"several fibres with repeaters join {network.nodes[a]!r} and {network.nodes[b]!r}; "
            "name their segments instead"
        )
    return nodes


def segments(network: PlainGraph, pair: Pair | str) -> list[int]:
    """The channels that a pair of names stands for: one, or all of a fibre that was split."""
    hops = itertools.pairwise(nodes_along(network, pair))
    return [network._channel_index[frozenset(hop)] for hop in hops]


def fibres(network: PlainGraph) -> list[tuple[str, str]]:
    """A pair of names for each fibre: its ends, or its first segment if it shares its ends."""
    first, found = len(network.nodes) - network.repeaters, []
    lines = {
        frozenset(nodes[:2]): nodes[:2] if len(parallel) > 1 else [a, b]
        for (a, b), parallel in _split_fibres(network).items()
        for nodes in parallel
        if a < b
    }
    for edge in network.edges.tolist():
        ends = edge if max(edge) < first else lines.get(frozenset(edge))
        if ends and max(edge) >= first and frozenset(ends) in network._channel_index:
            ends = edge
        if ends:
            found.append((network.nodes[ends[0]], network.nodes[ends[1]]))
    return found


def _split_fibres(network: PlainGraph) -> dict[tuple[int, int], list[list[int]]]:
    """The nodes along each line of repeaters, by its two ends in either order."""
    if network not in _FIBRES:
        first = len(network.nodes) - network.repeaters
        hops = [(a, b) for x in network.edges.tolist() if max(x) >= first for a, b in (x, x[::-1])]
        neighbors: dict[int, list[int]] = {}
        for a, b in hops:
            neighbors.setdefault(a, []).append(b)
        fibres: dict[tuple[int, int], list[list[int]]] = {}
        for nodes in ([a, b] for a, b in hops if a < first):
            while nodes[-1] >= first and len(neighbors[nodes[-1]]) == 2:
                nodes += [x for x in neighbors[nodes[-1]] if x != nodes[-2]]
            if nodes[-1] < first:
                fibres.setdefault((nodes[0], nodes[-1]), []).append(nodes)
        _FIBRES[network] = fibres
    return _FIBRES[network]


def _with_repeaters(source: Graph, pieces: NDArray[np.int64], lengths: Floats) -> Graph:
    names, taken = list(source.nodes), set(source.nodes)
    edges: list[tuple[int, int]] = []
    shares: list[float] = []
    for (a, b), count in zip(source.edges.tolist(), pieces.tolist(), strict=True):
        path = [a, *range(len(names), len(names) + count - 1), b]
        edges += zip(path, path[1:], strict=False)
        for step in range(1, count):
            name = f"{names[a]}~{names[b]}.{step}".replace(",", "")
            while name in taken:
                name += "+"
            taken.add(name)
            names.append(name)
            shares.append(step / count)

    ends = np.repeat(source.edges, pieces - 1, axis=0)
    node_data = {
        name: np.concatenate([column, _between(name, *column[ends].T, share=np.array(shares))])
        for name, column in source.node_data.items()
    }
    channel_data = {
        name: np.repeat(column / pieces if name in _DIVIDED else column, pieces)
        for name, column in {**source.channel_data, "length": lengths}.items()
        if name != REPEATERS  # they are nodes now
    }
    return dataclasses.replace(
        source,
        nodes=tuple(names),
        edges=np.array(edges, np.int64),
        node_data=node_data,
        channel_data=channel_data,
        repeaters=source.repeaters + len(shares),
    )


def _between(name: str, start: Floats, stop: Floats, *, share: Floats) -> Floats:
    if name not in _COORDINATES:
        return (start + stop) / 2
    if name != "longitude":
        return start + share * (stop - start)
    eastward = (stop - start + 180) % 360 - 180  # the short way round
    longitude = start + share * eastward
    crosses = abs(stop - start) > 180
    return np.where(crosses, (longitude + 180) % 360 - 180, longitude)
