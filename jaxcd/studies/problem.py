"""An optimization problem over q, in terms of one vector of readings: v, k, then pair links."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxcd.base import checks
from jaxcd.base.checks import Floats
from jaxcd.base.errors import InputError
from jaxcd.model.model import Model
from jaxcd.network.graph import Network
from jaxcd.studies.requirements import Minimum, Requirements


class Problem:
    """`groups[node]` is the variable that sets a node's q, or -1 if it keeps the model's."""

    def __init__(
        self,
        model: Model,
        requirements: Requirements,
        objective: str | Callable[..., Any],
        weights: Any,
        groups: NDArray[np.int64],
    ) -> None:
        self.model, self.requirements, self.groups = model, requirements, groups
        network = model.network
        self.nodes, self.variables = len(network.nodes), int(groups.max()) + 1
        self.users = network.select(list(requirements.users))
        self.paired = [network.index(name) for name in requirements.paired]
        self.rows = np.array([self._row(each) for each in requirements.minimums], int)
        self.minimums = np.array([each.value for each in requirements.minimums])
        self.kind = (
            "custom"
            if callable(objective)
            else checks.choice("objective", objective, ("sum", "min"))
        )
        if weights is not None and self.kind != "sum":
            raise InputError("weights apply to the objective 'sum' only")
        self.weights = _user_weights(network, requirements.users, weights)
        if callable(objective):
            self._custom = _with_gradient(objective, self.nodes)

    def _row(self, minimum: Minimum) -> int:
        if minimum.metric != "links":
            return self.model.network.index(minimum.nodes[0]) + self.nodes * (minimum.metric == "k")
        low, high = sorted(map(self.requirements.paired.index, minimum.nodes))
        return 2 * self.nodes + high * (high - 1) // 2 + low

    def q_of(self, variables: Floats) -> Floats:
        return np.where(self.groups >= 0, variables[self.groups], self.model.q)

    def by_variable(self, per_node: Any) -> Floats:
        """Sum values over the nodes of each variable."""
        free = self.groups >= 0
        return np.bincount(self.groups[free], np.broadcast_to(per_node, self.nodes)[free]).astype(
            float
        )

    def standing(self, readings: Floats) -> tuple[float, float]:
        """The objective, and the most that a minimum is missed by."""
        return self.objective(readings)[0], (self.minimums - readings[self.rows]).max(initial=0)

    def objective(self, readings: Floats, softness: float = 0) -> tuple[float, Floats]:
        """The value, and its slope in each reading.

        With `softness`, the slope of the worst user's v is shared with those nearly as bad.
        """
        slope, v = np.zeros(len(readings)), readings[self.users]
        if self.kind == "sum":
            slope[self.users] = self.weights
            return float(self.weights @ v), slope
        if self.kind == "min":
            share = np.exp((v.min() - v) / max(softness * v.min(), 1e-12))
            slope[self.users] = share / share.sum()
            return float(v.min()), slope
        value, slope[: 2 * self.nodes] = self._custom(readings[: 2 * self.nodes])
        if not np.isfinite([value, *slope]).all():
            raise InputError(
                f"the objective or its gradient is not finite (value {value}) "
                f"at v = {readings[: self.nodes].round(3)}"
            )
        return float(value), slope


def _with_gradient(objective: Callable[..., Any], nodes: int) -> Callable[[Floats], Any]:
    def of_readings(readings: Any) -> Any:
        value = jnp.asarray(objective(readings[:nodes], readings[nodes:]))
        if value.shape:
            raise InputError(f"an objective must return one number, got shape {value.shape}")
        return value

    jax.eval_shape(of_readings, jnp.ones(2 * nodes))
    return jax.jit(jax.value_and_grad(of_readings))


def _user_weights(network: Network, users: tuple[str, ...], weights: Any) -> Floats:
    if isinstance(weights, Mapping):
        named = {network.nodes[network.index(key)]: value for key, value in weights.items()}
        if named.keys() != set(users):
            raise InputError("weights must name every user, and no other node")
        weights = [named[user] for user in users]
    values = checks.numbers(
        "weights", np.ones(len(users)) if weights is None else weights, checks.NON_NEGATIVE
    )
    if values.shape != (len(users),) or not values.any():
        raise InputError(
            f"weights must be one per user ({len(users)}) and not all 0, got {values.tolist()}"
        )
    return values


def group_index(network: Network, per_node: bool, groups: Any) -> NDArray[np.int64]:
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
            raise InputError(f"node {network.nodes[twice[0]]!r} is in two groups")
        index[members] = number
    if index.max() < 0:
        raise InputError("groups is empty")
    return index
