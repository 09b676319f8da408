"""Estimates as xarray datasets, and the points and rows of such a dataset."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from jaxcd.custom_types import Booleans, Floats, Integers
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import (
    CHANNELS,
    DEMANDS,
    NODES,
    PAIRS,
    WHOLE,
    Finding,
    Measure,
    Range,
)
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.estimates.rounds import Estimate
from jaxcd.lazy import xr
from jaxcd.results.description import Described, few_events_flag
from jaxcd.results.plan_record import plan_variables
from jaxcd.variables import Axis, Variable

# The coordinates that name the two ends of each row.
ENDS = {DEMANDS: ("demand_source", "demand_target"), CHANNELS: ("source", "target")}

Names = NDArray[np.object_]
Coordinates = dict[str, Names | tuple[str, Names]]
Axes = Mapping[str, Sequence[object]]  # the labels of the points along each swept dimension
_Values = Floats | Booleans
_Label = str | tuple[str, ...]  # of a row: a node, or the two of a demand or a channel


def names(values: Sequence[object]) -> Names:
    return np.array(values, dtype=object)


def _labels(measure_set: MeasureSet, over: Range) -> Sequence[_Label]:
    nodes = measure_set.model.network.nodes
    if over is NODES:
        return nodes
    if over is PAIRS:
        return [nodes[x] for x in measure_set.chosen]
    return [tuple(nodes[x] for x in row) for row in measure_set.rows(over).tolist()]


def coordinates(over: Range, labels: Sequence[_Label]) -> Coordinates:
    if over not in ENDS:
        return {dim: names(labels) for dim in over.dims}
    [dim] = over.dims
    found: Coordinates = {
        name: (dim, names([pair[side] for pair in labels])) for side, name in enumerate(ENDS[over])
    }
    if over is DEMANDS:
        found[dim] = names([",".join(pair) for pair in labels])
    return found


def _arrays(
    measure_set: MeasureSet, values: Mapping[str, _Values]
) -> dict[str, tuple[Range, _Values]]:
    """Each measure and its error, further values by node, and a flag for each range."""
    arrays: dict[str, tuple[Range, _Values]] = {}
    flags: dict[str, tuple[Range, _Values]] = {}
    further = dict(values)
    for measure in measure_set.measures:
        over = measure.over
        for name in (x.name for x in measure.variable.parts if x.name in values):
            own = further.pop(name)
            arrays[name] = over, own[..., 0] if over is WHOLE else measure_set.shaped(over, own)
        few = further.pop(f"{measure.name}_few", None)
        if few is not None and over is not WHOLE:
            name, few = few_events_flag(over).name, measure_set.shaped(over, few, False)
            flags[name] = over, np.logical_or(few, flags[name][1]) if name in flags else few
    return arrays | {name: (NODES, x) for name, x in further.items()} | flags


class _Points:
    """Estimates in row-major order over some axes, and where their rows lie among all rows."""

    def __init__(
        self, estimates: Sequence[Estimate | None], axes: Axes, nodes: Sequence[str]
    ) -> None:
        self._axes, self._count = axes, len(estimates)
        self.found = {point: each for point, each in enumerate(estimates) if each is not None}
        self.index: dict[Range, dict[_Label, int]] = {NODES: {x: i for i, x in enumerate(nodes)}}
        self._rows: dict[tuple[int, Range], Integers] = {}
        for point, each in self.found.items():
            for over in dict.fromkeys(x.over for x in each.measure_set.measures):
                known = self.index.setdefault(over, {})
                rows = [known.setdefault(x, len(known)) for x in _labels(each.measure_set, over)]
                self._rows[point, over] = np.array(rows, int)

    def gathered(
        self, over: Range, parts: Mapping[int, _Values], axis: Axis | None = None
    ) -> xr.Variable:
        """From the values of some points. A flag is false at the others, and all else NaN."""
        sizes = {dim: len(self.index[over]) for dim in over.dims}
        if axis:
            sizes[axis.name] = len(axis.labels)
        is_flag = any(x.dtype == bool for x in parts.values())
        values = np.full((self._count, *sizes.values()), False if is_flag else np.nan)
        for point, part in parts.items():
            rows = np.ix_(*(self._rows[point, over] for _ in over.dims))
            values[point, ...][rows] = part
        shape = *map(len, self._axes.values()), *sizes.values()
        return xr.Variable((*self._axes, *sizes), values.reshape(shape))

    def means(self) -> dict[str, xr.Variable]:
        """Every result has v and k."""
        ranges = dict.fromkeys(("v", "v_se", "k", "k_se"), NODES)
        parts: dict[str, dict[int, _Values]] = {name: {} for name in ranges}
        for point, each in self.found.items():
            for name, (over, values) in _arrays(each.measure_set, each.values).items():
                ranges.setdefault(name, over)
                parts.setdefault(name, {})[point] = values
        return {name: self.gathered(over, parts[name]) for name, over in ranges.items()}

    def runs(self) -> dict[str, xr.Variable]:
        table = np.zeros((4, self._count), np.int64)
        for point, each in self.found.items():
            table[:, point] = not each.problem, each.samples, each.burn_in, each.slots
        converged, samples, burn_in, slots = table.reshape(4, *map(len, self._axes.values()))
        runs = {"converged": converged > 0, "samples": samples, "burn_in": burn_in, "slots": slots}
        return {name: xr.Variable(tuple(self._axes), np.asarray(x)) for name, x in runs.items()}

    def statistics(self) -> dict[str, xr.DataArray]:
        found: dict[str, xr.DataArray] = {}
        for measure in (x for x in MEASURES.values() if x.statistic):
            findings = {
                point: each.statistics[measure.statistic]
                for point, each in self.found.items()
                if measure.statistic in each.statistics
            }
            if findings:
                found |= {x.name: self._statistic(x, findings) for x in measure.statistic_variables}
        return found

    def _statistic(self, variable: Variable, findings: Mapping[int, Finding]) -> xr.DataArray:
        """With the labels of its axis that some point uses, and at least one."""
        axis = variable.axis
        assert axis is not None
        every = np.ones(len(axis.labels), bool)
        used = np.any([x.used.get(axis.name, every) for x in findings.values()], 0)
        kept = np.flatnonzero(used).tolist() or [0]
        axis = replace(axis, labels=tuple(axis.labels[x] for x in kept))
        parts = {point: x.values[variable.name][:, kept] for point, x in findings.items()}
        return xr.DataArray(self.gathered(DEMANDS, parts, axis), {axis.name: np.array(axis.labels)})


def of_estimates(
    estimates: Sequence[Estimate | None], axes: Axes, nodes: Sequence[str] = ()
) -> xr.Dataset:
    """Estimates in row-major order over `axes`.

    A point that is None, and a row that a point's network lacks, get NaN.
    """
    points = _Points(estimates, axes, nodes)
    coords: dict[str, object] = {
        name: names(x) if isinstance(x[0], str) else x for name, x in axes.items()
    }
    for over, labels in points.index.items():
        coords |= coordinates(over, list(labels))
    plans = plan_variables([each and each.measure_set.model for each in estimates], axes)
    result = xr.Dataset({**points.means(), **points.runs(), **plans, **points.statistics()}, coords)
    if points.found and not axes and (near_zero := points.found[0].near_zero):
        result.attrs["near_zero"] = near_zero
    return result


def of_trace(measure_set: MeasureSet, trace: Mapping[str, _Values], slots: Integers) -> xr.Dataset:
    variables = {
        name: (("slot", *over.dims), x) for name, (over, x) in _arrays(measure_set, trace).items()
    }
    coords: dict[str, object] = {"slot": slots}
    for over in dict.fromkeys(x.over for x in measure_set.measures):
        coords |= coordinates(over, _labels(measure_set, over))
    return xr.Dataset({**variables, **plan_variables([measure_set.model], {})}, coords)


def point_dims(result: xr.Dataset) -> list[str]:
    """The dimensions that a sweep or a traced frontier runs over."""
    return [str(dim) for dim in result["v"].dims if dim != "node"]


def measures_in(result: xr.Dataset, over: Range) -> list[Measure]:
    """Those that have one value in each row, as statistics do not."""
    return [
        x
        for x in Described(result).measures.values()
        if x.over is over and x.name in result and not x.statistic
    ]


def ends_of(result: xr.Dataset, over: Range) -> list[tuple[str, str]]:
    """The two nodes of each demand or channel; none if the result has no such rows."""
    if ENDS[over][0] not in result.coords:
        return []
    return list(zip(*(map(str, np.atleast_1d(result[x].values)) for x in ENDS[over]), strict=True))
