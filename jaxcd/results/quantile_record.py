"""Quantiles and distributions as the variables of a result.

For the wait these are `wait_quantile` with its `_low` and `_high` over `share`, and `wait_cdf` over
`wait_up_to`. The fidelity has the like.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcd.engine.measures.by_demand import QUANTILE_MEASURES
from jaxcd.estimates.quantiles import SHARES
from jaxcd.estimates.steady import Estimate
from jaxcd.lazy import xr

_ENDINGS = {"value": "", "low": "_low", "high": "_high"}
QUANTILE_NAMES = [x.name + ending for x in QUANTILE_MEASURES for ending in _ENDINGS.values()]
BIN_DIMS = [f"{x.histogram.name}_up_to" for x in QUANTILE_MEASURES if x.histogram]


def quantile_variables(
    estimates: Sequence[Estimate | None],
    axes: Mapping[str, Sequence[Any]],
    rows: Mapping[int, Any],
) -> dict[str, xr.DataArray]:
    """`rows` has the places of each point's demands among those of the result."""
    found: dict[str, xr.DataArray] = {}
    demands, shape = 1 + max(map(np.max, rows.values()), default=0), tuple(map(len, axes.values()))

    def gathered(parts: Mapping[int, Any], dim: str, labels: Any) -> xr.DataArray:
        values = np.full((len(estimates), demands, len(labels)), np.nan)
        for point, part in parts.items():
            values[point, rows[point]] = part
        return xr.DataArray(
            values.reshape(*shape, demands, -1), {dim: labels}, (*axes, "demand", dim)
        )

    for measure, dim in zip(QUANTILE_MEASURES, BIN_DIMS, strict=True):
        histogram = measure.histogram
        own = {
            i: x.quantiles[histogram]
            for i, x in enumerate(estimates)
            if x and histogram in x.quantiles
        }
        if histogram is None or not own:
            continue
        for field, ending in _ENDINGS.items():
            parts = {point: getattr(x, field) for point, x in own.items()}
            found[measure.name + ending] = gathered(parts, "share", SHARES)
        # Only the bins in which some event fell.
        steps = [np.diff(x.cumulative, prepend=0) > 0 for x in own.values()]
        used = np.flatnonzero(np.concatenate(steps).any(0)).tolist() or [0]
        parts = {point: x.cumulative[:, used] for point, x in own.items()}
        found[f"{histogram.name}_cdf"] = gathered(parts, dim, histogram.highest[used].round(6))
    return found


def with_share_columns(result: xr.Dataset) -> xr.Dataset:
    """For a flat table: a variable for each share, such as `wait_quantile_0.99`, and no bins."""
    names = [name for name in QUANTILE_NAMES if name in result]
    columns = {
        f"{name}_{share:g}": result[name].sel(share=share, drop=True)
        for name in names
        for share in result["share"].values
    }
    return result.drop_vars(names).drop_dims(BIN_DIMS, errors="ignore").assign(columns)
