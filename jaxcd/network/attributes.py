"""A source's attributes as columns of numbers, with a record of what was taken and left.

A value that no hardware has gets a notice, since it mostly comes from another unit.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxcd import limits
from jaxcd.checks import rounded
from jaxcd.custom_types import Floats
from jaxcd.errors import InputError, listing, option, suggestion, warn
from jaxcd.network.columns import (
    FRACTIONS,
    HARDWARE_COLUMNS,
    KM_PER_UNIT,
    MODEL_COLUMNS,
    POSITION_COLUMNS,
    Column,
    Meaning,
    Place,
    canonical,
    sounds_like_hardware,
    squeeze,
)
from jaxcd.network.formats.cells import as_number
from jaxcd.network.geography import as_point, look_like_degrees

Attributes = Mapping[str, object]

MAX_TITLES = 1000
_MAX_KEPT = 100
_POINT_TITLES = ("pos", "position", "coordinates", "coords")

_MIN_DB_PER_KM = 0.005  # the best fibre loses twenty times as much
_MAX_DB_PER_KM = 20
_LONGEST_TYPICAL_KM = 5000
_MAX_DETOUR = 100  # a channel's length over the distance between its ends


class Origin(NamedTuple):
    """What became of one of a source's columns. `name` is None if jaxcd does not use it."""

    place: Place
    name: str | None
    title: str
    source: str
    note: str = ""


def meaning_at(place: Place, title: str, unit: str | None, length_column: str | None) -> Meaning:
    """A title's meaning, which it loses in the wrong place: nodes have no p_gen."""
    meaning = canonical(title, unit, length_column)
    misplaced = meaning.name in MODEL_COLUMNS and meaning.name not in HARDWARE_COLUMNS[place]
    return Meaning(title.strip()) if misplaced else meaning


def attribute_columns(
    rows: Sequence[Attributes],
    place: Place,
    source: str,
    length_unit: str | None = None,
    length_column: str | None = None,
) -> list[Column]:
    """One column for each attribute that any row has."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    limits.check_limit(len(keys), MAX_TITLES, "attribute names")
    columns: list[Column] = []
    from_points: list[Column] = []
    for key in keys:
        title = str(key)
        name, factor, unit = meaning_at(place, title, length_unit, length_column)
        if len(columns) >= _MAX_KEPT and not _is_used(name, place):
            columns.append(Column(title, name, np.broadcast_to(np.nan, len(rows))))
            continue
        given = [row.get(key) for row in rows]
        if place == "node" and (points := _point_columns(title, given, source)):
            from_points += points
            continue
        values = np.array([as_number(each) for each in given], float) * factor
        if name in HARDWARE_COLUMNS[place]:
            unread = (str(given[row]) for row in np.flatnonzero(np.isnan(values)))
            if text := next((each for each in unread if each not in ("", "None", "nan")), None):
                warn(f"{source}: {key} is not a number in places ({text[:40]!r}); read as missing")
        columns.append(Column(title, name, values, unit))
    return columns + from_points  # so that a column of its own outranks half of a point


def _point_columns(title: str, given: list[object], source: str) -> list[Column]:
    if squeeze(title) not in _POINT_TITLES:
        return []
    points = np.array([as_point(each) for each in given])
    known = points[~np.isnan(points).any(axis=1)]
    if not len(known):
        return []
    names = ("x", "y")
    # networkx's "pos" is for drawing.
    if squeeze(title) != "pos" and look_like_degrees(known):
        names = ("longitude", "latitude")
        warn(f"{source}: read {title} as longitude, then latitude; if it is not, rename it pos")
    return [Column(title, name, axis) for name, axis in zip(names, points.T, strict=True)]


def _is_used(name: str, place: Place) -> bool:
    return name in HARDWARE_COLUMNS[place] or (place == "node" and name in POSITION_COLUMNS)


def assemble(
    columns: Sequence[Column], place: Place, source: str, spans: Floats | None = None
) -> tuple[dict[str, Floats], list[Origin]]:
    """The numeric columns by name, and what became of every column.

    `spans` are the km between each channel's ends, against which lengths are checked.
    """
    columns = [_checked(column, source, spans) for column in columns]
    filled = {id(column) for column in columns if not np.isnan(column.values).all()}
    exact = {column.name for column in columns if id(column) in filled and _is_exact(column)}
    data: dict[str, Floats] = {}
    titles: dict[str, str] = {}
    origins = []
    for column in columns:
        title, name, values, unit, note = column
        # "f_new" outranks "fidelity". Among lengths, the user chooses.
        if name in exact & MODEL_COLUMNS - {"length"} and not _is_exact(column):
            name = f"other {title}"
        used = id(column) in filled and _is_used(name, place)
        note = note or (f"in {unit}" if unit and used else "")
        origins.append(Origin(place, name if used else None, title, source, note))
        if id(column) not in filled or (len(data) >= _MAX_KEPT and not used):
            continue
        if name in data:
            if name in MODEL_COLUMNS and not _agree(data[name], values):
                fix = f"choose with {option('length_column')}" if name == "length" else "remove one"
                raise InputError(f"{titles[name]!r} and {title!r} both give {name}; {fix}")
            values = np.where(np.isnan(data[name]), values, data[name])
        data[name], titles[name] = values, title
    return data, origins


def _is_exact(column: Column) -> bool:
    return squeeze(column.title).startswith(squeeze(column.name))


def _agree(first: Floats, second: Floats) -> bool:
    either_missing = np.isnan(first) | np.isnan(second)
    return bool((either_missing | np.isclose(first, second, rtol=0, atol=1e-9)).all())


def name_unused(origins: Sequence[Origin], all_hardware: bool = False) -> None:
    """Give notice of the hardware among what was left. A hardware sheet holds nothing else."""
    by_reason: dict[str, list[str]] = {}
    for each in origins:
        if each.name is None and (all_hardware or each.note or sounds_like_hardware(each.title)):
            by_reason.setdefault(each.note or _why_unused(each), []).append(repr(each.title))
    if unused := [f"{listing(titles, MAX_TITLES)} ({why})" for why, titles in by_reason.items()]:
        warn(f"{origins[0].source}: the model does not use {listing(unused, MAX_TITLES)}")


def _why_unused(origin: Origin) -> str:
    name = canonical(origin.title).name
    home = next((place for place, names in HARDWARE_COLUMNS.items() if name in names), None)
    if home is None:
        return f"by {origin.place}{suggestion(name, HARDWARE_COLUMNS[origin.place])}"
    return f"by {origin.place}" + (f"; {name} goes by {home}" if home != origin.place else "")


def _checked(column: Column, source: str, spans: Floats | None = None) -> Column:
    """The column, after any notice about it. `spans` are the km between each channel's ends."""
    known = column.values[np.isfinite(column.values) & (column.values != 0)]
    if not len(known):
        return column
    if column.name == "attenuation" and not column.unit and (abs(known) < _MIN_DB_PER_KM).all():
        warn(
            f"{source}: read {column.title} {known[0]:g} as dB/m, since no fibre loses so little "
            "in a km; if it is dB/km, name it attenuation_db_km"
        )
        return column._replace(values=column.values * 1e3, unit="dB/m", note="taken to be in dB/m")
    doubt = _of_length(column, known, spans) if column.name == "length" else _doubt(column, known)
    if doubt:
        warn(f"{source}: {column.title} {doubt}")
    return column


