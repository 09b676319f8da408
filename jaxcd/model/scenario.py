"""A study in one TOML file: the network, its hardware, the users and their requirements."""

import dataclasses
import os
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from jaxcd.base import checks, limits
from jaxcd.base.errors import InputError, suggestion, warn
from jaxcd.model.model import (
    BASELINE,
    CHANNEL_PARAMETERS,
    NODE_PARAMETERS,
    PARAMETERS,
    Model,
    overridden,
)
from jaxcd.model.spread import DEFAULT
from jaxcd.network.fibre import fibre_p_gen
from jaxcd.network.formats.options import ReadOptions
from jaxcd.network.formats.text import naming, read_text
from jaxcd.network.graph import Network
from jaxcd.network.sources import is_named

FORMAT_VERSION = 1
READING = tuple(ReadOptions.__annotations__)
FIBRE = ("efficiency", "attenuation", "attempts", "default_length")
REQUIREMENTS = ("users", "min_v", "min_k", "min_links")
OVERRIDES = (*READING, "hardware", "use_lengths", *FIBRE, *PARAMETERS, *REQUIREMENTS)

_TABLES: dict[str, tuple[str, ...]] = {
    "network": ("topology", "edges", "hardware", *READING),
    "model": PARAMETERS,
    "fibre": FIBRE,
    "requirements": ("users", "min_v", "min_k"),
    "nodes": tuple(NODE_PARAMETERS),
    "channels": ("between", *CHANNEL_PARAMETERS, "length", "attenuation"),
    "pairs": ("between", "p_cons", "min_links"),
}


@dataclass(frozen=True)
class Scenario:
    """`settings` are arguments of `Model`; `requirements` those of `sweep` and `optimize`."""

    network: Network
    settings: Mapping[str, Any]
    requirements: Mapping[str, Any]

    @cached_property
    def model(self) -> Model:
        return Model(self.network, **self.settings)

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
        elif name in ("channels", "pairs"):
            if not isinstance(content, list):
                raise InputError(f"write each entry of {name} under [[{name}]], in double brackets")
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

    fibre_asked = given.get("use_lengths") or _some(given, FIBRE)
    if fibre_asked and "p_gen" in given or "fibre" in document and "p_gen" in settings:
        raise InputError("give either p_gen, or lengths to derive it from; got both")
    if fibre_asked or ("fibre" in document and "p_gen" not in given):
        p_gen = fibre_p_gen(network, **document.get("fibre", {}) | _some(given, FIBRE))
        network = dataclasses.replace(
            network, channel_data={**network.channel_data, "p_gen": p_gen}
        )
        settings.pop("p_gen", None)
    else:
        p_gen = None

    columns = {*network.node_data} & {*NODE_PARAMETERS} | {*network.channel_data} & {
        *CHANNEL_PARAMETERS
    }
    if used := sorted(columns - {*settings, *given} - ({"p_gen"} if p_gen is not None else set())):
        warn(f"{network.name}: using its own {', '.join(used)}")
    for names, entries in (
        (NODE_PARAMETERS, document.get("nodes", {})),
        (CHANNEL_PARAMETERS, channels),
        (["p_cons"], pairs),
    ):
        for name in names:
            if own := {key: entry[name] for key, entry in entries.items() if name in entry}:
                rest = settings.get(name, name if name in columns else BASELINE.get(name))
                settings[name] = (
                    rest if isinstance(rest, dict) else {} if rest is None else {DEFAULT: rest}
                ) | own
    for name in document.get("nodes", {}):
        network.index(name)

    requirements = dict(document.get("requirements", {}))
    if min_links := {
        key: entry["min_links"] for key, entry in pairs.items() if "min_links" in entry
    }:
        requirements["min_links"] = min_links
    return Scenario(
        network,
        overridden(settings, _some(given, PARAMETERS)),
        requirements | _some(given, REQUIREMENTS),
    )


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
