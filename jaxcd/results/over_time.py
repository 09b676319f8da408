"""What is read off a trace: means over periods of slots, and the start of the steady state."""

from __future__ import annotations

import numpy as np

from jaxcd import checks
from jaxcd.errors import InputError
from jaxcd.estimates import traces
from jaxcd.lazy import xr
from jaxcd.results.description import Described
from jaxcd.results.provenance import model_of
from jaxcd.variables import Role


def by_period(result: xr.Dataset) -> xr.Dataset:
    """A result of `recovery` as a trace with one `slot` for each period: the period's last."""
    last = result["period"].values
    described = Described(result)
    names = described.renaming(Role.PERIOD)
    kept = [x.name for x in described.by_demand if x.role is Role.STEADY]
    means = result[[*names, *kept, "converged"]].rename(names).rename(period="slot")
    v = result["v"].reindex(slot=last, method="ffill")
    return means.assign(v=v).assign_coords(first_slot=("slot", np.append(0, last[:-1]) + 1))


def steady_start(
    trace: xr.Dataset, window: int | None = None, max_widening: float = traces.DEFAULT_WIDENING
) -> xr.Dataset:
    """Find the slot at which each node's steady state starts, by the paper's Algorithm 2.

    Args:
        trace: a result of `evolve`.
        window: the slots at the end of the trace that must be steady (default: 2 cutoffs).
        max_widening: the largest factor by which the algorithm's bound b may be widened before it
            gives up (default: 4).

    Returns:
        A dataset over `node` with the slots `v_start` and `k_start`, and the factors `v_widening`
        and `k_widening` by which b had to be widened. They are NaN where the algorithm gives up.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.steady_start(jaxcd.evolve(model)).v_start  # doctest: +SKIP
    """
    if "slot" not in trace.dims:
        raise InputError("steady_start needs a result of evolve")
    model = model_of(trace, policy="srs")
    window = checks.count("window", 2 * model.longest_cutoff if window is None else window)
    widest = checks.number(
        "max_widening",
        max_widening,
        checks.Domain("from 1 to 10^6", lambda x: (x >= 1) & (x <= 1e6)),
    )
    trace = trace if "node" in trace.dims else trace.expand_dims("node")
    rows = [model.network.index(name) for name in trace["node"].values]
    result = xr.Dataset(coords={"node": trace["node"]})
    slots = trace["slot"].values
    every = int(slots[1] - slots[0]) if len(slots) > 1 else 1
    for name, bound in traces.largest_values(model).items():
        means = trace[name].transpose("slot", "node").values
        start, widening = traces.algorithm_2(
            means, bound[rows], int(np.max(trace["samples"].values)), -(-window // every), widest
        )
        result[Role.START.of(name)] = "node", slots[0] + (start - 1) * every
        result[Role.WIDENING.of(name)] = "node", widening
    return result
