"""Curves and heat maps of sweeps."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.errors import InputError
from jaxcd.network.graph import Nodes
from jaxcd.plot import cut_plots, demand_plots, figures, frontiers, grids, scales, style
from jaxcd.plot.arguments import documented
from jaxcd.plot.figures import Panel
from jaxcd.plot.metrics import Metric
from jaxcd.plot.rows import Demands, colours_of, rows_of
from jaxcd.results.datasets import point_dims
from jaxcd.results.losses import has_losses

_DASHES = ("-", "--", ":")


@documented
def curve(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    metric: Metric = None,
    x: str | None = None,
    nodes: Nodes | None = None,
    demands: Demands | None = None,
    peaks: bool = True,
) -> Axes:
    """Draw a metric against a swept parameter, with a line for each node or demand.

    Further swept parameters give further lines: for each node or demand while they are few, else
    for their mean. Many demands are shown by the lowest, the median and the highest.

    Args:
        result: a result of `sweep`.
        peaks: whether to mark the best point of each line (default: True).

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.plot.curve(jaxcd.sweep(model, q="0:1:0.1"), nodes="leaves")  # doctest: +SKIP
    """
    style.require(result, ["node"], "sweep")
    rows, x = rows_of(result, metric, nodes, demands), grids.along(result, x)
    ax, lowest = style.axes_or_new(ax), rows.quantity.less_is_better
    groups = result["v"].size // result.sizes["node"] // result.sizes[x]
    lines_each = len(rows.in_brief().places)
    averaged = groups > len(_DASHES) or (groups > 1 and lines_each * groups > 12)
    rows = rows if averaged else rows.in_brief()
    count, slices = len(rows.places), grids.slices(result, rows.values, x)
    colours, legend = ([], {}) if averaged else colours_of(result, rows)
    crowded, drawn = not averaged and count > style.MOST_NAMED, []
    others: dict[str, style.Look] = {}
    peaked = False
    for number, (label, part) in enumerate(slices):
        where = grids.positions(result, part[x])
        if averaged:
            others[label] = {"color": f"C{number}", "linestyle": _DASHES[number // 10 % 3]}
            lines = [(rows.mean(part), others[label])]
        else:
            lines = [
                (part.isel(row=i), {"color": c, "linestyle": _DASHES[number]})
                for i, c in enumerate(colours)
            ]
            others |= {label: {"color": "grey", "linestyle": _DASHES[number]}} if label else {}
        for line, look in lines:
            style.line_with_band(
                ax, where, line, crowded, marker="" if crowded else ".", ms=4, **look
            )
            drawn.append(mean := line["mean"].values)
            if peaks and _varies(line):
                peaked = True
                best = np.nanargmin(mean) if lowest else np.nanargmax(mean)
                mark = style.marker("v" if lowest else "^", color=look["color"], mew=0.6)
                ax.plot(where[best], mean[best], ms=4 if crowded else 8, zorder=3, **mark)
    others = dict(list(others.items())[:: -(-len(others) // 15) or 1])
    if peaked:
        others |= {"lowest": style.marker("v")} if lowest else {"peak": style.marker("^")}
    style.legend(ax, legend, others)
    grids.set_x_axis(ax, result, x)
    if grids.needs_logarithm(result, drawn):
        scales.make_logarithmic(ax, "y", drawn)
    suffix = f", mean over {rows.group}" if averaged and count > 1 else ""
    ax.set_ylabel(style.wrapped(rows.quantity.title + suffix))
    return ax


def _varies(line: xr.Dataset) -> bool:
    """A line that is flat within its errors has no best point."""
    return bool((line["mean"] - line["error"]).max() > (line["mean"] + line["error"]).min())


@documented
def heatmap(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    metric: Metric = None,
    x: str | None = None,
    y: str | None = None,
    nodes: Nodes | None = None,
    demands: Demands | None = None,
) -> Axes:
    """Draw a metric's mean over the users or demands, by two swept parameters.

    Each cell shows the best value over any further swept parameters.

    Args:
        result: a result of `sweep` over at least two parameters.
        y: the swept parameter on the vertical axis (default: chosen like `x`, from the rest).

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.plot.heatmap(jaxcd.sweep(model, q="0:1:0.1", cutoff=[9, 20]))  # doctest: +SKIP
    """
    style.require(result, ["node"], "sweep")
    rows, dims = rows_of(result, metric, nodes, demands), point_dims(result)
    if len(dims) < 2:
        raise InputError("a heat map needs a sweep over at least two parameters")
    spare = [dim for dim in dict.fromkeys([*grids.swept(result), *dims]) if dim not in (x, y)]
    x = grids.along(result, x or spare.pop(0))
    y = grids.along(result, y or spare.pop(0))
    ax, values = style.axes_or_new(ax), rows.mean(rows.values)["mean"]
    if spare:
        sign = -1 if rows.quantity.less_is_better else 1
        values = sign * (sign * values).fillna(-np.inf).max(spare)
    # One cell for each value, which draws a logarithmic range logarithmically.
    image = ax.imshow(
        np.ma.masked_invalid(values.transpose(y, x)),
        norm=scales.colour_scale(values, grids.needs_logarithm(result, values)),
        origin="lower",
        aspect="auto",
    )
    for dim, axis in ((x, ax.xaxis), (y, ax.yaxis)):
        ticks = range(0, result.sizes[dim], -(-result.sizes[dim] // 8))
        labels = [grids.label(result, dim, result[dim].values[i], with_unit=False) for i in ticks]
        axis.set_ticks(ticks, labels)
        axis.set_label_text(grids.axis_of(result, dim).title)
    whose = f" of {rows.labels[0]}" if len(rows.places) == 1 else f", mean over {rows.group}"
    whose *= bool(rows.group)
    best = f", best over {style.as_text(', '.join(spare))}" if spare else ""
    ax.figure.colorbar(image, ax=ax, label=style.wrapped(rows.quantity.title + whose + best))
    return ax


def panels(result: xr.Dataset, full: bool) -> list[Panel]:
    if has_losses(result):
        harms_demands = "demand" in result.dims and bool(result["simulated"].any())
        return [cut_plots.cuts, cut_plots.by_demand] if harms_demands else [cut_plots.cuts]
    measures = figures.measures_shown(result, full)
    if not point_dims(result):
        return figures.at_one_point(result, measures)
    dims, (first, *others) = grids.swept(result), ["objective"] * ("best" in result) + measures
    shown: list[Panel] = [partial(curve, metric=first)]
    if len(dims) > 1 and result.sizes[dims[1]] > 3:
        shown.insert(0, partial(heatmap, metric=first))
        shown += [partial(heatmap, metric=x) for x in others]
    else:
        shown += [partial(curve, metric=x, peaks=x is measures[0]) for x in others]
    # Two of many demands say nothing about their frontier.
    if "pareto" in result and (
        measures[0].over is not DEMANDS or demand_plots.fit_on_a_map(result)
    ):
        shown.insert(2, frontiers.pareto)
    return shown
