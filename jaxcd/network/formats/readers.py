"""From a file to the reader of its format."""

import contextlib
import functools
import gc
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxcd.errors import InputError
from jaxcd.network.draft import Draft
from jaxcd.network.formats import array_files, graph_files, graphs, sequence, table, workbook
from jaxcd.network.formats.graph_files import read_gexf, read_graphml
from jaxcd.network.formats.table_size import check_demands
from jaxcd.network.formats.text import ReadOptions, decode, read_bytes, reading_as, zip_members

WITH_PARTS = (".xlsx", ".xlsm", ".npz", ".mat")
_ZIP = b"PK\x03\x04"

_HEAD = 20_000
_LEADING_COMMENTS = re.compile(r"(?:\s++|(?:#|//|%).*+|/\*(?s:.*?)\*/|<!--(?s:.*?)-->)*+")
_BY_START = {
    "gexf": r"(?:<[?!][^>]*>\s*)*+<gexf",
    "graphml": r"<(?:\?xml|graphml|!)",
    "json": r'\{\s*"|\[\s*[\[{]',
    "pajek": r"(?i)\*(?:network|vertices)\b",
}
_BY_SUFFIX = ("gml", "graphml", "gexf", "json")
_AS_TABLE = "as a CSV table with the columns source, target and length"


_OF_TEXT: dict[str, Callable[[str], Draft]] = {
    "gml": graph_files.read_gml,
    "graphml": read_graphml,
    "gexf": read_gexf,
    "pajek": graph_files.read_pajek,
}


class _Foreign(NamedTuple):
    content: str
    suffixes: tuple[str, ...]
    advice: str


_FOREIGN = {
    "Graphviz DOT": _Foreign(
        r'(?i)\A(?:strict\s+)?(?:di)?graph(?:\s+(?:\w+|"[^"]*"))?\s*\{(?!\}|\'\w+\':)',
        ("dot", "gv"),
        "convert it with Graphviz: gv2gml FILE -o network.gml",
    ),
    "BRITE": _Foreign(
        r"\ATopology:\s*\(",
        ("brite",),
        f"save the second, third and fourth columns under its 'Edges:' line {_AS_TABLE}",
    ),
    "OMNeT++ NED": _Foreign(
        r"(?m)^[ \t]*(?:submodules:|connections(?: allowunconnected)?:\s+\S+ +<?-->"
        r"|(?:package|import) [\w.*]+;|network \w+(?: extends [\w.]+)?\s*\{(?![}']))",
        ("ned",),
        f"save the pairs under its 'connections:' {_AS_TABLE}",
    ),
    "SNDlib": _Foreign(
        r"(?m)\A\?SNDlib|^(?:NODES|LINKS|DEMANDS) \($|<network\b[^>]*sndlib",
        (),
        f"use sndlib:NAME for a published network or its demands, or save its links {_AS_TABLE}, "
        "and its demands as one with source, target and rate",
    ),
    "GeoJSON": _Foreign(
        r'(?s)\A\{(?!.*"(?:nodes|links|edges)"\s*:).*?"type"\s*:\s*"Feature(?:Collection)?"',
        ("geojson",),
        "make a graph of its lines with momepy.gdf_to_nx and pass that to Network.from_networkx, "
        f"or save them {_AS_TABLE}",
    ),
    "YAML": _Foreign(
        r"\A(?:---\s+)?(?:[\w-]+: .*\n\s*|#.*\n\s*)*+"
        r"[\w-]+:[ \t]*\n(?:\s*#.*\n)*+\s*(?:- |[\w-]+:\s)"
        r"|\A(?:---\s+)?- [\w-]+: ",
        ("yaml", "yml"),
        f"load it with yaml.safe_load, and save its links {_AS_TABLE}",
    ),
}


