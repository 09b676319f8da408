"""The quantiles of each demand's wait and fidelity."""

from typing import Any

import numpy as np
import xarray as xr

from jaxcd.engine.measures.distributions import MEASURES
from jaxcd.results.quantities import quantity
from jaxcd.results.tables import formatting
from jaxcd.results.tables.value_cells import Columns

NOTE = (
    "A quantile is the value that this share of the requests served, or of their links, does not "
    "exceed. Its 95% interval is in brackets, unless it is exact."
)


def cells(result: xr.Dataset, name: str) -> list[str]:
    factor = quantity(result, name).factor

    def cell(*values: float) -> str:
        value, low, high = (formatting.number(float(x)) for x in values)
        if value == "-" or low == high:
            return value
        return f"{value} (at least {low})" if high == "-" else f"{value} ({low} to {high})"

    parts = (np.ravel(result[name + ending] * factor) for ending in ("", "_low", "_high"))
    return list(map(cell, *parts))


def tables(result: xr.Dataset, rows: Any = ...) -> list[str]:
    """A row for each share of each demand."""
    if "demand" not in result.dims or "share" not in result.dims:
        return []
    shown = result if rows is ... else result.isel(demand=rows)
    shares = [f"{x:.0%}" for x in shown["share"].values]
    blank = [""] * (len(shares) - 1)
    listed: Columns = {
        title: [cell for x in shown[name].values for cell in (x, *blank)]
        for title, name in (("demand from", "demand_source"), ("to", "demand_target"))
    }
    listed["quantile"] = shares * shown.sizes["demand"]
    for measure in (x for x in MEASURES if x.name in shown):
        unit = quantity(shown, measure.name).unit
        listed[measure.label + f", {unit}" * bool(unit)] = cells(shown, measure.name)
    return [f"{formatting.table_of(listed)}\n{NOTE}"]


def tails(result: xr.Dataset) -> Columns:
    """For the points of a sweep: the worst demand's long waits and poor links."""
    listed: Columns = {}
    for measure in (x for x in MEASURES if x.name in result):
        share, sign = (0.99, 1) if measure.less_is_better else (0.05, -1)
        at = result.sel(share=share)
        worst = at.isel(demand=(sign * at[measure.name]).fillna(np.inf).argmax("demand"))
        unit, several = quantity(result, measure.name).unit, result.sizes["demand"] > 1
        title = "worst " * several + f"{share:.0%} {measure.label}" + f", {unit}" * bool(unit)
        listed[title] = cells(worst, measure.name)
    return listed
