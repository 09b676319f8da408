"""Why a pair of nodes can never get a link, found from the model alone.

Each check gives a cause for every pair, or "" where it sees none. A cause is certain, so a pair
that has none may still get no link. The notices at the end tell a user of these causes, and of
paths that are slow or of no use.
"""

import itertools
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from jaxcd.custom_types import Floats, Integers
from jaxcd.errors import listing, option
from jaxcd.model.model import Model
from jaxcd.model.requests import size_between
from jaxcd.model.values import link_cutoffs
from jaxcd.network.fibre import channel_lengths, flight_seconds
from jaxcd.network.graph import channel_labels
from jaxcd.network.paths import cheapest_paths, neighbor_lists, places_on_paths, within_hops
from jaxcd.planning import reach
from jaxcd.planning.flow_problem import FlowProblem
from jaxcd.planning.other_routes import other_routes
from jaxcd.planning.path_noise import best_fidelities, least_fidelities
from jaxcd.planning.plan import given_by_demand, link_rounds_of, paths_in_use, plan_of
from jaxcd.planning.trees import LeadTimes, Pair, ends_of
from jaxcd.policies.built_in import built_in_name, is_planned

_SEVERAL_SLOTS = 3
_MOST_CAUSES = 3
_MOST_PAIRS_TIMED = 200


def obstacles(model: Model, pairs: Integers) -> list[str]:
    """For each pair, the first cause that keeps it from ever sharing a usable link, or ""."""
    causes = np.full(len(pairs), "", object)
    for check in _CHECKS:
        if len(open_rows := np.flatnonzero(causes == "")):
            causes[open_rows] = list(check(model, pairs[open_rows]))
    return list(causes)


def _least_over_paths(
    model: Model, pairs: Integers, most_hops: int, by_channel: Integers | Floats | float
) -> Floats:
    prices = np.where(reach.working_channels(model), by_channel, np.inf)
    return cheapest_paths(model.network.edges, pairs, most_hops, prices)[0]


def _of_demands(
    model: Model, pairs: Integers, by_demand: Iterable[float], otherwise: float
) -> Floats:
    """The value of the demand between each pair's nodes."""
    values = dict(zip(map(ends_of, model.by_demand.pairs.tolist()), by_demand, strict=True))
    return np.array([values.get(ends_of(pair), otherwise) for pair in pairs.tolist()])


def _end_rounds(model: Model, pairs: Integers) -> Floats:
    return _of_demands(model, pairs, model.by_demand.purify_ends, 0)


def _too_far(model: Model, pairs: Integers) -> Iterator[str]:
    hops = np.zeros(len(pairs))
    if (apart := ~reach.joinable_pairs(model, pairs, passable=True)).any():
        hops[apart] = _least_over_paths(model, pairs[apart], len(model.network.nodes), 1.0)
    longest = hops[hops < np.inf].max(initial=0)
    too_far = (
        f"they are more than M = {model.max_length} hops apart, which takes "
        f"{option('max_length', int(longest))}"
    )
    for own in hops:
        if own == np.inf:
            yield "no path of working channels connects them"
        else:
            yield too_far if own else ""


def _no_swaps(model: Model, pairs: Integers) -> Iterator[str]:
    zeros = " or ".join(x for x in ("q", "p_swap") if not np.all(getattr(model, x)))
    for is_joinable in reach.joinable_pairs(model, pairs):
        yield "" if is_joinable else f"every path of up to M hops passes a node whose {zeros} is 0"


def _room_on_paths(model: Model, pair: Pair) -> float:
    """The qubits at either end that face a swap of the plan, or the other end."""
    if model.memory == "pool":
        return np.inf
    edges, swaps = model.network.edges, plan_of(model).swaps
    faced = np.isin(edges, [*pair, *(node for node, _, _ in swaps)]).all(1)
    qubits = np.full(len(edges), model.qubits)
    return min(int(qubits[faced & (edges == end).any(1)].sum()) for end in pair)


