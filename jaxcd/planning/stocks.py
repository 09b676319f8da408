"""How many links to keep ready for each demand, from how crowded the registers are.

A demand's link stays in the registers at the two ends of its path, where it is in the way of every
other link through them.
"""

from collections import Counter

import numpy as np

from jaxcd.checks import Floats
from jaxcd.model.model import Model
from jaxcd.planning.flow_problem import FlowProblem, Whole
from jaxcd.planning.routing import Paths

_MOST = 3
_NEXT_LINK = 0.25  # what a further link is worth, beside the one before it
_LEAST_USES = 0.5  # a further link must be worth so many requests in its lifetime
_WORKING_QUBITS = 2  # of a register, left to the links that are still being joined


def choose_stocks(
    model: Model, traffic: FlowProblem, paths: Paths, link_rounds: Whole, on_the_way: Floats
) -> Whole:
    """Links go to the busiest demands first, while there is room. A stock that is given stays.

    A request that cannot wait needs a link that is ready, so then each demand gets at least one.
    """
    assert model.demands is not None
    room = np.asarray(model.qubits - _WORKING_QUBITS - bool(model.queue) - link_rounds)
    held: Counter[tuple[int, int]] = Counter()

    def take(demand: int, links: int, must: bool) -> bool:
        wanted: Counter[tuple[int, int]] = Counter()
        for path in (x for x in paths[demand] if len(x) > 2):
            first, *_, last = traffic.channels(path)
            for register in (first, path[0]), (last, path[-1]):
                wanted[register] += links / len(paths[demand])  # type: ignore[assignment]
        if fits := must or all(held[x] + more <= room[x[0]] + 1e-9 for x, more in wanted.items()):
            held.update(wanted)
        return fits

    given = np.full(len(paths), np.nan if model.stock is None else model.stock, float)
    stocks = np.nan_to_num(given, nan=0 if model.queue else 1).astype(np.int64)
    for demand, stock in enumerate(stocks.tolist()):
        take(demand, stock, must=True)

    # The links that are on their way count as stock, but cannot serve.
    offers = [
        (model.demands.rates[demand] * _NEXT_LINK ** max(0, kept - late), kept, demand)
        for demand, late in enumerate(np.rint(on_the_way).astype(int).tolist())
        if np.isnan(given[demand])
        for kept in range(_MOST + late)
    ]
    for worth, kept, demand in sorted(offers, key=lambda x: (-x[0], x[1:])):
        useful = not kept or worth * model.cutoff > _LEAST_USES
        if useful and stocks[demand] == kept and take(demand, 1, must=False):
            stocks[demand] += 1
    return stocks
