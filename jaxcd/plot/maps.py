"""Maps of the nodes and of their links."""

from __future__ import annotations

from collections import Counter

import jax
import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxcd import checks
from jaxcd.engine import pure
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, NODES
from jaxcd.model.model import Model
from jaxcd.model.timescales import default_burn_in
from jaxcd.network.graph import Network, Nodes
from jaxcd.plot import demand_plots, scales, style
from jaxcd.plot.arguments import documented
from jaxcd.plot.canvas import Canvas, network_at_point
from jaxcd.plot.metrics import Metric, metric_of, range_of
from jaxcd.results.focus import requirements_of
from jaxcd.results.provenance import model_of
from jaxcd.results.quantities import Quantity

_UNKNOWN = "0.8"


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
    users = [graph.index(name) for name in requirements_of(result).get("users", [])]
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
    highest = scales.finite(values).max(initial=0)
    top = (1 if highest > 0.1 else highest) if is_q else None
    logarithmic = scales.spans_decades(values) if is_q else scales.mostly_small(values)
    norm = scales.colour_scale(values, logarithmic, top)
    palette = "plasma" if is_q else "coolwarm" if (values < 0).any() else "viridis"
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
    slots = checks.count("slots", min(default_burn_in(model), 100_000) if slots is None else slots)
    engine, parameters = pure.prepare(model, max_cutoff=model.cutoff)
    start = pure.initial_state(engine, 1, seed)
    state = jax.lax.fori_loop(
        0, slots, lambda _, state: pure.step(engine, parameters, state)[0], start
    )
    found = jax.device_get(pure.links(engine, state))
    ends = zip(found.node, found.far[:, 0], found.length[:, 0], strict=True)
    shared = Counter((a, b, length) for a, b, length in ends if a < b)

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
