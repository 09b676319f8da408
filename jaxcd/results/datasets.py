"""Estimates as xarray datasets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, NODES, PAIRS, WHOLE, Measure, Range
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.estimates.rounds import Estimate
from jaxcd.lazy import xr
from jaxcd.results.plan_record import plan_variables
from jaxcd.results.provenance import catalogue_of
from jaxcd.results.quantile_record import quantile_variables

# The coordinates that name the two ends of each row.
ENDS = {DEMANDS: ("demand_source", "demand_target"), CHANNELS: ("source", "target")}


def names(values: Sequence[str]) -> np.ndarray:
    return np.array(values, dtype=object)


def few_events_name(over: Range) -> str:
    """The flag of the rows in which some value rests on few events."""
    return "few_events" if over is NODES else f"{over.noun}_few_events"


def _labels(measure_set: MeasureSet, over: Range) -> list[Any]:
    nodes = measure_set.model.network.nodes
    if over in (NODES, PAIRS):
        return list(nodes) if over is NODES else [nodes[x] for x in measure_set.chosen]
    return [tuple(nodes[x] for x in row) for row in measure_set.rows(over).tolist()]


def coordinates(over: Range, labels: Sequence[Any]) -> dict[str, Any]:
    if over not in ENDS:
        return {dim: names(labels) for dim in over.dims}
    [dim] = over.dims
    ends = {
        name: (dim, names([pair[side] for pair in labels])) for side, name in enumerate(ENDS[over])
    }
    return ends | ({dim: names([",".join(pair) for pair in labels])} if over is DEMANDS else {})


def _arrays(
    measure_set: MeasureSet, values: Mapping[str, np.ndarray]
) -> dict[str, tuple[Range, np.ndarray]]:
    """Each measure and its error, a flag for each range, and further values by node."""
    arrays: dict[str, tuple[Range, np.ndarray]] = {}
    flags: dict[str, tuple[Range, np.ndarray]] = {}
    for measure in measure_set.measures:
        over = measure.over
        for name in (measure.name, f"{measure.name}_se"):
            if name in values:
                arrays[name] = (
                    over,
                    values[name][..., 0]
                    if over is WHOLE
                    else measure_set.shaped(over, values[name]),
                )
        if (few := values.get(f"{measure.name}_few")) is not None and over is not WHOLE:
            name = few_events_name(over)
            flags[name] = (
                over,
                measure_set.shaped(over, few, False) | flags.get(name, (over, False))[1],
            )
    further = {
        name: (NODES, x)
        for name, x in values.items()
        if name not in arrays and not name.endswith("_few")
    }
    return arrays | further | flags


def of_estimates(
    estimates: Sequence[Estimate | None],
    axes: Mapping[str, Sequence[Any]],
    nodes: Sequence[str] = (),
) -> xr.Dataset:
    """Estimates in row-major order over `axes`.

    A point that is None, and a row that a point's network lacks, get NaN.
    """
    points, shape = len(estimates), tuple(map(len, axes.values()))
    found = [(point, each) for point, each in enumerate(estimates) if each is not None]
    index: dict[Range, dict[Any, int]] = {NODES: {name: i for i, name in enumerate(nodes)}}
    places: dict[tuple[int, Range], Any] = {}
    for point, each in found:
        for over in dict.fromkeys(x.over for x in each.measure_set.measures):
            known = index.setdefault(over, {})
            rows = [
                known.setdefault(label, len(known)) for label in _labels(each.measure_set, over)
            ]
            places[point, over] = np.ix_(*[np.array(rows, int)] * len(over.dims))

    def blank(over: Range, fill: float) -> tuple[tuple[str, ...], np.ndarray]:
        return (*axes, *over.dims), np.full((points, *[len(index[over])] * len(over.dims)), fill)

    variables = {name: blank(NODES, np.nan) for name in ("v", "v_se", "k", "k_se")}
    runs = np.zeros((4, points), np.int64)
    for point, each in found:
        runs[:, point] = not each.problem, each.samples, each.burn_in, each.slots
        for name, (over, values) in _arrays(each.measure_set, each.values).items():
            if name not in variables:
                variables[name] = blank(over, False if values.dtype == bool else np.nan)
            variables[name][1][(point, *places[point, over])] = values
    for name, x in zip(("converged", "samples", "burn_in", "slots"), runs, strict=True):
        variables[name] = tuple(axes), x.astype(bool if name == "converged" else np.int64)

    near_zero = found[0][1].near_zero if found and not axes else ""
    coords: dict[str, Any] = {
        name: names(x) if isinstance(x[0], str) else x for name, x in axes.items()
    }
    for over, labels in index.items():
        coords |= coordinates(over, list(labels))
    return xr.Dataset(
        {name: (dims, x.reshape(shape + x.shape[1:])) for name, (dims, x) in variables.items()}
        | plan_variables([each and each.measure_set.model for each in estimates], axes)
        | quantile_variables(
            estimates, axes, {x: at[0] for (x, over), at in places.items() if over is DEMANDS}
        ),
        coords,
        {"near_zero": near_zero} if near_zero else {},
    )


def of_trace(
    measure_set: MeasureSet, trace: Mapping[str, np.ndarray], slots: np.ndarray
) -> xr.Dataset:
    variables = {
        name: (("slot", *over.dims), x) for name, (over, x) in _arrays(measure_set, trace).items()
    }
    coords = {"slot": slots}
    for over in dict.fromkeys(x.over for x in measure_set.measures):
        coords |= coordinates(over, _labels(measure_set, over))
    return xr.Dataset(variables | plan_variables([measure_set.model], {}), coords)


def point_dims(result: xr.Dataset) -> list[str]:
    """The dimensions that a sweep or a traced frontier runs over."""
    return [str(dim) for dim in result["v"].dims if dim != "node"]


def measures_in(result: xr.Dataset, over: Range) -> list[Measure]:
    """Those that have one value in each row, as quantiles do not."""
    return [
        x
        for x in catalogue_of(result).values()
        if x.over is over and x.name in result and not x.histogram
    ]


def ends_of(result: xr.Dataset, over: Range) -> list[tuple[str, str]]:
    """The two nodes of each demand or channel; none if the result has no such rows."""
    if ENDS[over][0] not in result.coords:
        return []
    return list(zip(*(map(str, np.atleast_1d(result[x].values)) for x in ENDS[over]), strict=True))
