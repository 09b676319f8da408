"""From a model's arguments and its network's columns to checked values, counted in slots.

Values that were given for a network carry over to its repeaters and segments. Where a value can be
both given and derived, this module says which of the two wins.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from jaxcd import checks
from jaxcd.checks import Domain
from jaxcd.custom_types import Floats
from jaxcd.errors import InputError, option
from jaxcd.model import units
from jaxcd.model.demands import Demands
from jaxcd.model.spread import (
    DEFAULT,
    PairValues,
    Value,
    per_channel,
    per_demand,
    per_node,
    per_pair,
    split_default,
)
from jaxcd.network.columns import canonical
from jaxcd.network.fibre import attempts_in_slot, fibre_p_gen, flight_seconds
from jaxcd.network.graph import Network
from jaxcd.network.plain import columns_of, with_column
from jaxcd.network.repeaters import Split, stated_counts
from jaxcd.parameters import DEFAULTS, FIBRE, FROM_LENGTHS, PARAMETERS, Parameter, differing_by

# A value, the arguments that derive it, and what to call those.
_DERIVABLE = (
    ("cutoff", ("f_app",), "f_app to derive the cutoff from"),
    ("p_gen", FROM_LENGTHS, "lengths to derive it from"),
    ("delay", ("use_delays",), "use_delays to derive it from lengths"),
)


def single_value(parameter: Parameter, value: object, slot_time: float | None = None) -> Any:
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
    return checks.choice(name, value, cast("tuple[str, ...]", domain))


def default_of(name: str, has_demands: bool) -> object:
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
        return self._resolved(PARAMETERS[name], self._given[name])

    def cutoffs(self, value: object) -> Floats:
        """For each node, a whole number of slots; or infinity, where it has no cutoff."""
        parameter, (source, network, _) = PARAMETERS["cutoff"], self._split
        if np.isscalar(value) and not self._names_a_column(value):
            return np.full(len(network.nodes), single_value(parameter, value, self._slot_time))
        found = self._resolved(dataclasses.replace(parameter, domain=checks.POSITIVE), value)
        slots = np.full(len(network.nodes), found, float)
        first_repeater = len(source.nodes) - source.repeaters  # each may have its ends' mean
        slots[first_repeater:] = np.floor(slots[first_repeater:] + 0.5)
        labels = [f"node {x}" for x in network.nodes]
        if slots.min() < 0.5:
            raise InputError(f"the cutoff of {labels[slots.argmin()]} is less than a slot")
        whole = cast(Domain, parameter.domain)
        checks.numbers("cutoff", np.where(np.isinf(slots), 1, slots), whole, labels)
        return slots

    def _names_a_column(self, value: object) -> bool:
        columns = self._split.source.node_data
        return isinstance(value, str) and (value in columns or canonical(value).name in columns)

    def _resolved(self, parameter: Parameter, value: Any) -> Any:
        name = parameter.name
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
            "node": (per_node, _to_repeaters),
            "channel": (per_channel, _to_segments),
            "pair": (per_pair, _to_pairs),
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
            if each.is_integer:  # the nearest; what is under half a slot is refused if it is used
                slots = np.where(slots < 0.5, slots, np.floor(slots * (1 + 1e-12) + 0.5))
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


def _array(value: object, shape: tuple[int, ...]) -> Floats | None:
    """The value as numbers of this shape; None leaves it to the usual checks."""
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        return None
    return array if array.shape == shape else None


def _to_repeaters(split: Split[Network], value: object) -> object:
    """A repeater with no value of its own takes the default, or else the mean of the ends."""
    nodes = split.source.nodes
    if not isinstance(value, Mapping):
        array = _array(value, (len(nodes),))
        return value if array is None else np.concatenate([array, split.at_repeaters(array)])
    own, rest = split_default(value, nodes)
    if rest is not None:
        return {None: _to_repeaters(split, rest)} | own
    named = {str(key): x for key, x in own.items()}
    array = _array([named.get(node, np.nan) for node in nodes], (len(nodes),))
    return value if array is None else {None: _to_repeaters(split, array)} | own


def _to_segments(split: Split[Network], value: object) -> object:
    """A segment with no value of its own takes that of its channel."""
    if not isinstance(value, Mapping):
        array = _array(value, split.pieces.shape)
        return value if array is None else np.repeat(array, split.pieces)
    own, rest = split_default(value)
    return {None: _to_segments(split, rest)} | own


def _to_pairs(split: Split[Network], value: object) -> object:
    """A matrix over the nodes of the source gives 0 to every pair with a repeater."""
    size = len(split.source.nodes)
    table = None if isinstance(value, PairValues) else _array(value, (size, size))
    if table is not None and (table == table.T).all() and ((table >= 0) & (table <= 1)).all():
        value = PairValues(np.arange(size), table)
    if not isinstance(value, PairValues) or len(value.kind) != size:
        return value
    kinds = np.full(len(split.network.nodes) - size, len(value.table))
    return PairValues(np.concatenate([value.kind, kinds]), np.pad(value.table, (0, 1)))


def _states(arguments: Mapping[str, object], name: str) -> bool:
    """A mapping whose default is its own column only makes exceptions to the derived values."""
    value = arguments.get(name)
    rest = value.get(DEFAULT) if isinstance(value, Mapping) else None
    return value is not None and not (isinstance(rest, str) and rest == name)


def _asks(arguments: Mapping[str, object], names: tuple[str, ...]) -> bool:
    values = (arguments.get(name) for name in names)
    return any(x if isinstance(x, bool | np.bool_) else x is not None for x in values)


def _competing(deriving: tuple[str, ...], arguments: Mapping[str, object]) -> tuple[str, ...]:
    """A default length may stand beside a given p_gen if delays or repeaters need it."""
    network = arguments.get("network")
    has_repeaters = isinstance(network, Network) and stated_counts(network).any()
    is_needed = has_repeaters or _asks(arguments, ("use_delays", "max_span"))
    return tuple(x for x in deriving if not (x == "default_length" and is_needed))


def is_derived(name: str, arguments: Mapping[str, object]) -> bool:
    asked = (value for value, deriving, _ in _DERIVABLE if _asks(arguments, deriving))
    return name in asked and not _states(arguments, name)


def asks_for_lengths(arguments: Mapping[str, object]) -> bool:
    return is_derived("p_gen", arguments)


def check_one_way(arguments: Mapping[str, object]) -> None:
    for name, deriving, what in _DERIVABLE:
        if _states(arguments, name) and _asks(arguments, _competing(deriving, arguments)):
            raise InputError(f"give either {name}, or {what}; got both")


def overridden(settings: Mapping[str, Value], changes: Mapping[str, Value]) -> dict[str, Value]:
    """`settings` with `changes`, in which either way to a value displaces the other."""
    displaced: set[str] = set()
    for name, deriving, _ in _DERIVABLE:
        if _states(changes, name):
            displaced |= {*_competing(deriving, {**settings, **changes})}
        elif changes.get(deriving[0]) is False:
            displaced |= {*deriving}
        if _asks(changes, deriving) and _states(settings, name):
            displaced.add(name)
    return {name: x for name, x in settings.items() if name not in displaced} | dict(changes)
