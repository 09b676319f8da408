"""How the table of the demands' shortest paths is coded."""

from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcd.engine.vector.neighbors import PairTable

# A word of the table has these flags for each of four demands.
BEFORE, AFTER, END, OWN = 1, 2, 4, 8
SHIFTS = (0, 4, 8, 12)
EACH = sum(1 << shift for shift in SHIFTS)


class Route(NamedTuple):
    """Where each far end lies on the shortest paths of one demand that pass through the node."""

    before: Array  # between the demand's first node and this one
    after: Array
    end: Array  # it is one of the demand's two nodes


class Routes(NamedTuple):
    flags: PairTable  # for a node, where each other one lies on the paths through it
    passed: NDArray[np.bool_]  # [nodes] whether any path does pass through


def opposite(word: Array) -> Array:
    """The flags of the other side of the node."""
    return (word & BEFORE * EACH) << 1 | (word & AFTER * EACH) >> 1
