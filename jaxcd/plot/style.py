"""What the plots share: labels, colours and the choice of nodes."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxcd.base import checks
from jaxcd.base.errors import InputError
from jaxcd.network.graph import Network, Nodes
from jaxcd.results.provenance import networks_of

MOST_NAMED = 10
FORBIDDEN: dict[str, Any] = {"color": "tab:red", "alpha": 0.1, "linewidth": 0, "zorder": 0}
_TITLES = {
    "v": "partners, v",
    "k": "links, k",
    "q": "swap probability, q",
    "served": "links consumed per slot",
    "qubits": "qubits per channel end, r",
    "max_length": "longest link, M",
    "coherence_time": "coherence time, T (slots)",
    "cutoff": "cutoff (slots)",
}


def title_of(name: str) -> str:
    return _TITLES.get(name, name)


def as_text(name: object) -> str:
    """A user's name as matplotlib must get it to show it unchanged, and not as mathematics."""
    return str(name).replace("$", r"\$")


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def require(result: Any, name: str, dims: Iterable[str], source: str) -> None:
    if not isinstance(result, xr.Dataset) or not set(dims) <= set(result.dims):
        raise InputError(f"this plot needs a result of {source}")
    checks.choice("metric", name, list(map(str, result.data_vars)))


def requirements_of(result: xr.Dataset) -> dict[str, Any]:
    return dict(json.loads(result.attrs.get("requirements", "{}")))


def chosen_nodes(result: xr.Dataset, nodes: Nodes | None) -> list[str]:
    """The given nodes; else the users, if the result has some; else all."""
    present = list(result["node"].values)
    if nodes is None:
        return [name for name in requirements_of(result).get("users", present) if name in present]
    network, *others = networks_of(result)
    if others:
        network = Network(tuple(present), np.zeros((0, 2), np.int64))
    return [network.nodes[index] for index in network.select(nodes)]


def node_colours(result: xr.Dataset, names: list[str]) -> tuple[list[Any], dict[str, Any]]:
    """A colour for each node, and the legend. Many nodes are coloured by their degree."""
    if len(names) <= MOST_NAMED:
        colours: list[Any] = [f"C{index}" for index in range(len(names))]
        return colours, {f"node {as_text(name)}": x for name, x in zip(names, colours, strict=True)}
    degree_of = {
        name: d
        for each in networks_of(result)
        for name, d in zip(each.nodes, each.degrees, strict=True)
    }
    degrees, level = np.unique([degree_of[name] for name in names], return_inverse=True)
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(degrees)))
    listed = np.unique(np.linspace(0, len(degrees) - 1, MOST_NAMED).round().astype(int))
    return list(shades[level]), {f"degree {degrees[i]}": shades[i] for i in listed}


def legend(
    ax: Axes, colours: dict[str, Any], others: dict[str, dict[str, Any]] | None = None
) -> None:
    """Beside the plot, where it hides nothing."""
    styles = {label: {"color": x} for label, x in colours.items()} | (others or {})
    handles = [Line2D([], [], **style) for style in styles.values()]
    ax.legend(
        handles,
        list(styles),
        fontsize="small",
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )


def line_with_band(
    ax: Axes, x: Any, mean: Any, error: Any, crowded: bool = False, **style: Any
) -> None:
    """The band is two standard errors."""
    ax.plot(x, mean, linewidth=0.7 if crowded else 1.5, alpha=0.7 if crowded else 1, **style)
    if error is not None:
        ax.fill_between(
            x,
            mean - 2 * error,
            mean + 2 * error,
            color=style["color"],
            alpha=0.08 if crowded else 0.2,
            linewidth=0,
        )
