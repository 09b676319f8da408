"""Maps of the demands, and of the load that they put on the channels."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap

from jaxcd.base.checks import Floats
from jaxcd.base.errors import InputError
from jaxcd.measures.definition import CHANNELS, DEMANDS
from jaxcd.network.graph import Nodes
from jaxcd.plot import scales, style
from jaxcd.plot.canvas import Canvas, network_at_point
from jaxcd.plot.quantities import Metric, Quantity, metric_of, quantity, range_of, usual_measure
from jaxcd.results.datasets import ends_of

_THINNEST, _BOLD, _MOST_STRESSED = 0.4, 2.5, 5
# Without the palest yellow, in which a thin line is lost on white.
_PALETTE = ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 256)))
_NO_VALUE: style.Look = {"color": "tab:red", "linestyle": ":", "linewidth": 1.2}


def demands(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    metric: Metric = None,
    labels: Nodes | None = None,
) -> Axes:
    """Each demand as an arc between its ends, coloured by a metric: the share served by default.

    A channel is as wide as its `load`. `labels` are the nodes to name: by default all of a small
    network, or else the demands' ends while they are few.
    """
    style.require(result, DEMANDS.dims, "a model with demands")
    shown = metric_of(result, metric or usual_measure(DEMANDS))
    if (over := range_of(result, shown.name)) is not DEMANDS:
        raise InputError(f"this plot needs a metric by demand, and {shown.name} is by {over.noun}")
    graph = network_at_point(result, shown.name, DEMANDS.dims)
    canvas, values = Canvas(style.axes_or_new(ax), graph), shown.of(result).values
    pairs = [sorted(map(graph.index, ends)) for ends in ends_of(result, DEMANDS)]
    ends, few = sorted({node for pair in pairs for node in pair}), len(pairs) <= style.MOST_NAMED
    is_end = np.isin(np.arange(len(graph.nodes)), ends)
    canvas.sizes = canvas.sizes * np.where(is_end, 1 if few else 0.5, 0.25)
    canvas.dots(c=np.where(is_end, "black", "white").tolist())
    load = usual_measure(CHANNELS).name
    legend = widen_channels(canvas, result, quantity(result, load)) if load in result else {}

    arcs, known = np.array([canvas.arc(a, b, 0.6) for a, b in pairs]), np.isfinite(values)
    lines = _coloured_arcs(arcs[known], values[known], shown.less_is_better)
    canvas.ax.add_collection(lines)
    if known.sum() > style.MOST_NAMED:
        legend[f"the {_MOST_STRESSED} worst demands"] = {"color": "0.2", "linewidth": _BOLD}
    if not known.all():
        canvas.ax.add_collection(LineCollection(list(arcs[~known]), zorder=2, **_NO_VALUE))
        legend["no value"] = _NO_VALUE
    canvas.ax.autoscale_view()

    placed = canvas.name(labels, ends)
    for arc, value in zip(arcs[known], values[known], strict=True) if few else ():
        placed.add(style.number(value), arc[len(arc) // 2], _BOLD, fontweight="bold")
    canvas.ax.figure.colorbar(lines, ax=canvas.ax, label=shown.title, shrink=0.8)
    style.legend(canvas.ax, {}, legend, below=True)
    return canvas.ax


def _coloured_arcs(arcs: Floats, values: Floats, less_is_better: bool) -> LineCollection:
    """The worst are dark and on top. In a crowd, all others are thin."""
    order = np.argsort(values if less_is_better else -values)
    widths = np.full(len(values), _BOLD)
    if len(values) > style.MOST_NAMED:
        widths[:-_MOST_STRESSED] = np.clip(6 / len(values) ** 0.5, 0.3, 1.2)
    return LineCollection(
        list(arcs[order]),
        array=values[order],
        norm=scales.colour_scale(values, scales.mostly_small(values)),
        cmap=_PALETTE.reversed() if less_is_better else _PALETTE,
        linewidths=widths.tolist(),
        zorder=2,
    )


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
        f"{shown.label}: {shown.amount(share * most)}": {
            "color": "0.78",
            "linewidth": _THINNEST + widest * share,
        }
        for share in (1, 0.25)
    }
