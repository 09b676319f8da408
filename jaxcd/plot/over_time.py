"""What changes with time: a trace, a recovery and a first delivery."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd import checks
from jaxcd.checks import rounded
from jaxcd.engine.measures.definition import NODES
from jaxcd.network.graph import Nodes
from jaxcd.plot import figures, style
from jaxcd.plot.figures import Panel
from jaxcd.plot.rows import Demands, Metric, colours_of, rows_of
from jaxcd.plot.style import documented
from jaxcd.results.description import Described
from jaxcd.results.focus import is_saturated
from jaxcd.results.over_time import by_period, steady_start
from jaxcd.results.quantities import Quantity, quantity
from jaxcd.results.tables.over_time import links_asked
from jaxcd.variables import RECOVERY_TIME, Role

_TIME = "time since the disruption began"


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
        style.line_with_band(ax, times, line, crowded, **style.line_look(colour))
        if starts is not None and np.isfinite(slot := float(starts.sel(node=place[0]))):
            time, dot = slot * clock.scale, style.marker("o", color=colour, mew=0.6, zorder=3)
            ax.plot(time, np.interp(time, times, line["mean"]), ms=3 if crowded else 7, **dot)
            marks = {"steady from here": style.marker("o")}
    style.legend(ax, legend, marks)
    ax.set(xlabel=clock.title, ylabel=rows.quantity.title)
    return ax


def evolve_panels(result: xr.Dataset, full: bool) -> list[Panel]:
    return [partial(trace, metric=x) for x in figures.measures_shown(result, full)]


@documented
def recovery(result: xr.Dataset, ax: Axes | None = None, *, metric: str | None = None) -> Axes:
    """Draw each demand's service through a disruption, or else the users' mean v.

    With v come the margin and the recovery time.

    Args:
        result: a result of `recovery`.
        metric: "v", or with demands "service" or "rate" (default: v without demands; with them
            the share served, or the rate if some demand has a request in every slot).

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.plot.recovery(jaxcd.recovery(model, flush=[0]))  # doctest: +SKIP
    """
    style.require(result, ["users_v", "slot"], "recovery")
    known, usual = ["v"], "v"
    if "period" in result.dims:
        known += ["service", "rate"]
        usual = "rate" if is_saturated(result).any() else "service"
    if (metric := checks.choice("metric", metric or usual, known)) != "v":
        return _by_demand(result, style.axes_or_new(ax), metric)
    ax, settings, clock = (
        style.axes_or_new(ax),
        Described(result).settings,
        quantity(result, "slot"),
    )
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
        ax.axvspan(0, end * clock.scale, label="channels down", **style.FORBIDDEN)
    line = quantity(result, "users_v").interval(result)
    style.line_with_band(ax, clock.of(result), line, color="C0")
    verdict = _mark_recovery(ax, result, clock, end, settings["slots"])
    ax.set(xlabel=clock.titled(_TIME), ylabel="users' mean v")
    ax.legend(title=verdict, title_fontsize="small", fontsize="small", loc="best")
    return ax


def _mark_recovery(ax: Axes, result: xr.Dataset, clock: Quantity, end: int, slots: int) -> str:
    """Draw the recovery time, or return why there is none."""
    time, low, high = (float(result[x.name]) for x in RECOVERY_TIME.parts)
    if np.isnan(time):
        return f"not back within {style.amount(clock, slots)}"
    if time == 0:  # the upper bound then tells of the trace's noise, and not of a recovery
        return "within the margin when the disruption ends"
    ax.axvline(
        (end + time) * clock.scale,
        label=f"recovery time: {style.amount(clock, time)}",
        **style.DASHED,
    )
    last = slots if np.isnan(high) else high
    upper = style.amount(clock, last)
    if np.isnan(high):
        upper = f"more than {upper}"
    label = f"its 95% range: {style.number(low * clock.scale)} to {upper}"
    ax.axvspan((end + low) * clock.scale, (end + last) * clock.scale, label=label, **style.RANGE)
    ax.set_xlim(0, (end + min(slots, max(20, 4 * last))) * clock.scale)
    return ""


def _by_demand(result: xr.Dataset, ax: Axes, metric: str) -> Axes:
    """A step for each period, after the steady value from before the disruption."""
    means, clock = by_period(result), quantity(result, "slot")
    steady = means.isel(slot=[0]).assign_coords(slot=[0])
    for name in Described(means).with_error(metric):
        steady[name] = steady[name].copy(data=steady[Role.STEADY.of(name)].values[None])
    means = xr.concat([steady, means], "slot", data_vars="minimal", coords="minimal")
    rows = rows_of(means, metric, None, None).in_brief()
    edges = np.append(-0.06 * means["slot"].values[-1], means["slot"]) * clock.scale
    colours, legend = colours_of(result, rows)
    for row, colour in enumerate(colours):
        mean, low, high = (rows.values[x].isel(row=row).values for x in ("mean", "low", "high"))
        ax.stairs(mean, edges, baseline=None, color=colour, linewidth=1.5)
        ax.stairs(high, edges, baseline=low, fill=True, color=colour, alpha=0.2, linewidth=0)
    end, others = Described(result).settings["duration"], {}
    if end:
        ax.axvspan(0, end * clock.scale, **style.FORBIDDEN)
        others["channels down"] = style.FORBIDDEN | {"linewidth": 8}
    ax.set(xlabel=clock.titled(_TIME), ylabel=rows.quantity.title, xlim=edges[[0, -1]])
    ax.set_ylim(0, 1.05 * float(rows.values["high"].max()) or 1)
    style.legend(ax, legend, others)
    return ax


def recovery_panels(result: xr.Dataset, full: bool) -> list[Panel]:
    if "period" not in result.dims:
        return [recovery]
    return [recovery, partial(recovery, metric="v")]


@documented
def delivery(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the share of the samples that have delivered by each time, with mean and quantiles.

    Args:
        result: a result of `delivery_time`.

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.plot.delivery(jaxcd.delivery_time(model, between=(0, 2)))  # doctest: +SKIP
    """
    style.require(result, ["delivered", "time_quantile"], "delivery_time")
    ax, clock = style.axes_or_new(ax), quantity(result, "slot")
    times, shares = np.r_[0, clock.of(result)], np.r_[0, result["delivered"]]
    ax.plot(times, shares, drawstyle="steps-post", color="C0")
    ax.fill_between(times, shares, step="post", color="C0", alpha=0.12, linewidth=0)

    quantiles = result["time_quantile"].dropna("share")
    for share, slot in zip(quantiles["share"].values, quantiles.values, strict=True):
        label = f"{100 * share:g}% by {style.amount(clock, slot)}"
        ax.plot(slot * clock.scale, share, label=label, **style.marker("o", ms=5, zorder=3))

    mean, error = float(result["time"]), 2 * float(result["time_se"])
    missing, samples = int(result["undelivered"]), int(result["samples"])
    if missing:
        label = f"mean: at least {style.amount(clock, mean)}"
        share = f"undelivered: {100 * missing / samples:.3g}% ({missing:,} of {samples:,})"
        ax.axhspan(1 - missing / samples, 1, label=share, **style.FORBIDDEN)
    else:
        label = (
            f"mean: {style.number(mean * clock.scale)} "
            f"± {rounded(error * clock.scale, 2)} {clock.unit}"
        )
        ax.axvspan((mean - error) * clock.scale, (mean + error) * clock.scale, **style.RANGE)
    ax.axvline(mean * clock.scale, label=label, **style.DASHED)
    between = style.as_text(
        " and ".join(Described(result).settings.get("between", ["the two nodes"]))
    )
    ax.set(xlim=(0, None), ylim=(0, 1.03), ylabel="share delivered")
    ax.set_xlabel(clock.titled(f"time until {between} share {links_asked(result)}"))
    ax.legend(**style.legend_place(ax))
    return ax


def delivery_panels(result: xr.Dataset, full: bool) -> list[Panel]:
    return [delivery]
