"""From a file to the reader of its format."""

import contextlib
import functools
import gc
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from jaxcd.errors import InputError
from jaxcd.network.draft import Draft
from jaxcd.network.formats import array_files, gml, json_graphs, pajek, sequence, table, workbook
from jaxcd.network.formats.archives import reading_as, zip_members
from jaxcd.network.formats.detection import format_of
from jaxcd.network.formats.options import ReadOptions
from jaxcd.network.formats.table_size import check_demands
from jaxcd.network.formats.text import decode, read_bytes
from jaxcd.network.formats.xml_graphs import read_gexf, read_graphml

WITH_PARTS = (".xlsx", ".xlsm", ".npz", ".mat")
_ZIP = b"PK\x03\x04"


def _read_json(text: str, options: ReadOptions) -> Draft:
    data = json_graphs.parse(text)
    if isinstance(data, dict) and data.keys() & {"qconnections", "qchannels"}:
        return sequence.read(data)
    if isinstance(data, dict) and data.keys() & {"links", "edges"}:
        return json_graphs.node_link(data, options.get("ends", ""))
    raise InputError(
        'expected node-link JSON ("nodes" with "links" or "edges") '
        'or SeQUeNCe JSON ("qconnections" or "qchannels")'
    )


_OF_TEXT: dict[str, Callable[[str], Draft]] = {
    "gml": gml.read,
    "graphml": read_graphml,
    "gexf": read_gexf,
    "pajek": pajek.read,
}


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
