"""A study in one TOML file: the network, its hardware, the users and their requirements."""

import dataclasses
import os
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from jaxcd.base import checks, limits
from jaxcd.base.errors import InputError, suggestion, warn
from jaxcd.model import demand_tables
from jaxcd.model.demands import named_demands
from jaxcd.model.hardware import with_fibre_p_gen
from jaxcd.model.model import Model
from jaxcd.model.parameters import (
    BASELINE,
    CHANNEL_PARAMETERS,
    COHERENCE_SECONDS,
    FIBRE,
    FROM_LENGTHS,
    NODE_PARAMETERS,
    PARAMETERS,
    asks_for_lengths,
    default_p_cons,
    overridden,
)
from jaxcd.model.spread import DEFAULT, default_key
from jaxcd.network.columns import FIBRE_COLUMNS
from jaxcd.network.formats.options import ReadOptions, read_options
from jaxcd.network.formats.text import naming, read_text
from jaxcd.network.graph import Network
from jaxcd.network.sources import is_named

FORMAT_VERSION = 1
READING = tuple(ReadOptions.__annotations__)
BOUNDS = ("min_v", "min_k", "min_rate", "min_service", "max_wait", "min_fidelity", "min_key_rate")
_GOALS = ("users", "metric", "objective", "relative_tolerance", "between", *BOUNDS)
REQUIREMENTS = (*_GOALS, "min_links")
OVERRIDES = (*READING, "hardware", *PARAMETERS, *REQUIREMENTS)

_TABLES: dict[str, tuple[str, ...]] = {
    "network": ("topology", "edges", "hardware", *READING),
    "model": PARAMETERS,
    "fibre": (*FIBRE, "max_span"),
    "requirements": _GOALS,
    "nodes": tuple(NODE_PARAMETERS),
    "channels": ("between", *CHANNEL_PARAMETERS, "length", "attenuation"),
    "pairs": ("between", "p_cons", "min_links"),
    "demands": ("between", "rate"),
}


@dataclass(frozen=True)
class Scenario:
    """`settings` are arguments of `Model`; `requirements` those of `sweep` and `optimize`.

    `fibre` holds the arguments of `Model` from which the network's column p_gen was derived.
    """

    network: Network
    settings: Mapping[str, Any]
    requirements: Mapping[str, Any]
    fibre: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def model(self) -> Model:
        return Model(self.network, **self.fibre, **self.settings)

    @classmethod
    def load(cls, source: str | os.PathLike[str], **overrides: Any) -> "Scenario":
        """From a .toml file, or from anything that `Network.load` takes.

        Overrides are named as the command line's flags are, and win over the file.
        """
        given = {
            checks.choice("setting", name, OVERRIDES): x
            for name, x in overrides.items()
            if x is not None
        }
        path = Path(source).expanduser()
        if path.suffix.lower() != ".toml":
            return _build({"network": {"topology": source}}, Path(), given)
        with naming(source):
            return _build(_read(path, given.get("encoding")), path.parent, given)


def _read(path: Path, encoding: str | None) -> dict[str, Any]:
    try:
        document = tomllib.loads(read_text(path, encoding))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"too many levels of nesting; the limit is {limits.NESTING}") from None
    document = _table(document, ("format_version", *_TABLES), "the top level")
    if checks.count("format_version", document.pop("format_version", 1)) > FORMAT_VERSION:
        raise InputError(
            f"this jaxcd reads scenarios up to format_version {FORMAT_VERSION}; upgrade it"
        )
    for name, content in document.items():
        if name == "nodes":
            entries = _table(content, None, "[nodes]").items()
            document[name] = {key: _table(x, _TABLES[name], f"[nodes.{key}]") for key, x in entries}
        elif name in ("channels", "pairs", "demands"):
            if not isinstance(content, list):
                hint = "; a file of them belongs under [model]" * (name == "demands")
                raise InputError(
                    f"write each entry of {name} under [[{name}]], in double brackets{hint}"
                )
            document[name] = [_table(x, _TABLES[name], f"[[{name}]]") for x in content]
            if not all("between" in entry for entry in document[name]):
                raise InputError(f'each [[{name}]] needs between = ["a", "b"]')
        else:
            document[name] = _table(content, _TABLES[name], f"[{name}]")
    return document


