"""The restricted master problem of column generation, for the plan's paths and for the ceiling.

A linear program over all paths, or all trees of swaps, has too many columns to write down. Column
generation solves it over a few, reads the prices of the channels and nodes from its dual, and adds
each demand's cheapest column at those prices, until none would help. SciPy cannot warm-start its
solver, so each round starts afresh.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxcd.checks import Floats

_LARGEST_ENTRY = 1e6  # HiGHS refuses any above 1e15, and loses precision long before that


class Program(NamedTuple):
    """Minimize `costs`·z over 0 ≤ z ≤ `upper` and the share of its demand that each column carries.

    There is a row for the load of each channel, then of each node, then for minus the share
    carried of each demand. With `matrix`·z added, each is at most its `limit`.
    """

    costs: Floats
    upper: Floats
    matrix: Any
    limit: Floats


class Solution(NamedTuple):
    shares: Floats  # [columns]
    z: Floats
    prices: Floats  # [channels + nodes] of a full load
    worth: Floats  # [demands] a column that is cheaper than this would help
    iterations: int


def solve_restricted(
    columns: Any,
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
