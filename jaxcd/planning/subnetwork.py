"""The part of a network that can affect its demands.

Under `plan` and `route`, the links of most channels are never swapped or served. Such a channel
fills up and empties on its own, whatever the others do, so the demands get exactly the same on a
network without it. Variants of a model that are cut down to the same channels share a program.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcd.custom_types import Floats, Integers
from jaxcd.model.demands import Demands
from jaxcd.model.model import Model, with_any_request_size
from jaxcd.model.spread import PairValues
from jaxcd.network.graph import Network
from jaxcd.network.paths import Path, places_on_paths
from jaxcd.parameters import PARAMETERS
from jaxcd.planning.plan import Plan, impose_plan, plan_of
from jaxcd.planning.trees import ends_of
from jaxcd.policies.built_in import built_in_name

_ALREADY_APPLIED = ("f_app", "max_span", "policy")
_SPARE, _LEAST_SPARE = 0.5, 6  # for detours: as a share of the used channels, and in channels


class Subnetwork(NamedTuple):
    model: Model
    nodes: Integers  # the position of each of its nodes in the whole network
    channels: Integers


def values_at(model: Model, nodes: Integers, channels: Integers) -> dict[str, Any]:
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


def restricted(model: Model, channels: Integers, **changes: Floats) -> Subnetwork:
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
    arguments = values_at(model, nodes, channels) | {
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


def _renumbered(plan: Plan, nodes: Integers, channels: Integers, edges: Integers) -> Plan:
    """A path that has no swaps may lie outside the channels, and is left out."""
    number, kept = {x: i for i, x in enumerate(nodes.tolist())}, set(map(ends_of, edges.tolist()))

    def moved(some: Iterable[int]) -> Path:
        return tuple(number[x] for x in some)

    def is_kept(path: Iterable[int]) -> bool:
        return kept.issuperset(map(ends_of, itertools.pairwise(path)))

    return plan._replace(
        paths=tuple(tuple(map(moved, filter(is_kept, own))) for own in plan.paths),
        link_rounds=plan.link_rounds[channels],
        swaps=tuple((number[node], number[a], number[b]) for node, a, b in plan.swaps),
        inner_stock={
            (number[a], number[b]): x
            for (a, b), x in plan.inner_stock.items()
            if a in number and b in number
        },
    )


def channels_between(network: Network, pairs: Iterable[Sequence[int]]) -> Integers:
    """Those of the pairs of nodes that are channels."""
    wanted = set(map(frozenset, pairs))
    return np.flatnonzero([frozenset(edge) in wanted for edge in network.edges.tolist()])


def _joined_pairs(model: Model) -> list[Sequence[int]]:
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


def used_channels(model: Model, also: Iterable[Sequence[int]] = ()) -> Integers:
    """Those that can affect the demands under `plan` or `route`, or `also` some other pairs."""
    assert model.demands is not None
    pairs = [*model.demands.pairs.tolist(), *_joined_pairs(model), *also]
    return channels_between(model.network, pairs)


def used_part(
    model: Model, fewest_left_out: int = 1, also: Iterable[Sequence[int]] = ()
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


class SharedChannels:
    """The channels to which the variants of a model are cut down.

    A variant's random numbers then belong to the same channels as those of the others.
    """

    def __init__(self, network: Network, channels: Iterable[int]) -> None:
        self._network, self._channels = network, set(channels)

    @classmethod
    def of(cls, models: list[Model], detours: Iterable[Path] = ()) -> "SharedChannels | None":
        """Those that the models use, and those of the first detours as far as there is room."""
        network = models[0].network
        used = {x for model in models for x in used_channels(model).tolist()}
        most = len(used) + max(_LEAST_SPARE, _SPARE * len(used))
        for path in detours:
            if len(more := used | _channels_along(network, path)) <= most:
                used = more
        return cls(network, used) if used else None

    def has(self, path: Path) -> bool:
        return _channels_along(self._network, path) <= self._channels

    def part_of(self, model: Model) -> Subnetwork:
        """It makes no links on the channels that it leaves unused, and keeps any that it adds."""
        used = used_channels(model)
        channels = np.union1d(used, sorted(self._channels))
        p_gen = np.broadcast_to(model.p_gen, len(self._network.edges))[channels]
        return restricted(model, channels, p_gen=p_gen * np.isin(channels, used))


def _channels_along(network: Network, path: Path) -> set[int]:
    return set(map(network.channel_index, itertools.pairwise(network.nodes[x] for x in path)))
