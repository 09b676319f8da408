"""Results as one JSON object. What is not a finite number is null."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxcd.cli import topology
from jaxcd.network.graph import Network


def _plain(values: Any) -> Any:
    array = np.asarray(values)
    if array.dtype.kind == "f":
        return np.where(np.isfinite(array), array, np.array(None)).tolist()
    return array.tolist()


def points_of(result: Any) -> Iterator[dict[str, Any]]:
    """Each point of a sweep or frontier: its coordinates and its values, as arrays."""
    dims = [dim for dim in result["v"].dims if dim != "node"]
    axes = [result[dim].values for dim in dims]
    arrays = {
        name: x.transpose(*dims, ...).values
        for name, x in result.items()
        if set(dims) <= set(x.dims)
    }
    for index in np.ndindex(*map(len, axes)):
        place = {dim: axis[i] for dim, axis, i in zip(dims, axes, index, strict=True)}
        yield place | {name: x[index] for name, x in arrays.items()}


def _of_result(result: Any) -> dict[str, Any]:
    model = json.loads(result.attrs["model"])
    output = {"nodes": _plain(result["node"])}
    if "node_a" in result.coords:
        output["pair_nodes"] = _plain(result["node_a"])
    if "channel" in result.dims:
        output["edges"] = _plain(np.stack([result["source"], result["target"]], axis=1))
    if result.attrs["kind"] in ("sweep", "frontier"):
        fixed = {name: x for name, x in model.items() if isinstance(x, int | float | str)}
        output["points"] = [
            {name: _plain(x) for name, x in (fixed | point).items()} for point in points_of(result)
        ]
    else:
        output |= {name: _plain(x) for name, x in result.items() if "step" not in x.dims}
        output["cutoff"] = model["cutoff"]
    if "requirements" in result.attrs:
        output["users"] = json.loads(result.attrs["requirements"])["users"]
    notes = ("seed", "problem", "empty_region", "jaxcd_version", "format_version")
    return output | {name: result.attrs[name] for name in notes if result.attrs.get(name, "") != ""}


def render(subject: Any) -> str:
    return json.dumps(
        (topology.record if isinstance(subject, Network) else _of_result)(subject), allow_nan=False
    )
