"""From a model's arguments and its network's columns to checked values, counted in slots."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcd import checks
from jaxcd.checks import Domain
from jaxcd.errors import InputError, option
from jaxcd.model import inheritance, units
from jaxcd.model.demands import Demands
from jaxcd.model.precedence import asks_for_lengths
from jaxcd.model.spread import per_channel, per_demand, per_node, per_pair, split_default
from jaxcd.network.fibre import attempts_in_slot, fibre_p_gen, flight_seconds
from jaxcd.network.graph import Network
from jaxcd.network.plain import columns_of, with_column
from jaxcd.network.repeaters import Split
from jaxcd.parameters import DEFAULTS, FIBRE, PARAMETERS, Parameter, differing_by


def single_value(parameter: Parameter, value: Any, slot_time: float | None = None) -> Any:
    """Of a parameter that is the same everywhere."""
    name, domain = parameter.name, parameter.domain
    value = parameter.default if value is None else value
    if value is None:
        return None
    if domain is bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be true or false, got {value!r:.60}")
        return bool(value)
    if isinstance(domain, Domain):
        number = checks.number(name, units.without_units(name, value, slot_time), domain)
        return int(number) if domain.is_integer else number
    return checks.choice(name, value, domain)  # type: ignore[arg-type]


def default_of(name: str, has_demands: bool) -> Any:
    return 0.0 if name == "p_cons" and has_demands else DEFAULTS[name]


class Resolver:
    """Works out each parameter of one model. What lengths give becomes a column like any other."""

    def __init__(
        self,
        split: Split[Network],
        given: Mapping[str, Any],
        slot_time: float | None,
        demands: Demands | None,
    ) -> None:
        self._given, self._slot_time, self._demands = given, slot_time, demands
        source = self._with_times(split.source)
        network = source if split.network is split.source else self._with_times(split.network)
        self._split = Split(source, network, split.pieces)
        if self.value("use_delays"):
            self._derive_delay()
        if asks_for_lengths(given):
            self._derive_p_gen()

    def value(self, name: str) -> Any:
        parameter, value = PARAMETERS[name], self._given[name]
        # Without demands, a request's size is that of a delivery.
        if not parameter.by or (name == "request_size" and self._demands is None):
            return single_value(parameter, value, self._slot_time)
        split, domain = self._split, parameter.domain
        assert isinstance(domain, Domain)
        network = split.source if parameter.divides else split.network
        columns = columns_of(network, parameter.by)
        if value is None:
            own = name in columns and name in differing_by(parameter.by)
            value = name if own else default_of(name, self._demands is not None)
        if value is None:
            return None
        value = units.without_units(name, value, self._slot_time, columns)
        if parameter.by == "demand":
            return per_demand(network, self._demands, name, value, domain, parameter.default)
        spread, inherit = {
            "node": (per_node, inheritance.by_node),
            "channel": (per_channel, inheritance.by_channel),
            "pair": (per_pair, inheritance.by_pair),
        }[parameter.by]
        if network is not split.source:
            value = inherit(split, value)
        value = spread(network, name, value, domain)
        if network is not split.network and (np.ndim(value) or value):
            value = np.repeat(value / split.pieces, split.pieces)
        return value

    def _with_times(self, network: Network) -> Network:
        """Columns in seconds as slots. One stands in for its parameter unless that is given."""
        for each in PARAMETERS.values():
            columns, given = columns_of(network, each.by), self._given[each.name]
            if each.in_seconds not in columns:
                continue
            if self._slot_time is None:
                is_mapping = isinstance(given, Mapping)
                rest = split_default(given, network.nodes)[1] if is_mapping else given
                if isinstance(rest, str) and rest == each.in_seconds:
                    raise InputError(f"the column {each.in_seconds} needs slot_time")
                continue
            slots = columns[each.in_seconds] / self._slot_time
            slots = np.where(np.isnan(slots), columns.get(each.name, np.nan), slots)
            network = with_column(network, each.by, each.in_seconds, slots)
            if given is None:
                network = with_column(network, each.by, each.name, slots)
        return network

    def _derive_delay(self) -> None:
        if self._slot_time is None:
            raise InputError(
                f"use_delays needs the length of a slot, as in {option('slot_time', '250us')}"
            )
        source, network, pieces = self._split
        slots = flight_seconds(source, self._given["default_length"]) / self._slot_time
        delayed = with_column(source, "channel", "delay", slots)
        self._split = Split(delayed, delayed if network is source else network, pieces)

    def _derive_p_gen(self) -> None:
        source, network, pieces = self._split
        fibre = {name: self.value(name) for name in FIBRE}
        flight_slots = self.value("flights") * np.asarray(self.value("delay"))
        most = fibre["attempts"]
        fibre["attempts"] = attempts_in_slot(network, flight_slots, self._slot_time, most)
        derived = with_column(network, "channel", "p_gen", fibre_p_gen(network, **fibre))
        self._split = Split(derived if network is source else source, derived, pieces)
