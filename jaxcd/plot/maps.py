"""Maps of the nodes, of their links and pairs, and of a plan."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise

import jax
import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxcd import checks
from jaxcd.engine import pure
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, NODES, PAIRS
from jaxcd.errors import InputError
from jaxcd.model.model import Model
from jaxcd.model.timescales import Purpose, burn_in_for
from jaxcd.network.graph import Network, Nodes
from jaxcd.plot import demand_plots, style
from jaxcd.plot.canvas import Canvas, network_at_point
from jaxcd.plot.rows import Metric, metric_of, range_of
from jaxcd.plot.style import documented
from jaxcd.results.description import Described
from jaxcd.results.plan_record import plan_in
from jaxcd.results.provenance import model_of
from jaxcd.results.quantities import Quantity, requested_rate
from jaxcd.results.tables.steady import ceiling_as_rate

_UNKNOWN = "0.8"

_LANE = 0.009  # between two demands on one channel, as a share of the map
_WIDEST = 7
_LIMITING: style.Look = {"color": "gold", "linewidth": 11, "alpha": 0.55}

_Hops = list[tuple[int, int]]


@documented
def network(
    result: xr.Dataset | Network,
    ax: Axes | None = None,
    *,
    metric: Metric = None,
    labels: Nodes | None = None,
) -> Axes:
    """Draw the network, with its nodes coloured by a metric.

    A metric by demand gives the plot of `demands`, and one by channel sets the channels' widths.
    Users are ringed. Repeaters are small and get no name.

    Args:
        result: a result at one point, or a `Network` to draw it bare.

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.plot.network(jaxcd.steady_state(model), metric="k")  # doctest: +SKIP
    """
    if isinstance(result, Network):
        canvas = Canvas(style.axes_or_new(ax), result)
        canvas.dots(color="C0")
        canvas.name(labels)
        return canvas.ax
    style.require(result, NODES.dims, "steady_state")
    shown = metric_of(result, metric)
    over = range_of(result, shown.name)
    if over is DEMANDS:
        return demand_plots.demands(result, ax, metric=metric or shown.name, labels=labels)
    graph = network_at_point(result, shown.name, (over if over is CHANNELS else NODES).dims)
    canvas = Canvas(style.axes_or_new(ax), graph)
    if over is CHANNELS:
        canvas.dots(color="white")
        legend = demand_plots.widen_channels(canvas, result, shown)
    else:
        legend = _colour_nodes(canvas, result, shown)
    users = [graph.index(name) for name in Described(result).requirements.get("users", [])]
    users = users if len(users) < canvas.proper else []
    if users:
        canvas.mark(users, 2.2, facecolors="none", edgecolors="black", linewidths=1)
        legend["user"] = style.marker("o", ms=9)
    canvas.name(labels, users, ringed=users)
    style.legend(canvas.ax, {}, legend | canvas.show_cut(result), below=True)
    return canvas.ax


def _colour_nodes(canvas: Canvas, result: xr.Dataset, shown: Quantity) -> dict[str, style.Look]:
    """Returns the legend."""
    nodes, is_q, legend = list(canvas.graph.nodes), shown.name == "q", {}
    values = shown.of(result).reindex(node=nodes).values.astype(float)
    if is_q:
        highest = style.finite(values).max(initial=0)
        top, palette = 1 if highest > 0.1 else highest, "plasma"
        norm = style.colour_scale(values, style.spans_decades(values), top)
    else:
        palette = "coolwarm" if (values < 0).any() else "viridis"
        norm = style.colour_scale(values, style.mostly_small(values))
    colours = colormaps[palette].with_extremes(bad=_UNKNOWN)
    dots = canvas.dots(c=values, norm=norm, cmap=colours, plotnonfinite=True)
    canvas.ax.figure.colorbar(dots, ax=canvas.ax, label=shown.title, shrink=0.8)
    if (unknown := ~np.isfinite(values)).any():
        canvas.mark(unknown, 0.4, marker="$?$", color="black", linewidths=0)
        legend["unknown"] = style.marker("$?$", color="black", mew=0)
    if is_q and "q_flat" in result:
        flat = result["q_flat"].reindex(node=nodes, fill_value=False).values.astype(bool)
        if flat.any():
            canvas.mark(flat, 0.5, marker="X", color="white", edgecolors="black", linewidths=0.4)
            legend["the objective hardly depends on this q"] = style.marker("X", mew=0.6)
    return legend


@documented
def links(
    source: Model | xr.Dataset, ax: Axes | None = None, *, slots: int | None = None, seed: int = 0
) -> Axes:
    """Simulate one sample, and draw its entangled links on the map.

    Args:
        source: a `Model`, or a result whose model to run.
        slots: the number of slots to simulate first (default: enough for the steady state).
        seed: the seed of the random numbers (default: 0).

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.plot.links(model, slots=20)  # doctest: +SKIP
    """
    model = source if isinstance(source, Model) else model_of(source)
    usual = min(burn_in_for(Purpose.ONLY_RUN, model), 100_000)
    slots = checks.count("slots", usual if slots is None else slots)
    shared = _links_after(model, slots, seed)
    ax = style.axes_or_new(ax)
    canvas = Canvas(ax, model.network)
    canvas.dots(color="white")
    canvas.name(None)
    lengths = sorted({length for _, _, length in shared})
    colours = dict(
        zip(lengths, colormaps["plasma"](np.linspace(0, 0.85, len(lengths))), strict=True)
    )
    arcs, shades = [], []
    drawn: Counter[tuple[int, int]] = Counter()
    for a, b, length in shared.elements():
        drawn[a, b] += 1
        bend = (0.1 + 0.5 * drawn[a, b] / (4 + drawn[a, b])) * (-1) ** drawn[a, b]
        arcs.append(canvas.arc(a, b, bend))
        shades.append(colours[length])
    ax.add_collection(
        LineCollection(
            arcs, colors=shades, linewidths=np.clip(canvas.size / 100, 0.6, 1.5), zorder=2
        )
    )
    ax.autoscale_view()
    style.legend(ax, {"channel": "0.7"} | {f"length {length}": x for length, x in colours.items()})
    return ax


def _links_after(model: Model, slots: int, seed: int) -> Counter[tuple[int, int, int]]:
    """The links of one sample, by their two nodes and their length."""
    engine, parameters = pure.prepare(model, max_cutoff=model.longest_cutoff)
    start = pure.initial_state(engine, 1, seed)
    state = jax.lax.fori_loop(
        0, slots, lambda _, state: pure.step(engine, parameters, state)[0], start
    )
    found = jax.device_get(pure.links(engine, state))
    ends = zip(found.node, found.far[:, 0], found.length[:, 0], strict=True)
    return Counter((a, b, length) for a, b, length in ends if a < b)


def matrix(result: xr.Dataset, ax: Axes, *, metric: Metric) -> Axes:
    """A measure by pair of nodes, as a table of colours."""
    shown = metric_of(result, metric)
    values, names = shown.of(result).transpose(*PAIRS.dims), result[PAIRS.dims[0]].values
    image = ax.imshow(values, norm=style.colour_scale(values, style.mostly_small(values)))
    ticks = range(0, len(names), -(-len(names) // 25))
    labels = [style.as_text(names[i]) for i in ticks]
    ax.set_xticks(ticks, labels, rotation=90, fontsize="small")
    ax.set_yticks(ticks, labels, fontsize="small")
    ax.figure.colorbar(image, ax=ax, label=shown.title, shrink=0.8)
    return ax


@documented
def plan(result: xr.Dataset, ax: Axes | None = None, *, labels: Nodes | None = None) -> Axes:
    """Draw each demand's planned paths, and the channels and nodes that set the ceiling.

    With many demands, a channel is as wide as the number whose paths cross it.

    Args:
        result: a result at one point, under the policy "plan".

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("ring:6"), demands=[(0, 3, 0.2)], policy="plan")
        >>> jaxcd.plot.plan(jaxcd.steady_state(model.replace(policy="plan")))  # doctest: +SKIP
    """
    style.require(result, ["plan"], "the policy plan")
    graph, record = network_at_point(result, "v", ["node"]), plan_in(result)
    if record is None:
        raise InputError("this point has no plan; select one with the policy plan")
    canvas = Canvas(style.axes_or_new(ax), graph)
    crossed = {
        " – ".join(each["nodes"]): _hops(graph, each["paths"] + each.get("other_routes", []))
        for each in record["demands"]
    }
    few = len(crossed) <= style.MOST_NAMED
    legend = _side_by_side(canvas, crossed) if few else _as_widths(canvas, crossed)
    limiting, busy = record["limiting_channels"], record.get("limiting_nodes", [])
    legend |= _mark_ceiling(canvas, result, _hops(graph, limiting), busy)
    ends = sorted({graph.index(name) for each in record["demands"] for name in each["nodes"]})
    canvas.dots_with_ends(ends, 1 if few else 0.5)
    canvas.ax.autoscale_view()
    canvas.name(labels, ends)
    canvas.ax.set_title("planned paths")
    style.legend(canvas.ax, {}, legend | canvas.show_cut(result), below=True)
    return canvas.ax


def _hops(graph: Network, paths: list[list[str]]) -> _Hops:
    """The channels that the paths cross, each once."""
    hops = (hop for path in paths for hop in pairwise(map(graph.index, path)))
    return sorted({(min(hop), max(hop)) for hop in hops})


def _mark_ceiling(
    canvas: Canvas, result: xr.Dataset, channels: _Hops, nodes: list[str]
) -> dict[str, style.Look]:
    """Highlight what sets the ceiling. Returns the legend."""
    if not channels and not nodes:
        return {}
    if nodes:
        x, y = canvas.place[list(map(canvas.graph.index, nodes))].T
        canvas.ax.scatter(x, y, s=700, color="gold", alpha=0.55, linewidths=0, zorder=0.5)
    if channels:
        lines = list(canvas.place[np.array(channels)])
        canvas.ax.add_collection(LineCollection(lines, zorder=0.5, capstyle="round", **_LIMITING))
    if requested_rate(result).isnull().all():
        ceiling = ceiling_as_rate(result)
    else:
        ceiling = f"{style.number(float(result['ceiling']))} × the demands"
    return {f"sets the ceiling of {ceiling}": _LIMITING}


def _side_by_side(canvas: Canvas, crossed: dict[str, _Hops]) -> dict[str, style.Look]:
    lanes, drawn = Counter(x for each in crossed.values() for x in each), Counter[tuple[int, int]]()
    gap, legend = _LANE * np.ptp(canvas.place, axis=0).max(), {}
    for number, (name, hops) in enumerate(crossed.items()):
        lines = []
        for hop in hops:
            start, end = line = canvas.place[list(hop)]
            across = (end - start)[::-1] * [-1, 1] / (np.linalg.norm(end - start) or 1)
            lines.append(line + across * gap * (drawn[hop] - (lanes[hop] - 1) / 2))
            drawn[hop] += 1
        legend[style.as_text(name)] = look = {"color": f"C{number}", "linewidth": 2}
        canvas.ax.add_collection(LineCollection(lines, zorder=2, capstyle="round", **look))
    return legend


def _as_widths(canvas: Canvas, crossed: dict[str, _Hops]) -> dict[str, style.Look]:
    demands = Counter(hop for each in crossed.values() for hop in each)
    if not demands:
        return {}
    most = max(demands.values())
    lines, widths = list(canvas.place[np.array(list(demands))]), np.array(list(demands.values()))
    canvas.ax.add_collection(
        LineCollection(lines, color="C0", linewidths=_WIDEST * widths / most, zorder=2)
    )
    return {f"the paths of {most} demands": {"color": "C0", "linewidth": _WIDEST}}
