"""Values in the units that people read: Hz and seconds, if the model has a slot time."""

import json

import xarray as xr

from jaxcd.measures.catalogue import MEASURES

_TIMED = {"per slot": ("Hz", -1), "slots": ("s", 1)}


def slot_time_of(result: xr.Dataset) -> float | None:
    """None also where the points of a sweep differ in it."""
    if "slot_time" in result.coords:
        return float(result["slot_time"].item()) if result["slot_time"].size == 1 else None
    return json.loads(result.attrs.get("model", "{}")).get("slot_time")


def shown_unit(result: xr.Dataset, unit: str) -> tuple[str, float]:
    """The unit to show in place of "slots" or "per slot", and the factor that converts to it."""
    seconds = slot_time_of(result)
    if seconds is None or unit not in _TIMED:
        return unit, 1.0
    return _TIMED[unit][0], seconds ** _TIMED[unit][1]


def unit_of(result: xr.Dataset, name: str) -> tuple[str, float]:
    """As `shown_unit`, for a variable of the result."""
    return shown_unit(result, MEASURES[name].unit if name in MEASURES else "")
