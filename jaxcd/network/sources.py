"""From a TOPOLOGY argument to the generator, collection or file reader that it names."""

import json
import os
import re
from importlib import resources
from pathlib import Path
from typing import Any

from jaxcd.errors import InputError, listing, suggestion, warn
from jaxcd.network.draft import Draft
from jaxcd.network.formats import json_graphs, readers
from jaxcd.network.formats.graphs import with_conventions
from jaxcd.network.formats.options import ReadOptions
from jaxcd.network.formats.text import naming
from jaxcd.network.generators import GENERATORS, generate
from jaxcd.network.geography import look_like_degrees

_COLLECTIONS = {"zoo": "topozoo", "sndlib": "sndlib"}


def is_named(source: str) -> bool:
    """Whether a TOPOLOGY names a generator or a published network, not a file."""
    kind, colon, _ = source.partition(":")
    return bool(colon) and _kind(kind) in GENERATORS | _COLLECTIONS


def _kind(text: str) -> str:
    return text.strip().lower().replace("_", "-")


def find(source: str | os.PathLike[str], options: ReadOptions) -> Draft:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a topology name or a path, got {type(source).__name__}")
    if isinstance(source, str) and is_named(source) and not os.path.isfile(source):
        kind, _, rest = source.partition(":")
        draft = (_published if _kind(kind) in _COLLECTIONS else generate)(_kind(kind), rest)
    elif os.path.exists((file := readers.located(source, options))[0]):
        draft = _read(*file)
    elif isinstance(source, str) and re.fullmatch(r"[\w-]{2,}(:[^\\/]*)?|", source):
        kind, kinds = source.partition(":")[0], [*GENERATORS, *_COLLECTIONS]
        hint = f"; write {kind}:... with its size" if kind in kinds else suggestion(kind, kinds)
        raise InputError(
            f"unknown topology {source!r}: it is no file, nor KIND:... with KIND one of "
            f"{', '.join(kinds)}{hint}"
        )
    else:
        raise InputError(f"no such file: {source}")
    draft.length_unit = draft.length_unit or options.get("length_unit")
    draft.length_column = options.get("length_column")
    return with_conventions(draft)


def _read(path: Path, options: ReadOptions) -> Draft:
    with naming(path):
        if path.suffix.lower() == ".toml":
            raise InputError("this is a scenario; read it with Scenario.load")
        draft = readers.read(path, options)
    draft.name = path.name
    return draft


def published_demands(source: str) -> list[tuple[str, str, float]]:
    kind, _, name = source.partition(":")
    if _kind(kind) != "sndlib":
        raise InputError(f"{source} has no demands; only sndlib:NAME has")
    data = _collected("sndlib", name)[1]
    names = {str(node["id"]): str(node["name"]) for node in data["nodes"]}
    volumes = data["graph"]["demands"]
    return [(names[a], names[b], x) for a in volumes for b, x in volumes[a].items() if x]


def _collected(kind: str, name: str) -> tuple[str, Any]:
    import topohub

    folder = resources.files(topohub) / "data" / _COLLECTIONS[kind]
    names = sorted(file.name.removesuffix(".json") for file in folder.iterdir())
    found = next((each for each in names if each.lower() == name.strip().lower()), None)
    if found is None:
        hint = suggestion(name, names) or f"; it has {listing(names)}"
        raise InputError(f"{kind} has no network {name!r}{hint}")
    return found, json.loads((folder / f"{found}.json").read_text("utf-8"))


def _published(kind: str, name: str) -> Draft:
    found, data = _collected(kind, name)
    if look_like_degrees([node["pos"] for node in data["nodes"]]):
        for node in data["nodes"]:
            node["longitude"], node["latitude"] = node.pop("pos")
    else:
        warn(f"{kind}:{found} is drawn on a plane, not on a map, so it has no lengths")
        for edge in data["edges"]:
            del edge["dist"]
    draft = json_graphs.node_link(data)
    draft.name, draft.length_unit = f"{kind}:{found}", "km"
    return draft
