"""One chart with a row for each demand, and a column for each of its measures."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jaxcd.checks import Floats
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.plot import scales, style
from jaxcd.plot.arguments import documented
from jaxcd.plot.canvas import require_point
from jaxcd.results.datasets import ends_of
from jaxcd.results.focus import compared_measure, worst_first
from jaxcd.results.quantities import Quantity, quantity
from jaxcd.results.requested import requested_rate

MEASURES = "rate", "wait", "demand_fidelity", "key_rate"
_MAX_UNSORTED, _MAX_NAMED, _WORST_NAMED = 20, 150, 5
_SERVED: style.Look = {"color": "C0"}
_REQUESTED: style.Look = {"color": "0.82"}


def columns_of(result: xr.Dataset) -> list[str]:
    """Without a queue nothing waits, so the wait gets no column."""
    names = [x for x in MEASURES if x in result]
    return [x for x in names if x != "wait" or scales.finite(result[x]).any()]


def size_of(result: xr.Dataset) -> tuple[float, float]:
    """The width and height that the chart needs, in inches."""
    count = result.sizes["demand"]
    rows = 4.5 if count > _MAX_NAMED else count * (0.3 if count <= _MAX_UNSORTED else 0.15)
    return 5.5 + 2.5 * len(columns_of(result)), 1.2 + rows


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
    ax, names = style.axes_or_new(ax, size_of(result)), columns_of(result)
    axes = [ax]
    if place := ax.get_subplotspec():
        cells = place.subgridspec(1, len(names), width_ratios=[1.7] + [1] * (len(names) - 1))
        ax.set_subplotspec(cells[0])
        axes += [ax.figure.add_subplot(cells[x]) for x in range(1, len(names))]
    if result.sizes["demand"] > _MAX_UNSORTED:
        result = _worst_first(result, compared_measure(result).name)
    for name, column in zip(names, axes, strict=False):
        _draw_column(result, column, name, with_names=column is ax)
    return ax


def sorted_column(result: xr.Dataset, ax: Axes, name: str) -> Axes:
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
    if shown.unit == "s" and scales.finite(shown.of(result)).max(initial=0) < 0.1:
        shown = shown._replace(unit="ms", factor=1000 * shown.factor)
    interval, rows, is_named = shown.interval(result), np.arange(1, count + 1), count <= max_named
    mean, low, high = (interval[x].values for x in ("mean", "low", "high"))
    dot = 6 if count <= _MAX_UNSORTED else 3.5 if is_named else 1.5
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
    if not is_named:
        if with_names:
            worst = map("{}: {}".format, names[:_WORST_NAMED], texts)
            if earlier := ax.get_legend():
                ax.add_artist(earlier).set_clip_on(False)
            ax.legend([], title="\n".join(["the worst:", *worst]), title_fontsize="small", loc=1)
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_ylabel(f"{count:,} demands, from the worst" * with_names)
        return
    size = "small" if count <= _MAX_UNSORTED else "x-small"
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
    if scales.mostly_small(np.fmax(served, requested)):
        hollow = style.marker("o", ms=dot * 1.5, mec="0.4", mew=0.8)
        filled = style.marker("o", ms=dot, mew=0, **_SERVED)
        ax.hlines(rows, served, requested, linewidth=1.5, zorder=2, **_REQUESTED)
        ax.plot(requested, rows, zorder=2.5, **hollow)
        ax.plot(served, rows, zorder=3, **filled)
        scales.make_logarithmic(ax, "x", np.append(served, requested))
    else:
        hollow, filled = _REQUESTED | {"linewidth": 8}, _SERVED | {"linewidth": 4}
        wide, narrow = (0.7, 0.4) if len(rows) <= _MAX_NAMED else (1, 1)
        ax.barh(rows, requested, wide, zorder=2, **_REQUESTED)
        ax.barh(rows, served, narrow, zorder=3, **_SERVED)
        ax.set_xlim(0, 1.03 * scales.finite([requested, high]).max(initial=0) or 1)
        scales.few_short_ticks(ax)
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
    known = scales.finite(mean)
    if scales.mostly_small(known[known > 0]):
        scales.make_logarithmic(ax, "x", mean)
        return
    if shown.name == "demand_fidelity":
        lowest = known.min() if len(known) else 0.5
        ax.set_xlim(lowest - max(0.002, 0.15 * (1 - lowest)), 1)
    else:
        ax.set_xlim(0, 1.08 * scales.finite([mean, high]).max(initial=0) or 1)
    scales.few_short_ticks(ax, count=3)
