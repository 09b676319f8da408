"""Notices about values that no hardware has, which mostly come from another unit."""

import numpy as np

from jaxcd.checks import Floats, rounded
from jaxcd.errors import option, warn
from jaxcd.network.columns import FRACTIONS, KM_PER_UNIT, Column

_MIN_DB_PER_KM = 0.005  # the best fibre loses twenty times as much
_MAX_DB_PER_KM = 20
_LONGEST_TYPICAL_KM = 5000
_MAX_DETOUR = 100  # a channel's length over the distance between its ends


def checked(column: Column, source: str, spans: Floats | None = None) -> Column:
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
    if name == "coherence_time" and 0 < lowest < 1:
        return f"has {lowest:g}, under one slot; if it is in seconds, name it coherence_time_s"
    if name == "latitude" and max(highest, -lowest) > 90:
        return "goes beyond 90 degrees; it is likely a longitude, or a place in a drawing"
    return ""
