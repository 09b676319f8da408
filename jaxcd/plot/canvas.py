"""The network itself, on which every map is drawn: its layout, its dots and its labels."""

from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.text import Annotation, Text
from scipy import sparse
from scipy.sparse import csgraph

from jaxcd.custom_types import Booleans, Floats
from jaxcd.errors import InputError
from jaxcd.model.cuts import cut_channels, cut_fibres
from jaxcd.network.graph import Network, Nodes
from jaxcd.plot import style
from jaxcd.results.provenance import cut_of, networks_of

_MOST_LAYERED, _MOST_RELAXED = 40, 400

_GAPS = np.array([1.5, 8, 16, 26, 40, 60])  # points from a dot's rim
_TURNS = np.radians([90, 270, 0, 180, 45, 135, 315, 225, 20, 160, 340, 200, 70, 110, 290, 250])
_WAYS = np.stack([np.cos(_TURNS), np.sin(_TURNS)], axis=1)

_MAX_LABELLED, _MAX_LANDMARKS = 30, 12
_LABEL_ROOM = (0.22, 0.06)  # width and height, as shares of the picture
_CUT: style.Look = {"color": "tab:red", "linestyle": (0, (2, 1.5)), "linewidth": 2.2}
_ALONG = np.linspace(0, 1, 21)[:, None]


def _positions(network: Network) -> Floats:
    """[nodes, 2]: from the network's coordinates if it has enough, else from its shape."""
    size = len(network.nodes)
    adjacency = sparse.coo_array(
        (np.ones(len(network.edges)), network.edges.T), (size, size)
    ).tocsr()
    adjacency = adjacency + adjacency.T
    for across, up in (("longitude", "latitude"), ("x", "y")):
        if not {across, up} <= network.node_data.keys():
            continue
        given = np.stack([network.node_data[across], network.node_data[up]], axis=1)
        known = np.isfinite(given.sum(1))
        if known.mean() > 0.5 and np.ptp(given[known], axis=0).any():
            if up == "latitude":
                given[:, 0] *= np.cos(np.radians(np.clip(given[known, 1].mean(), -80, 80)))
            return _among_neighbors(given, known, adjacency)
    return _by_component(adjacency)


