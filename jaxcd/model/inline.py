"""A network that is written out in a scenario."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcd import checks
from jaxcd.checks import Floats
from jaxcd.errors import InputError
from jaxcd.network.graph import Network

WITH_EDGES = ("name", "nodes", "node_data", "channel_data", "repeaters")


def inline_network(table: Mapping[str, Any]) -> Network:
    """With `nodes`, the nodes and the edges keep their order, which the columns follow."""
    edges, nodes = table["edges"], table.get("nodes")
    if not isinstance(edges, list):
        raise InputError('edges must be a list of pairs, such as [["a", "b"], ["b", "c"]]')
    network = Network.from_edges(edges, nodes if isinstance(nodes, list) else ())
    network = dataclasses.replace(network, name=str(table.get("name", network.name)))
    if not table.keys() & WITH_EDGES[1:]:
        return network
    names = tuple(map(str, nodes)) if isinstance(nodes, list) else ()
    if sorted(names) != sorted(network.nodes) or len(edges) != len(network.edges):
        raise InputError("under [network], nodes must list each node once, and edges each channel")
    index = {name: number for number, name in enumerate(names)}
    return Network(
        names,
        np.array([[index[str(end)] for end in edge] for edge in edges], np.int64).reshape(-1, 2),
        network.name,
        _columns(table, "node_data", names),
        _columns(table, "channel_data", edges),
        checks.count("repeaters", table.get("repeaters", 0), 0, len(names) - 1),
    )


def _columns(table: Mapping[str, Any], key: str, rows: Sequence[Any]) -> dict[str, Floats]:
    def fits(column: Any) -> bool:
        is_full = isinstance(column, list) and len(column) == len(rows)
        return is_full and all(type(x) in (int, float) for x in column)

    columns = table.get(key, {})
    if not isinstance(columns, dict) or not all(map(fits, columns.values())):
        raise InputError(
            f"each key of [network.{key}] must be a list of {len(rows)} numbers or nan"
        )
    return {name: np.array(column, float) for name, column in columns.items()}
