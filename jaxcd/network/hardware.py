"""Hardware sheets: tables that add values to a network's nodes or channels."""

import dataclasses
import os
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcd.base.errors import InputError
from jaxcd.network import plausibility
from jaxcd.network.attributes import assemble, name_unused
from jaxcd.network.columns import Place
from jaxcd.network.formats import headers, readers
from jaxcd.network.formats.arrays import Stored
from jaxcd.network.formats.cells import Row
from jaxcd.network.formats.comments import note_skipped_data
from jaxcd.network.formats.options import ReadOptions
from jaxcd.network.formats.text import naming
from jaxcd.network.formats.values import columns_in
from jaxcd.network.geography import great_circles

if TYPE_CHECKING:
    from jaxcd.network.graph import Network


def with_sheet(network: "Network", path: str | os.PathLike[str], options: ReadOptions) -> "Network":
    source = Path(path).name
    with naming(path):
        sheet = readers.read_sheet(Path(path).expanduser(), options)
        if isinstance(sheet, Stored):
            raise InputError("hardware needs a table with a header, not an array")
        rows, delimiter = sheet
        position, keys = _header(rows, options)
        titles = rows[position].cells
        body = [row for row in rows[position + 1 :] if not row.comment and row.cells != titles]
        if not body:
            raise InputError("there are no rows below the header")
        note_skipped_data(rows[position + 1 :], body, delimiter, options)
        positions = _positions(network, keys, len(titles), body)

        place: Place = "node" if len(keys) == 1 else "channel"
        spans = None
        if place == "channel":
            spans = great_circles(network.node_data, network.edges[positions])
        columns = columns_in(titles, keys, body, delimiter, place, options)
        checked = [plausibility.checked(column, source, spans) for column in columns]
        given, origins = assemble(checked, place, source)
    name_unused(origins, all_hardware=True)

    size = len(network.nodes if place == "node" else network.edges)
    data = dict(getattr(network, f"{place}_data"))
    for name, values in given.items():
        data[name] = column = np.array(data.get(name, np.full(size, np.nan)))
        column[positions] = np.where(np.isnan(values), column[positions], values)
    changes: dict[str, Any] = {f"{place}_data": data, "origins": (*network.origins, *origins)}
    return dataclasses.replace(network, **changes)


def _header(rows: list[Row], options: ReadOptions) -> tuple[int, tuple[int, ...]]:
    """The header's position, and the columns that name a node or the ends of a channel."""
    stated = headers.stated_header(rows, options.get("ends", ""))
    if by_channel := stated or headers.named_header(rows):
        position, ends = by_channel
        node = headers.node_column(rows[position])
        are_coordinates = [rows[position].cells[end].lower() for end in ends] == ["x", "y"]
        return (position, (node,)) if are_coordinates and node is not None else by_channel
    for position, row in enumerate(rows):
        if not row.comment and row.cells[1:] and (node := headers.node_column(row)) is not None:
            return position, (node,)
    raise InputError("expected a header with a node column, or with source and target")


def _positions(network: "Network", keys: tuple[int, ...], width: int, body: list[Row]) -> list[int]:
    """The node or channel that each row is about."""
    positions = []
    for row in body:
        if not max(keys) < len(row.cells) <= width:
            raise InputError(f"line {row.line} does not fit the header's {width} columns")
        first, *other = (row.cells[key] for key in keys)
        positions.append(
            network.channel_index((first, other[0])) if other else network.index(first)
        )
    uses = Counter(positions)
    for row, position in zip(body, positions, strict=True):
        if uses[position] > 1:
            names = " - ".join(row.cells[key] for key in keys)
            raise InputError(f"there is more than one row for {names!r}")
    return positions
