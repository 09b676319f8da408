"""Each demand's paths: short where there is room, spread where there is not, and shared fairly."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from jaxcd.network.cheapest_paths import Path
from jaxcd.planning.column_generation import Flows, Program
from jaxcd.planning.flow_problem import FlowProblem

Paths = tuple[tuple[Path, ...], ...]  # of each demand

# The price of a channel or node rises in steps with its load, as the wait for it does.
_LOADS = np.array([0, 0.25, 0.5, 0.7, 0.85, 1])
_PRICES = (1.05 - (_LOADS[1:] + _LOADS[:-1]) / 2) ** -3
# Carrying a demand is worth the logarithm of the share carried, and far more than any price.
_SHARES = np.append(0, 2.0 ** np.arange(-8, 0.1, 0.5))
_WORTH = 24 * _PRICES[-1] / _SHARES[1:]

_MOST_PARALLEL = 4  # a demand asks for no more than so many of its best path could carry
_LEAST_SHARE = 0.15  # a path with less of its demand's flow takes more memory than it is worth
_GAIN = 1e-3


@lru_cache(maxsize=256)
def choose_paths(traffic: FlowProblem, given: Paths) -> Paths:
    """A demand keeps the paths that it is `given`. It gets none only if there is none."""
    fixed = {demand: paths for demand, paths in enumerate(given) if paths}
    first = Flows(traffic, given=fixed)
    if all(demand in fixed for demand, _ in first.paths):
        return given
    flows = Flows(_as_asked(traffic, first), swap_load=1, given=fixed)
    shares = flows.solve(_program(flows.rows, len(given)), _GAIN, _PRICES[0]).shares

    found: list[dict[Path, float]] = [{} for _ in given]
    for (demand, path), share in zip(flows.paths, shares, strict=False):
        found[demand][path] = share
    return tuple(own or _worthwhile(x) for own, x in zip(given, found, strict=True))


def _as_asked(traffic: FlowProblem, first: Flows) -> FlowProblem:
    """With the losses of a whole tree of swaps, and no demand far beyond what it could get."""
    rates = traffic.rates.copy()
    for (demand, path), (_, loads) in first.paths.items():
        # `Traffic.links` counts two levels of the tree.
        levels = max(0, math.log2(len(path) - 1) - 2)
        chance = np.mean(traffic.p_swap[list(path[1:-1])]) ** levels if levels else 1
        rates[demand] = traffic.rates[demand] / max(chance, loads.max() / _MOST_PARALLEL)
    return replace(traffic, rates=rates)


def _program(loads: int, demands: int) -> Program:
    from scipy import sparse

    def steps(rows: int, count: int) -> sparse.coo_array:
        return sparse.kron(sparse.eye_array(rows), np.ones((1, count)), "coo")

    return Program(
        np.append(np.tile(_PRICES, loads), -np.tile(_WORTH, demands)),
        np.append(np.tile(np.diff(_LOADS), loads), np.tile(np.diff(_SHARES), demands)),
        sparse.block_diag([-steps(loads, len(_PRICES)), steps(demands, len(_WORTH))]),
        np.zeros(loads + demands),
    )


def _worthwhile(shares: dict[Path, float]) -> tuple[Path, ...]:
    """The busiest first, which always stays."""
    ranked, least = sorted(shares, key=lambda x: -shares[x]), _LEAST_SHARE * sum(shares.values())
    return (*ranked[:1], *(path for path in ranked[1:] if shares[path] > least))
