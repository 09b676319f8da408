"""The demands, on the map or as a sorted chart, and the load that they put on the channels."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap

from jaxcd.engine.measures.definition import CHANNELS, DEMANDS
from jaxcd.errors import InputError
from jaxcd.network.graph import Nodes
from jaxcd.plot import scales, style
from jaxcd.plot.arguments import documented
from jaxcd.plot.canvas import Canvas, network_at_point
from jaxcd.plot.chart import sorted_column
from jaxcd.plot.metrics import Metric, metric_of, range_of
from jaxcd.results.datasets import ends_of
from jaxcd.results.focus import is_saturated, usual_measure
from jaxcd.results.quantities import Quantity, quantity

_THINNEST, _BOLD = 0.4, 2.5
# Without the palest yellow, in which a thin line is lost on white.
_PALETTE = ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 256)))
_NO_VALUE: style.Look = {"color": "tab:red", "linestyle": ":", "linewidth": 1.2}


@documented
def demands(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    metric: Metric = None,
    labels: Nodes | None = None,
) -> Axes:
    """Draw a metric of each demand, on the map or as a chart.

    Up to ten demands are arcs on the map, where a channel is as wide as its `load`. More demands
    are a chart, sorted from the worst.

    Args:
        result: a result with demands, at one point.
        metric: a measure by demand, such as "wait" (default: the share served, or the rate
            if some demand has a request in every slot).

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("ring:6"), demands=[(0, 3, 0.2)])
        >>> jaxcd.plot.demands(jaxcd.steady_state(model), metric="rate")  # doctest: +SKIP
    """
    style.require(result, DEMANDS.dims, "a model with demands")
    usual = "rate" if is_saturated(result).any() else usual_measure(DEMANDS)
    shown = metric_of(result, metric or usual)
    if (over := range_of(result, shown.name)) is not DEMANDS:
        raise InputError(f"this plot needs a metric by demand, and {shown.name} is by {over.noun}")
    if not fit_on_a_map(result):
        return sorted_column(result, style.axes_or_new(ax), shown.name)
    graph = network_at_point(result, shown.name, DEMANDS.dims)
    canvas, values = Canvas(style.axes_or_new(ax), graph), shown.of(result).values
    pairs = [sorted(map(graph.index, ends)) for ends in ends_of(result, DEMANDS)]
    ends = sorted({node for pair in pairs for node in pair})
    is_end = np.isin(np.arange(len(graph.nodes)), ends)
    canvas.sizes = canvas.sizes * np.where(is_end, 1, 0.25)
    canvas.dots(c=np.where(is_end, "black", "white").tolist())
    load = usual_measure(CHANNELS).name
    legend = widen_channels(canvas, result, quantity(result, load)) if load in result else {}

    arcs, known = np.array([canvas.arc(a, b, 0.6) for a, b in pairs]), np.isfinite(values)
    # A single share has no others to be high or low among.
    top = 1 if len(values) == 1 and shown.limits[1] == 1 and not shown.unit else None
    lines = LineCollection(
        list(arcs[known]),
        array=values[known],
        norm=scales.colour_scale(values, scales.mostly_small(values), top),
        cmap=_PALETTE.reversed() if shown.less_is_better else _PALETTE,  # the worst are dark
        linewidths=_BOLD,
        zorder=2,
    )
    canvas.ax.add_collection(lines)
    if not known.all():
        canvas.ax.add_collection(LineCollection(list(arcs[~known]), zorder=2, **_NO_VALUE))
        legend["no value"] = _NO_VALUE
    canvas.ax.autoscale_view()

    placed = canvas.name(labels, ends)
    for arc, value in zip(arcs[known], values[known], strict=True):
        placed.add(style.number(value), arc[len(arc) // 2], _BOLD, fontweight="bold")
    canvas.ax.figure.colorbar(lines, ax=canvas.ax, label=shown.title, shrink=0.8)
    style.legend(canvas.ax, {}, legend | canvas.show_cut(result), below=True)
    return canvas.ax


def fit_on_a_map(result: xr.Dataset) -> bool:
    return result.sizes["demand"] <= style.MOST_NAMED


def widen_channels(canvas: Canvas, result: xr.Dataset, shown: Quantity) -> dict[str, style.Look]:
    """Make each channel as wide as its value. Returns the legend."""
    # By their ends, since a sweep's result has the channels of all its networks.
    given = dict(
        zip(map(frozenset, ends_of(result, CHANNELS)), result[shown.name].values, strict=True)
    )
    values = np.nan_to_num([given.get(frozenset(x), 0.0) for x in canvas.graph.channels])
    if not values.any():
        return {}
    most, widest = values.max(), float(np.clip(50 / len(values) ** 0.5, 2.5, 7))
    canvas.channels.set(
        linewidth=_THINNEST + widest * values / most, color="0.78", capstyle="round"
    )
    return {
        f"{shown.label}: {style.amount(shown, share * most)}": {
            "color": "0.78",
            "linewidth": _THINNEST + widest * share,
        }
        for share in (1, 0.25)
    }
