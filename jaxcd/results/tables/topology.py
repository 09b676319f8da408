"""What `jaxcd topology` tells of a network: its values, where they came from, and what was left."""

import json
import math
from collections.abc import Iterator, Mapping

import numpy as np

from jaxcd.checks import rounded
from jaxcd.custom_types import Floats
from jaxcd.display import Part, Table, table
from jaxcd.errors import in_a_command_or_python, option
from jaxcd.network.attributes import Origin
from jaxcd.network.columns import FIBRE_COLUMNS, HARDWARE_COLUMNS, SECONDS_COLUMNS, Place
from jaxcd.network.fibre import channel_lengths
from jaxcd.network.formats.text import clean_name
from jaxcd.network.graph import Network
from jaxcd.network.sources import GENERATORS

_HEADINGS = {"length": "km", "attenuation": "dB/km", "loss": "loss, dB"}


def topology_tables(network: Network, full: bool) -> list[Part]:
    headline = f"{network.name}: {len(network.nodes)} nodes, {len(network.edges)} channels"
    return [headline, *_tables(network)]


def topology_json(network: Network) -> str:
    return json.dumps(_record(network), allow_nan=False)


def _tables(network: Network) -> Iterator[Table]:
    by_node, by_channel = _hardware(network, "node"), _hardware(network, "channel")
    yield table(
        ["node", "degree", *by_node],
        zip(network.nodes, network.degrees, *map(_shown, by_node.values()), strict=True),
    )
    yield table(
        ["channel from", "to", *(_HEADINGS.get(name, name) for name in by_channel)],
        zip(*zip(*network.channels, strict=True), *map(_shown, by_channel.values()), strict=True),
    )
    for heading, records in _account(network).items():
        if records:
            header = [heading, *list(records[0])[1:]]
            yield table(header, ([clean_name(cell) for cell in x.values()] for x in records))


def _record(network: Network) -> dict[str, object]:
    by_node, by_channel = (
        {name: _listed(column) for name, column in _hardware(network, place).items()}
        for place in ("node", "channel")
    )
    lengths = {"length_km": by_channel.pop("length")} if "length" in by_channel else {}
    hardware = {"node_data": by_node, "channel_data": by_channel}
    graph = {"nodes": network.nodes, "edges": network.channels}
    further = {key: x for key, x in {**hardware, **_account(network)}.items() if x}
    return {**graph, **lengths, **further}


def _hardware(network: Network, place: Place) -> dict[str, Floats]:
    data: Mapping[str, Floats] = network.node_data
    if place == "channel":
        data = {**network.channel_data, "length": channel_lengths(network)}
    names = (name for name in HARDWARE_COLUMNS[place] if name in data)
    return {name: data[name] for name in names if not np.isnan(data[name]).all()}


def _account(network: Network) -> dict[str, list[dict[str, str]]]:
    origins = [each for each in network.origins if not _is_generated(each)]
    own_lengths = network.channel_data.get("length", np.nan)
    if (np.isnan(own_lengths) & ~np.isnan(channel_lengths(network))).any():
        note = "great circles, where no length is given"
        origins.append(Origin("channel", "length", "longitude, latitude", network.name, note))
    taken, left = [], []
    for place, name, title, source, note in origins:
        if name:
            note = "; ".join(filter(None, [note, _condition(name)]))
            taken.append({"name": name, "by": place, "from": title, "in": source, "note": note})
        else:
            if place == "channel" and title in network.channel_data:
                as_p_gen = in_a_command_or_python("--p-gen-column", "p_gen")
                note = f"numbers, for {option('length_column')} or {as_p_gen}"
            left.append({"name": title, "by": place, "in": source, "note": note})
    return {"taken": taken, "left": left}


def _condition(column: str) -> str:
    if column in SECONDS_COLUMNS:
        return "used with a slot time"
    return f"used with {option('use_lengths', True)}" if column in FIBRE_COLUMNS else ""


def _is_generated(origin: Origin) -> bool:
    kind, colon, _ = origin.source.partition(":")
    return bool(colon) and kind in GENERATORS


def _shown(column: Floats) -> list[str]:
    return ["-" if math.isnan(x) else rounded(x, 4) for x in column.tolist()]


def _listed(column: Floats) -> list[float | None]:
    return [x if math.isfinite(x) else None for x in column.tolist()]
