"""The demands in a chart, on the map, and as distributions of their waits and fidelities."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jaxcd import checks
from jaxcd.custom_types import Floats
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS
from jaxcd.errors import InputError
from jaxcd.network.graph import Nodes
from jaxcd.plot import style
from jaxcd.plot.canvas import Canvas, network_at_point, require_point
from jaxcd.plot.rows import Metric, metric_of, range_of
from jaxcd.plot.style import documented
from jaxcd.results.datasets import ends_of, point_dims
from jaxcd.results.description import Described
from jaxcd.results.focus import compared_measure, is_saturated, usual_measure, worst_first
from jaxcd.results.quantities import Quantity, quantity, requested_rate
from jaxcd.variables import Role

_COLUMNS = "rate", "wait", "demand_fidelity", "key_rate"
_MAX_UNSORTED, _MAX_NAMED, _WORST_NAMED = 20, 150, 5
_SERVED: style.Look = {"color": "C0"}
_REQUESTED: style.Look = {"color": "0.82"}

_THINNEST, _BOLD = 0.4, 2.5
# Without the palest yellow, in which a thin line is lost on white.
_PALETTE = ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 256)))
_NO_VALUE: style.Look = {"color": "tab:red", "linestyle": ":", "linewidth": 1.2}

_DISTRIBUTIONS = ("wait", "fidelity")
_RAREST = 1e-3  # the share at which the tail of the waits is cut off


def _columns_of(result: xr.Dataset) -> list[str]:
    """Without a queue nothing waits, so the wait gets no column."""
    names = [x for x in _COLUMNS if x in result]
    return [x for x in names if x != "wait" or style.finite(result[x]).any()]


def size_of(result: xr.Dataset) -> tuple[float, float]:
    """The width and height that the chart needs, in inches."""
    count = result.sizes["demand"]
    per_row = 0.3 if count <= _MAX_UNSORTED else 0.15
    rows = 4.5 if count > _MAX_NAMED else count * per_row
    return 5.5 + 2.5 * len(_columns_of(result)), 1.2 + rows


@documented
def demand_chart(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw a chart with a row for each demand: its rate, wait, fidelity and key rate.

    The rate served stands beside the rate requested. The other measures are dots with their 95%
    intervals. Up to 20 demands keep their order, and more are sorted from the worst.

    Args:
        result: a result with demands, at one point.
        ax: the subplot whose place the chart's columns share (default: that of a new figure).

    Returns:
        The Axes of the first column.

    Example:
        >>> import jaxcd
        >>> ring = jaxcd.Network.load("ring:6")
        >>> model = jaxcd.Model(ring, demands=[(0, 3, 0.2)], policy="plan")
        >>> jaxcd.plot.demand_chart(jaxcd.steady_state(model))  # doctest: +SKIP
    """
    style.require(result, ["demand", "rate"], "a model with demands")
    require_point(result, "rate", DEMANDS.dims)
    ax, names = style.axes_or_new(ax, size_of(result)), _columns_of(result)
    widths = [1.7] + [1] * (len(names) - 1)
    # The gap keeps each column's numbers nearer to it than to the next column.
    axes = style.subdivided(ax, 1, len(names), width_ratios=widths, wspace=0.12)
    if result.sizes["demand"] > _MAX_UNSORTED:
        result = _worst_first(result, compared_measure(result).name)
    for name, column in zip(names, axes, strict=False):
        _draw_column(result, column, name, with_names=column is ax)
    return ax


def _sorted_column(result: xr.Dataset, ax: Axes, name: str) -> Axes:
    """One measure alone, from the worst demand."""
    require_point(result, name, DEMANDS.dims)
    _draw_column(_worst_first(result, name), ax, name, with_names=True, max_named=30)
    return ax


def _worst_first(result: xr.Dataset, name: str) -> xr.Dataset:
    return result.isel(
        demand=worst_first(result[name].values, quantity(result, name).less_is_better)
    )


