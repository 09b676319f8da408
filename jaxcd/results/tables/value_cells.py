"""A result's values as columns of text. No measure is known here by its name."""

from typing import Any

import numpy as np
import xarray as xr

from jaxcd.checks import rounded
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, NODES, Measure
from jaxcd.parameters import PER_SLOT
from jaxcd.results.datasets import ends_of
from jaxcd.results.focus import requirements_of, worst_first
from jaxcd.results.quantities import quantity, slot_time_of
from jaxcd.results.tables import formatting

Columns = dict[str, Any]  # the cells under each title
_MOST_COLUMNS = 8
_MOST_SLOTS = 30


def title(result: xr.Dataset, name: str, form: str = "{}") -> str:
    word = form.format(MEASURES[name].word if name in MEASURES else name)
    return f"{word}, {unit}" if (unit := quantity(result, name).unit) else word


def plain(
    result: xr.Dataset, name: str, like: xr.DataArray | None = None, digits: int = 6
) -> list[str]:
    """Values with no error, over the dimensions of `like`. Probabilities get a rate too."""

    def texts(values: xr.DataArray) -> list[str]:
        spread = values if like is None else values.variable.set_dims(dict(like.sizes))
        return [formatting.number(x, digits) for x in np.ravel(spread.values)]

    shown, slot_time = quantity(result, name), slot_time_of(result)
    listed = texts(shown.of(result))
    if not shown.is_probability or slot_time is None:
        return listed
    rates = texts(result[name] / slot_time)
    return [x if x == "-" else f"{x} ({rate} Hz)" for x, rate in zip(listed, rates, strict=True)]


def column(result: xr.Dataset, name: str, rows: Any = ...) -> list[str]:
    """Estimates, with their errors if they have some."""
    if f"{name}_se" not in result:
        return list(np.reshape(plain(result, name, digits=4), result[name].shape)[rows].flat)
    interval = quantity(result, name).interval(result)
    parts = (np.ravel(interval[x].values[rows]) for x in ("mean", "error", "low", "high"))
    texts = list(map(formatting.measured, *parts))
    return ["unknown" if x == "-" and name.startswith("d_") else x for x in texts]


def amount(result: xr.Dataset, name: str) -> str:
    """A single value with its unit."""
    return f"{column(result, name)[0]} {quantity(result, name).unit}".rstrip()


def seconds(result: xr.Dataset, slots: float) -> str:
    """To follow a number of slots."""
    slot_time = slot_time_of(result)
    return f" ({rounded(slots * slot_time, 4)} s)" if slot_time and np.isfinite(slots) else ""


def adds_up(measure: Measure) -> bool:
    return measure.over is DEMANDS and measure.unit == PER_SLOT


def total(result: xr.Dataset, measure: Measure) -> tuple[xr.Dataset, str]:
    """The sum over the demands, and its name.

    Their errors are not independent, so the sum of those is a safe one.
    """
    names = {x: f"summed_{x}" for x in (measure.name, f"{measure.name}_se")}
    summed = result[list(names)].sum("demand", skipna=False).rename(names)
    return summed.assign_attrs(result.attrs), names[measure.name]


def totals(result: xr.Dataset, measure: Measure) -> Columns:
    return {title(result, measure.name, "total {}"): column(*total(result, measure))}


def _worst(result: xr.Dataset, measure: Measure) -> Columns:
    values = result[measure.name]
    rows = worst_first(values.values, measure.less_is_better)[..., 0]
    worst = result.isel(demand=xr.DataArray(rows, dims=values.dims[:-1]))
    whose = worst["demand"].where(values.notnull().any("demand"), "-")
    return {
        title(result, measure.name, "worst {}"): column(worst, measure.name),
        "that of": np.ravel(whose.values),
    }


def across(result: xr.Dataset, measure: Measure, full: bool) -> tuple[Columns, str]:
    """A column for each user or demand, over all points or slots, and a note if some are left out.

    Of many demands only the worst gets one.
    """
    [dim], name = measure.over.dims, measure.name
    labels = list(result[dim].values)
    labels = list(map(",".join, ends_of(result, CHANNELS))) if measure.over is CHANNELS else labels
    wanted = requirements_of(result).get("users", labels) if measure.over is NODES else labels
    columns = totals(result, measure) if adds_up(measure) and len(wanted) > 1 else {}
    note = ""
    if len(wanted) > _MOST_COLUMNS and not full:
        note = f"--full has each of the {len(wanted)} {measure.over.noun}s. "
        if measure.over is DEMANDS:
            return columns | _worst(result, measure), note
        wanted = wanted[:_MOST_COLUMNS]
    own = result[[x for x in (name, f"{name}_se") if x in result]]
    for label in wanted:
        word, comma, unit = title(result, name).partition(",")
        columns[f"{word}({label}){comma}{unit}"] = column(
            own.isel({dim: labels.index(label)}), name
        )
    return columns, note


def some_slots(result: xr.Dataset) -> tuple[xr.Dataset, Columns]:
    """The first slots one by one, then ever wider steps; and their times."""
    size = result.sizes["slot"]
    rows = (
        np.arange(size) if size <= _MOST_SLOTS else np.geomspace(1, size, _MOST_SLOTS).round() - 1
    )
    shown = result.isel(slot=np.unique(rows).astype(int))
    timed = {"time, s": plain(shown, "slot")} if slot_time_of(result) else {}
    return shown, {"slot": shown["slot"].values} | timed
