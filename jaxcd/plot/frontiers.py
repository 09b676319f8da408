"""The Pareto frontier, and what the minimums and maximums forbid."""

from __future__ import annotations

from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd.errors import InputError
from jaxcd.network.graph import Nodes
from jaxcd.plot import grids, scales, style
from jaxcd.plot.arguments import documented
from jaxcd.plot.metrics import Metric
from jaxcd.plot.rows import Demands, Rows, rows_of
from jaxcd.results.focus import requirements_of

_MAX_ANNOTATED = 3
_FLAGS = {
    "pareto": ("Pareto frontier", style.marker("o", ms=8, mfc="none")),
    "optimal": ("optimal region", style.marker("o", ms=8, mfc="gold")),
    "tied": ("on the frontier only by a tie", style.marker("x", ms=8, zorder=4)),
    "best": ("best objective", style.marker("*", ms=15, mfc="tab:red", mew=0.6)),
    "optimal_uncertain": (
        "within sampling error",
        style.marker("s", ms=13, mfc="none", mec="grey"),
    ),
}


@documented
def pareto(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    metric: Metric = None,
    nodes: Nodes | None = None,
    demands: Demands | None = None,
) -> Axes:
    """Draw a metric of two users or demands against each other, with the Pareto frontier.

    Of more than two, it shows `nodes` or `demands`, or else the two that are most at odds. What a
    minimum forbids is shaded. The marks are the result's own, whichever `metric` is on the axes.

    Args:
        result: a result of `pareto` or `trace_frontier`, or of `sweep` with users.

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.plot.pareto(jaxcd.sweep(model, q="0:1:0.1", users=[0, 1]))  # doctest: +SKIP
    """
    if not isinstance(result, xr.Dataset) or "pareto" not in result:
        raise InputError("a Pareto plot needs a sweep with users; see jaxcd.pareto")
    rows, along = rows_of(result, metric, nodes, demands), grids.along(result, None)
    rows = rows.only(_most_at_odds(rows)) if len(rows.places) > 2 else rows
    ax, two = style.axes_or_new(ax), len(rows.places) == 2
    flags = {x: y for x, y in _FLAGS.items() if x in result and (x != "tied" or result[x].any())}
    flagged = rows.values.assign({flag: result[flag].variable for flag in flags})
    slices, legend = list(grids.slices(result, flagged, along)), dict[str, str]()
    for number, (label, part) in enumerate(slices):
        mean = part["mean"].values
        error = abs(np.stack([part["low"], part["high"]], axis=1) - mean[:, None])
        x, x_error = (mean[0], error[0]) if two else (grids.positions(result, part[along]), None)
        y, colour = mean[-1], f"C{number}" if len(slices) <= style.MOST_NAMED else "C0"
        legend |= {label: colour} if label and len(slices) <= style.MOST_NAMED else {}
        joined = ".-" if along != "point" or not two else "."
        ax.errorbar(x, y, error[-1], x_error, joined, color=colour, linewidth=1, ms=4, zorder=3)
        for flag, (_, look) in flags.items():
            ax.plot(x[part[flag].values], y[part[flag].values], **look)
        if two and len(slices) <= _MAX_ANNOTATED and along != "point":
            on = np.flatnonzero(part["pareto"].values)
            for index in {0, len(x) - 1, *on[:1], *on[-1:]}:
                value = grids.label(result, along, part[along].values[index])
                leftwards = x[index] > (np.nanmin(x) + np.nanmax(x)) / 2  # clear of the legend
                ax.annotate(
                    f"{style.as_text(along)} = {value}",
                    (x[index], y[index]),
                    (-7 if leftwards else 7, 7),
                    ha="right" if leftwards else "left",
                    textcoords="offset points",
                    fontsize="small",
                    color=colour,
                )
    ax.margins(0.18, 0.1)
    forbidden = _set_axis(ax, "y", result, rows.only([-1]))
    if two:
        forbidden |= _set_axis(ax, "x", result, rows.only([0]))
    else:
        grids.set_x_axis(ax, result, along)
    style.legend(ax, legend, dict(flags.values()) | forbidden)
    return ax


def _most_at_odds(rows: Rows) -> list[int]:
    """Two rows whose values move least alike."""
    mean = rows.values["mean"].transpose("row", ...)
    moves = (mean - mean.mean(mean.dims[1:])).fillna(0).values.reshape(len(mean), -1)
    moves /= np.linalg.norm(moves, axis=1, keepdims=True) + 1e-30
    first = int((moves @ moves.mean(0)).argmin())
    likeness = np.where(np.arange(len(mean)) == first, np.inf, moves @ moves[first])
    return sorted([first, int(likeness.argmin())])


def _set_axis(
    ax: Axes, side: Literal["x", "y"], result: xr.Dataset, row: Rows
) -> dict[str, style.Look]:
    """Give an axis to one row, and shade what its bound forbids. Returns the legend of that."""
    quantity = row.quantity
    label = quantity.label.rpartition(", ")[2]  # the symbol alone, if it ends with one
    ax.set(**{f"{side}label": quantity.titled(f"{label} of {row.labels[0]}")})
    if grids.needs_logarithm(result, row.values["mean"]):
        scales.make_logarithmic(ax, side, row.values["mean"])

    bounds = [
        each["value"] * (1 if "unit" in each else quantity.factor)
        for each in requirements_of(result).get("minimums", [])
        if each["metric"] == quantity.name and set(each["nodes"]) == set(row.places[0])
    ]
    if not bounds or np.ndim(bounds[0]):  # one in slots differs with the slot time
        return {}
    span, (low, high) = (ax.axvspan, ax.get_xlim()) if side == "x" else (ax.axhspan, ax.get_ylim())
    bound = bounds[0]
    if quantity.less_is_better:
        span(bound, max(high, bound), **style.FORBIDDEN)
        limits, words = (min(low, 0.95 * bound or low), high), "above a maximum"
    else:
        span(min(low, bound), bound, **style.FORBIDDEN)
        limits, words = (low, max(high, 1.05 * bound)), "below a minimum"
    ax.set(**{f"{side}lim": limits})
    return {words: style.FORBIDDEN | {"linewidth": 8}}