def _draw_column(
    result: xr.Dataset, ax: Axes, name: str, with_names: bool, max_named: int = _MAX_NAMED
) -> None:
    shown, count = quantity(result, name), result.sizes["demand"]
    if shown.unit == "s" and style.finite(shown.of(result)).max(initial=0) < 0.1:
        shown = shown._replace(unit="ms", factor=1000 * shown.factor)
    interval, rows, is_named = shown.interval(result), np.arange(1, count + 1), count <= max_named
    mean, low, high = (interval[x].values for x in ("mean", "low", "high"))
    dot = 3.5 if is_named else 1.5
    if count <= _MAX_UNSORTED:
        dot = 6
    if name == "rate":
        texts = _served_beside_requested(result, ax, shown, mean, high, dot)
    else:
        ax.plot(mean, rows, "o", ms=dot, clip_on=False, zorder=3, **_SERVED)
        _scale(ax, shown, mean, high)
        texts = [style.number(x) if np.isfinite(x) else "none" for x in mean]
    ax.hlines(rows, low, high, color="black", linewidth=1 if is_named else 0.3, zorder=4)
    ax.set(xlabel=style.wrapped(shown.title), ylim=(count + 0.5, 0.5))
    ax.grid(axis="x", color="0.88", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(axis="y", length=0, labelleft=with_names)
    ax.tick_params(axis="x", labelsize="small", labeltop=is_named and count > 40)
    names = [style.as_text(" – ".join(ends)) for ends in ends_of(result, DEMANDS)]
    if is_named:
        _name_rows(ax, names, texts)
        return
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    if with_names:
        _name_the_worst(ax, names, texts)


def _name_the_worst(ax: Axes, names: list[str], texts: list[str]) -> None:
    worst = map("{}: {}".format, names[:_WORST_NAMED], texts)
    if earlier := ax.get_legend():
        ax.add_artist(earlier).set_clip_on(False)
    ax.legend([], title="\n".join(["the worst:", *worst]), title_fontsize="small", loc=1)
    ax.set_ylabel(f"{len(names):,} demands, from the worst")


def _name_rows(ax: Axes, names: list[str], texts: list[str]) -> None:
    rows = np.arange(1, len(names) + 1)
    size = "small" if len(names) <= _MAX_UNSORTED else "x-small"
    ax.set_yticks(rows, names, fontsize=size)
    # The numbers stand in a column of their own, where they hide nothing.
    numbers = ax.secondary_yaxis("right")
    numbers.set_yticks(rows, texts, fontsize=size)
    numbers.tick_params(length=0)
    numbers.spines["right"].set_visible(False)
    for row in rows[1::2]:
        ax.axhspan(row - 0.5, row + 0.5, color="0.96", linewidth=0, zorder=0)


def _served_beside_requested(
    result: xr.Dataset, ax: Axes, shown: Quantity, served: Floats, high: Floats, dot: float
) -> list[str]:
    """Bars; or dots if the rates need a logarithmic axis, on which a bar's length means nothing."""
    requested, rows = requested_rate(result).values * shown.factor, np.arange(1, len(served) + 1)
    if style.mostly_small(np.fmax(served, requested)):
        hollow = style.marker("o", ms=dot * 1.5, mec="0.4", mew=0.8)
        filled = style.marker("o", ms=dot, mew=0, **_SERVED)
        ax.hlines(rows, served, requested, linewidth=1.5, zorder=2, **_REQUESTED)
        ax.plot(requested, rows, zorder=2.5, **hollow)
        ax.plot(served, rows, zorder=3, **filled)
        style.make_logarithmic(ax, "x", np.append(served, requested))
    else:
        hollow, filled = _REQUESTED | {"linewidth": 8}, _SERVED | {"linewidth": 4}
        wide, narrow = (0.7, 0.4) if len(rows) <= _MAX_NAMED else (1, 1)
        ax.barh(rows, requested, wide, zorder=2, **_REQUESTED)
        ax.barh(rows, served, narrow, zorder=3, **_SERVED)
        ax.set_xlim(0, 1.03 * style.finite([requested, high]).max(initial=0) or 1)
        style.few_short_ticks(ax)
    if np.isfinite(requested).any():
        handles = [Line2D([], [], solid_capstyle="butt", **x) for x in (filled, hollow)]
        place: style.Look = {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False}
        above_ticks = 1.4 if 40 < len(rows) <= _MAX_NAMED else 0.1
        labels = ["served", "requested"]
        ax.legend(handles, labels, ncols=2, fontsize="small", borderaxespad=above_ticks, **place)
    return [
        style.number(x) + (f" of {style.number(y)} ({min(x / y, 1):.0%})" if y > 0 else "")
        for x, y in zip(served, requested, strict=True)
    ]


def _scale(ax: Axes, shown: Quantity, mean: Floats, high: Floats) -> None:
    """From 0, so that distances compare amounts; but no fidelity of use is near 0."""
    known = style.finite(mean)
    if style.mostly_small(known[known > 0]):
        style.make_logarithmic(ax, "x", mean)
        return
    if shown.name == "demand_fidelity":
        lowest = known.min() if len(known) else 0.5
        ax.set_xlim(lowest - max(0.002, 0.15 * (1 - lowest)), 1)
    else:
        ax.set_xlim(0, 1.08 * style.finite([mean, high]).max(initial=0) or 1)
    style.few_short_ticks(ax, count=3)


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
        return _sorted_column(result, style.axes_or_new(ax), shown.name)
    graph = network_at_point(result, shown.name, DEMANDS.dims)
    canvas, values = Canvas(style.axes_or_new(ax), graph), shown.of(result).values
    pairs = [sorted(map(graph.index, ends)) for ends in ends_of(result, DEMANDS)]
    ends = sorted({node for pair in pairs for node in pair})
    canvas.dots_with_ends(ends, 1)
    load = usual_measure(CHANNELS).name
    legend = widen_channels(canvas, result, quantity(result, load)) if load in result else {}

    arcs, known = np.array([canvas.arc(a, b, 0.6) for a, b in pairs]), np.isfinite(values)
    # A single share has no others to be high or low among.
    top = 1 if len(values) == 1 and shown.limits[1] == 1 and not shown.unit else None
    lines = LineCollection(
        list(arcs[known]),
        array=values[known],
        norm=style.colour_scale(values, style.mostly_small(values), top),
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
        placed.add_on_line(style.number(value), arc)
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


def distribution(result: xr.Dataset, ax: Axes | None = None, *, metric: str = "wait") -> Axes:
    """Draw the distribution of each demand's wait or fidelity, with its quantiles' intervals.

    The wait is drawn as the share of the requests served that waited longer, on a logarithmic
    scale that shows its tail. The fidelity is drawn as the share of the links at or below it. Of
    more than ten demands, only the worst are named.

    Args:
        result: of `steady_state`, or one point of a `sweep`, with `measure="quantiles"`.
        ax: the matplotlib Axes to draw on (default: those of a new figure).
        metric: "wait" (default) or "fidelity".

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> ring = jaxcd.Network.load("ring:6")
        >>> model = jaxcd.Model(ring, demands=[(0, 3, 0.2)], policy="plan", f_new=0.98)
        >>> result = jaxcd.steady_state(model, measure="quantiles")  # doctest: +SKIP
        >>> jaxcd.plot.distribution(result, metric="fidelity")  # doctest: +SKIP
    """
    is_wait = checks.choice("metric", metric, _DISTRIBUTIONS) == "wait"
    name = f"{metric}_quantile"
    source = 'steady_state with measure="quantiles"'
    if not is_wait:
        source += ", of a model with noise"
    described, cumulative = Described(result), Role.CUMULATIVE.of(metric)
    style.require(result, [name, cumulative], source)
    if dims := point_dims(result):
        raise InputError(f"this plot needs one point; choose it with result.sel({dims[0]}=...)")
    ax, shown = style.axes_or_new(ax), quantity(result, name)
    edges, shares = (
        result[result[cumulative].dims[-1]].values * shown.factor,
        result["share"].values,
    )
    value, low, high = (result[x].values * shown.factor for x in described.parts_of(name))
    order = np.arange(len(value))
    if len(order) > style.MOST_NAMED:
        order = worst_first(value[:, -1 if is_wait else 0], is_wait)
    labels = [style.as_text(" – ".join(x)) for x in ends_of(result, DEMANDS)]

    colours = {}
    for rank, row in enumerate(order):
        below, is_named = np.r_[0, result[cumulative].values[row]], rank < style.MOST_NAMED
        colour = f"C{rank}" if is_named else "0.8"
        look: style.Look = {"color": colour, "zorder": 3 if is_named else 2}
        ax.step(np.r_[edges[0], edges], 1 - below if is_wait else below, where="post", **look)
        if is_named:
            note = " (none served)" if np.isnan(value[row, 0]) else ""
            colours[labels[row] + note] = colour
            reach = value[row] - low[row], high[row] - value[row]
            heights = 1 - shares if is_wait else shares
            ax.errorbar(value[row], heights, xerr=reach, fmt="o", ms=3, elinewidth=0.8, **look)

    if is_wait:
        ax.set(yscale="log", ylim=(_RAREST, 1.2), ylabel="requests served that waited longer")
        tail = (1 - result[cumulative].values >= _RAREST).sum(-1).max()
        end = 1.05 * edges[min(tail, len(edges) - 1)] or shown.scale
        ax.set_xlim(-0.02 * end, end)
        ax.yaxis.set_major_formatter(lambda x, _: f"{100 * x:g}%")
    else:
        ax.set(ylim=(0, 1.03), ylabel="links served with at most this fidelity")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(shown.title)
    style.legend(ax, colours, {"quantile": style.marker("o", color="black", ms=3)})
    return ax


def distribution_panels(result: xr.Dataset) -> list[partial[Axes]]:
    return [
        partial(distribution, metric=x) for x in _DISTRIBUTIONS if Role.CUMULATIVE.of(x) in result
    ]
