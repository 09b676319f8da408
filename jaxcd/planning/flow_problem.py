"""What the linear programs know of a model: the demands, and what their links cost.

The plan's paths and the ceiling share the restricted master problem of column generation here.
A linear program over all paths, or all trees of swaps, has too many columns to write down. Column
generation solves it over a few, reads the prices of the channels and nodes from its dual, and
adds each demand's cheapest column at those prices, until none would help. SciPy cannot warm-start
its solver, so each round starts afresh.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from jaxcd.custom_types import Booleans, Floats, Integers
from jaxcd.errors import InputError, option_form
from jaxcd.model.model import Model

if TYPE_CHECKING:
    from scipy import sparse

_LARGEST_ENTRY = 1e6  # HiGHS refuses any above 1e15, and loses precision long before that


Picked: TypeAlias = int | list[int] | Integers  # demands or channels, which broadcast together


@dataclass(frozen=True, eq=False)
class ByValue:
    """Equal arrays make equal objects, so that the points of a sweep share one solution."""

    @cached_property
    def _digest(self) -> bytes:
        values = (getattr(self, x.name) for x in fields(self))
        arrays = (np.asarray(x._digest if isinstance(x, ByValue) else x) for x in values)
        return hashlib.sha256(
            b"".join(repr(x.shape).encode() + x.tobytes() for x in arrays)
        ).digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByValue) and self._digest == other._digest


@dataclass(frozen=True, eq=False)
class FlowProblem(ByValue):
    edges: Integers
    capacity: Floats  # [channels] the most links made in a slot
    link_rounds: Integers  # [channels] of purification
    p_swap: Floats  # [nodes]
    max_length: int
    pairs: Integers
    rates: Floats  # [demands] the links a slot that must reach the two ends
    own_rounds: Integers  # [demands] the least rounds on the channels of its paths

    @classmethod
    def of(cls, model: Model) -> FlowProblem:
        if model.demands is None:
            raise InputError(
                f"a plan is for demands, so it needs some; give {option_form('demands')}"
            )
        network, pairs = model.network, model.demands.pairs
        channels = len(network.edges)
        return cls(
            network.edges,
            np.full(channels, model.p_gen * np.minimum(model.modes, model.qubits), float),
            np.full(channels, model.purify_links),
            np.full(len(network.nodes), model.p_swap, float),
            model.max_length,
            pairs,
            model.by_demand.link_rate * 2.0**model.by_demand.purify_ends,
            np.zeros(len(pairs), np.int64),
        )

    @cached_property
    def _channel_of(self) -> dict[frozenset[int], int]:
        return {frozenset(ends): number for number, ends in enumerate(self.edges.tolist())}

    def channel(self, a: int, b: int) -> int | None:
        return self._channel_of.get(frozenset((a, b)))

    def channels(self, path: tuple[int, ...]) -> list[int]:
        return [self._channel_of[frozenset(hop)] for hop in zip(path, path[1:], strict=False)]

    def swapped(self, demands: Picked, channels: Picked) -> Booleans:
        """Whether a demand's link on a channel is swapped at each of its ends, [..., 2]."""
        ends, own = self.edges[channels], self.pairs[demands]
        return (ends != own[..., :1]) & (ends != own[..., 1:])

    def links(self, demands: Picked, channels: Picked) -> Floats:
        """The fewest links a slot that a channel makes for a demand that goes wholly through it.

        A link must outlast the swap at each of its ends, and a round of purification takes two.
        """
        probabilities = np.where(
            self.swapped(demands, channels), self.p_swap[self.edges[channels]], 1
        )
        rounds = np.maximum(self.link_rounds[channels], self.own_rounds[demands])
        with np.errstate(divide="ignore"):
            links = self.rates[demands] * 2.0**rounds / probabilities.prod(-1)
        return np.where(self.capacity[channels] > 0, links, np.inf)


class Program(NamedTuple):
    """Minimize `costs`·z over 0 ≤ z ≤ `upper` and the share of its demand that each column carries.

    There is a row for the load of each channel, then of each node, then for minus the share
    carried of each demand. With `matrix`·z added, each is at most its `limit`.
    """

    costs: Floats
    upper: Floats
    matrix: sparse.sparray
    limit: Floats


class Solution(NamedTuple):
    shares: Floats  # [columns]
    z: Floats
    prices: Floats  # [channels + nodes] of a full load
    worth: Floats  # [demands] a column that is cheaper than this would help
    iterations: int


def solve_restricted(
    columns: sparse.csc_array,
    program: Program,
    loads: int,
    most_iterations: int | None = None,
    column_costs: Floats | float = 0,
) -> Solution | None:
    """The first `loads` rows are of channels and nodes. None if the solver gives up.

    A column over a nearly dead channel has a huge load, so it is solved for in smaller units.
    """
    from scipy import optimize, sparse

    count = columns.shape[1]
    largest = abs(columns).max(axis=0).toarray().ravel()
    units = np.where(largest > _LARGEST_ENTRY, 1 / largest, 1)
    upper = np.append(np.full(count, np.inf), program.upper)
    solved = optimize.linprog(
        np.append(column_costs * units, program.costs),
        sparse.hstack([columns @ sparse.diags_array(units), program.matrix]),
        program.limit,
        bounds=np.stack([np.zeros_like(upper), upper], 1),
        options={"maxiter": most_iterations},
    )
    if not solved.success:
        return None
    prices, worth = np.split(np.maximum(0, -solved.ineqlin.marginals), [loads])
    return Solution(solved.x[:count] * units, solved.x[count:], prices, worth, solved.nit)
