"""From a TOPOLOGY argument to the generator, collection or file reader that it names."""

import os
import re
from importlib import resources
from pathlib import Path

from jaxcd.base.errors import InputError, listing, suggestion, warn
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
    elif os.path.exists(path := Path(source).expanduser()):
        draft = _read(path, options)
    elif isinstance(source, str) and re.fullmatch(r"[\w-]{2,}(:[^\\/]*)?|", source):
        kind, kinds = source.partition(":")[0], [*GENERATORS, *_COLLECTIONS]
        hint = f"; write {kind}:... with its size" if kind in kinds else suggestion(kind, kinds)
        raise InputError(
            f"unknown topology {source!r}: it is no file, nor KIND:... with one of "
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


def _published(kind: str, name: str) -> Draft:
    import topohub

    folder = resources.files(topohub) / "data" / _COLLECTIONS[kind]
    names = sorted(file.name.removesuffix(".json") for file in folder.iterdir())
    found = next((each for each in names if each.lower() == name.strip().lower()), None)
    if found is None:
        hint = suggestion(name, names) or f"; it has {listing(names)}"
        raise InputError(f"{kind} has no network {name!r}{hint}")
    data = json_graphs.parse((folder / f"{found}.json").read_text("utf-8"))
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
