"""Results as one JSON object. What is not a finite number is null."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS
from jaxcd.results.datasets import ends_of, few_events_name, point_dims
from jaxcd.results.focus import with_point_values
from jaxcd.results.quantile_record import BIN_DIMS, QUANTILE_NAMES
from jaxcd.results.tables.formatting import plain

_NOTES = ("seed", "problem", "empty_region", "searched", "jaxcd_version", "format_version")
_COORDINATES = {
    "node_a": "pair_nodes",
    "rival": "rivals",
    "kind": "kinds",
    "feature": "features",
    "share": "shares",
    "slot": "slot",
    "period": "periods",
}


def _points_of(result: xr.Dataset) -> Iterator[dict[str, Any]]:
    """Each point of a sweep or frontier: its coordinates and its values, as arrays."""
    dims = point_dims(result)
    axes = [result[dim].values for dim in dims]
    arrays = {
        str(name): x.transpose(*dims, ...).values
        for name, x in result.items()
        if set(dims) <= set(x.dims)
    }
    for index in np.ndindex(*map(len, axes)):
        place = {dim: axis[i] for dim, axis, i in zip(dims, axes, index, strict=True)}
        yield place | {name: x[index] for name, x in arrays.items()}


def _fields(result: xr.Dataset, values: Mapping[str, Any]) -> dict[str, Any]:
    """The values by demand become a list of demands, each with its own fields."""
    words = {
        form.format(x.name) + end: form.format(x.word) + end
        for x in MEASURES.values()
        if x.over is DEMANDS
        for form in ("{}", "uncut_{}", "{}_loss", "steady_{}", "period_{}")
        for end in ("", "_se")
    }
    words = {
        name: x
        for name, x in (
            words | {few_events_name(DEMANDS): "few_events", "limited_by": "limited_by"}
        ).items()
        if name in values and name not in QUANTILE_NAMES
    }
    lists = {name: np.asarray(values[name]) for name in QUANTILE_NAMES if name in values}
    output = {name: plain(x) for name, x in values.items() if name not in words | lists}
    if "plan" in output:
        output["plan"] = json.loads(output["plan"])
    if demands := ends_of(result, DEMANDS):
        output["demands"] = [
            {"nodes": nodes}
            | {word: plain(np.asarray(values[name])[..., row]) for name, word in words.items()}
            | {name: plain(x[row]) for name, x in lists.items()}
            for row, nodes in enumerate(demands)
        ]
    return output


def notes_of(result: xr.Dataset) -> dict[str, Any]:
    return {name: result.attrs[name] for name in _NOTES if result.attrs.get(name, "") != ""}


def render(result: xr.Dataset) -> str:
    model = json.loads(result.attrs["model"])
    result = result.drop_dims(BIN_DIMS, errors="ignore")
    output = {"nodes": plain(result["node"])}
    output |= {
        field: plain(result[dim]) for dim, field in _COORDINATES.items() if dim in result.coords
    }
    if "channel" in result.dims:
        output["edges"] = ends_of(result, CHANNELS)
    if result.attrs["kind"] in ("sweep", "frontier"):
        fixed = {name: x for name, x in model.items() if isinstance(x, int | float | str)}
        points = _points_of(with_point_values(result))
        output["points"] = [_fields(result, fixed | point) for point in points]
    else:
        output |= _fields(
            result, {str(name): x for name, x in result.items() if "step" not in x.dims}
        )
        output |= {name: model[name] for name in ("cutoff", "slot_time", "serve") if name in model}
    if "requirements" in result.attrs:
        output["users"] = json.loads(result.attrs["requirements"])["users"]
    return json.dumps(output | notes_of(result), allow_nan=False)
