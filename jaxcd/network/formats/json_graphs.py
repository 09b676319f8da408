"""Node-link JSON, and SeQUeNCe's router topologies."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from jaxcd.base import limits
from jaxcd.base.errors import InputError, warn
from jaxcd.network.columns import CONVERTED_LENGTH
from jaxcd.network.draft import Draft
from jaxcd.network.formats.options import ReadOptions

_Item = dict[str, Any]


def parse(text: str) -> Any:
    depth = 0
    for token in re.finditer(r'"(?:[^"\\]++|\\.)*+"?|[][{}]', text):
        depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(token[0], 0)
        limits.check_limit(depth, limits.NESTING, "levels of nesting")
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None


def read(text: str, options: ReadOptions) -> Draft:
    data = parse(text)
    if isinstance(data, dict) and data.keys() & {"qconnections", "qchannels"}:
        return _sequence(data)
    if isinstance(data, dict) and data.keys() & {"links", "edges"}:
        return node_link(data)
    raise InputError(
        'expected node-link JSON ("nodes" with "links" or "edges") '
        'or SeQUeNCe JSON ("qconnections" or "qchannels")'
    )


def _items(data: _Item, key: str, bare: tuple[str, ...] = ()) -> list[_Item]:
    """The objects listed under a key. `bare` names the values of an entry that is no object."""
    entries = data.get(key) or []
    if not isinstance(entries, list):
        raise InputError(f'"{key}" must be a list, got {entries!r:.40}')
    items = []
    for entry in entries:
        values = entry if isinstance(entry, list) and len(bare) > 1 else [entry]
        if not isinstance(entry, dict) and len(values) != len(bare):
            raise InputError(f'each entry of "{key}" must be an object, got {entry!r:.40}')
        items.append(
            dict(entry) if isinstance(entry, dict) else dict(zip(bare, values, strict=True))
        )
    return items


def _take(item: _Item, *keys: str) -> Any:
    return next((item.pop(key) for key in keys if key in item), None)


def with_position(attributes: Mapping[str, Any]) -> Mapping[str, Any]:
    """networkx's `pos` as x and y, which place a node in a drawing."""
    try:
        x, y = attributes["pos"]
    except (KeyError, TypeError, ValueError):
        return attributes
    return {"x": x, "y": y, **attributes}


def node_link(data: _Item) -> Draft:
    draft = Draft("", directed=data.get("directed") is True)
    nodes = _items(data, "nodes", ("id",))
    edges = _items(data, "links" if data.get("links") else "edges", ("source", "target"))
    ends = [(_take(e, "source", "from", "src"), _take(e, "target", "to", "dst")) for e in edges]
    # d3 files have no ids, and count the nodes from 0.
    counted = all(isinstance(end, int) for pair in ends for end in pair)
    for position, node in enumerate(nodes):
        label = _take(node, "label", "name")
        node_id = node.pop("id", position if counted else label)
        draft.declare(node_id, with_position(node), label)
    for (a, b), edge in zip(ends, edges, strict=True):
        (draft.connect_declared if nodes else draft.connect)(a, b, edge)
    return draft


def _sequence(data: _Item) -> Draft:
    """Routers are the nodes. Distances are in metres and attenuation in dB/m."""
    draft = Draft("")
    stations = set()
    for node in _items(data, "nodes"):
        if "BSM" in str(node.get("type")):
            stations.add(str(node.get("name")))
        else:
            draft.declare(node.get("name"), {})
    for link in _items(data, "qconnections"):
        draft.connect_declared(link.get("node1"), link.get("node2"), _fibre([link]))
    halves = defaultdict(list)
    for half in _items(data, "qchannels"):
        a, b = str(half.get("source")), str(half.get("destination"))
        if a in stations or b in stations:
            station, router = (a, b) if a in stations else (b, a)
            halves[station].append(half | {"router": router})
        else:
            draft.connect_declared(a, b, _fibre([half]))
    for station, pair in halves.items():
        if len(pair) != 2:
            raise InputError(f"BSM node {station!r} must join 2 qchannels, but has {len(pair)}")
        draft.connect_declared(pair[0]["router"], pair[1]["router"], _fibre(pair))
    if idle := stations - halves.keys():
        warn(f"left out {len(idle)} BSM node(s) with no qchannels")
    return draft


def _fibre(parts: list[_Item]) -> dict[str, float]:
    def values(key: str) -> list[float]:
        try:
            return [float(part.get(key, math.nan)) for part in parts]
        except (TypeError, ValueError):
            raise InputError(f'"{key}" must be a number, in {parts[0]!r:.100}') from None

    metres = sum(values("distance"))
    loss = sum(d * a for d, a in zip(values("distance"), values("attenuation"), strict=True))
    per_metre = loss / metres if metres else values("attenuation")[0]
    return {CONVERTED_LENGTH: metres / 1e3, "attenuation": per_metre * 1e3}
