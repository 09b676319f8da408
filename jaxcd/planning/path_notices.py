"""What a user should hear about a model's paths: those that are missing, slow or of no use."""

from itertools import pairwise
from typing import Any

import numpy as np

from jaxcd.errors import listing, option
from jaxcd.model.model import Model
from jaxcd.network.cheapest_paths import cheapest_paths
from jaxcd.network.fibre import channel_lengths, flight_seconds
from jaxcd.network.graph import channel_labels
from jaxcd.network.shortest_paths import neighbor_lists, within_hops
from jaxcd.planning import reach
from jaxcd.planning.obstacles import obstacles
from jaxcd.planning.other_routes import other_routes
from jaxcd.planning.plan import given_by_demand, link_rounds_of, paths_in_use
from jaxcd.planning.trees import ends_of
from jaxcd.policies.built_in import is_planned

_SEVERAL_SLOTS = 3
_MOST_CAUSES = 3
_MOST_PAIRS_TIMED = 200


def _named(model: Model, pairs: Any) -> str:
    return listing((" - ".join(model.network.nodes[x] for x in pair) for pair in pairs), 4)


def _never_served(model: Model) -> str:
    if model.demands is None:
        return ""
    pairs = model.demands.pairs
    causes = np.array(obstacles(model, pairs))
    return ". Also, ".join(
        f"no request of {_named(model, pairs[causes == cause])} can be served: {cause}"
        for cause in [x for x in dict.fromkeys(causes) if x][:_MOST_CAUSES]
    )


def _too_few_qubits(model: Model) -> str:
    if not model.purifies:
        return ""
    stuck = link_rounds_of(model) >= reach.qubits_for_purifying(model)
    names = listing(np.array(channel_labels(model.network))[stuck].tolist(), 4)
    return names and (
        f"K rounds of purification need K + 1 qubits, so {names} can never finish them; raise "
        f"{option('qubits')}, or purify less"
    )


def _faster_than_light(model: Model) -> str:
    """p_gen from lengths allows for the delay already."""
    if model.use_lengths or not model.is_set("delay"):
        return ""
    held = np.full(len(model.network.edges), model.flights * model.delay)
    # Even if every attempt succeeded, this many qubits would be waiting for their heralds.
    needed = model.p_gen * np.minimum(model.modes, model.qubits) * held
    names = listing(np.array(channel_labels(model.network))[needed > model.qubits].tolist(), 4)
    return names and (
        f"each attempt holds a qubit for the delay, so the qubits of {names} cannot reach that "
        "p_gen, and the results are too good; it would take "
        f"{option('qubits', int(np.ceil(needed.max())))}. Lower {option('p_gen')}, or derive it "
        f"with {option('use_lengths', True)}"
    )


def _delays_left_out(model: Model) -> str:
    """By the demands; or else by the nodes within M of the longest channel."""
    network, is_given = model.network, model.arguments()["delay"] is not None
    if not model.slot_time or is_given or model.is_set("delay") or not len(network.edges):
        return ""
    if np.isnan(channel_lengths(network)).all() and model.default_length is None:
        return ""
    slots = flight_seconds(network, model.default_length or 0) / model.slot_time
    if model.demands is None:
        adjacent = neighbor_lists(len(network.nodes), network.edges)
        passable, ends = np.ones(len(adjacent), bool), network.edges[slots.argmax()].tolist()
        near = [(a, b) for a in ends for b in within_hops(adjacent, a, model.max_length, passable)]
    pairs = np.array(near) if model.demands is None else model.demands.pairs
    spans, _ = cheapest_paths(network.edges, pairs[:_MOST_PAIRS_TIMED], model.max_length, slots)
    if (longest := spans[spans < np.inf].max(initial=0)) < _SEVERAL_SLOTS:
        return ""
    return (
        f"messages are taken to be instant, but along a long link they would take {longest:,.0f} "
        f"slots; give {option('use_delays', True)}, or {option('delay', 0)} to keep it so"
    )


def paths_not_followed(model: Model) -> str:
    """Given paths that carry nothing, or that cannot be their demand's only routes."""
    if not model.paths or not is_planned(model.policy):
        return ""
    unused, foreign = [], []
    columns = given_by_demand(model), paths_in_use(model), other_routes(model)
    for given, used, others in zip(*columns, strict=True):
        # A demand with no path in use has a notice of its own.
        unused += [x for x in given if used and x not in used]
        own = {ends_of(hop) for path in given for hop in pairwise(path)}
        foreign += [x for x in others if own and not own.issuperset(map(ends_of, pairwise(x)))]
    texts = [
        f"the path {_named(model, unused)} cannot reach its demand's minimum fidelity, so the plan "
        "does not use it; ask for less, or purify more" * bool(unused),
        f"a given path does not bind: links also come by {_named(model, foreign)}, "
        "since a pair takes every link between its nodes, whether a channel made it or another "
        "demand's swaps did. The results count those links too, and the printed plan lists "
        "these routes" * bool(foreign),
    ]
    return ". Also, ".join(filter(None, texts))


PATH_NOTICES = _never_served, _too_few_qubits, _faster_than_light, _delays_left_out
