"""A result's values as the cells of tables. No measure is known here by its name."""

import math
from collections.abc import Iterable
from types import EllipsisType
from typing import SupportsFloat

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxcd.checks import rounded
from jaxcd.custom_types import Json, Rows
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, NODES, Measure
from jaxcd.errors import in_a_command_or_python, option
from jaxcd.parameters import PER_SLOT
from jaxcd.results.datasets import ends_of
from jaxcd.results.description import Described
from jaxcd.results.focus import worst_first
from jaxcd.results.quantities import quantity, slot_time_of, zero_text
from jaxcd.variables import Role, Uncertainty

_ROUNDING = 1e-6  # a smaller relative error is that of single precision, and not of sampling
_MOST_COLUMNS = 8
_MOST_SLOTS = 30

Columns = dict[str, Iterable[object]]  # the cells under each title
Selection = Rows | tuple[Rows, ...] | EllipsisType  # of an array's values


def full_option() -> str:
    return option("full", True)


def raw_values() -> str:
    """Where to find what the tables leave out."""
    return in_a_command_or_python("--json", "the dataset")


def raw_values_have(what: str) -> str:
    return f"{in_a_command_or_python('--json and --out have', 'The dataset has')} {what}."


def _scale_and_digits(size: float, error: float) -> tuple[float, int]:
    """The power of ten to print apart, and the digits after the point."""
    has_error = 0 < error < math.inf
    known = -math.floor(math.log10(error)) if has_error else 3
    if 0 < error < _ROUNDING * size < math.inf:
        known = min(known, 4 - math.floor(math.log10(size)))
    if 0 < size < 1e-3 or 1e7 <= size < math.inf:
        exponent = math.floor(math.log10(size))
        return 10.0**exponent, min(6, max(2, known + exponent)) if has_error else 2
    if size >= 100 or error >= 1:
        return 1, min(3, max(0, known + 1))
    return 1, min(9, max(3, known, 1 - math.floor(math.log10(size or 1))))


def measured(
    mean: SupportsFloat, error: SupportsFloat, low: float = math.nan, high: float = math.nan
) -> str:
    """With two standard errors, and with the digits that both need however small they are.

    An interval that the range of its measure cuts short, at `low` or `high`, is given by its ends.
    """
    mean, error = float(mean), 2 * float(error)
    if not math.isfinite(mean):
        return "-" if math.isnan(mean) else f"{mean}"
    if mean == low == 0 and math.isfinite(high):
        return zero_text(high)
    size = max(abs(mean), 0 if math.isnan(error) else error)
    scale, digits = _scale_and_digits(size, error)
    middle, half, least, most = (f"{x / scale:.{digits}f}" for x in (mean, error, low, high))
    power = f"e{math.log10(scale):.0f}" if scale != 1 else ""
    if high - low < 2 * error * (1 - 1e-6) - 1e-12 * size:
        return f"{middle}{power} ({least}{power} to {most}{power})"
    return f"({middle} ± {half}){power}" if power else f"{middle} ± {half}"


def number(value: object, digits: int = 4) -> str:
    """Integers keep all their digits, and words stay as they are."""
    if not isinstance(value, float):
        return str(value)
    if value.is_integer() and abs(value) < 1e10:
        return f"{value:.0f}"
    return "-" if math.isnan(value) else rounded(value, digits).replace(",", "")


def plain(values: ArrayLike) -> Json:
    """As JSON values, with None for what is not a finite number."""
    array = np.asarray(values)
    if array.dtype.kind == "f":
        return np.where(np.isfinite(array), array, np.array(None)).tolist()
    return array.tolist()


def with_unit(words: str, result: xr.Dataset, name: str) -> str:
    return f"{words}, {unit}" if (unit := quantity(result, name).unit) else words


def title(result: xr.Dataset, name: str, form: str = "{}") -> str:
    return with_unit(form.format(Described(result)[name].field), result, name)


def plain_cell(
    result: xr.Dataset, name: str, like: xr.DataArray | None = None, digits: int = 6
) -> list[str]:
    """Values with no error, over the dimensions of `like`. Probabilities get a rate too."""

    def texts(values: xr.DataArray) -> list[str]:
        spread = values if like is None else values.variable.set_dims(dict(like.sizes))
        return [number(x, digits) for x in np.ravel(spread.values)]

    shown, slot_time = quantity(result, name), slot_time_of(result)
    listed = texts(shown.of(result))
    if not shown.is_probability or slot_time is None:
        return listed
    rates = texts(result[name] / slot_time)
    return [x if x == "-" else f"{x} ({rate} Hz)" for x, rate in zip(listed, rates, strict=True)]


