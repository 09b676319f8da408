"""The events that are worth a place in a table or a picture."""

import json

import numpy as np
import xarray as xr

from jaxcd.results.focus import is_saturated


def without_max_requests(result: xr.Dataset) -> xr.Dataset:
    """A demand whose rate is `max` has a request in every slot, and those would bury all else."""
    saturated = is_saturated(result)
    if not saturated.any():
        return result
    pairs = np.array(json.loads(result.attrs["model"])["demands"]["pairs"])[saturated]
    hidden = set(map(frozenset, result["node"].values[pairs].tolist()))
    ends = zip(result["node_a"].values, result["node_b"].values, strict=True)
    is_hidden = np.array([frozenset(x) in hidden for x in ends], bool)
    kept = ~(is_hidden & np.isin(result["kind"].values, ("request", "lost")))
    place = np.append(np.cumsum(kept) - 1, -1)  # -1 stands for no event
    links = {x: result[x].copy(data=place[result[x].values]) for x in ("given_by", "taken_by")}
    return result.assign(links).isel(event=kept)
