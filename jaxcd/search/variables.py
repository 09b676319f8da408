"""The variables of a search: which q each sets, and the scale on which it moves."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxcd import checks
from jaxcd.checks import Floats
from jaxcd.errors import InputError
from jaxcd.model.model import Model
from jaxcd.model.timescales import usual_q
from jaxcd.network.graph import Network, Nodes


class Variables:
    """`groups[node]` is the variable that sets a node's q, or -1 if it keeps the model's.

    A variable moves on a level from 0 to 1, which is linear in q below the rate at which links
    come and go, and logarithmic above it.
    """

    def __init__(self, model: Model, groups: NDArray[np.int64]) -> None:
        self.groups, self.count, self._q = groups, int(groups.max()) + 1, model.q
        self._span = math.log1p(1 / usual_q(model))
        self.start = self.summed(model.q) / self.summed(1.0)

    def q_by_node(self, values: Floats) -> Floats:
        return np.where(self.groups >= 0, values[self.groups], self._q)

    def summed(self, per_node: ArrayLike) -> Floats:
        """Sum values over the nodes of each variable."""
        free = self.groups >= 0
        values = np.broadcast_to(per_node, len(free))
        return np.bincount(self.groups[free], values[free]).astype(float)

    def at_level(self, level: float | Floats) -> Floats:
        return np.clip(np.expm1(self._span * level) / math.expm1(self._span), 0, 1)

    def level_of(self, values: float | Floats) -> Floats:
        return np.clip(np.log1p(values * math.expm1(self._span)) / self._span, 0, 1)

    def slope_at(self, level: Floats) -> Floats:
        """The derivative of q in the level."""
        return self._span * np.exp(self._span * level) / math.expm1(self._span)


def group_index(
    network: Network, per_node: bool, groups: str | Iterable[Nodes] | None
) -> NDArray[np.int64]:
    """From `groups`: "degree", or a list of selections of nodes."""
    if groups is None:
        return np.arange(len(network.nodes)) * bool(per_node)
    if per_node:
        raise InputError("give either per_node or groups; got both")
    if isinstance(groups, str) or not isinstance(groups, Iterable):
        checks.choice("grouping", groups, ("degree",))
        return np.unique(network.degrees, return_inverse=True)[1]
    index = np.full(len(network.nodes), -1)
    for number, group in enumerate(groups):
        members = network.select(group)
        if twice := [node for node in members if index[node] >= 0]:
            raise InputError(
                f"node {network.nodes[twice[0]]!r} is in two groups; name each node once"
            )
        index[members] = number
    if index.max() < 0:
        raise InputError("groups is empty; give at least one group of nodes, or leave it out")
    return index
