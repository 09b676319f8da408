"""The swept dimensions of a result, as axes and as legends."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxcd import checks
from jaxcd.errors import InputError
from jaxcd.plot import scales, style
from jaxcd.plot.metrics import is_numeric
from jaxcd.results.datasets import point_dims
from jaxcd.results.quantities import Quantity, quantity


def swept(result: xr.Dataset) -> list[str]:
    """The swept dimensions that have several values: numeric first, then the longest."""
    dims = [dim for dim in point_dims(result) if result.sizes[dim] > 1] or point_dims(result)
    return sorted(dims, key=lambda dim: (not is_numeric(result[dim]), -result.sizes[dim]))


def along(result: xr.Dataset, dim: str | None) -> str:
    if not point_dims(result):
        raise InputError("this plot needs a result of sweep, with something swept")
    return checks.choice("axis", dim or swept(result)[0], point_dims(result))


def axis_of(result: xr.Dataset, dim: str) -> Quantity:
    """Beside a swept slot time, a value in slots has no one place in seconds."""
    shown = quantity(result, dim)
    if np.ndim(shown.factor):
        shown = quantity(result.drop_vars("slot_time").drop_attrs(), dim)
    return shown._replace(label=style.as_text(shown.label))


def label(result: xr.Dataset, dim: str, value: Any, with_unit: bool = True) -> str:
    if not is_numeric(value):
        return style.as_text(value)
    axis = axis_of(result, dim)
    return style.amount(axis, value) if with_unit else style.number(value * axis.factor)


def slices(result: xr.Dataset, values: xr.Dataset, dim: str) -> Iterator[tuple[str, xr.Dataset]]:
    """`values` along one dimension of the sweep, for each combination of the others."""
    others = [x for x in point_dims(result) if x != dim]
    if is_numeric(values[dim]):
        values = values.sortby(dim)
    for index in np.ndindex(*(result.sizes[x] for x in others)):
        part = values.isel(dict(zip(others, index, strict=True)))
        named = (x for x in others if result.sizes[x] > 1)
        words = (f"{style.as_text(x)} {label(result, x, part[x].item())}" for x in named)
        yield ", ".join(words), part.transpose(..., dim)


def positions(result: xr.Dataset, values: xr.DataArray) -> np.ndarray:
    """Where the values of a swept dimension go on an axis."""
    if not is_numeric(values):
        return np.array([style.as_text(x) for x in values.values])
    factor = axis_of(result, str(values.name)).factor
    return values.values * factor if factor != 1 else values.values


def set_x_axis(ax: Axes, result: xr.Dataset, dim: str) -> None:
    ax.set_xlabel(axis_of(result, dim).title)
    if scales.is_log_spaced(result[dim]):
        scales.make_logarithmic(ax, "x", positions(result, result[dim]))
    elif is_numeric(result[dim]):
        scales.few_short_ticks(ax, integer=positions(result, result[dim]).dtype.kind == "i")


def needs_logarithm(result: xr.Dataset, values: ArrayLike) -> bool:
    """On a linear grid, one value near 0 is no reason to bend the picture of all others."""
    return scales.spans_decades(values) and any(
        scales.is_log_spaced(result[dim]) for dim in point_dims(result)
    )
