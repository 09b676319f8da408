"""The network itself, on which every map is drawn: its channels, its dots and their names."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection

from jaxcd.custom_types import Booleans, Floats
from jaxcd.errors import InputError
from jaxcd.model.cuts import cut_channels, cut_fibres
from jaxcd.network.graph import Network, Nodes
from jaxcd.plot import style
from jaxcd.plot.labels import Labels
from jaxcd.plot.positions import node_positions
from jaxcd.results.provenance import cut_of, networks_of

_MAP_POINTS = 230  # the usual height of a map on paper
_MAX_LABELLED, _MAX_LANDMARKS = 30, 12
_LABEL_ROOM = (0.22, 0.06)  # width and height, as shares of the picture
_CUT: style.Look = {"color": "tab:red", "linestyle": (0, (2, 1.5)), "linewidth": 2.2}
_ALONG = np.linspace(0, 1, 21)[:, None]


def require_point(result: xr.Dataset, name: str, dims: Sequence[str]) -> None:
    if set(result[name].dims) != set(dims):
        raise InputError(
            f"{name} must have one value per {dims[0]}; select a point with .sel(...) first"
        )


def network_at_point(result: xr.Dataset, name: str, dims: Sequence[str]) -> Network:
    """The network of a result in which `name` has no other dimensions than `dims`."""
    require_point(result, name, dims)
    return networks_of(result)[0]


class Canvas:
    def __init__(self, ax: Axes, graph: Network) -> None:
        self.ax, self.graph = ax, graph
        self.proper = len(graph.nodes) - graph.repeaters  # the nodes before the repeaters
        # Up to a thousand nodes, a dot stays large enough to show a colour.
        least = np.clip(18_000 / self.proper, 5, 18)
        self.size = float(np.clip(3000 / self.proper, least, 220))
        self.place = node_positions(graph, self.size**0.5 / _MAP_POINTS)
        small = min(self.size / 4, 25)
        self.sizes = np.where(np.arange(len(graph.nodes)) < self.proper, self.size, small)
        self.channels = LineCollection(
            list(self.place[graph.edges]), colors="0.7", linewidths=0.9, zorder=1
        )
        ax.add_collection(self.channels)
        ax.set_aspect("equal", adjustable="datalim")
        ax.margins(0.08)
        ax.set_axis_off()

    def dots(self, **look: Any) -> PathCollection:
        rim = 0.4 if self.size > 30 else 0.15
        x, y = self.place.T
        return self.ax.scatter(
            x, y, s=self.sizes, edgecolors="0.2", linewidths=rim, zorder=3, **look
        )

    def dots_with_ends(self, ends: Sequence[int], scale: float) -> None:
        """The demands' ends are black, at `scale` times the usual size. The rest are small."""
        is_end = np.isin(np.arange(len(self.graph.nodes)), ends)
        self.sizes = self.sizes * np.where(is_end, scale, 0.25)
        self.dots(c=np.where(is_end, "black", "white").tolist())

    def mark(self, nodes: list[int] | Booleans, scale: float, **look: Any) -> None:
        x, y = self.place[nodes].T
        self.ax.scatter(x, y, s=scale * self.sizes[nodes], zorder=4, **look)

    def show_cut(self, result: xr.Dataset) -> dict[str, style.Look]:
        """Draw the fibres that are cut. Returns the legend."""
        cut = cut_fibres(self.graph, cut_of(result))
        if not cut:
            return {}
        lines = list(self.place[self.graph.edges[cut_channels(self.graph, cut)]])
        self.ax.add_collection(LineCollection(lines, zorder=1.5, **_CUT))
        return {"cut": _CUT}

    def arc(self, a: int, b: int, bend: float) -> Floats:
        chord = self.place[b] - self.place[a]
        sideways = bend * _ALONG * (1 - _ALONG) * chord[::-1] * [-1, 1]
        return np.asarray(self.place[a] + _ALONG * chord + sideways)

    def name(
        self, labels: Nodes | None, notable: Sequence[int] = (), ringed: Sequence[int] = ()
    ) -> Labels:
        """Label the given nodes; else all of a few; else the notable ones; else some landmarks."""
        if labels is not None:
            named: Sequence[int] = self.graph.select(labels)
        elif self.proper <= _MAX_LABELLED:
            named = range(self.proper)
        elif 0 < len(notable) <= _MAX_LABELLED:
            named = notable
        else:
            named = self._landmarks()
        radii = self.sizes**0.5 / 2
        radii[list(ringed)] *= 1.5
        placed = Labels(self.ax, self.place, radii, self.place[self.graph.edges])
        for node in named:
            placed.add(style.as_text(self.graph.nodes[node]), self.place[node], radii[node])
        return placed

    def _landmarks(self) -> list[int]:
        """The best-connected nodes that are far enough apart for their names."""
        place, chosen = self.place, list[int]()
        room = np.ptp(place, axis=0).max() * np.array(_LABEL_ROOM)
        for node in np.argsort(-self.graph.degrees[: self.proper], kind="stable"):
            if (abs(place[chosen] - place[node]) > room).any(axis=1).all():
                chosen.append(int(node))
            if len(chosen) == _MAX_LANDMARKS:
                break
        return chosen
