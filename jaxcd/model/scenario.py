"""A study in one TOML file: the network, its hardware, the users and their requirements."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import numbers
import os
import tomllib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from jaxcd import checks, limits
from jaxcd.custom_types import Floats
from jaxcd.errors import InputError, option, suggestion, warn
from jaxcd.model.demands import DemandEntry, DemandsLike, named_demands
from jaxcd.model.model import Model
from jaxcd.model.resolving import (
    asks_for_lengths,
    check_one_way,
    default_of,
    is_derived,
    overridden,
    single_value,
)
from jaxcd.model.spread import DEFAULT, default_key
from jaxcd.needs import Need
from jaxcd.network.columns import ATTEMPT_SECONDS, FIBRE_COLUMNS, REPEATERS
from jaxcd.network.fibre import fibre_p_gen
from jaxcd.network.formats.readers import WITH_PARTS, located
from jaxcd.network.formats.text import ReadOptions, naming, read_options, read_text
from jaxcd.network.graph import Network, Pair
from jaxcd.network.plain import columns_of, with_column
from jaxcd.network.repeaters import segments, stated_counts, with_counts
from jaxcd.network.sheets import with_sheet
from jaxcd.network.sources import is_named
from jaxcd.parameters import FIBRE, FROM_LENGTHS, PARAMETERS, differing_by, note_no_effect
from jaxcd.policies.built_in import as_policy
from jaxcd.policies.stored import find_policy

_WITH_EDGES = ("name", "nodes", "node_data", "channel_data", "repeaters")


FORMAT_VERSION = 4  # it has all of the earlier ones, which so need no migration
READING = tuple(ReadOptions.__annotations__)
NODE_BOUNDS = ("min_v", "min_k", "min_served", "min_purifications", "min_purification_success")
DEMAND_BOUNDS = (
    "min_rate",
    "min_service",
    "max_wait",
    "max_waiting",
    "min_fidelity",
    "min_key_rate",
)
PAIR_BOUNDS = ("min_links", "min_connected")
BOUNDS = (*NODE_BOUNDS, *DEMAND_BOUNDS, *PAIR_BOUNDS)
_GOALS = ("users", "metric", "objective", "weights", "relative_tolerance", "between", "time_limit")
_SCANS = ("groups", "add", "budget")
REQUIREMENTS = (*_GOALS, *_SCANS, *BOUNDS)
OVERRIDES = (*READING, "hardware", *PARAMETERS, *REQUIREMENTS)

_TABLES: dict[str, tuple[str, ...]] = {
    "network": ("topology", "edges", *_WITH_EDGES, "hardware", *READING),
    "model": tuple(PARAMETERS),
    "fibre": (*FIBRE, "max_span"),
    "requirements": (*_GOALS, *_SCANS, *NODE_BOUNDS, *DEMAND_BOUNDS),
    "nodes": tuple(differing_by("node")),
    "channels": ("between", *differing_by("channel"), "length", "attenuation", REPEATERS),
    "pairs": ("between", *differing_by("pair"), *PAIR_BOUNDS),
    "demands": ("between", "rate", "fidelity", *differing_by("demand"), *DEMAND_BOUNDS),
    "cases": ("network", *PARAMETERS),
}

Place = TypeVar("Place")
Value = TypeVar("Value")
Entries: TypeAlias = dict[tuple[str, ...], dict[str, object]]  # the keys of each pair of nodes


@dataclass(frozen=True)
class Scenario:
    """A whole study: a network, its hardware and protocol, and what its users require.

    `Scenario.load` reads one from a TOML file.

    Args:
        network: the nodes and channels, with the columns that the file gives them.
        settings: arguments of `Model`, by name.
        requirements: arguments of `sweep` and `optimize`, such as `users` and `min_v`, by name.
        fibre: the arguments of `Model` from which the network's column p_gen was derived
            (default: none).

    Example:
        >>> Scenario(Network.load("chain:3"), {"q": 0.2}, {"min_v": 1.0}).model.q
        0.2
    """

    network: Network
    settings: Mapping[str, Any]
    requirements: Mapping[str, Any]
    fibre: Mapping[str, Any] = field(default_factory=dict)

    @functools.cached_property
    def model(self) -> Model:
        """The `Model` of this network with these settings."""
        return Model(self.network, **self.fibre, **self.settings)

    @classmethod
    def load(cls, source: str | os.PathLike[str], **overrides: object) -> Scenario:
        """Read a scenario from a TOML file, or make one around a network.

        Args:
            source: the path of a .toml file, or anything that `Network.load` takes.
            **overrides: values that win over the file's, named as the command line's flags are.
                They are arguments of `Model` and `Network.load`, requirements, and `hardware`.

        Returns:
            The scenario.

        Example:
            >>> scenario = Scenario.load("tree:2,3", cutoff=20, users="leaves")
            >>> scenario.model.cutoff, scenario.requirements
            (20, {'users': 'leaves'})
        """
        given: dict[str, Any] = {
            checks.choice("setting", name, OVERRIDES): x
            for name, x in overrides.items()
            if x is not None
        }
        path = Path(source).expanduser()
        if path.suffix.lower() != ".toml":
            return _build(_Study({"network": {"topology": source}}, Path(), given))
        with naming(source):
            study = _Study(_read(path, given.get("encoding")), path.parent, given)
            return _build(study, used=("encoding",))


class _Study(NamedTuple):
    """What a scenario is made from. Its keys are checked, but not yet their values."""

    document: Mapping[str, Any]  # the tables of the file
    folder: Path  # that its paths are relative to
    given: dict[str, Any]  # the values that win over the file's

    @property
    def network(self) -> dict[str, object]:
        return dict(self.document.get("network", {}))

    @property
    def reading(self) -> dict[str, Any]:
        return _some(self.network | self.given, READING)


def _read(path: Path, encoding: str | None) -> dict[str, object]:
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
    return {name: _section(name, content) for name, content in document.items()}


def _section(name: str, content: object) -> object:
    """One table of the file, or one list of tables, with its keys checked."""
    known = _TABLES[name]
    if name in ("nodes", "cases"):
        named = _table(content, None, f"[{name}]")
        return {key: _table(x, known, f"[{name}.{key}]") for key, x in named.items()}
    if name not in ("channels", "pairs", "demands"):
        return _table(content, known, f"[{name}]")
    if not isinstance(content, list):
        hint = "; a file of them belongs under [model]" if name == "demands" else ""
        raise InputError(f"write each entry of {name} under [[{name}]], in double brackets{hint}")
    entries = [_table(x, known, f"[[{name}]]") for x in content]
    if not all("between" in entry for entry in entries):
        raise InputError(f'each [[{name}]] needs between = ["a", "b"]')
    return entries


def _table(content: object, known: Collection[str] | None, where: str) -> dict[str, object]:
    if not isinstance(content, dict):
        raise InputError(f"{where} must be a table of keys, got {content!r:.40}")
    if known is None:
        return content
    table = {}
    for written, value in content.items():
        key = written.lower().replace("-", "_").replace("fiber", "fibre")
        if key in table:
            raise InputError(f"{key} is set twice in {where}; keep one")
        if key not in known:
            home = next((name for name, keys in _TABLES.items() if key in keys), None)
            hint = f"; it belongs under [{home}]" if home else suggestion(key, known)
            raise InputError(
                f"unknown key {written!r} in {where}{hint or '; choose from ' + ', '.join(known)}"
            )
        table[key] = value
    return table


def _some(values: Mapping[str, Value], names: Collection[str]) -> dict[str, Value]:
    return {name: values[name] for name in names if name in values}


def _build(study: _Study, used: Collection[str] = ()) -> Scenario:
    """`used` names the reading options that the scenario's own file has taken."""
    document, given = study.document, study.given
    demands = _demands(study)
    network = _network(study, has_demand_file=isinstance(demands, str | os.PathLike))
    _note_idle_reading(study.network | _some(given, given.keys() - {*used}), demands, network)
    settings = _model_settings(study)
    will_split = _will_split(study, network, settings)
    channels = _by_pair(network, document.get("channels", []), will_split)
    pairs = _by_pair(network, document.get("pairs", []), will_split)
    network = _with_fibre_columns(network, channels)
    settings["network"] = network  # its repeaters may need a default length beside a p_gen
    check_one_way(settings)
    if "attenuation" in settings and (own := _column(channels, "attenuation")):
        # One value for all would overrule the column.
        settings["attenuation"] = _with_rest(own, settings["attenuation"])
    if demands is not None:
        settings["demands"] = _demand_entries(study, network, demands, settings | given)
    flags = _some(given, PARAMETERS.keys() - {"demands"})
    check_one_way(_some(settings, ["network"]) | _some(flags, ("p_gen", *FROM_LENGTHS)))
    stated = overridden(settings, flags)
    _note_columns(network, stated)

    nodes, listed = document.get("nodes", {}), document.get("demands", [])
    own_demands = {} if "demands" in given else {tuple(map(str, x["between"])): x for x in listed}
    places = {"node": nodes, "channel": channels, "pair": pairs, "demand": own_demands}
    for place, entries in places.items():
        settings |= _settings_by_place(network, place, entries, stated)
    if not will_split:  # else a name may be a repeater's, which the model checks
        for name in nodes:
            network.index(name)

    settings = overridden(settings, flags)
    del settings["network"]
    scenario = _with_p_gen_column(network, settings, stated)
    requirements = _requirements(study, pairs, own_demands)
    return dataclasses.replace(scenario, requirements=requirements)


