"""A model and its problem as a scenario file that needs no other file."""

import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxcd.custom_types import Json
from jaxcd.errors import InputError, option
from jaxcd.model.model import Model
from jaxcd.model.resolving import is_derived
from jaxcd.model.scenario import DEMAND_BOUNDS, FORMAT_VERSION, PAIR_BOUNDS
from jaxcd.model.spread import PairValues, split_default
from jaxcd.network.graph import Network
from jaxcd.network.sources import is_named
from jaxcd.parameters import PARAMETERS, differing_by
from jaxcd.policies.built_in import built_in_name
from jaxcd.policies.stored import demand_names
from jaxcd.results.files import atomically, writable_path
from jaxcd.results.provenance import plain

Entry = dict[str, object]  # the keys of one section


class ScenarioFile:
    """Made before the work, so that a file that cannot be written costs none."""

    def __init__(self, path: str | os.PathLike[str], run_id: str, overwrite: bool) -> None:
        self._name, self._path, self._overwrite = path, writable_path(path, [".toml"]), overwrite
        self._heading = f"# Designed by jaxcd in {run_id}.\n"
        self._check(lambda held: held.startswith(self._heading))

    def _check(self, is_ours: Callable[[str], bool]) -> None:
        held = self._path.read_text("utf-8", "replace") if self._path.exists() else ""
        if held and not self._overwrite and not is_ours(held):
            raise InputError(
                f"{self._name} exists and holds another scenario; choose another name, or pass "
                f"{option('overwrite', True)}"
            )

    def write(self, model: Model, requirements: Mapping[str, object]) -> None:
        text = self._heading + scenario_text(model, requirements)
        self._check(text.__eq__)
        with atomically(self._path) as temporary:
            temporary.write_text(text, "utf-8")


def scenario_text(model: Model, requirements: Mapping[str, object]) -> str:
    """The model's arguments and those of a problem as they were given, with their units."""
    if not built_in_name(model.policy):
        raise InputError("a scenario can hold only a built-in policy")
    given = model.arguments()
    source, demands = given.pop("network"), given.pop("demands")
    del given["directed"]  # the entries have the two directions added
    places = _Entries(model.network)
    for a, b, *values in plain(demands) or ():
        places.entry("demand", (a, b)).update(zip(("rate", "fidelity"), values, strict=False))
    settings = {name: _setting(model, name, x, places) for name, x in given.items()}
    goals = {name: _requirement(model, name, x, places) for name, x in requirements.items()}
    sections: list[tuple[str, Mapping[str, object]]] = [
        ("", {"format_version": FORMAT_VERSION}),
        *_network(source),
        ("[model]", settings),
        *places.sections(),
        ("[requirements]", goals),
    ]
    return "\n".join(_section(*each) for each in sections)


class _Entries:
    """The entries of [nodes], [[channels]], [[pairs]] and [[demands]]."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._entries: dict[str, dict[str | frozenset[str], Entry]] = {
            kind: {} for kind in ("node", "channel", "pair", "demand")
        }

    def entry(self, kind: str, place: Any) -> Entry:
        network = self._network
        if kind == "node":
            return self._entries[kind].setdefault(network.nodes[network.index(place)], {})
        names = [network.nodes[end] for end in network.pair(place)]
        return self._entries[kind].setdefault(frozenset(names), {"between": names})

    def add(self, kind: str, name: str, values: Mapping[Any, object]) -> None:
        for place, value in values.items():
            self.entry(kind, place)[name] = plain(value)

    def sections(self) -> Iterator[tuple[str, Entry]]:
        for kind, entries in self._entries.items():
            for place, entry in entries.items():
                yield f"[nodes.{_key(str(place))}]" if kind == "node" else f"[[{kind}s]]", entry


def _setting(model: Model, name: str, value: object, places: _Entries) -> Json:
    """What goes under [model]. The values of single places go to their own entries."""
    parameter, network = PARAMETERS[name], model.network
    if parameter.is_integer and isinstance(value, float):
        return int(value)
    if isinstance(value, PairValues):
        kind, table = getattr(model, name)
        return plain(table[np.ix_(kind, kind)])
    if parameter.by == "demand" and np.ndim(by_demand := getattr(model, name)):
        stated = zip(demand_names(network, model.demands), by_demand, strict=True)
        places.add("demand", name, {tuple(x): int(y) for x, y in stated if not np.isnan(y)})
        return None
    if not isinstance(value, Mapping):
        return plain(value)
    own, rest = split_default(value, network.nodes if parameter.by == "node" else ())
    # An entry's attenuation is a column, and a repeater takes the mean only if there is no default.
    if name not in differing_by(parameter.by) or (parameter.by == "node" and rest is None):
        return plain(getattr(model, name))
    places.add(parameter.by, name, own)
    is_derived_value = isinstance(rest, str) and is_derived(name, model.arguments())
    return None if is_derived_value else plain(rest)


def _requirement(model: Model, name: str, value: object, places: _Entries) -> Json:
    """What goes under [requirements]. Bounds of single pairs go to their own entries."""
    if not isinstance(value, Mapping):
        return plain(value)
    if name in PAIR_BOUNDS or (name in DEMAND_BOUNDS and model.demands is not None):
        places.add("pair" if name in PAIR_BOUNDS else "demand", name, value)
        return None
    return plain(value)


def _network(network: Network) -> Iterator[tuple[str, Entry]]:
    record = plain(network)
    if is_named(network.name) and plain(Network.load(network.name)) == record:
        yield "[network]", {"topology": network.name}
        return
    columns = {name: record.pop(name) for name in ("node_data", "channel_data")}
    yield "[network]", record | {"edges": plain(network.channels)}
    yield from ((f"[network.{name}]", x) for name, x in columns.items() if x)


def _section(title: str, keys: Mapping[str, object]) -> str:
    stated = {name: x for name, x in keys.items() if x is not None and x is not False}
    lines = "".join(f"{_key(name)} = {_toml(x)}\n" for name, x in stated.items())
    return f"{title}\n{lines}" if title else lines


def _key(name: str) -> str:
    return name if re.fullmatch(r"\w+", name, re.ASCII) else _toml(name)


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_key(name)} = {_toml(x)}" for name, x in value.items()) + "}"
    if not isinstance(value, list):
        text = repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
        return text.replace("\x7f", "\\u007f")
    items = list(map(_toml, value))
    if value and isinstance(value[0], list):
        return "[\n" + "".join(f"    {x},\n" for x in items) + "]"
    return f"[{', '.join(items)}]"
