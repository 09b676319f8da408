"""Where a map puts each node: by its coordinates, or by the shape of the network."""

import networkx as nx
import numpy as np
from scipy import sparse, spatial
from scipy.sparse import csgraph

from jaxcd.custom_types import Booleans, Floats
from jaxcd.errors import InputError, option
from jaxcd.network.graph import Network
from jaxcd.plot.settings import current_options

_MOST_LAYERED, _MOST_RELAXED = 40, 400
_ROUNDS = 60  # of moving dots apart


def node_positions(network: Network, spacing: float) -> Floats:
    """[nodes, 2]. Nodes that are closer than `spacing`, a share of the map's size, move apart."""
    size, layout = len(network.nodes), current_options().layout
    adjacency = sparse.coo_array(
        (np.ones(len(network.edges)), network.edges.T), (size, size)
    ).tocsr()
    adjacency = adjacency + adjacency.T
    given = None if layout == "topology" else _coordinates(network)
    if given is None and layout == "geography":
        raise InputError(
            "a map by geography needs the longitude and latitude, or x and y, of most nodes; "
            f"use {option('layout', 'topology')}"
        )
    if given is None:
        return _by_component(adjacency)
    placed = _among_neighbors(given, np.isfinite(given.sum(1)), adjacency)
    is_proper = np.arange(size) < size - network.repeaters
    moves = np.zeros_like(placed)
    moves[is_proper] = _apart(placed[is_proper], spacing) - placed[is_proper]
    return placed + _filled_in(moves, is_proper, adjacency)  # repeaters follow their fibre's ends


def _coordinates(network: Network) -> Floats | None:
    """None unless most nodes have some."""
    for across, up in (("longitude", "latitude"), ("x", "y")):
        if not {across, up} <= network.node_data.keys():
            continue
        given = np.stack([network.node_data[across], network.node_data[up]], axis=1)
        known = np.isfinite(given.sum(1))
        if known.mean() > 0.5 and np.ptp(given[known], axis=0).any():
            if up == "latitude":
                given[:, 0] *= np.cos(np.radians(np.clip(given[known, 1].mean(), -80, 80)))
            return given
    return None


def _apart(points: Floats, spacing: float) -> Floats:
    """So that the nodes of one city are dots side by side. The others stay where they are."""
    least = np.ptp(points, axis=0).max() * min(spacing, 0.5 / len(points) ** 0.5)
    points, nudges = points.copy(), 1e-3 * least * _spiral(len(points))
    for _ in range(_ROUNDS):
        a, b = spatial.KDTree(points).query_pairs(0.95 * least, output_type="ndarray").T
        if not len(a):
            break
        gaps = points[b] + nudges[b] - points[a] - nudges[a]  # which parts those at one place
        lengths = np.linalg.norm(gaps, axis=1, keepdims=True)
        pushes, moves = gaps * (least / lengths - 1) / 2, np.zeros_like(points)
        np.add.at(moves, b, pushes)
        np.add.at(moves, a, -pushes)
        points += moves / np.bincount(np.r_[a, b], minlength=len(points)).clip(1)[:, None] ** 0.5
    return points


def _spiral(count: int) -> Floats:
    """Directions of which no two are alike."""
    turn = 2.4 * np.arange(count)
    return np.stack([np.cos(turn), np.sin(turn)], axis=1)


def _filled_in(values: Floats, known: Booleans, adjacency: sparse.csr_array) -> Floats:
    """Each value that is not known moves towards the mean of its neighbours'."""
    degree = adjacency.sum(1)[:, None]
    for _ in range(30):
        mean = adjacency @ values / np.maximum(degree, 1)
        values = np.where(known[:, None] | (degree == 0), values, mean)
    return values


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
    placed = _filled_in(np.where(known[:, None], given, given[known].mean(0)), known, adjacency)
    nudge = 0.02 * np.ptp(given[known], axis=0).max() * _spiral(len(given))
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