def _will_split(study: _Study, network: Network, settings: Mapping[str, object]) -> bool:
    """Whether the model may have repeaters, whose names the network does not know yet."""
    is_stated = any(REPEATERS in entry for entry in study.document.get("channels", []))
    return is_stated or REPEATERS in network.channel_data or "max_span" in {*settings, *study.given}


def _column(entries: Mapping[Place, Mapping[str, object]], name: str) -> dict[Place, object]:
    """The values of one key, for the places that have it."""
    return {place: entry[name] for place, entry in entries.items() if name in entry}


def _with_rest(own: Mapping[Place, object], rest: object, key: str | None = DEFAULT) -> object:
    """Some places' own values, beside one value or a mapping for the others."""
    return (rest if isinstance(rest, dict) else {key: rest}) | dict(own)


def _settings_by_place(
    network: Network,
    place: str,
    entries: Mapping[Place, Mapping[str, object]],
    stated: Mapping[str, object],
) -> dict[str, object]:
    """The parameters that some nodes, channels, pairs or demands have their own value of."""
    key = default_key(network.nodes) if place == "node" else DEFAULT
    return {
        name: _with_rest(own, stated.get(name, _usual(network, name, stated)), key)
        for name in differing_by(place)
        if (own := _column(entries, name))
    }


