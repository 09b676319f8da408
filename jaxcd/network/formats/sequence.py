"""SeQUeNCe's router topologies. Distances are in metres and attenuation in dB/m."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxcd.base.checks import Floats
from jaxcd.base.errors import InputError, listing, warn
from jaxcd.network.attributes import Column
from jaxcd.network.columns import Place
from jaxcd.network.draft import Draft
from jaxcd.network.formats.json_graphs import Item, entries_of

# What wires a SeQUeNCe simulation together, as against its hardware.
_WIRING = {"name", "type", "seed", "group", "template", "node1", "node2", "source", "destination"}
_SETTINGS = {
    "memo_size": ("memo_size",),
    "fidelity": ("MemoryArray.fidelity", "MemoryArray.raw_fidelity"),
    "efficiency": ("MemoryArray.efficiency",),
    "coherence": ("MemoryArray.coherence_time",),
    "swapping": ("EntanglementSwapping.swapping_success_prob", "swapping_success_prob"),
}


def read(data: Item) -> Draft:
    """Routers are the nodes."""
    draft = Draft("")
    routers, stations, controllers = [], {}, []
    for node in entries_of(data, "nodes"):
        if "BSM" in str(node.get("type")):
            stations[str(node.get("name"))] = _settings(node, data)
        elif "Controller" in str(node.get("type")):
            controllers.append(repr(node.get("name")))
        else:
            draft.declare(node.get("name"), {})
            routers.append(_settings(node, data))
    if controllers:
        warn(f"left out the controller {listing(controllers, 3)}, which holds no qubits")

    fibres = _connect(draft, data, set(stations))
    _add_fibres(draft, fibres)
    _add_hardware(draft, routers)
    read_keys = {key for keys in _SETTINGS.values() for key in keys}
    _leave(draft, "node", routers, read_keys, "a router's setting")
    _leave(draft, "channel", list(stations.values()), set(), "a BSM node's setting")
    parts = [part for fibre in fibres for part in fibre]
    _leave(draft, "channel", parts, {"distance", "attenuation"}, "a fibre's setting")
    return draft


def _settings(node: Item, data: Item) -> Item:
    """A node's own settings over its template's, under names such as "MemoryArray.fidelity"."""
    templates, name = data.get("templates"), node.get("template")
    template = templates.get(str(name)) if isinstance(templates, dict) else None
    if name and not isinstance(template, dict):
        warn(f"node {node.get('name')!r} has the template {name!r}, which the file lacks")
    return dict(_flattened(template if isinstance(template, dict) else {})) | dict(_flattened(node))


def _flattened(item: Item, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in item.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _connect(draft: Draft, data: Item, stations: set[str]) -> list[list[Item]]:
    """Add the channels, and return the one or two fibres of each."""
    fibres = []
    for link in entries_of(data, "qconnections"):
        draft.connect_declared(link.get("node1"), link.get("node2"), {})
        fibres.append([link])
    halves = defaultdict(list)
    for half in entries_of(data, "qchannels"):
        a, b = str(half.get("source")), str(half.get("destination"))
        if a in stations or b in stations:
            station, router = (a, b) if a in stations else (b, a)
            halves[station].append((router, half))
        else:
            draft.connect_declared(a, b, {})
            fibres.append([half])
    for station, pair in halves.items():
        if len(pair) != 2:
            raise InputError(f"BSM node {station!r} must join 2 qchannels, but has {len(pair)}")
        draft.connect_declared(pair[0][0], pair[1][0], {})
        fibres.append([half for _, half in pair])
    if idle := stations - halves.keys():
        warn(f"left out {len(idle)} BSM node(s) with no qchannels")
    return fibres


def _number(item: Item, *keys: str) -> float:
    key = next((key for key in keys if item.get(key) is not None), None)
    try:
        return math.nan if key is None else float(item[key])
    except (TypeError, ValueError, OverflowError):
        raise InputError(f'"{key}" must be a number, in {item!r:.100}') from None


def _add_fibres(draft: Draft, fibres: list[list[Item]]) -> None:
    metres, per_metre = [], []
    for parts in fibres:
        lengths = [_number(part, "distance") for part in parts]
        rates = [_number(part, "attenuation") for part in parts]
        loss = sum(length * rate for length, rate in zip(lengths, rates, strict=True))
        metres.append(sum(lengths))
        per_metre.append(loss / metres[-1] if metres[-1] > 0 else rates[0])
    draft.edge_columns += [
        Column("distance", "length", np.array(metres) / 1e3, "m"),
        Column("attenuation", "attenuation", np.array(per_metre) * 1e3, "dB/m"),
    ]
    draft.edge_columns = [x for x in draft.edge_columns if not np.isnan(x.values).all()]


def _add_hardware(draft: Draft, routers: list[Item]) -> None:
    index = {name: position for position, name in enumerate(draft.nodes)}
    ends = np.array([(index[a], index[b]) for a, b, _ in draft.edges], int).reshape(-1, 2)
    given = {
        setting: np.array([_number(router, *keys) for router in routers])
        for setting, keys in _SETTINGS.items()
    }

    def by_channel(setting: str, name: str, by_node: Floats, note: str) -> None:
        title, values = _SETTINGS[setting][0], np.fmin(*by_node[ends.T])
        if len(values) and not np.isnan(values).any():
            draft.edge_columns.append(Column(title, name, values, note=note))
        elif not np.isnan(by_node).all():
            draft.left.append(("node", title, "some channels have it at neither end"))

    lower = "the lower of the two ends"
    shares = _shares(draft, given["memo_size"])
    by_channel("memo_size", "qubits", shares, f"shared among a node's channels; {lower}")
    by_channel("fidelity", "f_new", given["fidelity"], lower)
    # Where a router says nothing, SeQUeNCe's is perfect. A coherence time of -1 means for ever.
    if not np.isnan(given["efficiency"]).all():
        by_channel("efficiency", "efficiency", np.nan_to_num(given["efficiency"], nan=1), lower)
    if not np.isnan(given["swapping"]).all():
        p_swap = np.nan_to_num(given["swapping"], nan=1)
        draft.node_columns.append(Column(_SETTINGS["swapping"][0], "p_swap", p_swap))
    if (given["coherence"] > 0).any():
        seconds = np.where(given["coherence"] > 0, given["coherence"], np.inf)
        title = _SETTINGS["coherence"][0]
        draft.node_columns.append(Column(title, "coherence_seconds", seconds, "s"))


def _shares(draft: Draft, memories: Floats) -> Floats:
    """The qubits that each node has for each of its channels."""
    pairs = {frozenset((a, b)) for a, b, _ in draft.edges if a != b}
    degrees = Counter(end for pair in pairs for end in pair)
    shares = np.floor(memories / [max(1, degrees[node]) for node in draft.nodes])
    if short := [node for node, share in zip(draft.nodes, shares, strict=True) if share < 1]:
        warn(f"memo_size is below the number of channels at {listing(short, 3)}; gave each 1 qubit")
    return np.maximum(shares, 1)


def _leave(draft: Draft, place: Place, items: list[Item], read_keys: set[str], why: str) -> None:
    keys = dict.fromkeys(key for item in items for key in item)
    draft.left += [(place, key, why) for key in keys if key not in read_keys | _WIRING]
