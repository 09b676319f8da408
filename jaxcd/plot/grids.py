"""The swept dimensions of a result, as axes and as legends."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd.base import checks
from jaxcd.base.errors import InputError
from jaxcd.plot import scales, style
from jaxcd.plot.quantities import is_numeric, quantity
from jaxcd.results.datasets import point_dims


def swept(result: xr.Dataset) -> list[str]:
    """The swept dimensions that have several values: numeric first, then the longest."""
    dims = [dim for dim in point_dims(result) if result.sizes[dim] > 1] or point_dims(result)
    return sorted(dims, key=lambda dim: (not is_numeric(result[dim]), -result.sizes[dim]))


def along(result: xr.Dataset, dim: str | None) -> str:
    if not point_dims(result):
        raise InputError("this plot needs a result of sweep, with something swept")
    return checks.choice("axis", dim or swept(result)[0], point_dims(result))


def label(result: xr.Dataset, dim: str, value: Any, with_unit: bool = True) -> str:
    if not is_numeric(value):
        return style.as_text(value)
    axis = quantity(result, dim)
    return axis.amount(value) if with_unit else style.number(value * axis.factor)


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


def positions(result: xr.Dataset, values: xr.DataArray) -> Any:
    """Where the values of a swept dimension go on an axis."""
    if not is_numeric(values):
        return np.array([style.as_text(x) for x in values.values])
    return values.values * quantity(result, str(values.name)).factor


def set_x_axis(ax: Axes, result: xr.Dataset, dim: str) -> None:
    ax.set_xlabel(quantity(result, dim).title)
    if scales.is_log_spaced(result[dim]):
        scales.make_logarithmic(ax, "x", positions(result, result[dim]))


def needs_logarithm(result: xr.Dataset, values: Any) -> bool:
    """On a linear grid, one value near 0 is no reason to bend the picture of all others."""
    return scales.spans_decades(values) and any(
        scales.is_log_spaced(result[dim]) for dim in point_dims(result)
    )