def _with_p_gen_column(
    network: Network, settings: dict[str, Any], stated: Collection[str]
) -> Scenario:
    """With no requirements yet. The p_gen that lengths give becomes a column, where one fits."""
    fibre = {name: settings.pop(name) for name in FROM_LENGTHS if name in settings}
    # No one column fits the segments, the attempts that delays allow, or every point of a sweep.
    varies = any(name in stated for name in ("max_span", "delay", "use_delays"))
    varies = varies or bool(stated_counts(network).any())
    if varies or not all(isinstance(x, numbers.Number) for x in fibre.values()):
        return Scenario(network, settings | fibre, {})
    if asks_for_lengths(fibre):
        p_gen = fibre_p_gen(network, **_some(fibre, FIBRE))
        network = with_column(network, "channel", "p_gen", p_gen)
    return Scenario(network, settings, {}, fibre)


def _requirements(study: _Study, pairs: Entries, demands: Entries) -> dict[str, object]:
    table, given = study.document.get("requirements", {}), study.given
    found = table | {name: own for name in PAIR_BOUNDS if (own := _column(pairs, name))}
    for name in DEMAND_BOUNDS:
        if own := _column(demands, name):
            if isinstance(table.get(name), list | dict):
                raise InputError(
                    f"some [[demands]] have their own {name}, so under [requirements] it must be "
                    "one value for the others"
                )
            found[name] = (dict.fromkeys(demands, table[name]) if name in table else {}) | own
    if given.get("objective") == "min":  # which has no weights
        found.pop("weights", None)
    if cases := study.document.get("cases"):
        found["cases"] = {name: _with_paths(study.folder, x) for name, x in cases.items()}
    return found | _some(given, REQUIREMENTS)