def _table(content: Any, known: Collection[str] | None, where: str) -> dict[str, Any]:
    if not isinstance(content, dict):
        raise InputError(f"{where} must be a table of keys, got {content!r:.40}")
    if known is None:
        return content
    table = {}
    for written, value in content.items():
        key = written.lower().replace("-", "_").replace("fiber", "fibre")
        if key in table:
            raise InputError(f"{key} is set twice in {where}")
        if key not in known:
            home = next((name for name, keys in _TABLES.items() if key in keys), None)
            hint = f"; it belongs under [{home}]" if home else suggestion(key, known)
            raise InputError(
                f"unknown key {written!r} in {where}{hint or '; choose from ' + ', '.join(known)}"
            )
        table[key] = value
    return table


def _some(values: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: values[name] for name in names if name in values}


def _build(document: dict[str, Any], folder: Path, given: dict[str, Any]) -> Scenario:
    network = _network(document.get("network", {}), folder, given)
    channels = _by_pair(network, document.get("channels", []))
    pairs = _by_pair(network, document.get("pairs", []))
    network = _with_fibre_columns(network, channels)
    settings = dict(document.get("model", {}))
    if (demands := _demands(network, document, folder, given)) is not None:
        settings["demands"] = demands
    given = {name: x for name, x in given.items() if name != "demands"}

    fibre = _take_fibre(settings, document.get("fibre"), given)
    given = {name: x for name, x in given.items() if name not in FROM_LENGTHS}
    stated = settings | given
    _note_columns(network, stated, derives_p_gen=bool(fibre))
    columns = {name: name for name in _own_columns(network) | ({"p_gen"} if fibre else set())}
    if COHERENCE_SECONDS in network.node_data and "slot_time" in stated:
        columns["coherence_time"] = COHERENCE_SECONDS
    defaults = BASELINE | {"p_cons": default_p_cons(bool(demands))} | columns
    for names, entries, key_of_rest in (
        (NODE_PARAMETERS, document.get("nodes", {}), default_key(network.nodes)),
        (CHANNEL_PARAMETERS, channels, DEFAULT),
        (["p_cons"], pairs, DEFAULT),
    ):
        for name in names:
            if own := {key: entry[name] for key, entry in entries.items() if name in entry}:
                rest = settings.get(name, defaults.get(name))
                settings[name] = (
                    rest if isinstance(rest, dict) else {} if rest is None else {key_of_rest: rest}
                ) | own
    if "max_span" not in stated:  # else a name may be a repeater's, which the model checks
        for name in document.get("nodes", {}):
            network.index(name)
    settings = overridden(settings, _some(given, PARAMETERS))
    if "max_span" in stated or any(isinstance(x, list) for x in fibre.values()):
        # No one column fits the segments, or every point of a sweep.
        settings, fibre = settings | fibre, {}
    elif fibre:
        network = with_fibre_p_gen(network, fibre)

    requirements = dict(document.get("requirements", {}))
    if min_links := {
        key: entry["min_links"] for key, entry in pairs.items() if "min_links" in entry
    }:
        requirements["min_links"] = min_links
    return Scenario(network, settings, requirements | _some(given, REQUIREMENTS), fibre)


def _demands(
    network: Network, document: dict[str, Any], folder: Path, given: dict[str, Any]
) -> Any:
    stated, entries = document.get("model", {}).get("demands"), document.get("demands")
    if stated is not None and entries:
        raise InputError("give either demands under [model], or [[demands]]; got both")
    if not all("rate" in entry for entry in entries or ()):
        raise InputError("each [[demands]] needs a rate")
    if entries:
        stated = [(entry["between"], entry["rate"]) for entry in entries]
    elif isinstance(stated, str):
        stated = folder / Path(stated).expanduser()
    demands = given.get("demands", stated)
    if not isinstance(demands, str | os.PathLike):
        # As entries, since a DataFrame can be neither compared nor tested for being empty.
        named = named_demands(network, demands)
        return list(named.entries) if named else None if demands is None else []
    options: Any = _some(document.get("network", {}) | given, ("encoding", "decimal"))
    return demand_tables.read(network, demands, read_options(options))