def _by_component(adjacency: sparse.csr_array) -> Floats:
    """Lay each component out alone, and put them in a grid."""
    size = adjacency.shape[0]
    count, component = csgraph.connected_components(adjacency)
    placed, side = np.zeros((size, 2)), int(np.ceil(count**0.5))
    for number in range(count):
        members = np.flatnonzero(component == number)
        own = _connected(adjacency[members][:, members]) if len(members) > 1 else np.zeros((1, 2))
        own = (own - (own.min(0) + own.max(0)) / 2) / (np.ptp(own, axis=0).max() or 1)
        placed[members] = own + 1.3 * np.array([number % side, -(number // side)])
    return placed


def _among_neighbors(given: Floats, known: Booleans, adjacency: sparse.csr_array) -> Floats:
    """Put each node that has no coordinates near the middle of its neighbours."""
    placed = np.where(known[:, None], given, given[known].mean(0))
    degree = adjacency.sum(1)[:, None]
    for _ in range(30):
        placed = np.where(
            known[:, None] | (degree == 0), placed, adjacency @ placed / np.maximum(degree, 1)
        )
    turn = 2.4 * np.arange(len(given))
    nudge = (
        0.02 * np.ptp(given[known], axis=0).max() * np.stack([np.cos(turn), np.sin(turn)], axis=1)
    )
    return placed + nudge * ~known[:, None]


def _connected(adjacency: sparse.csr_array) -> Floats:
    size = adjacency.shape[0]
    is_tree, widest = adjacency.nnz == 2 * (size - 1), adjacency.sum(1).max()
    if is_tree and size <= _MOST_LAYERED and 2 < widest < 8:
        return _layered(nx.from_scipy_sparse_array(adjacency))
    # Classical scaling of the hop distances to a few nodes.
    pivots = np.unique(np.linspace(0, size - 1, 50).astype(int))
    squares = csgraph.shortest_path(adjacency, unweighted=True, indices=pivots).T ** 2
    centred = squares - squares.mean(0) - squares.mean(1, keepdims=True) + squares.mean()
    vectors, weights, _ = np.linalg.svd(centred, full_matrices=False)
    rough = vectors[:, :2] * weights[:2] / weights[0] * size**0.5
    rough += np.random.RandomState(0).normal(0, 0.02, rough.shape)
    if is_tree and widest <= 2:  # a chain is a straight line
        return rough * [1, 0]
    if size > _MOST_RELAXED:
        return rough
    graph = nx.from_scipy_sparse_array(adjacency)
    relaxed = nx.kamada_kawai_layout(graph, pos=dict(enumerate(rough)))
    return np.array([relaxed[node] for node in range(size)])


def _layered(tree: "nx.Graph[int]") -> Floats:
    root = nx.center(tree)[0]
    children, depth = nx.dfs_successors(tree, root), nx.shortest_path_length(tree, root)
    across, leaves = np.zeros(len(tree)), 0
    for node in nx.dfs_postorder_nodes(tree, root):
        across[node] = across[children[node]].mean() if node in children else leaves
        leaves += node not in children
    down = np.array([depth[node] for node in range(len(tree))])
    return np.stack([across / max(1, leaves - 1), -0.7 * down / down.max()], axis=1)


class Labels(Artist):
    """Moves its labels just before they are drawn: only then is the map's size on paper known."""

    zorder = 0

    def __init__(self, ax: Axes, dots: Floats, radii: Floats) -> None:
        """`radii` are in points."""
        super().__init__()
        self._ax, self._dots, self._radii = ax, dots, radii
        self._labels: list[tuple[Annotation, float]] = []
        self.set_in_layout(False)
        ax.add_artist(self)

    def add(
        self, text: str, point: Sequence[float] | Floats, radius: float, bold: bool = False
    ) -> None:
        """Earlier labels get the better places."""
        label = self._ax.annotate(
            text,
            (point[0], point[1]),
            (0, radius + 6),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize="small",
            path_effects=[patheffects.withStroke(linewidth=2, foreground="white")],
            arrowprops={"arrowstyle": "-", "lw": 0.5, "shrinkA": 0, "shrinkB": radius},
            zorder=5,
            in_layout=False,
        )
        if bold:
            label.set_fontweight("bold")
        self._labels.append((label, radius))

    def draw(self, renderer: RendererBase) -> None:
        pixels, to_paper = np.asarray(renderer.points_to_pixels(1)), self._ax.transData.transform
        frame = self._ax.bbox.get_points() / pixels
        # What is in the way, as boxes in points. Hiding a label is worse than hiding one dot.
        middles, halves = to_paper(self._dots) / pixels, np.stack([self._radii] * 2, axis=1)
        harm = np.ones(len(middles))
        for label, radius in self._labels:
            anchor = to_paper(label.xy) / pixels
            label.update_positions(renderer)
            half = Text.get_window_extent(label, renderer).size / pixels / 2 + 0.5
            # From a box's middle to its rim, in each direction.
            rim = 1 / (abs(_WAYS) / (half + radius)).max(1)
            offsets = ((rim + _GAPS[:, None])[..., None] * _WAYS).reshape(-1, 2)
            spots = anchor + offsets
            hidden = (abs(spots[:, None] - middles) < half + halves).all(2) @ harm
            outside = ((spots - half < frame[0]) | (spots + half > frame[1])).any(1)
            best = int((hidden + 3 * outside).argmin())  # of equals, the nearest
            label.xyann = tuple(offsets[best])
            if label.arrow_patch:
                label.arrow_patch.set_visible(best >= len(_WAYS))
            middles, halves = np.vstack([middles, spots[best]]), np.vstack([halves, half])
            harm = np.append(harm, 10)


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
        self.ax, self.graph, self.place = ax, graph, _positions(graph)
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
