"""The family that `learn` trains: each pick is a softmax, linear in some features of a link.

A node's weights are the `common` ones plus a row of its own: `by_degree`, which fits any
network, or `by_node`. The features and their order are part of the stored format.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcd.custom_types import Booleans
from jaxcd.errors import InputError

if TYPE_CHECKING:
    from jaxcd.engine.decisions.view import NodeView, Qubit

DEGREES = 5  # the last row is for all higher ones too
MOST_ROUTES = 8  # demands through a node that have weights of their own

Weights: TypeAlias = NDArray[np.float32] | Array


class Feature(NamedTuple):
    label: str
    # Of the node and, for the second pick, the first. None stands for no swap.
    value: Callable[..., Array] | None
    start: float = 0


def _of_link() -> list[Feature]:
    return [
        Feature("the last link to its partner", lambda node, *_: node.shared == 1, -1),
        Feature("one of two links to its partner", lambda node, *_: node.shared == 2),
        Feature("one of three links to its partner", lambda node, *_: node.shared == 3),
        Feature("one of four links to its partner", lambda node, *_: node.shared == 4),
        Feature("old (age / cutoff)", lambda node, *_: node.age / node.cutoff),
        Feature("made in this slot", lambda node, *_: node.age == 0),
        Feature("elementary", lambda node, *_: node.length == 1),
        Feature("made of two links", lambda node, *_: node.length == 2),
        Feature("long (length / M)", lambda node, *_: node.length / node.max_length),
        Feature("in a full register", lambda node, *_: node.full),
        Feature("to a leaf", lambda node, *_: node.far_degree == 1),
        Feature("to a node of degree 2", lambda node, *_: node.far_degree == 2),
        Feature("to a node of degree 3", lambda node, *_: node.far_degree == 3),
    ]


def _apart(hops: int) -> Callable[..., Array]:
    return lambda node, first: node.distance(first, node) == hops


FIRST = [Feature("no swap", None), *_of_link()]
SECOND = [
    Feature("no swap", None),
    *_of_link(),
    Feature("to the same node as the first", _apart(0), -3),
    Feature("to a neighbour of the first's far end", _apart(1), -2),
    Feature("two hops from the first's far end", _apart(2)),
    Feature("three hops from the first's far end", _apart(3)),
    Feature(
        "far from the first's far end (hops / M)",
        lambda node, first: node.distance(first, node) / node.max_length,
    ),
    Feature(
        "older than the first (age / cutoff)",
        lambda node, first: jnp.maximum(node.age - first.age, 0) / node.cutoff,
    ),
    Feature("after a first that is the last to its partner", lambda node, first: first.shared == 1),
    Feature(
        "too long with the first",
        lambda node, first: first.length + node.length > node.max_length,
        -2,
    ),
]


class _OnRoute(Protocol):
    """An entry of `NodeView.routes`."""

    @property
    def before(self) -> Array: ...
    @property
    def after(self) -> Array: ...
    @property
    def end(self) -> Array: ...


def _route(links: NodeView | Qubit, number: int) -> _OnRoute:
    """A smaller M may leave fewer routes than there were in training."""
    routes = links.routes
    if number < len(routes):
        return routes[number]
    return SimpleNamespace(**dict.fromkeys(("before", "after", "end"), links.age < 0))


def _across(route: _OnRoute, first: _OnRoute) -> Array:
    return (route.before & first.after) | (route.after & first.before)


def _of_demands(routes: int) -> tuple[list[Feature], list[Feature]]:
    own = [
        Feature("for a demand of the node's own", lambda node, *_: node.demanded, -1),
        Feature(
            "the last for a demand of its own",
            lambda node, *_: node.demanded & (node.shared == 1),
            -2,
        ),
        Feature("on a route of the node's own", lambda node, *_: node.on_own_route),
        # Such nodes start out swapping freely, or detours that relieve a route are never found.
        Feature("at a node off the routes", lambda node, *_: ~node.on_routes, 3),
        Feature(
            "from off the routes to one", lambda node, *_: ~node.on_routes & node.far_on_routes, 1
        ),
    ]
    first = [*own, Feature("has a partner along a route", lambda node: node.on_route(), 4)]
    second = [
        *own,
        Feature("continues the first along a route", lambda node, x: node.on_route(x), 4),
        Feature(
            "makes a link along a route with the first", lambda node, x: node.bridges_route(x), 2
        ),
    ]
    for i in range(routes):
        first += [
            Feature(
                f"on route {i + 1}",
                lambda node, i=i: _route(node, i).before | _route(node, i).after,
            ),
            Feature(f"to an end of route {i + 1}", lambda node, i=i: _route(node, i).end),
        ]
        second += [
            Feature(
                f"continues route {i + 1}",
                lambda node, x, i=i: _across(_route(node, i), _route(x, i)),
            ),
            Feature(
                f"completes route {i + 1}",
                lambda node, x, i=i: (
                    _across(_route(node, i), _route(x, i)) & _route(node, i).end & _route(x, i).end
                ),
            ),
        ]
    return first, second


def features(
    routes: int | None, users: Weights | Booleans | None = None
) -> tuple[list[Feature], list[Feature]]:
    """Those of each pick. With demands there are `routes`; named `users` are a flag by node."""
    first, second = list(FIRST), list(SECOND)
    if users is not None:
        to_user = Feature("to a user", lambda node, *_: jnp.asarray(users)[node.far] > 0)
        first, second = [*first, to_user], [*second, to_user]
    if routes is not None:
        more = _of_demands(routes)
        first[0], second[0] = (x[0]._replace(start=3) for x in (first, second))
        first, second = first + more[0], second + more[1]
    return first, second


def features_of(weights: Mapping[str, Weights]) -> tuple[list[Feature], list[Feature]]:
    """The shapes of the weights say which features they are for."""
    return features(len(weights["routes"]) if "routes" in weights else None, weights.get("users"))


def starting_weights(
    nodes: int | None, routes: int | None, users: Weights | Booleans | None = None
) -> dict[str, NDArray[np.float32]]:
    """With a number of `nodes`, a row for each; else a row for each degree."""
    first, second = features(routes, users)
    common = np.array([x.start for x in first + second], np.float32)
    own = {
        "by_node" if nodes else "by_degree": np.zeros((nodes or DEGREES, len(common)), np.float32)
    }
    fixed = {"users": users, "routes": None if routes is None else np.arange(routes)}
    return (
        {"common": common}
        | own
        | {name: np.asarray(x, np.float32) for name, x in fixed.items() if x is not None}
    )


def check_weights(weights: Mapping[str, Weights]) -> None:
    count = sum(map(len, features_of(weights)))
    own = weights["by_node"] if "by_node" in weights else weights["by_degree"]
    if weights["common"].shape != (count,) or own.shape[1:] != (count,):
        raise InputError(f"the policy must have weights for {count} features")
    if not all(np.isfinite(x).all() for x in weights.values()):
        raise InputError("the policy has weights that are not finite")


def learned(node: NodeView, weights: Mapping[str, Weights]) -> tuple[Qubit, Qubit]:
    if "by_node" in weights:
        own = weights["common"] + weights["by_node"][node.index]
    else:
        own = weights["common"] + weights["by_degree"][jnp.clip(node.degree, 1, DEGREES) - 1]
    of_first, of_second = features_of(weights)

    def pick(among: Array | bool, listed: list[Feature], weight: Weights, *first: Qubit) -> Qubit:
        values = [each.value(node, *first) for each in listed if each.value]
        return node.pick(among, logits=node.weigh(weight[1:], values), none=weight[0])

    first = pick(True, of_first, own[: len(of_first)])
    return first, pick(first.found & ~node.holds(first), of_second, own[len(of_first) :], first)
