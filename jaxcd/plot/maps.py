"""Pictures of the network."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import xarray as xr
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxcd.api import pure
from jaxcd.base import checks
from jaxcd.base.checks import Floats
from jaxcd.base.errors import InputError
from jaxcd.model.model import Model
from jaxcd.model.timescales import default_burn_in
from jaxcd.network.graph import Network, Nodes
from jaxcd.plot import style
from jaxcd.plot.positions import positions
from jaxcd.results.provenance import model_of, networks_of

_MOST_LABELLED, _MOST_LANDMARKS = 30, 12
_LABEL_ROOM = (0.22, 0.06)  # width and height, as shares of the picture


def _landmarks(graph: Network, place: Floats) -> list[int]:
    """The best-connected nodes whose names keep clear of each other."""
    room, chosen = np.ptp(place, axis=0).max() * np.array(_LABEL_ROOM), list[int]()
    for node in np.argsort(-graph.degrees, kind="stable"):
        if (abs(place[chosen] - place[node]) > room).any(axis=1).all():
            chosen.append(int(node))
        if len(chosen) == _MOST_LANDMARKS:
            break
    return chosen


def _labelled(
    graph: Network, place: Floats, labels: Nodes | None, users: Sequence[int]
) -> Sequence[int]:
    if labels is not None:
        return graph.select(labels)
    if len(graph.nodes) <= _MOST_LABELLED:
        return range(len(graph.nodes))
    return users if 0 < len(users) <= _MOST_LABELLED else _landmarks(graph, place)


def _draw(
    ax: Axes, graph: Network, labels: Nodes | None = None, users: Sequence[int] = (), **look: Any
) -> tuple[Floats, Any, float]:
    place, size = positions(graph), float(np.clip(4000 / len(graph.nodes), 4, 220))
    labelled = _labelled(graph, place, labels, users)
    ax.add_collection(
        LineCollection(list(place[graph.edges]), colors="0.7", linewidths=0.9, zorder=1)
    )
    dots = ax.scatter(
        place[:, 0], place[:, 1], s=size, edgecolors="0.2", linewidths=0.4, zorder=3, **look
    )
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    for node in labelled:
        ax.annotate(
            style.as_text(graph.nodes[node]),
            place[node],
            (0, 3 + size**0.5 * 0.7),
            textcoords="offset points",
            ha="center",
            fontsize="small",
            path_effects=halo,
            zorder=5,
        )
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.08)
    ax.set_axis_off()
    return place, dots, size


def network(
    result: xr.Dataset | Network,
    ax: Axes | None = None,
    *,
    metric: str = "v",
    labels: Nodes | None = None,
) -> Axes:
    """The network with its nodes coloured by a metric, or a bare `Network`. Users are ringed.

    `labels` are the nodes to name: by default all of a small network, or else the users, or else
    the best-connected nodes.
    """
    if isinstance(result, Network):
        ax = style.axes_or_new(ax)
        _draw(ax, result, labels, color="C0")
        return ax
    style.require(result, metric, ["node"], "steady_state")
    if result[metric].dims != ("node",):
        raise InputError(
            f"{metric} must have one value per node; select a point with .sel(...) first"
        )
    ax, graph = style.axes_or_new(ax), networks_of(result)[0]
    users = [graph.index(name) for name in style.requirements_of(result).get("users", [])]
    users = users if len(users) < len(graph.nodes) else []
    look = {"cmap": "plasma", "vmin": 0, "vmax": 1} if metric == "q" else {}
    place, dots, size = _draw(
        ax, graph, labels, users, c=result[metric].reindex(node=list(graph.nodes)), **look
    )
    ax.scatter(
        place[users, 0],
        place[users, 1],
        s=2.2 * size,
        facecolors="none",
        edgecolors="black",
        linewidths=1,
        zorder=4,
    )
    ax.figure.colorbar(dots, ax=ax, label=style.title_of(metric), shrink=0.8)
    return ax


def links(
    source: Model | xr.Dataset, ax: Axes | None = None, *, slots: int | None = None, seed: int = 0
) -> Axes:
    """One sample's entangled links after `slots` slots, by default in the steady state."""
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
    place, _, size = _draw(ax, model.network, color="white")
    lengths = sorted({length for _, _, length in shared})
    colours = dict(
        zip(lengths, colormaps["plasma"](np.linspace(0, 0.85, len(lengths))), strict=True)
    )
    along, arcs, shades = np.linspace(0, 1, 20)[:, None], [], []
    drawn: Counter[tuple[int, int]] = Counter()
    for a, b, length in shared.elements():
        drawn[a, b] += 1
        bend = (0.1 + 0.5 * drawn[a, b] / (4 + drawn[a, b])) * (-1) ** drawn[a, b]
        chord = place[b] - place[a]
        arcs.append(place[a] + along * chord + bend * along * (1 - along) * chord[::-1] * [-1, 1])
        shades.append(colours[length])
    ax.add_collection(
        LineCollection(arcs, colors=shades, linewidths=np.clip(size / 100, 0.6, 1.5), zorder=2)
    )
    ax.autoscale_view()
    style.legend(ax, {"channel": "0.7"} | {f"length {length}": x for length, x in colours.items()})
    return ax