def _not_planned(model: Model, pairs: Integers) -> Iterator[str]:
    if not is_planned(model.policy):
        yield from [""] * len(pairs)
        return
    plan = plan_of(model)
    channels = set(map(ends_of, model.network.edges[reach.working_channels(model)].tolist()))
    joined = {(a, b) for _, a, b in plan.swaps}
    parts = {ends_of(x) for node, a, b in plan.swaps for x in ((a, node), (node, b))}
    stocks = _of_demands(model, pairs, plan.stock + model.queue * model.by_demand.request_size, 1)
    has_path = _of_demands(model, pairs, list(map(len, plan.paths)), 0)
    for pair, stock, paths in zip(map(ends_of, pairs.tolist()), stocks, has_path, strict=True):
        size = size_between(model, pair) if model.is_set("request_size") else 1
        if size > 1 and size > (room := _room_on_paths(model, pair)):
            yield (
                f"a request takes {size} links, and the plan's paths end in only {room} qubits; "
                f"raise {option('qubits')}, or give more paths with {option('paths')}"
            )
        elif pair in channels or pair in parts:
            yield ""
        elif pair not in joined and paths:
            yield "no path of theirs can reach their minimum fidelity; ask for less, or purify more"
        elif pair not in joined:
            yield f"the plan never joins that pair; give it a {option('demands')} of its own"
        else:
            yield _too_small_a_stock(stock, size)


def _too_small_a_stock(stock: float, size: int) -> str:
    if not stock:
        return f"with a stock of 0 no link is made until a request waits; give {option('queue')}"
    if stock >= size:
        return ""
    return (
        f"a request takes {size} links, and the plan keeps only {stock:g}; raise {option('stock')}"
    )


def _off_the_routes(model: Model, pairs: Integers) -> Iterator[str]:
    joinable = np.ones(len(pairs), bool)
    if built_in_name(model.policy) == "route" and model.demands is not None:
        network, demands = model.network, model.demands.pairs
        p_gen = np.full(len(network.edges), model.p_gen if np.ndim(model.p_gen) else 0.5)
        swaps = np.zeros(len(network.nodes), bool)
        paths = places_on_paths(len(swaps), network.edges, p_gen, demands, model.max_length)
        for ends, path in zip(demands.tolist(), paths, strict=True):
            swaps[list(path.keys() - set(ends))] = True
        joinable = reach.joinable_pairs(model, pairs, passable=swaps & reach.swapping_nodes(model))
    cause = "route swaps only along the demands' shortest paths, and those swaps cannot join them"
    yield from ("" if x else cause for x in joinable)


def _too_few_qubits(model: Model, pairs: Integers) -> Iterator[str]:
    finishing = link_rounds_of(model) < reach.qubits_for_purifying(model)
    blocked = _end_rounds(model, pairs) >= np.maximum(1, reach.qubits_at_nodes(model)[pairs].min(1))
    if not finishing.all():
        hop = np.where(finishing, 1, np.inf)
        blocked |= _least_over_paths(model, pairs, model.max_length, hop) == np.inf
    cause = f"K rounds of purification need K + 1 qubits; raise {option('qubits')}, or purify less"
    yield from (cause if x else "" for x in blocked)


def _planned_ages(model: Model, channel_ages: Integers | Floats) -> dict[Pair, float]:
    """The least age at which each pair of the plan can use a link: the waits add up its tree."""
    edges = list(map(ends_of, model.network.edges.tolist()))
    ages = dict(zip(edges, channel_ages, strict=True))
    spans = dict(zip(edges, np.full(len(edges), model.delay), strict=True))
    plan = plan_of(model)
    at_once = set(itertools.compress(plan.swaps, plan.at_once))  # their heralds travel together
    for _ in range(plan.height):
        for node, a, b in plan.swaps:
            parts = ends_of((a, node)), ends_of((node, b))
            if all(x in ages for x in parts):
                herald = 0 if (node, a, b) in at_once else np.floor(max(spans[x] for x in parts))
                age = max(ages[x] for x in parts) + herald
                ages[a, b] = min(age, ages.get((a, b), np.inf))
                spans[a, b] = min(sum(spans[x] for x in parts), spans.get((a, b), np.inf))
    flow_problem = FlowProblem.of(model)
    for demand, own in enumerate(plan.paths):  # where a tree is too slow, the nodes swap at once
        for path in (x for x in own if len(x) > 2 and ends_of(x) in ages):
            fastest = LeadTimes(model, flow_problem, plan.link_rounds, demand, path).at_once()
            ages[ends_of(path)] = min(ages[ends_of(path)], fastest)
    return ages


