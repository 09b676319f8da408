"""Results as one JSON object. What is not a finite number is null."""

import json
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxcd.custom_types import Json
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS
from jaxcd.results.datasets import ends_of, point_dims
from jaxcd.results.description import Described
from jaxcd.results.focus import with_point_values
from jaxcd.results.tables.formatting import plain
from jaxcd.variables import ADDITION, DIMENSIONS


def _points_of(result: xr.Dataset) -> Iterator[dict[str, ArrayLike]]:
    """Each point of a sweep or frontier: its coordinates and its values, as arrays."""
    dims = point_dims(result)
    axes = [result[dim].values for dim in dims]
    varying = dict(result.items())
    if "slot_time" in result.coords and "slot_time" not in dims:  # as that of cases is
        varying["slot_time"] = result["slot_time"]
    arrays = {
        str(name): x.transpose(*dims, ...).values
        for name, x in varying.items()
        if set(dims) <= set(x.dims)
    }
    for index in np.ndindex(*map(len, axes)):
        place = {dim: axis[i] for dim, axis, i in zip(dims, axes, index, strict=True)}
        yield place | {name: x[index] for name, x in arrays.items()}


def _fields(result: xr.Dataset, values: Mapping[str, ArrayLike]) -> dict[str, Json]:
    """The values by demand become a list of demands, each with its own fields."""
    described = Described(result)
    by_demand = {x.name: x for x in described.by_demand if x.name in values}
    output: dict[str, Json] = {
        name: json.loads(np.asarray(x).item()) if described[name].is_json else plain(x)
        for name, x in values.items()
        if name not in by_demand
    }
    # A statistic's axis comes after the demands, and any other dimension before them.
    rows = {
        x.field: np.moveaxis(np.asarray(values[name]), 0 if x.axis else -1, 0)
        for name, x in by_demand.items()
    }
    if demands := ends_of(result, DEMANDS):
        output["demands"] = [
            {"nodes": nodes, **{field: plain(x[row]) for field, x in rows.items()}}
            for row, nodes in enumerate(demands)
        ]
    return output


def _record(stored: Mapping[str, object]) -> dict[str, Json]:
    return {name: plain(np.asarray(x)) for name, x in stored.items()}


def _point(result: xr.Dataset, values: Mapping[str, ArrayLike]) -> dict[str, Json]:
    additions = Described(result).settings.get("additions", {})
    return _record(additions.get(str(values.get(ADDITION)), {})) | _fields(result, values)


def _labels(result: xr.Dataset) -> dict[str, Json]:
    axes = [x.axis for x in Described(result).statistics if x.axis]
    labels: dict[str, Json] = {
        x.field: plain(result[x.name])
        for x in (*DIMENSIONS, *axes)
        if x.field and x.name in result.coords
    }
    if "channel" in result.dims:
        labels["edges"] = ends_of(result, CHANNELS)
    return labels


def fields_of(result: xr.Dataset) -> dict[str, Json]:
    described = Described(result)
    result = result.drop_dims(described.unprinted_dims, errors="ignore")
    output = _labels(result)
    fixed = {name: x for name, x in described.model.items() if isinstance(x, int | float | str)}
    if described.kind in ("sweep", "frontier"):
        points = _points_of(with_point_values(result))
        output["points"] = [_point(result, {**fixed, **point}) for point in points]
        if "budget" in described.settings:
            output["added"] = list(map(_record, described.added))
    else:
        output |= _fields(
            result, {str(name): x for name, x in result.items() if "step" not in x.dims}
        )
        output |= {"cutoff": described.model["cutoff"]} if "cutoff" in described.model else {}
        output |= {name: fixed[name] for name in ("slot_time", "serve") if name in fixed}
    if described.requirements:
        output["users"] = described.requirements["users"]
    return output | described.notes


def render(result: xr.Dataset) -> str:
    return json.dumps(fields_of(result), allow_nan=False)
