"""The plan of a model, as plain data."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from jaxcd.custom_types import Integers
from jaxcd.model.cuts import Fibres, cut_channels
from jaxcd.model.model import Model
from jaxcd.model.values import link_cutoffs
from jaxcd.network.paths import Path
from jaxcd.planning.flow_problem import FlowProblem
from jaxcd.planning.harmful_paths import pairing_rate, without_harmful_paths
from jaxcd.planning.path_noise import PathQuality
from jaxcd.planning.routing import Paths, choose_paths
from jaxcd.planning.stocks import choose_stocks
from jaxcd.planning.trees import LeadTimes, Pair, Trees, ends_of

_SLOWEST = 1e-30  # stands for the capacity of a dead channel on a path that was given
_MOST_CUTS_IN_TURN = 3  # more are heeded all at once, since their subsets are too many to plan for

_MOST_HOPS = 16  # the number of swaps in any order grows with the cube of the hops
_LEAST_SUCCESS = 0.2  # of all the swaps of a path together; below it, a tree serves more
# The waits for a link that a tree must have to spare, for each hop and level, to match swap-asap.
# Both were fitted to simulated chains of 3 to 8 hops, with p_gen from 0.1 and p_swap from 0.4.
_WAITS_WITH_ONE_QUBIT, _WAITS_WITH_MORE = 0.6, 0.3


Swap = tuple[int, int, int]  # a node, and the two that it joins


class Plan(NamedTuple):
    """Nodes are indices into `network.nodes`. The first three fields are by demand.

    A path that cannot reach its demand's minimum fidelity has no swaps. It is there only if it was
    given, or if the demand has no better one, so that more rounds can be tried on it.
    """

    paths: Paths
    stock: Integers
    rounds: Integers
    link_rounds: Integers  # [channels] `purify_links`, raised to the rounds of the demands on it
    swaps: tuple[Swap, ...]
    height: int  # the most swaps on top of each other
    inner_stock: dict[Pair, int]  # the links that a pair keeps while a longer link waits for them
    at_once: tuple[bool, ...] = ()  # by swap: it may share a link with another in the same slot


_PLANS: WeakKeyDictionary[Model, Plan] = WeakKeyDictionary()


def plan_of(model: Model) -> Plan:
    if model not in _PLANS:
        _PLANS[model] = _plan_that_a_cut_spares(model) or _plan(model)
    return _PLANS[model]


def impose_plan(model: Model, plan: Plan) -> None:
    """Give a new model this plan in place of its own."""
    _PLANS[model] = plan


def paths_in_use(model: Model) -> Paths:
    """Those of the plan's paths along which it swaps."""
    return _within_reach(model, plan_of(model).paths, plan_of(model).link_rounds)


def _plan_that_a_cut_spares(model: Model) -> Plan | None:
    """The plan for the fewest of the model's cuts that avoids the others too, if there is one.

    Planning anew could break a tie in another way, and so seem to be an effect of a cut. So a
    breadth-first search starts from the uncut network, and heeds a cut only once a plan crosses it.
    """
    cuts = model.cut or ()
    channels = {x: model.network.edges[cut_channels(model.network, (x,))].tolist() for x in cuts}
    to_try: list[Fibres] = [()]
    for heeded in to_try:
        if heeded == cuts:
            continue
        plan = _plan(model.replace(cut=heeded or None, cutoff=model.cutoff))
        hops = {ends_of(hop) for own in plan.paths for path in own for hop in pairwise(path)}
        crossed = [x for x in cuts if not hops.isdisjoint(map(ends_of, channels[x]))]
        if not crossed:
            return plan
        is_few = len(heeded) + len(crossed) <= _MOST_CUTS_IN_TURN
        for more in [[x] for x in crossed] if is_few else [crossed]:
            if (larger := tuple(x for x in cuts if x in heeded or x in more)) not in to_try:
                to_try.append(larger)
    return None


def link_rounds_of(model: Model) -> Integers:
    """Under any policy. Only rounds by demand take a plan to work out."""
    if model.rounds is None:
        return np.full(len(model.network.edges), model.purify_links)
    return plan_of(model).link_rounds


def _plan(model: Model) -> Plan:
    flow_problem = flow_problem_of(model)
    given = given_by_demand(model)
    quality = PathQuality.of(model, flow_problem) if model.has_fidelity and not all(given) else None
    paths = choose_paths(_with_expiry(model, flow_problem), given, quality)
    return _plan_along(model, flow_problem, paths, given)