def _take_fibre(
    settings: dict[str, Any], table: dict[str, Any] | None, given: dict[str, Any]
) -> dict[str, Any]:
    """The arguments that derive p_gen, if any do. They and their rival leave `settings`."""
    if twice := settings.keys() & (table or {}).keys():
        raise InputError(f"{twice.pop()} is set under both [model] and [fibre]")
    settings |= {} if table is None else {"use_lengths": True} | table
    own = {name: settings.pop(name) for name in FROM_LENGTHS if name in settings}
    if not isinstance(own.get("use_lengths", False), bool):
        raise InputError(f"use_lengths must be true or false, got {own['use_lengths']!r:.60}")
    if any(asks_for_lengths(x) and "p_gen" in y for x, y in ((given, given), (own, settings))):
        raise InputError("give either p_gen, or lengths to derive it from; got both")
    fibre = own | _some(given, FROM_LENGTHS)
    if "p_gen" in given or not asks_for_lengths(fibre):
        return {}
    settings.pop("p_gen", None)
    return fibre


def _own_columns(network: Network) -> set[str]:
    by_node = network.node_data.keys() & NODE_PARAMETERS.keys()
    return by_node | (network.channel_data.keys() & CHANNEL_PARAMETERS.keys())


def _note_columns(network: Network, stated: Mapping[str, Any], derives_p_gen: bool) -> None:
    used = _own_columns(network) - {*stated} - ({"p_gen"} if derives_p_gen else set())
    unused = []
    # Lengths alone are geography. A parameter may also name a column to take its values from.
    named = {"length", *(x for x in stated.values() if isinstance(x, str))}
    fibre = [name for name in FIBRE_COLUMNS if name in network.channel_data and name not in named]
    if fibre and not derives_p_gen:
        unused.append(f"a run uses its {', '.join(fibre)} only with --use-lengths")
    if COHERENCE_SECONDS in network.node_data and "coherence_time" not in stated:
        if "slot_time" in stated:
            used.add("coherence_time")
        else:
            unused.append(
                f"its coherence time in seconds ({COHERENCE_SECONDS}) is unused without --slot-time"
            )
    if unused:
        warn(f"{network.name}: {'; '.join(unused)}")
    if used:
        warn(f"{network.name}: using its own {', '.join(sorted(used))}")


def _network(table: dict[str, Any], folder: Path, given: dict[str, Any]) -> Network:
    options: Any = _some(table | given, READING)
    if ("topology" in table) == ("edges" in table):
        raise InputError('[network] needs either topology = "..." or edges = [["a", "b"], ...]')
    if "edges" in table:
        if not isinstance(table["edges"], list):
            raise InputError('edges must be a list of pairs, such as [["a", "b"], ["b", "c"]]')
        network = Network.from_edges(table["edges"])
    else:
        source = table["topology"]
        relative = folder != Path() and isinstance(source, str) and not is_named(source)
        network = Network.load(
            folder / Path(source).expanduser() if relative else source, **options
        )

    def listed(value: Any) -> list[Any]:
        return list(value) if isinstance(value, list | tuple) else [value]

    own = [folder / str(sheet) for sheet in listed(table.get("hardware", []))]
    for sheet in [*own, *listed(given.get("hardware", []))]:
        network = network.with_hardware(sheet, **options)
    return network


def _by_pair(network: Network, entries: list[dict[str, Any]]) -> dict[Any, dict[str, Any]]:
    merged: dict[Any, dict[str, Any]] = {}
    for entry in entries:
        key = tuple(network.nodes[end] for end in sorted(network.pair(entry["between"])))
        if twice := merged.setdefault(key, {}).keys() & entry.keys() - {"between"}:
            raise InputError(f"{twice.pop()} is set twice between {' and '.join(key)}")
        merged[key] |= entry
    return merged


def _with_fibre_columns(network: Network, channels: dict[Any, dict[str, Any]]) -> Network:
    columns = {name: column.copy() for name, column in network.channel_data.items()}
    for pair, entry in channels.items():
        position = network.channel_index(pair)
        for name, value in _some(entry, ("length", "attenuation")).items():
            column = columns.setdefault(name, np.full(len(network.edges), np.nan))
            column[position] = checks.number(name, value, checks.NON_NEGATIVE)
    return dataclasses.replace(network, channel_data=columns)
