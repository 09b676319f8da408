"""Curves and heat maps of sweeps, and their Pareto frontiers."""

from __future__ import annotations

from functools import partial
from typing import Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from jaxcd.custom_types import Floats
from jaxcd.engine.measures.definition import DEMANDS, NODES, Measure
from jaxcd.errors import InputError
from jaxcd.network.graph import Nodes
from jaxcd.plot import demand_plots, fibre_plots, figures, style
from jaxcd.plot.figures import Panel
from jaxcd.plot.labels import Labels
from jaxcd.plot.rows import (
    Demands,
    Metric,
    Rows,
    axis_of,
    colours_of,
    dimension_along,
    needs_logarithm,
    positions,
    rows_of,
    set_x_axis,
    slice_label,
    slices_of,
    swept,
)
from jaxcd.plot.style import documented
from jaxcd.results.datasets import point_dims
from jaxcd.results.description import Described
from jaxcd.results.gains import has_gains
from jaxcd.results.groups import shows_groups
from jaxcd.results.losses import has_losses
from jaxcd.variables import GROUP

_MAX_ANNOTATED = 3
_MARK_RADIUS = 4  # in points
_MAX_GROUPS = 5  # that get a heat map each
_FLAGS = {
    "pareto": ("Pareto frontier", style.marker("o", ms=8, mfc="none")),
    "optimal": ("optimal region", style.marker("o", ms=8, mfc="darkgoldenrod")),
    "tied": ("on the frontier only by a tie", style.marker("x", ms=8, zorder=4)),
    "best": ("best objective", style.marker("*", ms=15, mfc="tab:red", mew=0.6)),
    "optimal_uncertain": (
        "within sampling error",
        style.marker("s", ms=13, mfc="none", mec="grey"),
    ),
}
_RARE = ("tied", "optimal_uncertain")  # flags that the legend lists only if a point has them

_DASHES = ("-", "--", ":")
_MAX_LISTED = 15  # entries of a legend

