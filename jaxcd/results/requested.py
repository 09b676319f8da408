"""The rate that each demand of a result requests."""

from __future__ import annotations

import json

import numpy as np

from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.lazy import xr
from jaxcd.results.datasets import ends_of
from jaxcd.results.provenance import point_models

_SET_THE_RATES = {"total_rate", "slot_time", "network"}


def _rates(result: xr.Dataset) -> xr.DataArray:
    ends = list(map(frozenset, ends_of(result, DEMANDS)))

    def in_order(nodes: list[str], pairs: list[list[int]], rates: list[float]) -> list[float]:
        known = {frozenset(nodes[x] for x in pair): y for pair, y in zip(pairs, rates, strict=True)}
        return [known.get(x, np.nan) for x in ends]

    stored = json.loads(result.attrs.get("model", "{}")).get("demands")
    if stored is None:
        return xr.DataArray(np.full(len(ends), np.nan), dims="demand")
    if _SET_THE_RATES.isdisjoint(result.coords):
        nodes = json.loads(result.attrs["network"])["nodes"]
        return xr.DataArray(in_order(nodes, stored["pairs"], stored["rates"]), dims="demand")
    rates = [
        in_order(list(x.network.nodes), x.demands.pairs.tolist(), x.demands.rates.tolist())
        if x and x.demands
        else in_order([], [], [])
        for x in point_models(result)
    ]
    sizes = {x: size for x, size in result["v"].sizes.items() if x not in ("node", "slot")}
    return xr.DataArray(np.reshape(rates, [*sizes.values(), -1]), dims=[*sizes, "demand"])


def requested_rate(result: xr.Dataset) -> xr.DataArray:
    """Per slot. A saturated demand requests no rate in particular, so it has NaN."""
    rates = _rates(result)
    return rates.where(rates < 1)