def _with_paths(folder: Path, case: Mapping[str, object]) -> dict[str, object]:
    """A case's changes, with the files that they name."""
    files = _some(case, ("network", "demands"))
    if isinstance(policy := case.get("policy"), str) and Path(policy).suffix:
        files["policy"] = policy
    return {**case, **{name: _within(folder, x) for name, x in files.items()}}


def _demands(study: _Study) -> DemandsLike | None:
    document, folder, given = study
    stated, entries = document.get("model", {}).get("demands"), document.get("demands")
    if stated is not None and entries:
        raise InputError("give either demands under [model], or [[demands]]; got both")
    if not all("rate" in entry for entry in entries or ()):
        raise InputError("each [[demands]] needs a rate")
    if entries:
        stated = [(x["between"], x["rate"], x.get("fidelity")) for x in entries]
        stated = [x if x[2] is not None else x[:2] for x in stated]
    return given.get("demands", _within(folder, stated))


def _demand_entries(
    study: _Study, network: Network, demands: DemandsLike, stated: Mapping[str, Any]
) -> list[DemandEntry]:
    """As entries, since a DataFrame can be neither compared nor tested for being empty."""
    directed, total_rate = bool(stated.get("directed")), stated.get("total_rate")
    read = functools.partial(named_demands, network, demands, directed, total_rate)
    source = demands if isinstance(demands, str | os.PathLike) else "demands"
    named = _with_fitting(source, _options_beside(study), read)
    if named is None:
        return []
    if named.traffic.source and named.traffic.taken:
        scaled = "" if total_rate is None else "; scaled them to the total rate"
        warn(f"{named.traffic.source}: took the demands from {named.traffic.taken}{scaled}")
    return list(named.entries)


def _within(folder: Path, source: Value) -> Value | Path:
    """A file's path is relative to the scenario."""
    if folder != Path() and isinstance(source, str) and not is_named(source):
        return folder / Path(source).expanduser()
    return source


def _model_settings(study: _Study) -> dict[str, object]:
    document, folder, _ = study
    settings, fibre = dict(document.get("model", {})), document.get("fibre")
    if twice := settings.keys() & (fibre or {}).keys():
        raise InputError(f"{twice.pop()} is set under both [model] and [fibre]; keep one")
    settings |= {} if fibre is None else {"use_lengths": True} | fibre
    single_value(PARAMETERS["use_lengths"], settings.get("use_lengths"))
    if isinstance(policy := settings.get("policy"), str) and Path(policy).suffix:
        settings["policy"] = str(folder / Path(policy).expanduser())
    return settings


def _column_for(network: Network, name: str, stated: Mapping[str, object]) -> str | None:
    """The column that a parameter comes from where it is not given, derived ones included."""
    parameter = PARAMETERS[name]
    columns = columns_of(network, parameter.by)
    if is_derived(name, stated):
        return name
    if parameter.in_seconds in columns and "slot_time" in stated:
        return parameter.in_seconds
    return name if name in columns else None


