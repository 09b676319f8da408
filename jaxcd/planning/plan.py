"""The plan of a model, as plain data."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from jaxcd.checks import Floats
from jaxcd.model.model import Model
from jaxcd.network.cheapest_paths import Path
from jaxcd.planning.flow_problem import FlowProblem, Whole
from jaxcd.planning.routing import Paths, choose_paths
from jaxcd.planning.stocks import choose_stocks
from jaxcd.planning.trees import Pair, Trees, ends_of

_SLOWEST = 1e-30  # stands for the capacity of a dead channel on a path that was given


class Plan(NamedTuple):
    """Nodes are indices into `network.nodes`. The first three fields are by demand."""

    paths: Paths
    stock: Whole
    rounds: Whole
    link_rounds: Whole  # [channels] `purify_links`, raised to the rounds of the demands on it
    swaps: tuple[tuple[int, int, int], ...]  # a node, and the two that it joins
    height: int  # the most swaps on top of each other
    inner_stock: dict[Pair, int]  # the links that a pair keeps while a longer link waits for them


_PLANS: WeakKeyDictionary[Model, Plan] = WeakKeyDictionary()


def plan_of(model: Model) -> Plan:
    if model not in _PLANS:
        _PLANS[model] = _plan(model)
    return _PLANS[model]


def link_rounds_of(model: Model) -> Whole:
    """Under any policy. Only rounds by demand take a plan to work out."""
    if model.rounds is None:
        return np.full(len(model.network.edges), model.purify_links)
    return plan_of(model).link_rounds


def _plan(model: Model) -> Plan:
    traffic = traffic_to_route(model)
    paths = choose_paths(traffic, _given_paths(model, traffic))
    link_rounds = traffic.link_rounds.copy()
    for own, rounds in zip(paths, traffic.own_rounds, strict=True):
        np.maximum.at(link_rounds, [x for path in own for x in traffic.channels(path)], rounds)

    waits = 2.0**link_rounds / np.maximum(traffic.capacity, _SLOWEST)
    purified = traffic.pairs[np.full(len(paths), model.purify_ends) > 0].tolist()
    trees = Trees(
        (path for own in paths for path in own),
        lambda path: waits[traffic.channels(path)],
        {ends_of(pair) for pair in purified},
    )
    swaps = tuple(sorted({(middle, *ends_of(x)) for x, middle in trees.middles.items()}))

    late = _on_the_way(model, traffic, paths, trees, waits)
    at_ends = np.array([late[ends_of(pair)] for pair in traffic.pairs.tolist()])
    stock = choose_stocks(model, traffic, paths, link_rounds, at_ends)
    inner = {ends_of(x): 1 + round(late[ends_of(x)]) for x in trees.middles}
    return Plan(paths, stock, traffic.own_rounds, link_rounds, swaps, trees.height, inner)


def traffic_to_route(model: Model) -> FlowProblem:
    traffic = FlowProblem.of(model)
    rounds = np.full(len(traffic.pairs), 0 if model.rounds is None else model.rounds)
    # Without a queue, a link must be ready at all times, so one that expires is made again.
    renewals = 0 if model.queue else 2.0**model.purify_ends / model.cutoff
    return replace(
        traffic,
        rates=traffic.rates + renewals,
        p_swap=np.where(np.asarray(model.q) > 0, traffic.p_swap, 0),
        own_rounds=np.nan_to_num(rounds).astype(np.int64),
    )


def _given_paths(model: Model, traffic: FlowProblem) -> Paths:
    by_ends: dict[Pair, list[Path]] = {}
    for names in model.paths or ():
        path = tuple(map(model.network.index, names))
        by_ends.setdefault(ends_of(path), []).append(path)
    return tuple(
        tuple(x if x[0] == pair[0] else x[::-1] for x in by_ends.get(ends_of(pair), ()))
        for pair in traffic.pairs.tolist()
    )


def _on_the_way(
    model: Model, traffic: FlowProblem, paths: Paths, trees: Trees, waits: Floats
) -> Counter[Pair]:
    """The mean number of each pair's links that are unannounced: their rate times their delay."""
    delays, late = np.full(len(waits), model.delay, float), Counter[Pair]()
    for own, rate in zip(paths, traffic.rates, strict=True) if delays.any() else ():
        for path in own:
            flow = min(rate / len(own), 1 / waits[traffic.channels(path)].max())
            for stretch in trees.stretches(path):
                wait = max(delays[traffic.channels(x)].sum() for x in trees.parts(stretch))
                late[ends_of(stretch)] += flow * int(wait)
    return late