_Line = tuple[xr.Dataset, style.Look]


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
        result: a result of `pareto` or `trace_frontier`, or of `sweep` with users or groups.

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.plot.pareto(jaxcd.sweep(model, q="0:1:0.1", users=[0, 1]))  # doctest: +SKIP
    """
    if not isinstance(result, xr.Dataset) or not ("pareto" in result or shows_groups(result)):
        raise InputError("a Pareto plot needs a sweep with users; see jaxcd.pareto")
    rows, along = rows_of(result, metric, nodes, demands), dimension_along(result, None)
    rows = rows.only(_most_at_odds(rows)) if len(rows.places) > 2 else rows
    ax, two = style.axes_or_new(ax), len(rows.places) == 2
    flags = {x: y for x, y in _FLAGS.items() if x in result and (x not in _RARE or result[x].any())}
    flagged = rows.values.assign({flag: result[flag].variable for flag in flags})
    slices, legend = list(slices_of(result, flagged, along)), dict[str, str]()
    lines: list[tuple[xr.Dataset, str]] = []
    for number, (label, part) in enumerate(slices):
        mean = part["mean"].values
        error = abs(np.stack([part["low"], part["high"]], axis=1) - mean[:, None])
        x, x_error = (mean[0], error[0]) if two else (positions(result, part[along]), None)
        y, colour = mean[-1], f"C{number}" if len(slices) <= style.MOST_NAMED else "C0"
        if label and len(slices) <= style.MOST_NAMED:
            legend[label] = colour
        line: style.Look = {"marker": ".", "linewidth": 1, "ms": 4, "zorder": 3}
        line |= style.line_look(colour)
        if two and along == "point":
            line["linestyle"] = ""
        ax.errorbar(x, y, error[-1], x_error, **line)
        for flag, (_, look) in flags.items():
            ax.plot(x[part[flag].values], y[part[flag].values], **look)
        lines.append((part, colour))
    if two and len(slices) <= _MAX_ANNOTATED and along != "point":
        _annotate_ends(ax, result, lines, along)
    ax.margins(0.18, 0.1)
    forbidden = _set_axis(ax, "y", result, rows.only([-1]))
    if two:
        forbidden |= _set_axis(ax, "x", result, rows.only([0]))
    else:
        set_x_axis(ax, result, along)
    style.legend(ax, legend, dict(flags.values()) | forbidden)
    return ax


def _annotate_ends(
    ax: Axes, result: xr.Dataset, lines: list[tuple[xr.Dataset, str]], along: str
) -> None:
    """Write the swept value at the ends of each line, and at those of its part on the frontier."""
    courses = [part["mean"].values.T for part, _ in lines]
    dots = np.concatenate(courses)
    placed = Labels(ax, dots, np.full(len(dots), _MARK_RADIUS), courses)
    near, written = 0.02 * np.ptp(np.nan_to_num(dots), axis=0), list[tuple[int, Floats]]()
    for (part, colour), course in zip(lines, courses, strict=True):
        on = np.flatnonzero(part.get("pareto", []))
        for index in sorted({0, len(course) - 1, *on[:1], *on[-1:]}):
            point = course[index]
            is_shared = any(i == index and (abs(x - point) <= near).all() for i, x in written)
            if np.isfinite(point).all() and not is_shared:
                value = slice_label(result, along, part[along].values[index])
                placed.add(f"{style.as_text(along)} = {value}", point, _MARK_RADIUS + 2, colour)
                written.append((index, point))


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
    ax.set(**{f"{side}label": quantity.titled(f"{quantity.symbol} of {row.labels[0]}")})
    if needs_logarithm(result, row.values["mean"]):
        style.make_logarithmic(ax, side, row.values["mean"])

    bounds = [
        each["value"] * (1 if "unit" in each else quantity.factor)
        for each in Described(result).requirements.get("minimums", [])
        if each["metric"] == quantity.name and set(each["nodes"]) == set(row.places[0])
    ]
    if not bounds or np.ndim(bounds[0]):  # one in slots differs with the slot time
        return {}
    span, (low, high) = (ax.axvspan, ax.get_xlim()) if side == "x" else (ax.axhspan, ax.get_ylim())
    bound = float(bounds[0])
    if quantity.less_is_better:
        span(bound, max(high, bound), **style.FORBIDDEN)
        limits, words = (min(low, 0.95 * bound or low), high), "above a maximum"
    else:
        span(min(low, bound), bound, **style.FORBIDDEN)
        limits, words = (low, max(high, 1.05 * bound)), "below a minimum"
    ax.set(**{f"{side}lim": limits})
    return {words: style.FORBIDDEN | {"linewidth": 8}}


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
    rows, x = rows_of(result, metric, nodes, demands), dimension_along(result, x)
    ax, lowest = style.axes_or_new(ax), rows.quantity.less_is_better
    groups = result["v"].size // result.sizes["node"] // result.sizes[x]
    lines_each = len(rows.in_brief().places)
    averaged = groups > len(_DASHES) or (groups > 1 and lines_each * groups > 12)
    if averaged:
        lines, others = _lines_of_means(result, rows, x)
        legend: dict[str, ColorType] = {}
    else:
        rows = rows.in_brief()
        colours, legend = colours_of(result, rows)
        lines, others = _lines_of_rows(result, rows, x, colours)
    others = dict(list(others.items())[:: -(-len(others) // _MAX_LISTED) or 1])

    crowded = not averaged and len(rows.places) > style.MOST_NAMED
    for line, look in lines:
        where = positions(result, line[x])
        style.line_with_band(
            ax, where, line, crowded, **{"marker": "" if crowded else ".", "ms": 4} | look
        )
        if peaks and _varies(line):
            mean = line["mean"].values
            best = np.nanargmin(mean) if lowest else np.nanargmax(mean)
            shape, word = ("v", "lowest") if lowest else ("^", "peak")
            mark = style.marker(shape, color=look["color"], mew=0.6)
            ax.plot(where[best], mean[best], ms=4 if crowded else 8, zorder=3, **mark)
            others[word] = style.marker(shape)
    style.legend(ax, legend, others)
    set_x_axis(ax, result, x)
    drawn = [line["mean"].values for line, _ in lines]
    if needs_logarithm(result, drawn):
        style.make_logarithmic(ax, "y", drawn)
    suffix = f", mean over {rows.group}" if averaged and len(rows.places) > 1 else ""
    ax.set_ylabel(style.wrapped(rows.quantity.title + suffix))
    return ax


def _lines_of_means(
    result: xr.Dataset, rows: Rows, x: str
) -> tuple[list[_Line], dict[str, style.Look]]:
    """The rows' mean at each value of the further swept parameters, and the legend of those."""
    lines, legend = [], {}
    for number, (label, part) in enumerate(slices_of(result, rows.values, x)):
        legend[label] = {"linestyle": _DASHES[number // 10 % 3]} | style.line_look(f"C{number}")
        lines.append((rows.mean(part), legend[label]))
    return lines, legend


def _lines_of_rows(
    result: xr.Dataset, rows: Rows, x: str, colours: list[ColorType]
) -> tuple[list[_Line], dict[str, style.Look]]:
    """Each row in its colour, with dashes for the further swept parameters and their legend."""
    lines, legend = [], {}
    for number, (label, part) in enumerate(slices_of(result, rows.values, x)):
        dashes = {"linestyle": _DASHES[number]} if label else {}
        for row, colour in enumerate(colours):
            lines.append((part.isel(row=row), style.line_look(colour) | dashes))
        if label:
            legend[label] = {"color": "grey", "linestyle": _DASHES[number]}
    return lines, legend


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
    spare = [dim for dim in dict.fromkeys([*swept(result), *dims]) if dim not in (x, y)]
    x = dimension_along(result, x or spare.pop(0))
    y = dimension_along(result, y or spare.pop(0))
    ax, values = style.axes_or_new(ax), rows.mean(rows.values)["mean"]
    if spare:
        sign = -1 if rows.quantity.less_is_better else 1
        values = sign * (sign * values).fillna(-np.inf).max(spare)
    # One cell for each value, which draws a logarithmic range logarithmically.
    image = ax.imshow(
        np.ma.masked_invalid(values.transpose(y, x)),
        norm=style.colour_scale(values, needs_logarithm(result, values)),
        origin="lower",
        aspect="auto",
    )
    for dim, axis in ((x, ax.xaxis), (y, ax.yaxis)):
        ticks = range(0, result.sizes[dim], -(-result.sizes[dim] // 8))
        labels = [slice_label(result, dim, result[dim].values[i], with_unit=False) for i in ticks]
        axis.set_ticks(ticks, labels)
        axis.set_label_text(axis_of(result, dim).title)
    if not rows.group:
        whose = ""
    elif len(rows.places) == 1:
        whose = f" of {rows.labels[0]}"
    else:
        whose = f", mean over {rows.group}"
    best = f", best over {style.as_text(', '.join(spare))}" if spare else ""
    ax.figure.colorbar(image, ax=ax, label=style.wrapped(rows.quantity.title + whose + best))
    return ax


def sweep_panels(result: xr.Dataset, full: bool) -> list[Panel]:
    if has_losses(result):
        harms_demands = "demand" in result.dims and bool(result["simulated"].any())
        return [fibre_plots.cuts, fibre_plots.by_demand] if harms_demands else [fibre_plots.cuts]
    if has_gains(result):
        kinds = dict.fromkeys(result["add"].values)
        return [partial(fibre_plots.additions, add=kind) for kind in kinds]
    measures = figures.measures_shown(result, full)
    if not point_dims(result):
        return figures.at_one_point(result, measures)
    metrics: list[Metric] = ["objective", *measures] if "best" in result else [*measures]
    dims, (first, *others) = swept(result), metrics
    if shows_groups(result) and measures[0].over is NODES and result.sizes[GROUP] > 1:
        return _trade_off_panels(result, measures[0])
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
        shown.insert(2, pareto)
    return shown


def _trade_off_panels(result: xr.Dataset, measure: Measure) -> list[Panel]:
    """The groups against each other, and then what each gets."""
    along = heatmap if len(swept(result)) > 1 else curve
    panels: list[Panel] = [pareto]
    if "best" in result:
        panels.append(partial(along, metric="objective"))
    if along is curve:
        return [*panels, partial(curve, metric=measure)]

    def of_group(result: xr.Dataset, ax: Axes, group: str) -> Axes:
        return heatmap(result.sel({GROUP: [group]}), ax, metric=measure)

    return panels + [partial(of_group, group=x) for x in result[GROUP].values[:_MAX_GROUPS]]


def frontier_panels(result: xr.Dataset, full: bool) -> list[Panel]:
    return [pareto]


def steady_panels(result: xr.Dataset, full: bool) -> list[Panel]:
    if point_dims(result):  # several results that a user has joined
        return sweep_panels(result, full)
    return figures.at_one_point(result, figures.measures_shown(result, full))
