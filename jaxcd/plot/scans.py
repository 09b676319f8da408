"""Plots of sweeps and frontiers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd.base import checks
from jaxcd.base.errors import InputError
from jaxcd.network.graph import Nodes
from jaxcd.plot import style
from jaxcd.results.datasets import point_dims

_MOST_DASHED = 3
_DASHES = ("-", "--", ":")


def swept(result: xr.Dataset) -> list[str]:
    """The swept dimensions that have several values: numeric first, then the longest."""
    dims = [dim for dim in point_dims(result) if result.sizes[dim] > 1] or point_dims(result)
    return sorted(dims, key=lambda dim: (result[dim].dtype.kind not in "if", -result.sizes[dim]))


def _label(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else style.as_text(value)


def _slices(result: xr.Dataset, along: str) -> Iterator[tuple[str, xr.Dataset]]:
    """The sweep along one dimension, for each combination of the others."""
    others = [dim for dim in point_dims(result) if dim != along]
    if result[along].dtype.kind in "if":
        result = result.sortby(along)
    for index in np.ndindex(*(result.sizes[dim] for dim in others)):
        part = result.isel(dict(zip(others, index, strict=True)))
        named = (dim for dim in others if result.sizes[dim] > 1)
        yield ", ".join(f"{dim} {_label(part[dim].item())}" for dim in named), part


def _along(result: xr.Dataset, dim: str | None) -> str:
    if not point_dims(result):
        raise InputError("this plot needs a result of sweep, with something swept")
    return checks.choice("axis", dim or swept(result)[0], point_dims(result))


def curve(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    metric: str = "v",
    x: str | None = None,
    nodes: Nodes | None = None,
    peaks: bool = True,
) -> Axes:
    """A metric against a swept parameter, with each node's peak marked.

    Further swept parameters give further lines: for each node while they are few, else for the
    mean over the nodes.
    """
    style.require(result, metric, ["node"], "sweep")
    x, names = _along(result, x), style.chosen_nodes(result, nodes)
    ax, slices = style.axes_or_new(ax), list(_slices(result.sel(node=names), x))
    averaged = len(slices) > _MOST_DASHED or (len(slices) > 1 and len(names) * len(slices) > 12)
    colours, legend = ([], {}) if averaged else style.node_colours(result, names)
    crowded, others = not averaged and len(names) > style.MOST_NAMED, {}
    for number, (label, part) in enumerate(slices):
        where = [*map(_label, part[x].values)] if part[x].dtype.kind not in "if" else part[x].values
        part = part[[name for name in (metric, f"{metric}_se") if name in part]]
        if averaged:
            lines = [
                (part.mean("node"), {"color": f"C{number}", "linestyle": _DASHES[number // 10 % 3]})
            ]
            others[label] = lines[0][1]
        else:
            lines = [
                (part.isel(node=i), {"color": c, "linestyle": _DASHES[number]})
                for i, c in enumerate(colours)
            ]
            others |= {label: {"color": "grey", "linestyle": _DASHES[number]}} if label else {}
        for line, look in lines:
            mean = line[metric].values
            style.line_with_band(
                ax,
                where,
                mean,
                line.get(f"{metric}_se"),
                crowded,
                marker="" if crowded else ".",
                ms=4,
                **look,
            )
            if peaks and np.isfinite(mean).any():
                top = np.nanargmax(mean)
                ax.plot(
                    where[top],
                    mean[top],
                    "^",
                    color=look["color"],
                    mec="black",
                    mew=0.6,
                    ms=4 if crowded else 8,
                    zorder=3,
                )
    others = dict(list(others.items())[:: -(-len(others) // 15) or 1])
    peak = {"peak": {"marker": "^", "linestyle": "", "color": "white", "mec": "black"}}
    style.legend(ax, legend, others | (peak if peaks else {}))
    suffix = ", mean over the nodes" if averaged and len(names) > 1 else ""
    ax.set(xlabel=style.title_of(x), ylabel=style.title_of(metric) + suffix)
    return ax


def heatmap(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    metric: str = "v",
    x: str | None = None,
    y: str | None = None,
    nodes: Nodes | None = None,
) -> Axes:
    """The nodes' mean of a metric over two swept parameters, at the best of any others."""
    style.require(result, metric, ["node"], "sweep")
    if len(point_dims(result)) < 2:
        raise InputError("a heat map needs a sweep over at least two parameters")
    spare = [
        dim for dim in dict.fromkeys([*swept(result), *point_dims(result)]) if dim not in (x, y)
    ]
    x = _along(result, x or spare.pop(0))
    y = _along(result, y or spare.pop(0))
    ax, names = style.axes_or_new(ax), style.chosen_nodes(result, nodes)
    values = result[metric].sel(node=names).mean("node")
    values = (values.fillna(-np.inf).max(spare) if spare else values).transpose(y, x)
    image = ax.imshow(np.ma.masked_invalid(values), origin="lower", aspect="auto")
    for dim, axis in ((x, ax.xaxis), (y, ax.yaxis)):
        ticks = range(0, result.sizes[dim], -(-result.sizes[dim] // 8))
        axis.set_ticks(ticks, [_label(result[dim].values[i]) for i in ticks])
        axis.set_label_text(style.title_of(dim))
    whose = f"of node {style.as_text(names[0])}" if len(names) == 1 else "(mean over the nodes)"
    best = f", best over {', '.join(spare)}" if spare else ""
    ax.figure.colorbar(image, ax=ax, label=f"{style.title_of(metric)} {whose}{best}")
    return ax


def _most_at_odds(result: xr.Dataset, names: list[str]) -> list[str]:
    """Two users whose v move least alike."""
    v = result["v"].sel(node=names).transpose("node", ...).values.reshape(len(names), -1)
    v = np.nan_to_num(v - np.nanmean(v, axis=1, keepdims=True))
    v /= np.linalg.norm(v, axis=1, keepdims=True) + 1e-12
    first = int((v @ v.mean(0)).argmin())
    likeness = np.where(np.arange(len(names)) == first, np.inf, v @ v[first])
    return [names[index] for index in sorted([first, int(likeness.argmin())])]


def pareto(result: xr.Dataset, ax: Axes | None = None, *, nodes: Nodes | None = None) -> Axes:
    """Two users' v against each other, with the frontier and the regions the minimums forbid.

    Of more users, it shows `nodes`, or else the two that are most at odds.
    """
    if not isinstance(result, xr.Dataset) or "pareto" not in result:
        raise InputError("a Pareto plot needs a sweep with users; see jaxcd.pareto")
    ax, names, along = (
        style.axes_or_new(ax),
        style.chosen_nodes(result, nodes),
        _along(result, None),
    )
    names = _most_at_odds(result, names) if len(names) > 2 else names
    slices = list(_slices(result.sel(node=names), along))
    legend: dict[str, Any] = {}
    marks: dict[str, dict[str, Any]] = {
        "pareto": {"marker": "o", "ms": 8, "mfc": "none", "mec": "black"},
        "optimal": {"marker": "o", "ms": 8, "mfc": "gold", "mec": "black"},
        "optimal_uncertain": {"marker": "s", "ms": 13, "mfc": "none", "mec": "grey"},
    }
    for number, (label, part) in enumerate(slices):
        v, error = (part[name].transpose("node", along).values for name in ("v", "v_se"))
        x, x_error = (v[0], 2 * error[0]) if len(names) == 2 else (part[along].values, None)
        colour = f"C{number}" if len(slices) <= style.MOST_NAMED else "C0"
        legend |= {label: colour} if label and len(slices) <= style.MOST_NAMED else {}
        joined = ".-" if along != "point" or len(names) == 1 else "."
        ax.errorbar(
            x, v[-1], 2 * error[-1], x_error, joined, color=colour, linewidth=1, ms=4, zorder=3
        )
        for flag, look in marks.items():
            ax.plot(x[part[flag].values], v[-1][part[flag].values], linestyle="", **look)
        if len(names) == 2 and len(slices) <= _MOST_DASHED and along != "point":
            on = np.flatnonzero(part["pareto"].values)
            for index in {0, len(x) - 1, *on[:1], *on[-1:]}:
                text = f"{along} = {_label(part[along].values[index])}"
                ax.annotate(
                    text,
                    (x[index], v[-1][index]),
                    (7, 7),
                    textcoords="offset points",
                    fontsize="small",
                    color=colour,
                )
    ax.margins(0.18, 0.1)
    forbidden = _forbid(ax, result, names)
    titles = "Pareto frontier", "optimal region", "within sampling error"
    others = {
        title: look | {"linestyle": ""} for title, look in zip(titles, marks.values(), strict=True)
    }
    style.legend(
        ax,
        legend,
        others | ({"below a minimum": style.FORBIDDEN | {"linewidth": 8}} if forbidden else {}),
    )
    labels = [f"v of node {style.as_text(name)}" for name in names]
    ax.set(xlabel=labels[0] if len(names) == 2 else style.title_of(along), ylabel=labels[-1])
    return ax


def _forbid(ax: Axes, result: xr.Dataset, names: list[str]) -> bool:
    minimums = style.requirements_of(result).get("minimums", [])
    least = {each["nodes"][0]: each["value"] for each in minimums if each["metric"] == "v"}
    sides: list[Any] = [
        (ax.axhspan, ax.get_ylim, ax.set_ylim),
        (ax.axvspan, ax.get_xlim, ax.set_xlim),
    ]
    for name, (span, get_limits, set_limits) in zip(names[::-1], sides, strict=False):
        if name in least:
            low, high = get_limits()
            span(low - abs(low) - 1, least[name], **style.FORBIDDEN)
            set_limits(low, max(high, least[name] + 0.05 * (high - low)))
    return any(name in least for name in names)
