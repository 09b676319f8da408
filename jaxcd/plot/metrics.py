"""Which variable of a result a plot's `metric` means."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxcd import checks
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import DEMANDS, WHOLE, Measure, Range
from jaxcd.errors import InputError
from jaxcd.results.focus import own_measure
from jaxcd.results.quantities import Quantity, quantity

Metric = str | Measure | None


def metric_of(result: xr.Dataset, metric: Metric) -> Quantity:
    """By its name or its word; of two with one word the demands', as everywhere else."""
    if not isinstance(metric, str):
        name = (metric or own_measure(result)).name
    else:
        word = metric if metric in result else metric.strip().replace("-", "_")
        named = [x for x in MEASURES.values() if x.word == word and x.name in result]
        name = max(named, key=lambda x: x.over is DEMANDS).name if named else word
    return quantity(result, checks.choice("metric", name, list(map(str, result.data_vars))))


def range_of(result: xr.Dataset, name: str) -> Range:
    over = next(x for x in Range if set(x.dims) <= set(result[name].dims))
    if over is WHOLE and f"{name}_se" not in result:
        raise InputError(f"this plot needs values by node or by demand, and {name} has none")
    return over


def is_numeric(values: ArrayLike) -> bool:
    return np.asarray(values).dtype.kind in "if"
