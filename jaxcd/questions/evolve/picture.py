"""The measures over time."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd.engine.measures.definition import NODES
from jaxcd.network.graph import Nodes
from jaxcd.plot import figures, style
from jaxcd.plot.arguments import documented
from jaxcd.plot.figures import Panel
from jaxcd.plot.metrics import Metric
from jaxcd.plot.rows import Demands, colours_of, rows_of
from jaxcd.questions.evolve.function import steady_start
from jaxcd.results.quantities import quantity


@documented
def trace(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    metric: Metric = None,
    nodes: Nodes | None = None,
    demands: Demands | None = None,
    start: bool = True,
) -> Axes:
    """Draw a metric over time, with its 95% interval as a band.

    Args:
        result: a result of `evolve` or `recovery`.
        start: whether a dot marks where the paper's Algorithm 2 finds v or k steady (default:
            True).

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.plot.trace(jaxcd.evolve(model, slots=100), metric="k")  # doctest: +SKIP
    """
    style.require(result, ["slot"], "evolve")
    rows, clock = rows_of(result, metric, nodes, demands).in_brief(), quantity(result, "slot")
    ax, times = style.axes_or_new(ax), clock.of(result).values
    colours, legend = colours_of(result, rows)
    crowded, marks = len(colours) > style.MOST_NAMED, {}
    starts = None
    if start and rows.over is NODES:
        starts = steady_start(result).get(f"{rows.quantity.name}_start")
    for row, (place, colour) in enumerate(zip(rows.places, colours, strict=True)):
        line = rows.values.isel(row=row)
        style.line_with_band(ax, times, line, crowded, color=colour)
        if starts is not None and np.isfinite(slot := float(starts.sel(node=place[0]))):
            time, dot = slot * clock.factor, style.marker("o", color=colour, mew=0.6, zorder=3)
            ax.plot(time, np.interp(time, times, line["mean"]), ms=3 if crowded else 7, **dot)
            marks = {"steady from here": style.marker("o")}
    style.legend(ax, legend, marks)
    ax.set(xlabel=clock.title, ylabel=rows.quantity.title)
    return ax


def panels(result: xr.Dataset, full: bool) -> list[Panel]:
    return [partial(trace, metric=x) for x in figures.measures_shown(result, full)]