def _expires_unheralded(model: Model, pairs: Integers) -> Iterator[str]:
    ages = np.zeros(len(pairs))
    if model.is_set("delay"):
        channel_ages = link_rounds_of(model) * np.floor(model.delay)
        spans = _least_over_paths(model, pairs, model.max_length, model.delay)
        # However the swaps are ordered, the last one is heralded across half the span or more.
        direct = _least_over_paths(model, pairs, 1, channel_ages)
        ages = np.minimum(direct, np.floor(spans / 2))
        if is_planned(model.policy):
            planned = _planned_ages(model, channel_ages)
            ages[:] = [planned.get(ends_of(x), 0) for x in pairs.tolist()]
        ages = ages + _end_rounds(model, pairs) * np.floor(spans)
    cause = (
        "links expire before they are heralded, since the cutoff is {:,} slots and the messages "
        "take at least {:,.0f}; raise "
    ) + option("cutoff")
    for cutoff, age in zip(link_cutoffs(model, pairs).tolist(), ages, strict=True):
        yield cause.format(cutoff, age) if age >= cutoff else ""


def _too_noisy(model: Model, pairs: Integers) -> Iterator[str]:
    needed = best = np.zeros(len(pairs))
    if model.has_thresholds:
        needed = _of_demands(model, pairs, least_fidelities(model), model.discard_below or 0)
        best = best_fidelities(model, pairs, link_rounds_of(model), _end_rounds(model, pairs))
    if model.has_thresholds and model.is_set("purify_ends"):
        # A link that is made from another demand's purified links can be better than that.
        purified = model.by_demand.pairs[model.by_demand.purify_ends > 0]
        hops, shortest = (
            _least_over_paths(model, x, model.max_length, 1.0) for x in (pairs, purified)
        )
        needed = np.where(hops > shortest.min(), 0, needed)
    cause = (
        "a fidelity of {:g} is out of reach, since no link is above {:.4g}; "
        "ask for less, or purify more"
    )
    yield from (
        cause.format(x, y) if y < x - 1e-6 else "" for x, y in zip(needed, best, strict=True)
    )


_CHECKS = (
    _too_far,
    _no_swaps,
    _off_the_routes,
    _too_few_qubits,
    _expires_unheralded,
    _too_noisy,
    _not_planned,
)


def _named(model: Model, pairs: Iterable[Iterable[int]]) -> str:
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


def _too_few_to_purify(model: Model) -> str:
    if not model.purifies:
        return ""
    stuck = link_rounds_of(model) >= reach.qubits_for_purifying(model)
    names = listing(np.array(channel_labels(model.network))[stuck].tolist(), 4)
    if not names:
        return ""
    return (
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
    if not names:
        return ""
    return (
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
    texts = []
    if unused:
        texts.append(
            f"the path {_named(model, unused)} cannot reach its demand's minimum fidelity, so the "
            "plan does not use it; ask for less, or purify more"
        )
    if foreign:
        texts.append(
            f"a given path does not bind: links also come by {_named(model, foreign)}, "
            "since a pair takes every link between its nodes, whether a channel made it or another "
            "demand's swaps did. The results count those links too, and the printed plan lists "
            "these routes"
        )
    return ". Also, ".join(texts)


PATH_NOTICES = _never_served, _too_few_to_purify, _faster_than_light, _delays_left_out
