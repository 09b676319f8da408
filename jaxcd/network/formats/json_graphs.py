"""JSON, and the node-link graphs that networkx and d3 keep in it."""

import functools
import json
import re
from typing import Any

from jaxcd import limits
from jaxcd.errors import InputError, listing, option_form
from jaxcd.network.draft import Draft
from jaxcd.network.formats import headers
from jaxcd.network.formats.cells import Row

Item = dict[str, Any]


def parse(text: str) -> Any:
    depth = 0
    for token in re.finditer(r'"(?:[^"\\]++|\\.)*+"?|[][{}]', text):
        depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(token[0], 0)
        limits.check_limit(depth, limits.NESTING, "levels of nesting")
    try:
        return json.loads(text)
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None


def entries_of(data: Item, key: str, bare: tuple[str, ...] = ()) -> list[Item]:
    """The objects listed under a key. `bare` names the values of an entry that is no object."""
    entries = data.get(key) or []
    if not isinstance(entries, list):
        raise InputError(f'"{key}" must be a list, got {entries!r:.40}')

    def as_object(entry: Any) -> Item:
        if isinstance(entry, dict):
            return dict(entry)
        values = entry if isinstance(entry, list) and len(bare) > 1 else [entry]
        if len(values) != len(bare):
            raise InputError(f'each entry of "{key}" must be an object, got {entry!r:.40}')
        return dict(zip(bare, values, strict=True))

    return [as_object(entry) for entry in entries]


def _take(item: Item, *keys: str) -> Any:
    return next((item.pop(key) for key in keys if key in item), None)


def _take_ends(edge: Item, stated: str) -> tuple[Any, Any]:
    """Remove and return the ends, whose keys are found like the titles of an edge list."""
    keys = list(edge)
    a, b = _end_keys(tuple(keys), stated)
    return edge.pop(keys[a]), edge.pop(keys[b])


@functools.lru_cache(maxsize=64)
def _end_keys(keys: tuple[str, ...], stated: str) -> tuple[int, int]:
    row = Row(1, list(keys), len(keys))
    if header := headers.stated_header([row], stated):
        return header[1]
    if "source" in keys and "target" in keys:
        return keys.index("source"), keys.index("target")
    for ends in filter(None, [headers.clear_ends(row), *headers.twin_columns(row)]):
        return ends
    raise InputError(
        f"an edge lacks its source or its target; if they are among {listing(map(repr, keys))}, "
        f"name them with {option_form('ends')}"
    )


def _flattened(item: Item, prefix: str = "") -> Item:
    """With keys such as "qchannel.distance" for the values of inner objects."""
    flat: Item = {}
    for key, value in item.items():
        name = prefix + key
        flat |= _flattened(value, f"{name}.") if isinstance(value, dict) else {name: value}
    return flat


def node_link(data: Item, stated_ends: str = "") -> Draft:
    draft = Draft(directed=data.get("directed") is True)
    if isinstance(data.get("graph"), dict):
        draft.about = data["graph"]
    nodes = entries_of(data, "nodes", ("id",))
    edges = entries_of(data, "links" if data.get("links") else "edges", ("source", "target"))
    ends = [_take_ends(edge, stated_ends) for edge in edges]
    # d3 files have no ids, and count the nodes from 0.
    counted = all(isinstance(end, int) for pair in ends for end in pair)
    for position, node in enumerate(nodes):
        label = _take(node, "label", "name")
        node_id = node.pop("id", position if counted else label)
        draft.declare(node_id, node, label)
    for (a, b), edge in zip(ends, edges, strict=True):
        (draft.connect_declared if nodes else draft.connect)(a, b, _flattened(edge))
    return draft
