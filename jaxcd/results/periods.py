"""The demands' service through a disruption, as means over periods of several slots."""

from __future__ import annotations

import numpy as np

from jaxcd.lazy import xr


def by_period(result: xr.Dataset) -> xr.Dataset:
    """A result of `recovery` as a trace with one `slot` for each period: the period's last."""
    last = result["period"].values
    names = {x: x.removeprefix("period_") for x in map(str, result) if x.startswith("period_")}
    kept = [x for x in ("steady_rate", "steady_service") for x in (x, f"{x}_se")]
    means = result[[*names, *kept, "converged"]].rename(names).rename(period="slot")
    v = result["v"].reindex(slot=last, method="ffill")
    return means.assign(v=v).assign_coords(first_slot=("slot", np.append(0, last[:-1]) + 1))
