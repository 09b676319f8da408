"""Estimates as xarray datasets."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxcd.estimates.steady import Estimate

PAIR_DIMS = ("node_a", "node_b")
_PAIR_READINGS = ("links", "links_se", "connected", "connected_se")


def names(values: Sequence[str]) -> Any:
    return np.array(values, dtype=object)


def of_estimates(
    estimates: Sequence[tuple[Estimate, Sequence[str], Sequence[str]] | None],
    axes: Mapping[str, Sequence[Any]],
    nodes: Sequence[str],
    paired: Sequence[str] = (),
) -> xr.Dataset:
    """Estimates in row-major order over `axes`, each with its own nodes and paired nodes.

    A point that is None, and a node that a point's network lacks, get NaN.
    """
    points, shape = len(estimates), tuple(map(len, axes.values()))
    node_at, pair_at = ({name: i for i, name in enumerate(each)} for each in (nodes, paired))
    arrays: dict[str, Any] = {
        name: np.full((points, len(nodes)), np.nan) for name in ("v", "v_se", "k", "k_se")
    }
    runs = np.zeros((4, points), np.int64)
    for point, entry in enumerate(estimates):
        if entry is None:
            continue
        estimate, own_nodes, own_paired = entry
        runs[:, point] = not estimate.problem, estimate.samples, estimate.burn_in, estimate.slots
        at_nodes, at_pairs = [node_at[x] for x in own_nodes], [pair_at[x] for x in own_paired]
        for name, values in estimate.values.items():
            if name.startswith("weighted"):
                continue
            size = (len(paired),) * 2 if name in _PAIR_READINGS else (len(nodes),)
            if name not in arrays:
                arrays[name] = np.full((points, *size), np.nan)
            arrays[name][point][np.ix_(at_pairs, at_pairs) if len(size) == 2 else at_nodes] = values

    variables = {
        name: (
            (*axes, *(PAIR_DIMS if name in _PAIR_READINGS else ["node"])),
            x.reshape(shape + x.shape[1:]),
        )
        for name, x in arrays.items()
    }
    for name, x in zip(("converged", "samples", "burn_in", "slots"), runs, strict=True):
        variables[name] = (
            tuple(axes),
            x.reshape(shape).astype(bool if name == "converged" else np.int64),
        )
    coords = {name: names(x) if isinstance(x[0], str) else x for name, x in axes.items()} | {
        "node": names(nodes)
    }
    return xr.Dataset(variables, coords | {dim: names(paired) for dim in PAIR_DIMS if paired})


def of_trace(trace: Mapping[str, Any], nodes: Sequence[str], first_slot: int) -> xr.Dataset:
    variables = {name: (("slot", "node"), trace[name]) for name in ("v", "v_se", "k", "k_se")}
    slots = np.arange(len(trace["v"])) + first_slot
    return xr.Dataset(variables, {"slot": slots, "node": names(nodes)})


def point_dims(result: xr.Dataset) -> list[str]:
    """The dimensions that a sweep or a traced frontier runs over."""
    return [str(dim) for dim in result["v"].dims if dim != "node"]