def _with_expiry(model: Model, flow_problem: FlowProblem) -> FlowProblem:
    """If the nodes' cutoffs differ, a link that expires at a node counts as a failed swap there.

    Paths then avoid short memories. A link that waits for longer than any demand's ends allow
    is of no use either.
    """
    if not np.ndim(model.cutoff):
        return flow_problem
    windows = np.minimum(model.cutoff, link_cutoffs(model, flow_problem.pairs).max())
    ends, size = flow_problem.edges.ravel(), len(windows)
    made = np.repeat(flow_problem.capacity / 2.0**flow_problem.link_rounds, 2)
    rates = np.bincount(ends, made, size) / np.maximum(np.bincount(ends, made > 0, size), 1)
    met = [pairing_rate(x, x, y) / x if x else 1 for x, y in zip(rates, windows, strict=True)]
    return replace(flow_problem, p_swap=flow_problem.p_swap * met)


def _plan_along(model: Model, flow_problem: FlowProblem, paths: Paths, settled: Paths) -> Plan:
    """A demand that has no `settled` paths drops those that do more harm than good."""
    link_rounds = flow_problem.link_rounds.copy()
    for own, rounds in zip(paths, flow_problem.own_rounds, strict=True):
        np.maximum.at(link_rounds, [x for path in own for x in flow_problem.channels(path)], rounds)

    waits = 2.0**link_rounds / np.maximum(flow_problem.capacity, _SLOWEST)
    purified = flow_problem.pairs[model.by_demand.purify_ends > 0].tolist()
    used = _within_reach(model, paths, link_rounds)
    lead_times = partial(LeadTimes, model, flow_problem, link_rounds)
    trees = Trees(flow_problem, used, waits, {ends_of(pair) for pair in purified}, lead_times)
    useful = without_harmful_paths(model, flow_problem, used, settled, trees, link_rounds)
    if useful != used:
        fewer = tuple(x if x != y else own for x, y, own in zip(useful, used, paths, strict=True))
        return _plan_along(model, flow_problem, fewer, fewer)
    stock, inner = choose_stocks(model, flow_problem, used, trees, link_rounds, waits)
    asap = _SwapAsap(model, flow_problem, used, trees, link_rounds).swaps()
    swaps = tuple(sorted({(middle, *ends_of(x)) for x, middle in trees.middles.items()} | asap))
    inner |= {(a, b): 1 for _, a, b in asap}
    # In any order, a part is at most two swaps below its path.
    height = max(trees.height, 3) if asap else trees.height
    at_once = tuple(x in asap for x in swaps)
    return Plan(paths, stock, flow_problem.own_rounds, link_rounds, swaps, height, inner, at_once)


def flow_problem_of(model: Model) -> FlowProblem:
    flow_problem, demands = FlowProblem.of(model), model.by_demand
    # Without a queue, a link must be ready at all times, so one that expires is made again.
    cutoffs = link_cutoffs(model, demands.pairs)
    renewals = 0 if model.queue else demands.request_size * 2.0**demands.purify_ends / cutoffs
    return replace(
        flow_problem,
        rates=flow_problem.rates + renewals,
        p_swap=np.where(np.asarray(model.q) > 0, flow_problem.p_swap, 0),
        own_rounds=demands.rounds.copy(),
    )


def given_by_demand(model: Model) -> Paths:
    """The paths that the model states, each from its demand's first node."""
    by_ends: dict[Pair, list[Path]] = {}
    for names in model.paths or ():
        path = tuple(map(model.network.index, names))
        by_ends.setdefault(ends_of(path), []).append(path)
    return tuple(
        tuple(x if x[0] == pair[0] else x[::-1] for x in by_ends.get(ends_of(pair), ()))
        for pair in model.by_demand.pairs.tolist()
    )


def _within_reach(model: Model, paths: Paths, link_rounds: Integers) -> Paths:
    """Without those whose links could never serve, and would only take the others' room."""
    if not model.has_thresholds:
        return paths
    flow_problem = replace(flow_problem_of(model), link_rounds=link_rounds)
    quality = PathQuality.of(model, flow_problem)
    purified = flow_problem.pairs[quality.end_rounds > 0].tolist()

    def may_serve(demand: int, path: Path) -> bool:
        # A link that is made from another demand's purified links can be better than its path.
        helped = any(a in path and b in path and {a, b} != {path[0], path[-1]} for a, b in purified)
        return helped or quality.can_reach(demand, path, flow_problem.channels(path))

    return tuple(tuple(x for x in own if may_serve(demand, x)) for demand, own in enumerate(paths))


