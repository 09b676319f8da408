"""From a file to the reader of its format."""

import contextlib
import gc
from collections.abc import Callable, Iterator
from pathlib import Path

from jaxcd.base.errors import InputError
from jaxcd.network.draft import Draft
from jaxcd.network.formats import (
    arrays,
    gexf,
    gml,
    graphml,
    json_graphs,
    pajek,
    sequence,
    table,
    workbook,
)
from jaxcd.network.formats.archives import reading_as, zip_members
from jaxcd.network.formats.cells import Row, split_rows
from jaxcd.network.formats.detection import format_of
from jaxcd.network.formats.options import ReadOptions
from jaxcd.network.formats.text import decode, read_bytes

_ZIP = b"PK\x03\x04"


def _read_json(text: str, options: ReadOptions) -> Draft:
    data = json_graphs.parse(text)
    if isinstance(data, dict) and data.keys() & {"qconnections", "qchannels"}:
        return sequence.read(data)
    if isinstance(data, dict) and data.keys() & {"links", "edges"}:
        return json_graphs.node_link(data)
    raise InputError(
        'expected node-link JSON ("nodes" with "links" or "edges") '
        'or SeQUeNCe JSON ("qconnections" or "qchannels")'
    )


_OF_TEXT: dict[str, Callable[[str, ReadOptions], Draft]] = {
    "gml": gml.read,
    "graphml": graphml.read,
    "gexf": gexf.read,
    "pajek": pajek.read,
    "json": _read_json,
    "edges": table.read,
    "matrix": table.read,
}


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Rows hold no cycles, and searching them for some takes a quarter of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_collector_paused()
def read(path: Path, options: ReadOptions) -> Draft:
    content, options = _content(path, options, options.get("part"), "choose one with --part NAME")
    if isinstance(content, arrays.Stored):
        with reading_as("matrix"):
            return content.as_draft()
    suffix = path.suffix.lower().lstrip(".")
    return _OF_TEXT[options.get("format") or format_of(content, suffix)](content, options)


def read_sheet(path: Path, options: ReadOptions) -> tuple[list[Row], str] | arrays.Stored:
    """The rows and delimiter, or the array, of a file that goes with a network."""
    # --part is about the network's own file.
    content, options = _content(path, options, None, "save the one to use in a file of its own")
    return split_rows(content, options) if isinstance(content, str) else content


def _content(
    path: Path, options: ReadOptions, part: str | None, advice: str
) -> tuple[str | arrays.Stored, ReadOptions]:
    """A file's text or array, and the options to read it with. `advice` is for several parts."""
    data = read_bytes(path)
    if data.startswith(b"\x93NUMPY"):
        return arrays.read_npy(data), options
    # MATLAB's oldest format has no signature.
    if b"\0" in data[:128] and (data.startswith(b"MATLAB") or path.suffix.lower() == ".mat"):
        return arrays.read_mat(data, part, advice), options
    if data.startswith(_ZIP):
        members = zip_members(data)
        if workbook.is_workbook(members):
            return workbook.sheet_text(members, part, advice), {**options, "delimiter": "tab"}
        if all(name.endswith(".npy") for name in members):
            return arrays.read_npz(members, part, advice), options
    return decode(data, path.name, options.get("encoding")), options
