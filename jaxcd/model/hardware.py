"""A model's values by node and by channel, from its arguments and its network's columns."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcd.base.errors import InputError
from jaxcd.model import inheritance, units
from jaxcd.model.parameters import (
    BASELINE,
    CHANNEL_PARAMETERS,
    COHERENCE_SECONDS,
    FIBRE,
    NODE_PARAMETERS,
    asks_for_lengths,
)
from jaxcd.model.spread import per_channel, per_node, split_default
from jaxcd.network import repeaters
from jaxcd.network.fibre import fibre_p_gen
from jaxcd.network.graph import Network


def with_fibre_p_gen(network: Network, arguments: Mapping[str, Any]) -> Network:
    """The network with a column p_gen, from its lengths and the fibre's arguments."""
    fibre = {name: arguments[name] for name in FIBRE if arguments.get(name) is not None}
    columns = {**network.channel_data, "p_gen": fibre_p_gen(network, **fibre)}
    return dataclasses.replace(network, channel_data=columns)


def hardware_values(
    split: repeaters.Split, given: Mapping[str, Any], slot_time: float | None
) -> dict[str, Any]:
    """The values by node and by channel."""
    network, is_split = split.network, split.network is not split.source
    if asks_for_lengths(given):
        attenuation = inheritance.by_channel(split, given["attenuation"])
        network = with_fibre_p_gen(network, {**given, "attenuation": attenuation})
    if COHERENCE_SECONDS in network.node_data:
        network = _with_coherence_in_slots(network, given["coherence_time"], slot_time)
    values = {}
    for domains, spread, inherit, columns in (
        (NODE_PARAMETERS, per_node, inheritance.by_node, network.node_data),
        (CHANNEL_PARAMETERS, per_channel, inheritance.by_channel, network.channel_data),
    ):
        for name, domain in domains.items():
            fallback = name if name in columns else BASELINE.get(name)
            value = fallback if given[name] is None else given[name]
            value = units.without_units(name, value, slot_time, columns)
            value = inherit(split, value) if is_split else value
            values[name] = None if value is None else spread(network, name, value, domain)
    return values


def _with_coherence_in_slots(network: Network, given: Any, slot_time: float | None) -> Network:
    if slot_time is None:
        rest = split_default(given, network.nodes)[1] if isinstance(given, Mapping) else given
        if isinstance(rest, str) and rest == COHERENCE_SECONDS:
            raise InputError(f"the column {COHERENCE_SECONDS} needs slot_time")
        return network
    slots = network.node_data[COHERENCE_SECONDS] / slot_time
    columns = {**network.node_data, COHERENCE_SECONDS: slots}
    if given is None:
        own = network.node_data.get("coherence_time", np.nan)
        columns["coherence_time"] = np.where(np.isnan(slots), own, slots)
    return dataclasses.replace(network, node_data=columns)
