"""The largest factor by which all demands could grow and still fit through the network.

This is a maximum concurrent flow problem in which a flow is a tree of swaps, and so loses links at
every level. At any prices of the channels and nodes, the demands cannot cost more than the whole
network is worth (weak duality). So all prices give a valid ceiling, and the best give the exact
one.

Multiplicative weights find good prices cheaply. Their steps are far larger than the textbook's,
since no proof of convergence is needed. Column generation then finds the best, if work is left.
"""

import itertools
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxcd.checks import Floats
from jaxcd.model.model import Model
from jaxcd.network.shortest_paths import adjacency_matrix
from jaxcd.planning.cheapest_links import CheapestLinks, cheapest_relaxed, cheapest_trees
from jaxcd.planning.column_generation import Program, Solution, solve_restricted
from jaxcd.planning.flow_problem import FlowProblem, Integers
from jaxcd.planning.reach import joinable_pairs
from jaxcd.policies.built_in import repeats

WORK = 1e8  # array elements, which is two or three seconds

_EXACT, _NEAR = 1e-7, 1e-4
_ROOM = 1e-3  # what can be spared this share of its load sets no limit
_LEAST_PRICE = 1e-10  # of a full load, so that a nearly dead channel is never free
_FEWEST_PRICINGS = 25  # that the usual work must pay for, or else the pricing is relaxed
_WARM_UP, _LARGEST_PROGRAM = 8, 1e5  # rounds before column generation; its demands times its rows
_SMOOTHING = 0.9, 0.6
_DEAR = 0.3  # of the highest price: what a ceiling that stopped early names as its limits


class Ceiling(NamedTuple):
    factor: float  # of the demands that have a path; 0 if none has
    channels: tuple[int, ...] = ()  # those that are full however the demands go at that factor
    nodes: tuple[int, ...] = ()  # likewise, those that swap in every slot
    left_out: tuple[int, ...] = ()  # the demands with no path of at most M hops
    tight: bool = True  # else the search stopped early, and the true ceiling may be lower


def ceiling_of(model: Model, work: float = WORK) -> Ceiling:
    """It holds under every policy but many-swaps, whose own ceiling has no limit on swaps.

    So q and the plan's own choices play no part.
    """
    problem = FlowProblem.of(model)
    # Where a channel's two ends purify as a demand, links from elsewhere may pay for its rounds.
    rounds = problem.link_rounds.copy()
    for a, b in problem.pairs[np.full(len(problem.pairs), model.purify_ends) > 0].tolist():
        if (channel := problem.channel(a, b)) is not None:
            rounds[channel] = 0
    has_path = joinable_pairs(model, problem.pairs, passable=problem.p_swap > 0)
    left_out = tuple(np.flatnonzero(~has_path).tolist())
    if not has_path.any():
        return Ceiling(0.0, left_out=left_out)
    problem, channels, nodes = _usable_part(replace(problem, link_rounds=rounds), has_path)
    factor, limits, tight = _solve(problem, not repeats(model.policy), work)
    full = channels[limits[: len(channels)]], nodes[limits[len(channels) :]]
    return Ceiling(factor, tuple(full[0].tolist()), tuple(full[1].tolist()), left_out, tight)


def _usable_part(problem: FlowProblem, demands: Any) -> tuple[FlowProblem, Integers, Integers]:
    """The working channels within M / 2 hops of the demands; with their numbers, and the nodes'."""
    from scipy.sparse.csgraph import dijkstra

    pairs, works = problem.pairs[demands], problem.capacity > 0
    graph = adjacency_matrix(len(problem.p_swap), problem.edges[works])
    is_near = 2 * dijkstra(graph, indices=np.unique(pairs), min_only=True) <= problem.max_length
    channels = np.flatnonzero(works & is_near[problem.edges].all(1))
    number = np.cumsum(is_near) - 1
    part = replace(
        problem,
        edges=number[problem.edges[channels]],
        capacity=problem.capacity[channels],
        link_rounds=problem.link_rounds[channels],
        p_swap=problem.p_swap[is_near],
        pairs=number[pairs],
        rates=problem.rates[demands],
        own_rounds=problem.own_rounds[demands],
    )
    return part, channels, np.flatnonzero(is_near)


