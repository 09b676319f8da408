"""Where to draw each node."""

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from jaxcd.checks import Floats
from jaxcd.network.graph import Network

_MOST_LAYERED, _MOST_RELAXED = 40, 400


def positions(network: Network) -> Floats:
    """[nodes, 2]: from the network's coordinates if it has enough, else from its shape."""
    size = len(network.nodes)
    adjacency = sparse.coo_array(
        (np.ones(len(network.edges)), network.edges.T), (size, size)
    ).tocsr()
    adjacency = adjacency + adjacency.T
    for across, up in (("longitude", "latitude"), ("x", "y")):
        if {across, up} <= network.node_data.keys():
            given = np.stack([network.node_data[across], network.node_data[up]], axis=1)
            known = np.isfinite(given.sum(1))
            if known.mean() > 0.5 and np.ptp(given[known], axis=0).any():
                if up == "latitude":
                    given[:, 0] *= np.cos(np.radians(np.clip(given[known, 1].mean(), -80, 80)))
                return _among_neighbors(given, known, adjacency)

    count, component = csgraph.connected_components(adjacency)
    placed, side = np.zeros((size, 2)), int(np.ceil(count**0.5))
    for number in range(count):
        members = np.flatnonzero(component == number)
        own = _connected(adjacency[members][:, members]) if len(members) > 1 else np.zeros((1, 2))
        own = (own - (own.min(0) + own.max(0)) / 2) / (np.ptp(own, axis=0).max() or 1)
        placed[members] = own + 1.3 * np.array([number % side, -(number // side)])
    return placed


def _among_neighbors(given: Floats, known: np.ndarray, adjacency: sparse.csr_array) -> Floats:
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
    if size > _MOST_RELAXED or (is_tree and widest <= 2):
        return rough if widest > 2 or not is_tree else rough * [1, 0]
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
