"""The part of a network that can affect its demands.

Under `plan` and `route`, the links of most channels are never swapped or served. Such a channel
fills up and empties on its own, whatever the others do, so the demands get exactly the same on a
network without it.
"""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxcd.model.demands import Demands
from jaxcd.model.model import Model, with_any_request_size
from jaxcd.model.spread import PairValues
from jaxcd.network.graph import Network
from jaxcd.network.paths import places_on_paths
from jaxcd.parameters import PARAMETERS
from jaxcd.planning.plan import Plan, impose_plan, plan_of
from jaxcd.planning.trees import ends_of
from jaxcd.policies.built_in import built_in_name

Indices = NDArray[np.int64]
_ALREADY_APPLIED = ("f_app", "max_span", "policy")


class Subnetwork(NamedTuple):
    model: Model
    nodes: Indices  # the position of each of its nodes in the whole network
    channels: Indices


def values_at(model: Model, nodes: Any, channels: Any) -> dict[str, Any]:
    """The arguments of a `Model` that has the hardware of these nodes and channels."""
    places = {"node": nodes, "channel": channels}
    arguments = {}
    for name, parameter in PARAMETERS.items():
        if parameter.domain is None or parameter.sets or name in _ALREADY_APPLIED:
            continue
        value = getattr(model, name)
        differs = parameter.by in places and np.ndim(value)
        arguments[name] = value[places[parameter.by]] if differs else value
    if model.has_fidelity and model.f_new is None:
        arguments["f_new"] = 1  # the links have a fidelity even if all the noise lies elsewhere
    return arguments


def restricted(model: Model, channels: Indices, **changes: Any) -> Subnetwork:
    """The model on some channels, which must include those in use. Nodes keep names and order.

    It keeps the whole network's plan, since planning anew could choose other trees of swaps.
    """
    assert model.demands is not None
    network, edges = model.network, model.network.edges[channels]
    nodes = np.union1d(edges, model.demands.pairs)
    part = Network(
        tuple(network.nodes[x] for x in nodes), np.searchsorted(nodes, edges), network.name
    )
    pairs = np.searchsorted(nodes, model.demands.pairs)
    arguments: dict[str, Any] = values_at(model, nodes, channels) | {
        "policy": model.policy,
        "demands": Demands(pairs, model.demands.rates, model.demands.fidelities),
    }
    if built_in_name(model.policy) != "plan":
        return Subnetwork(with_any_request_size(part, arguments | changes), nodes, channels)
    plan = _renumbered(plan_of(model), nodes, channels, edges)
    paths = [[part.nodes[x] for x in path] for own in plan.paths for path in own]
    arguments.update(paths=paths, stock=plan.stock)
    planned = with_any_request_size(part, arguments | changes)
    impose_plan(planned, plan)
    return Subnetwork(planned, nodes, channels)


def _renumbered(plan: Plan, nodes: Indices, channels: Indices, edges: Indices) -> Plan:
    """A path that has no swaps may lie outside the channels, and is left out."""
    number, kept = {x: i for i, x in enumerate(nodes.tolist())}, set(map(ends_of, edges.tolist()))

    def moved(some: Iterable[int]) -> Any:
        return tuple(number[x] for x in some)

    def is_kept(path: Iterable[int]) -> bool:
        return kept.issuperset(map(ends_of, itertools.pairwise(path)))

    return plan._replace(
        paths=tuple(tuple(map(moved, filter(is_kept, own))) for own in plan.paths),
        link_rounds=plan.link_rounds[channels],
        swaps=tuple(map(moved, plan.swaps)),
        inner_stock={moved(x): y for x, y in plan.inner_stock.items() if number.keys() >= {*x}},
    )


def channels_between(network: Network, pairs: Iterable[Any]) -> Indices:
    """Those of the pairs of nodes that are channels."""
    wanted = set(map(frozenset, pairs))
    return np.flatnonzero([frozenset(edge) in wanted for edge in network.edges.tolist()])


def _joined_pairs(model: Model) -> list[Any]:
    """Every pair of nodes whose links the policy may make or swap."""
    assert model.demands is not None
    if built_in_name(model.policy) == "plan":
        return [x for node, a, b in plan_of(model).swaps for x in ((a, node), (node, b), (a, b))]
    network = model.network
    p_gen = np.broadcast_to(model.p_gen if np.ndim(model.p_gen) else 0.5, len(network.edges))
    routes = places_on_paths(
        len(network.nodes), network.edges, p_gen, model.demands.pairs, model.max_length
    )
    on_route = np.isin(network.edges, [node for route in routes for node in route])
    return list(network.edges[on_route.all(1)].tolist())


def has_independent_channels(model: Model) -> bool:
    return model.memory != "pool" and not isinstance(model.p_cons, PairValues)


def used_channels(model: Model, also: Iterable[Any] = ()) -> Indices:
    """Those that can affect the demands under `plan` or `route`, or `also` some other pairs."""
    assert model.demands is not None
    pairs = [*model.demands.pairs.tolist(), *_joined_pairs(model), *also]
    return channels_between(model.network, pairs)


def used_part(
    model: Model, fewest_left_out: int = 1, also: Iterable[Any] = ()
) -> Subnetwork | None:
    """The model on its `used_channels`.

    None if that leaves out too few channels, or if the channels are not independent.
    """
    policy, network = built_in_name(model.policy), model.network
    if not (model.demands and policy in ("plan", "route") and has_independent_channels(model)):
        return None
    channels = used_channels(model, also)
    left_out = len(network.edges) - len(channels)
    if left_out < max(fewest_left_out, len(channels) / 2) or not len(channels):
        return None
    return restricted(model, channels) if policy == "plan" or model.rounds is None else None