def _usual(network: Network, name: str, stated: Mapping[str, object]) -> object:
    """What a model takes for a parameter that is not given."""
    policy = stated.get("policy")
    if name == "q" and isinstance(policy, str):
        own = as_policy(find_policy(policy)).q
        if own is not None:
            return np.asarray(own).tolist()
    return _column_for(network, name, stated) or default_of(name, bool(stated.get("demands")))


def _note_idle_reading(table: Mapping[str, object], demands: object, network: Network) -> None:
    def is_file(source: object) -> bool:
        return isinstance(source, str | os.PathLike) and not is_named(os.fspath(source))

    has_file = is_file(table.get("topology")) or is_file(demands) or "hardware" in table
    met = {
        Need.FILE: has_file,
        Need.DEMAND_FILE: is_file(demands),
        Need.LENGTHS: "length" in network.channel_data,
    }
    note_no_effect(_some(table, READING), met)


def _unused_fibre(network: Network, stated: Mapping[str, object]) -> list[str]:
    """Why the columns that describe the fibre play no part, if they do not."""
    # Lengths alone are geography. A parameter may also name a column to take its values from.
    named = {"length", *(x for x in stated.values() if isinstance(x, str))}
    fibre = [name for name in FIBRE_COLUMNS if name in network.channel_data and name not in named]
    if fibre and not asks_for_lengths(stated):
        return [f"a run uses its {', '.join(fibre)} only with {option('use_lengths', True)}"]
    if ATTEMPT_SECONDS in fibre and "slot_time" not in stated:
        return [f"its {ATTEMPT_SECONDS} is unused without {option('slot_time')}"]
    return []


def _note_columns(network: Network, stated: Mapping[str, object]) -> None:
    """Which of the network's own columns a run uses, and which it does not."""
    unused = _unused_fibre(network, stated)
    columns, used = {*network.node_data, *network.channel_data}, {}
    for name, each in PARAMETERS.items():
        if name in stated or is_derived(name, stated):
            continue
        if each.in_seconds in columns and "slot_time" in stated:
            used[name] = each.in_seconds
        elif name in differing_by(each.by) and name in columns_of(network, each.by):
            used[name] = name
        elif each.in_seconds in columns:
            words = name.replace("_", " ")
            unused.append(
                f"its {words} in seconds ({each.in_seconds}) is unused without "
                f"{option('slot_time')}"
            )
    if unused:
        warn(f"{network.name}: {'; '.join(unused)}")
    sources = {origin.name: origin.source for origin in network.origins}
    for source in dict.fromkeys(sources.get(x, network.name) for x in used.values()):
        names = [name for name, x in used.items() if sources.get(x, network.name) == source]
        warn(f"{source}: using its own {', '.join(sorted(names))}")


def _network(study: _Study, has_demand_file: bool) -> Network:
    table, folder, given = study.network, study.folder, study.given
    if ("topology" in table) == ("edges" in table):
        raise InputError('[network] needs either topology = "..." or edges = [["a", "b"], ...]')
    if "edges" in table:
        network = _inline_network(table)
    elif others := table.keys() & _WITH_EDGES:
        raise InputError(f"{others.pop()} under [network] goes with edges, not with a topology")
    else:
        source = _within(folder, study.document["network"]["topology"])
        is_alone = not has_demand_file and "hardware" not in table | given
        if is_alone or not isinstance(source, str | os.PathLike):
            network = Network.load(source, **study.reading)
        else:
            file, _ = located(source, {})
            network = _with_fitting(file, study.reading, lambda x: Network.load(source, **x))

    def listed(value: object) -> list[Any]:
        return list(value) if isinstance(value, list | tuple) else [value]

    own = [_within(folder, str(sheet)) for sheet in listed(table.get("hardware", []))]
    for sheet in [*own, *listed(given.get("hardware", []))]:
        read = functools.partial(with_sheet, network, sheet)
        network = _with_fitting(sheet, _options_beside(study), read)
    return network