class _SwapAsap:
    """The paths on which nodes swap as soon as they can (swap-asap), in place of a tree.

    A tree takes a slot for each level, and holds a qubit at each end all that time. That throttles
    a path with very few qubits or a short cutoff. Under swap-asap the nodes swap in any order, and
    all in the same slot if they can. It loses more links to failed swaps, and it can jam the
    registers with links that overlap.

    So the plan prefers it only on a path that shares no channel, and only where it cannot jam: with
    one qubit in each register, with a link on each channel in every slot, or with links that soon
    expire. Swaps at once take the links of other paths too, so a path that shares a channel uses
    them only if no tree fits in the cutoff. Unlike the textbook's, it pauses while the demand's
    stock is full.
    """

    def __init__(
        self,
        model: Model,
        flow_problem: FlowProblem,
        paths: Paths,
        trees: Trees,
        link_rounds: Integers,
    ) -> None:
        self._model, self._problem, self._paths, self._trees = model, flow_problem, paths, trees
        count = len(flow_problem.edges)
        self._qubits = np.full(count, model.qubits)
        self._is_certain = np.full(count, model.p_gen) == 1
        is_instant = np.full(count, model.delay) == 0
        self._is_plain = (link_rounds == 0) & is_instant & (flow_problem.capacity <= 1)
        self._users = Counter(x for own in paths for y in own for x in flow_problem.channels(y))
        self._q = np.full(len(flow_problem.p_swap), model.q)

    def swaps(self) -> set[Swap]:
        """Every swap along those paths."""
        return {
            swap
            for demand, own in enumerate(self._paths)
            for path in own
            if len(path) > 3 and self._is_preferred(path, demand)
            for swap in _swaps_along(path)
        }

    def _is_preferred(self, path: Path, demand: int) -> bool:
        lead_times, slack = self._trees.lead_times(demand, path), self._trees.slack(demand, path)
        if lead_times.at_once() >= lead_times.lifetime:
            return False
        if slack <= 0:
            return True
        if any(self._users[x] > 1 for x in self._problem.channels(path)):
            return False
        if slack > 1 and not self._is_plain_chain(path, demand):
            return False
        return self._serves_more(path, slack)

    def _is_plain_chain(self, path: Path, demand: int) -> bool:
        model, channels = self._model, self._problem.channels(path)
        if model.memory == "pool" or model.by_demand.purify_ends[demand]:
            return False
        if len(channels) > _MOST_HOPS or not self._is_plain[channels].all():
            return False
        places = itertools.combinations(range(len(path)), 2)
        parts = (path[a : b + 1] for a, b in places if b - a < len(path) - 1)
        return not any(self._trees.mixes(x, demand) for x in parts)

    def _serves_more(self, path: Path, slack: float) -> bool:
        """Than the path's tree, which fits in the cutoff with `slack` slots to spare."""
        channels, inner = self._problem.channels(path), list(path[1:-1])
        success, height = float(self._problem.p_swap[inner].prod()), self._trees.height_of(path)
        links = max(links for _, links in self._trees.links_needed(path))
        qubits = self._qubits[channels]
        has_one_qubit = bool((qubits == 1).all())
        if not success:
            return False
        if has_one_qubit and success >= _LEAST_SUCCESS:
            return True
        if not has_one_qubit and self._is_certain[channels].all() and (self._q[inner] == 1).all():
            return bool(success > min(1, qubits.min() / height) / links)
        waits = 1 / np.clip(self._problem.capacity[channels], _SLOWEST, 1)
        wait, saving = math.exp(np.log(waits).mean()), 1 / (success * links)
        return _is_too_tight(slack, len(channels), height, wait, saving, has_one_qubit)


def _is_too_tight(
    slack: float, hops: int, height: int, wait: float, saving: float, has_one_qubit: bool
) -> bool:
    """A tree gains by making a failed part again while the others wait, and that takes `slack`.

    Given time, it needs fewer links than swaps at once by the factor `saving`. A channel takes
    `wait` slots for a link.
    """
    doublings, size = max(0, math.log2(saving)), hops * height
    if has_one_qubit:
        return slack * doublings < _WAITS_WITH_ONE_QUBIT * size * wait
    # With more qubits, a tree loses only the slots of its levels, however slow the channels are.
    return slack - 1 < min(2 * hops, _WAITS_WITH_MORE * size * (wait - 0.5) / (1 + doublings))


def _swaps_along(path: Path) -> Iterator[Swap]:
    """A long path keeps those of elementary links, and those that lead from them to its ends."""
    last = len(path) - 1
    for node in range(1, last):
        before, after = list(range(node)), list(range(node + 1, last + 1))
        if last > _MOST_HOPS:
            before, after = [0, node - 1], [*after[:2], last]
        for a, b in itertools.product(before, after):
            yield path[node], *ends_of((path[a], path[b]))