def _of_length(column: Column, known: Floats, spans: Floats | None) -> str:
    if spans is not None and (both := (spans > 0) & (column.values > 0)).any():
        detour = np.median(column.values[both] / spans[both])
        fact = f"is typically {rounded(detour, 4)} times the distance between a channel's ends"
        if detour > _MAX_DETOUR:
            return f"{fact}; if it is in metres, pass {option('length_unit', 'm')}"
        if detour < 1 / _MAX_DETOUR:
            return f"{fact}; it is likely in thousands of km, or in km and read as metres"
        if 0.9 / KM_PER_UNIT["mi"] < detour < 0.9:
            return f"{fact}; if it is in miles, pass {option('length_unit', 'mi')}"
    elif not column.unit and (typical := np.median(known)) > _LONGEST_TYPICAL_KM:
        return (
            f"is typically {typical:,.0f} km; if it is in metres, pass {option('length_unit', 'm')}"
        )
    return ""


def _doubt(column: Column, known: Floats) -> str:
    name, lowest, highest = column.name, known.min(), known.max()
    if name in ("attenuation", "loss") and lowest < 0:
        return f"has {lowest:g}, which is a gain; write losses as positive numbers"
    if name == "attenuation" and lowest < _MIN_DB_PER_KM:
        return f"has {lowest:g} dB/km, far below any fibre's; it is likely in dB/m"
    if name == "attenuation" and highest > _MAX_DB_PER_KM:
        return f"has {highest:g} dB/km, far above any fibre's; for a total in dB, name it loss_db"
    if name == "loss" and not column.unit and highest < 1:
        return (
            f"is at most {highest:g}, and was read as a channel's total in dB; "
            "if it is in dB/km, name it attenuation, and if it is in dB, loss_db"
        )
    if name in FRACTIONS and 1 < highest <= 100:
        return f"has {highest:g}, above 1; if it is in percent, name it '{name} (%)'"
    if name in ("coherence_time", "cutoff") and 0 < lowest < 1:
        return f"has {lowest:g}, under one slot; if it is in seconds, name it {name}_s"
    if name == "latitude" and max(highest, -lowest) > 90:
        return "goes beyond 90 degrees; it is likely a longitude, or a place in a drawing"
    return ""
