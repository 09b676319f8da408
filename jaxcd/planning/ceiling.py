"""The largest factor by which all demands could grow and still fit through the channels."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxcd.model.model import Model
from jaxcd.planning.column_generation import Flows, Program
from jaxcd.planning.flow_problem import FlowProblem

_EXACT = 1e-7
_ROOM = 1e-3  # a channel that can be spared this share of its load sets no limit


class Ceiling(NamedTuple):
    factor: float  # 0 if a demand has no path of at most M hops
    channels: tuple[int, ...]  # those that are full however the demands go at that factor


def ceiling_of(model: Model) -> Ceiling:
    """It holds under any policy, so q and the plan's own choices play no part."""
    traffic = FlowProblem.of(model)
    # Where a channel's two ends purify as a demand, links from elsewhere may pay for its rounds.
    rounds = traffic.link_rounds.copy()
    for a, b in traffic.pairs[np.full(len(traffic.pairs), model.purify_ends) > 0].tolist():
        if (channel := traffic.channel(a, b)) is not None:
            rounds[channel] = 0
    return _ceiling(replace(traffic, link_rounds=rounds))


@lru_cache(maxsize=256)
def _ceiling(traffic: FlowProblem) -> Ceiling:
    first, demands, channels = Flows(traffic), len(traffic.pairs), len(traffic.edges)
    if len(first.paths) < demands:
        return Ceiling(0.0, ())
    from scipy import sparse

    # The solver's tolerances are absolute, so the loads are brought near 1.
    scale = first.matrix().sum(axis=1).max()
    flows = Flows(replace(traffic, rates=traffic.rates / scale))
    is_channel = (np.arange(flows.rows + demands) < channels).astype(float)
    carry_all = np.append(np.zeros(flows.rows), -np.ones(demands))
    highest_load = Program(
        np.ones(1), np.full(1, np.inf), sparse.csc_array(-is_channel[:, None]), carry_all
    )
    best = flows.solve(highest_load, _EXACT)
    # At any prices the demands cannot cost more than all channels, however far the solver got.
    factor = best.prices[:channels].sum() / best.cheapest.sum() / scale

    load = best.z[0] * (1 + _EXACT)
    spare = sparse.eye_array(len(is_channel), channels) * (_ROOM * load)
    most_room = Program(-np.ones(channels), np.ones(channels), spare, carry_all + load * is_channel)
    full = flows.solve(most_room, _EXACT).z < 0.5
    return Ceiling(float(factor), tuple(np.flatnonzero(full).tolist()))