def _options_beside(study: _Study) -> ReadOptions:
    """Those for hardware and demands. `part` is the topology's, if that has parts."""
    options: Any = study.reading
    if str(study.network.get("topology")).lower().endswith(WITH_PARTS):
        options.pop("part", None)
    return read_options(options)


def _with_fitting(file: object, options: Any, read: Callable[[ReadOptions], Value]) -> Value:
    """The flags serve all files, so one that this file cannot be read with is about another."""
    try:
        return read(options)
    except InputError:
        for name in _some(options, ("ends", "delimiter", "format", "comments")):
            with contextlib.suppress(InputError):
                rest = options.copy()
                del rest[name]
                found = read(rest)
                warn(f"{file}: read without {option(name)}, which does not fit it")
                return found
        raise


def _by_pair(network: Network, entries: list[dict[str, Any]], will_split: bool) -> Entries:
    merged: Entries = {}
    for entry in entries:
        try:
            key = tuple(network.nodes[end] for end in sorted(network.pair(entry["between"])))
        except InputError:
            if not (will_split and isinstance(entry["between"], list)):
                raise
            key = tuple(sorted(map(str, entry["between"])))  # perhaps a repeater: the model checks
        if twice := merged.setdefault(key, {}).keys() & entry.keys() - {"between"}:
            raise InputError(f"{twice.pop()} is set twice between {' and '.join(key)}")
        merged[key] |= entry
    return merged


def _with_fibre_columns(network: Network, channels: Entries) -> Network:
    if counts := _column(channels, REPEATERS):
        network = with_counts(network, cast("dict[Pair | str, int]", counts))
    columns = {name: column.copy() for name, column in network.channel_data.items()}
    for pair, entry in channels.items():
        for name, value in _some(entry, ("length", "attenuation")).items():
            column = columns.setdefault(name, np.full(len(network.edges), np.nan))
            rows = segments(network, cast(Pair, pair))
            shares = len(rows) if name == "length" else 1
            column[rows] = checks.number(name, value, checks.NON_NEGATIVE) / shares
    return dataclasses.replace(network, channel_data=columns)


def _inline_network(table: Mapping[str, object]) -> Network:
    """With `nodes`, the nodes and the edges keep their order, which the columns follow."""
    edges, nodes = table["edges"], table.get("nodes")
    if not isinstance(edges, list):
        raise InputError('edges must be a list of pairs, such as [["a", "b"], ["b", "c"]]')
    network = Network.from_edges(edges, nodes if isinstance(nodes, list) else ())
    network = dataclasses.replace(network, name=str(table.get("name", network.name)))
    if not table.keys() & _WITH_EDGES[1:]:
        return network
    names = tuple(map(str, nodes)) if isinstance(nodes, list) else ()
    if sorted(names) != sorted(network.nodes) or len(edges) != len(network.edges):
        raise InputError("under [network], nodes must list each node once, and edges each channel")
    index = {name: number for number, name in enumerate(names)}
    return Network(
        names,
        np.array([[index[str(end)] for end in edge] for edge in edges], np.int64).reshape(-1, 2),
        network.name,
        _columns(table, "node_data", names),
        _columns(table, "channel_data", edges),
        checks.count("repeaters", table.get("repeaters", 0), 0, len(names) - 1),
    )


def _columns(table: Mapping[str, object], key: str, rows: Sequence[object]) -> dict[str, Floats]:
    def fits(column: object) -> bool:
        if not isinstance(column, list) or len(column) != len(rows):
            return False
        return all(type(x) in (int, float) for x in column)

    columns = table.get(key, {})
    if not isinstance(columns, dict) or not all(map(fits, columns.values())):
        raise InputError(
            f"each key of [network.{key}] must be a list of {len(rows)} numbers or nan"
        )
    return {name: np.array(column, float) for name, column in columns.items()}
