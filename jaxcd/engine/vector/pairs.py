"""Lists of pairs of nodes, such as the demands, and where their links are to be found."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcd.engine.vector.layout import Layout
from jaxcd.engine.vector.neighbors import Neighbors, build_neighbors

_FEW_PAIRS = 8  # so few are padded to the widest node, and share a program wherever they lie


class Pairs(NamedTuple):
    """Pairs of nodes, each seen from its end with the fewer qubits."""

    near: Array  # [pairs]
    far: Array  # [pairs]
    rows: Array  # [pairs, width] the near end's rows of the state, padded with the spare one
    graph: Neighbors | None = None  # in which two nodes are adjacent if they are a pair


def pairs_on_device(*tables: NDArray[np.integer]) -> Pairs:
    return Pairs(*jax.device_put([table.astype(np.uint32) for table in tables]))


def build_pairs(layout: Layout, pairs: NDArray[np.int64]) -> Pairs:
    """From pairs of nodes in the network's numbering."""
    ends, widths = np.sort(np.asarray(layout.position)[pairs], axis=1), layout.widths()
    near = ends[:, 0]  # nodes are stored by width
    rows = layout.rows_of(near, layout.widest if len(pairs) <= _FEW_PAIRS else widths[near].max())
    return pairs_on_device(near, ends[:, 1], rows)._replace(
        graph=build_neighbors(layout.nodes, ends)
    )
