"""A network in a few lines, as a notebook shows it."""

import numpy as np
from numpy.typing import ArrayLike

from jaxcd.checks import rounded
from jaxcd.display import Part, table
from jaxcd.errors import counted, listing
from jaxcd.network.plain import PlainGraph

_MOST_NAMED = 12
_UNITS = {"length": "length, km", "attenuation": "attenuation, dB/km", "loss": "loss, dB"}


def size_in_words(network: PlainGraph) -> str:
    nodes = counted(len(network.nodes), "node")
    if network.repeaters:
        nodes += f" (with {counted(network.repeaters, 'repeater')})"
    return f"{network.name}: {nodes}, {counted(len(network.edges), 'channel')}"


def value_range(values: ArrayLike) -> str:
    """From the least to the most, or one number if they are equal. NaN is no value."""
    flat = np.ravel(np.asarray(values, float))
    known = flat[~np.isnan(flat)]
    if not len(known):
        return "-"
    return " to ".join(dict.fromkeys(rounded(x, 4) for x in (known.min(), known.max())))


def network_tables(network: PlainGraph) -> list[Part]:
    channels = (" - ".join(ends) for ends in network.channels)
    lines = [
        f"Network {size_in_words(network)}",
        f"Nodes: {listing(network.nodes, _MOST_NAMED)}",
        f"Channels: {listing(channels, _MOST_NAMED) or 'none'}",
    ]
    rows = [
        (_UNITS.get(name, name), place, value_range(x), f"{(~np.isnan(x)).sum():,} of {len(x):,}")
        for place, columns in (("node", network.node_data), ("channel", network.channel_data))
        for name, x in columns.items()
    ]
    columns = [table(["column", "by", "values", "known for"], rows)] if rows else []
    return ["\n".join(lines), *columns]