def column(result: xr.Dataset, name: str, rows: Selection = ...) -> list[str]:
    """Estimates, with their errors if they have some."""
    described = Described(result)
    if described[name].uncertainty is Uncertainty.INTERVAL:
        return _with_intervals(result, name, rows)
    if not described.error_of(name):
        return list(np.reshape(plain_cell(result, name, digits=4), result[name].shape)[rows].flat)
    interval = quantity(result, name).interval(result)
    parts = (np.ravel(interval[x].values[rows]) for x in ("mean", "error", "low", "high"))
    texts = list(map(measured, *parts))
    if described[name].role is Role.DERIVATIVE:
        return ["unknown" if x == "-" else x for x in texts]
    return texts


def _with_intervals(result: xr.Dataset, name: str, rows: Selection) -> list[str]:
    def cell(*values: float) -> str:
        value, low, high = (number(float(x)) for x in values)
        if value == "-" or low == high:
            return value
        return f"{value} (at least {low})" if high == "-" else f"{value} ({low} to {high})"

    factor = quantity(result, name).factor
    parts = (np.ravel((result[x] * factor).values[rows]) for x in Described(result).parts_of(name))
    return list(map(cell, *parts))


def amount(result: xr.Dataset, name: str) -> str:
    """A single value with its unit."""
    return f"{column(result, name)[0]} {quantity(result, name).unit}".rstrip()


def seconds(result: xr.Dataset, slots: float) -> str:
    """To follow a number of slots."""
    slot_time = slot_time_of(result)
    return (
        f" ({rounded(float(slots * slot_time), 4)} s)" if slot_time and np.isfinite(slots) else ""
    )


def cutoff(result: xr.Dataset) -> str:
    """The model's cutoff in slots and seconds, or the range of its nodes' cutoffs."""
    ends = np.unique(Described(result).model["cutoff"])[[0, -1]].tolist()
    least, most = (f"{x:,}{seconds(result, x)}" for x in ends)
    return least if least == most else f"{least} to {most}, by node"


def adds_up(measure: Measure) -> bool:
    return measure.over is DEMANDS and measure.unit == PER_SLOT


def summed(result: xr.Dataset, measure: Measure, *roles: Role) -> xr.Dataset:
    """The totals over its rows. Their errors are not independent, so the sum of those is safe."""
    terms = (part for role in roles for part in measure.variable.as_role(role).parts)
    names = {x.name: x.total.name for x in terms}
    totals = result[list(names)].sum(measure.over.dims, skipna=False).rename(names)
    return totals.assign_attrs(result.attrs)


def total(result: xr.Dataset, measure: Measure) -> tuple[xr.Dataset, str]:
    """The sum over the demands, and its name."""
    return summed(result, measure, Role.OWN), measure.variable.total.name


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
    if measure.over is CHANNELS:
        labels = list(map(",".join, ends_of(result, CHANNELS)))
    wanted = (
        Described(result).requirements.get("users", labels) if measure.over is NODES else labels
    )
    columns = totals(result, measure) if adds_up(measure) and len(wanted) > 1 else {}
    note = ""
    if len(wanted) > _MOST_COLUMNS and not full:
        note = f"{full_option()} has each of the {len(wanted)} {measure.over.noun}s. "
        if measure.over is DEMANDS:
            return columns | _worst(result, measure), note
        wanted = wanted[:_MOST_COLUMNS]
    own = result[Described(result).with_error(name)]
    for label in wanted:
        heading = with_unit(f"{measure.word}({label})", result, name)
        columns[heading] = column(own.isel({dim: labels.index(label)}), name)
    return columns, note


def some_slots(result: xr.Dataset) -> tuple[xr.Dataset, Columns]:
    """The first slots one by one, then ever wider steps; and their times."""
    size = result.sizes["slot"]
    rows = (
        np.arange(size) if size <= _MOST_SLOTS else np.geomspace(1, size, _MOST_SLOTS).round() - 1
    )
    shown = result.isel(slot=np.unique(rows).astype(int))
    times: Columns = {"slot": shown["slot"].values}
    if slot_time_of(result):
        times["time, s"] = plain_cell(shown, "slot")
    return shown, times