def _read_json(text: str, options: ReadOptions) -> Draft:
    data = graphs.parse(text)
    if isinstance(data, dict) and data.keys() & {"qconnections", "qchannels"}:
        return sequence.read(data)
    if isinstance(data, dict) and data.keys() & {"links", "edges"}:
        return graphs.node_link(data, options.get("ends", ""))
    raise InputError(
        'expected node-link JSON ("nodes" with "links" or "edges") '
        'or SeQUeNCe JSON ("qconnections" or "qchannels")'
    )


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """Rows hold no cycles, and searching them for some takes a quarter of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def located(source: str | os.PathLike[str], options: ReadOptions) -> tuple[Path, ReadOptions]:
    """The file that FILE or FILE#PART names, and the options with that part."""
    path, (file, _, part) = Path(source).expanduser(), os.fspath(source).rpartition("#")
    if not os.path.exists(path) and file.lower().endswith(WITH_PARTS):
        return Path(file).expanduser(), {**options, "part": part}
    return path, options


@collector_paused()
def read(path: Path, options: ReadOptions) -> Draft:
    content, _, options = _content(path, options, "network")
    if isinstance(content, array_files.Stored):
        with reading_as("matrix"):
            return content.as_draft()
    kind = options.get("format") or format_of(content, path.suffix.lower().lstrip("."))
    if kind == "json":
        return _read_json(content, options)
    return _OF_TEXT[kind](content) if kind in _OF_TEXT else table.read(content, options)


def read_table(
    source: str | os.PathLike[str], options: ReadOptions, role: str, max_demands: int | None = None
) -> tuple[Any, str, ReadOptions]:
    """As `_content`, for the hardware or the demands that go with a network."""
    content, part, options = _content(*located(source, options), role, max_demands)
    if isinstance(content, array_files.Stored):
        return content.matrix, content.name, options
    if (found := format_of(content, "")) != "edges":
        raise InputError(f"expected a table of {role}, got {found.upper()}; save it as CSV")
    check_demands(content, max_demands)
    return content, part, options


def _content(
    path: Path, options: ReadOptions, role: str, max_demands: int | None = None
) -> tuple[str | array_files.Stored, str, ReadOptions]:
    """A file's text or array, the name of its sheet, and the options to read it with."""
    data, part = read_bytes(path), options.get("part")
    if data.startswith(b"\x93NUMPY"):
        return array_files.read_npy(data), "", options
    # MATLAB's oldest format has no signature.
    if b"\0" in data[:128] and (data.startswith(b"MATLAB") or path.suffix.lower() == ".mat"):
        return array_files.read_mat(data, part), "", options
    if data.startswith(_ZIP):
        members = zip_members(data)
        if "xl/workbook.xml" in members:
            mark = "," if options.get("decimal") == "comma" else "."
            check = functools.partial(check_demands, limit=max_demands)
            text, name = workbook.sheet_text(members, part, role, mark, check)
            return text, name, {**options, "delimiter": "tab"}
        if all(name.endswith(".npy") for name in members):
            return array_files.read_npz(members, part), "", options
    return decode(data, path.name, options.get("encoding")), "", options


def format_of(text: str, suffix: str) -> str:
    """By the content, and by the suffix where that is open. A foreign format is refused by name."""
    comments = _LEADING_COMMENTS.match(text)
    start = comments.end() if comments else 0
    head = text[start : start + _HEAD]
    for name, foreign in _FOREIGN.items():
        if re.search(foreign.content, head):
            raise _refusal(name)
    for name, pattern in _BY_START.items():
        if re.match(pattern, head):
            return name
    if re.search(r"(?m)^[ \t]*graph\s*\[", head):
        return "gml"
    for name, foreign in _FOREIGN.items():
        if suffix in foreign.suffixes:
            raise _refusal(name)
    return suffix if suffix in _BY_SUFFIX else "edges"


def _refusal(name: str) -> InputError:
    return InputError(f"this is {name} format, which jaxcd does not read; {_FOREIGN[name].advice}")