class _Pricing:
    """Tries prices, and keeps the lowest ceiling and the trees that they gave."""

    def __init__(self, problem: FlowProblem, limits_swaps: bool, work: float) -> None:
        self.problem, self.work_left = problem, work
        self._trees_work = min(WORK / _FEWEST_PRICINGS, work / 4)
        # The share of a slot that one link takes of a channel, and one swap of a node.
        swaps = np.full(len(problem.p_swap), 1.0 if limits_swaps else 1e-30)
        self._slots = np.append(2.0**problem.link_rounds / problem.capacity, swaps)
        self.rows = len(self._slots)
        self.factor, self.prices, self.exact = np.inf, np.ones(self.rows), True

    def _cheapest(self, prices: Floats) -> CheapestLinks:
        relaxed = None
        if (self.problem.p_swap == 1).all() or not self.exact:
            relaxed = cheapest_relaxed(self.problem, prices)
            self.work_left -= relaxed.work
            if relaxed.exact or not self.exact:
                return relaxed
        trees = cheapest_trees(self.problem, prices, self._trees_work)
        self.work_left -= trees.work if trees else self._trees_work
        self.exact = trees is not None
        return trees or relaxed or self._cheapest(prices)

    def at(self, prices: Floats) -> tuple[Floats, Any]:
        """Each demand's cost at these prices of a full load, and its loads [rows, demands]."""
        prices = np.maximum(prices, _LEAST_PRICE * prices.max())
        links, rates = self._cheapest(prices * self._slots), self.problem.rates
        if (factor := prices.sum() / (links.costs @ rates)) < self.factor:
            self.factor, self.prices = float(factor), prices / prices.sum()
        loads = links.uses.copy()
        loads.data *= self._slots[loads.indices] * np.repeat(rates, np.diff(loads.indptr))
        return links.costs * rates, loads


@lru_cache(maxsize=256)
def _solve(problem: FlowProblem, limits_swaps: bool, work: float) -> tuple[float, Any, bool]:
    """The factor, whether each channel and node limits it, and whether it is tight."""
    pricing, demands = _Pricing(problem, limits_swaps, work), len(problem.pairs)
    is_small = demands * (pricing.rows + demands) <= _LARGEST_PROGRAM
    loads = _multiplicative_weights(pricing, _WARM_UP if is_small else None)
    limits = _column_generation(pricing, loads) if is_small else None
    if limits is None:
        return pricing.factor, pricing.prices > _DEAR * pricing.prices.max(), False
    return pricing.factor, limits, pricing.exact


def _multiplicative_weights(pricing: _Pricing, rounds: int | None) -> list[Any]:
    """Each round raises the price of what the cheapest trees load most. Gives the last loads."""
    prices, found = np.ones(pricing.rows), list[Any]()
    for step in itertools.count(1):
        costs, loads = pricing.at(prices)
        found = [*found[1 - _WARM_UP :], loads]
        if step == rounds or pricing.work_left <= 0:
            break
        beside_mean = loads.sum(axis=1) * prices.sum() / costs.sum()
        prices = prices * np.exp(np.minimum(beside_mean, 3) / step**0.5)
        prices /= prices.max()
    return found


def _column_generation(pricing: _Pricing, first: list[Any]) -> Any:
    """Whether each row is full in every best flow; None if the work runs out before the factor."""
    from scipy import sparse

    rows, demands = pricing.rows, len(pricing.problem.pairs)
    # The solver's tolerances are absolute, so the loads are brought near 1.
    scale = pricing.factor

    def with_shares(loads: Any) -> Any:
        return sparse.vstack([loads * scale, -sparse.eye_array(demands)], "csc")

    columns, solutions = list(map(with_shares, first)), list[Solution]()

    def solve(program: Program, floor: float) -> Solution | None:
        """It ends when no tree would lower the objective, or when that is at its `floor`."""
        while pricing.work_left > 0:
            matrix = sparse.hstack(columns, "csc")
            step = 30 + (matrix.shape[0] + matrix.nnz / 8) / 2  # the work of a simplex iteration
            solved = solve_restricted(matrix, program, rows, int(pricing.work_left / step))
            if solved is None or not solved.prices.any():
                return solved
            solutions.append(solved)
            pricing.work_left -= 1e5 + 20 * matrix.nnz + solved.iterations * step
            if floor > 0:  # prices near the best so far swing less (Wentges' smoothing)
                own = solved.prices / solved.prices.sum()
                for weight in _SMOOTHING:
                    loads = pricing.at(weight * pricing.prices + (1 - weight) * own)[1]
                    helps = solved.prices @ loads * scale < solved.worth * (1 - _EXACT)
                    columns.append(with_shares(loads)[:, helps])
            costs, loads = pricing.at(solved.prices)
            gains = solved.worth - costs * scale
            better = gains > _EXACT * solved.worth.sum() / demands
            if not better.any() or program.costs @ solved.z <= floor * scale / pricing.factor:
                return solved
            columns.append(with_shares(loads)[:, better])
        return None

    is_load = (np.arange(rows + demands) < rows).astype(float)
    carry_all = is_load - 1
    highest_load = sparse.csc_array(-is_load[:, None])
    best = solve(Program(np.ones(1), np.full(1, np.inf), highest_load, carry_all), 1 + _EXACT)
    if best is None:
        # The last flow that fitted may be as good as the ceiling, for all that is shown of it.
        is_near = solutions and solutions[-1].z[0] * pricing.factor / scale < 1 + _NEAR
        return pricing.prices > _ROOM * pricing.prices.max() if is_near else None
    load = best.z[0] * (1 + _EXACT)
    spare = sparse.eye_array(rows + demands, rows) * (_ROOM * load)
    most_room = Program(-np.ones(rows), np.ones(rows), spare, carry_all + load * is_load)
    room = solve(most_room, -np.inf)
    return best.prices > _ROOM * best.prices.max() if room is None else room.z < 0.5
