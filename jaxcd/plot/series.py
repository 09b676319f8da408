"""Plots over time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd.api.simulate import steady_start
from jaxcd.measures.definition import NODES
from jaxcd.network.graph import Nodes
from jaxcd.plot import style
from jaxcd.plot.quantities import Metric
from jaxcd.plot.rows import Demands, colours_of, rows_of
from jaxcd.results.provenance import settings_of
from jaxcd.results.quantities import Quantity, quantity

_DASHED: style.Look = {"color": "black", "linestyle": "--", "linewidth": 1}
_RANGE: style.Look = {"color": "black", "alpha": 0.1, "linewidth": 0}


def trace(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    metric: Metric = None,
    nodes: Nodes | None = None,
    demands: Demands | None = None,
    start: bool = True,
) -> Axes:
    """A metric over time. With `start`, a dot marks where Algorithm 2 finds v or k steady."""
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


def recovery(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The users' mean v through a disruption, with the margin and the recovery time."""
    style.require(result, ["users_v", "slot"], "recovery")
    ax, settings, clock = style.axes_or_new(ax), settings_of(result), quantity(result, "slot")
    target, margin = float(result["steady_users_v"]), settings["margin"]
    end = settings["duration"] or 0
    ax.axhspan(
        target * (1 - margin),
        target * (1 + margin),
        color="C2",
        alpha=0.15,
        linewidth=0,
        label=f"steady ± {100 * margin:g}%",
    )
    if end:
        ax.axvspan(0, end * clock.factor, label="channels down", **style.FORBIDDEN)
    line = quantity(result, "users_v").interval(result)
    style.line_with_band(ax, clock.of(result), line, color="C0")
    verdict = _mark_recovery(ax, result, clock, end, settings["slots"])
    ax.set(xlabel=clock.titled("time since the disruption began"), ylabel="users' mean v")
    ax.legend(title=verdict, title_fontsize="small", fontsize="small", loc="best")
    return ax


def _mark_recovery(ax: Axes, result: xr.Dataset, clock: Quantity, end: int, slots: int) -> str:
    """Draw the recovery time, or return why there is none."""
    time, low, high = (float(result[f"recovery_time{x}"]) for x in ("", "_low", "_high"))
    if np.isnan(time):
        return f"not back within {style.amount(clock, slots)}"
    if time == 0:  # the upper bound then tells of the trace's noise, and not of a recovery
        return "within the margin when the disruption ends"
    ax.axvline(
        (end + time) * clock.factor, label=f"recovery time: {style.amount(clock, time)}", **_DASHED
    )
    last = slots if np.isnan(high) else high
    upper = "more than " * bool(np.isnan(high)) + style.amount(clock, last)
    label = f"its 95% range: {style.number(low * clock.factor)} to {upper}"
    ax.axvspan((end + low) * clock.factor, (end + last) * clock.factor, label=label, **_RANGE)
    ax.set_xlim(0, (end + min(slots, max(20, 4 * last))) * clock.factor)
    return ""


def delivery(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The share of the samples that have delivered by each time, with the mean and quantiles."""
    style.require(result, ["delivered", "time_quantile"], "delivery_time")
    ax, clock = style.axes_or_new(ax), quantity(result, "slot")
    times, shares = np.r_[0, clock.of(result)], np.r_[0, result["delivered"]]
    ax.plot(times, shares, drawstyle="steps-post", color="C0")
    ax.fill_between(times, shares, step="post", color="C0", alpha=0.12, linewidth=0)

    quantiles = result["time_quantile"].dropna("share")
    for share, slot in zip(quantiles["share"].values, quantiles.values, strict=True):
        label = f"{100 * share:g}% by {style.amount(clock, slot)}"
        ax.plot(slot * clock.factor, share, label=label, **style.marker("o", ms=5, zorder=3))

    mean, error = float(result["time"]), 2 * float(result["time_se"])
    missing, samples = int(result["undelivered"]), int(result["samples"])
    if missing:
        label = f"mean: at least {style.amount(clock, mean)}"
        share = f"undelivered: {100 * missing / samples:.3g}% ({missing:,} of {samples:,})"
        ax.axhspan(1 - missing / samples, 1, label=share, **style.FORBIDDEN)
    else:
        label = (
            f"mean: {style.number(mean * clock.factor)} ± {error * clock.factor:.2g} {clock.unit}"
        )
        ax.axvspan((mean - error) * clock.factor, (mean + error) * clock.factor, **_RANGE)
    ax.axvline(mean * clock.factor, label=label, **_DASHED)
    between = style.as_text(" and ".join(settings_of(result).get("between", ["the two nodes"])))
    ax.set(xlim=(0, None), ylim=(0, 1.03), ylabel="share delivered")
    ax.set_xlabel(clock.titled(f"time until {between} share a link"))
    ax.legend(fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
