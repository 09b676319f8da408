"""The network itself, on which every map is drawn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection

from jaxcd.checks import Floats
from jaxcd.errors import InputError
from jaxcd.model.cuts import cut_channels, cut_fibres
from jaxcd.network.graph import Network, Nodes
from jaxcd.plot import style
from jaxcd.plot.labels import Labels
from jaxcd.plot.positions import positions
from jaxcd.results.provenance import cut_of, networks_of

MAX_LABELLED, _MAX_LANDMARKS = 30, 12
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
        self.ax, self.graph, self.place = ax, graph, positions(graph)
        self.proper = len(graph.nodes) - graph.repeaters  # the nodes before the repeaters
        # Up to a thousand nodes, a dot stays large enough to show a colour.
        least = np.clip(18_000 / self.proper, 5, 18)
        self.size = float(np.clip(3000 / self.proper, least, 220))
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

    def mark(self, nodes: list[int] | np.ndarray, scale: float, **look: Any) -> None:
        x, y = self.place[nodes].T
        self.ax.scatter(x, y, s=scale * self.sizes[nodes], zorder=4, **look)

    def show_cut(self, result: xr.Dataset) -> dict[str, style.Look]:
        """Draw the fibres that are cut. Returns the legend."""
        cut = cut_fibres(self.graph, cut_of(result))
        if cut:
            lines = list(self.place[self.graph.edges[cut_channels(self.graph, cut)]])
            self.ax.add_collection(LineCollection(lines, zorder=1.5, **_CUT))
        return {"cut": _CUT} if cut else {}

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
        elif self.proper <= MAX_LABELLED:
            named = range(self.proper)
        else:
            named = notable if 0 < len(notable) <= MAX_LABELLED else self._landmarks()
        radii = self.sizes**0.5 / 2
        radii[list(ringed)] *= 1.5
        placed = Labels(self.ax, self.place, radii)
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
