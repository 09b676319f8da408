"""The paths that a user gives a plan."""

from collections.abc import Iterable, Mapping
from typing import Any

from jaxcd.errors import InputError, option
from jaxcd.model.demands import Demands
from jaxcd.network.graph import Network
from jaxcd.network.repeaters import nodes_along


def given_paths(
    network: Network, demands: Demands | None, max_length: int, value: Any
) -> tuple[tuple[str, ...], ...] | None:
    """From a list of paths, each a list of names or names with commas. Repeaters are filled in."""
    if value is None:
        return None
    if isinstance(value, Mapping) or not isinstance(value, Iterable):
        raise InputError(f"paths must be a list, each a list of node names, got {value!r:.60}")
    pairs = set() if demands is None else set(map(frozenset, demands.pairs.tolist()))
    paths: dict[tuple[int, ...], tuple[str, ...]] = {}
    for given in [value] if isinstance(value, str) else value:
        try:
            stops = network.select(given)
            if frozenset((stops[0], stops[-1])) not in pairs:
                raise InputError("it must run from one node of a demand to the other")
            path = stops[:1]
            for stop in stops[1:]:
                path += nodes_along(network, (network.nodes[path[-1]], network.nodes[stop]))[1:]
            if len(path) - 1 > max_length:
                raise InputError(
                    f"its {len(path) - 1} hops need {option('max_length', len(path) - 1)}"
                )
        except InputError as error:
            raise InputError(f"the path {given!r:.80}: {error}") from None
        names = tuple(network.nodes[x] for x in path)
        paths.setdefault(min(tuple(path), tuple(path[::-1])), names)
    return tuple(paths.values()) or None
