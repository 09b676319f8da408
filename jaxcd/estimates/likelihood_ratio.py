"""The likelihood-ratio (score-function) gradient of steady-state averages.

The derivative of a reading in a probability is the covariance of that reading with the scores of
the Bernoulli draws before it. The mean reading is the baseline. The textbook estimator sums the
scores over all the past and the whole network, so its variance grows without bound. Here the sum
is cut at a horizon in slots and at a reach in hops. A `ScorePairing` lists the pairs of a draw's
source and a reading that remain. Its tails are the older half of the horizon, which shows a cut too
early.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcd.custom_types import Floats, Integers
from jaxcd.engine.kernels.scores import CHUNKS_IN_HORIZON, ScorePairing, ScoreProducts
from jaxcd.engine.measures.definition import NODES
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.work import Simulation
from jaxcd.estimates.standard_errors import critical_value, mean_and_error
from jaxcd.limits import check_limit
from jaxcd.network.paths import neighbor_lists

_MIN_OUTCOMES = 100  # successes, and also failures, for a derivative and its error to hold


def _nearby(adjacent: list[list[int]], seeds: list[int], reach: int, limit: int) -> dict[int, int]:
    """Nodes within `reach` hops, with their distance. Whole rings only, and the first always."""
    distance, ring = dict.fromkeys(seeds, 0), seeds
    for hops in range(1, reach + 1):
        if hops > 1 and sum(len(adjacent[node]) for node in ring) > 64 * limit:
            break
        ring = sorted({far for node in ring for far in adjacent[node]} - distance.keys())
        if not ring or (hops > 1 and len(distance) + len(ring) > limit):
            break
        distance |= dict.fromkeys(ring, hops)
    return distance


def build_pairing(
    name: str, measure_set: MeasureSet, simulation: Simulation, reach: int | None, max_nodes: int
) -> ScorePairing:
    """With no `reach`, every source is paired with every reading, as those not by node are."""
    layout, network = simulation.engine.layout, measure_set.model.network
    if name == "p_gen":
        seeds, score_row = network.edges.tolist(), np.asarray(layout.register, np.int32)
    else:
        seeds, score_row = [[x] for x in range(layout.nodes)], np.asarray(layout.position, np.int32)
    if reach is None:
        source, reading = np.divmod(
            np.arange(len(seeds) * measure_set.size, dtype=np.int32), measure_set.size
        )
        return ScorePairing(source, reading, np.zeros_like(source), score_row, dense=True)

    adjacent = neighbor_lists(layout.nodes, network.edges)
    starts = [rows.start for x, rows in measure_set.slices.items() if x.over is NODES]
    others = np.flatnonzero(measure_set.by_reading(lambda x: x.over is not NODES)).tolist()
    entries = []
    for source_index, ends in enumerate(seeds):
        near = _nearby(adjacent, ends, reach, max_nodes)
        rows = [start + node for start in starts for node in near] + others
        hops = [*near.values()] * len(starts) + [0] * len(others)
        entries.append(np.array([[source_index] * len(rows), rows, hops], np.int32))
    source, reading, distance = np.concatenate([np.zeros((3, 0), np.int32), *entries], axis=1)
    return ScorePairing(source, reading, distance, score_row, dense=False)


def with_tails(pairing: ScorePairing) -> ScorePairing:
    source = np.concatenate([pairing.source, pairing.source + len(pairing.score_row)])
    reading, hops = np.tile(pairing.reading, 2), np.tile(pairing.hops, 2)
    return ScorePairing(source, reading, hops, pairing.score_row, pairing.dense, tails=True)


def chunk_length(horizon: int, simulation: Simulation) -> int:
    """The slots in a chunk. A sample's readings in a chunk are summed in 32 bits."""
    engine, _, reader, *_ = simulation
    busy = min(1, 10 * simulation.pace)  # a bound on the share of slots with events
    level = max(engine.layout.widest, int(np.asarray(simulation.parameters.queue)))
    per_slot = max(
        [level, *(x.most(engine) * busy for x in reader.readings if not (x.lasts or x.is_real))]
    )
    check_limit(horizon, int((2**32 - 1) // per_slot) * CHUNKS_IN_HORIZON, "slots in the horizon")
    return -(-horizon // CHUNKS_IN_HORIZON)


class Derivative(NamedTuple):
    value: Floats  # NaN where one outcome of a draw was too rare
    error: Floats
    cut_short: bool  # the older half of the horizon still adds to it, so what lies beyond would too


class Covariances(NamedTuple):
    """Sums per slot over the lanes of each group; the groups are independent.

    Within a traced program, JAX arrays stand in for these.
    """

    lanes: Integers  # [groups]
    readings: Floats  # [readings, groups]
    traces: dict[str, Floats]
    products: dict[str, Floats]
    sides: dict[str, Floats]  # [2, sources] the successes and the failures in all

    @property
    def mean(self) -> Floats:
        return self.readings.sum(-1) / self.lanes.sum()

    def derivative(
        self, name: str, pairing: ScorePairing, slope: Floats, single: bool
    ) -> Derivative:
        """Of `slope · readings` in each source, or if `single` in all together. It needs tails."""
        sums, sides = self._pullback(name, pairing, slope[pairing.reading]), self.sides[name]
        sums = sums.reshape(2, -1, len(self.lanes))
        if single:
            sums, sides = sums.sum(1), sides.sum(1)
        unknown = (sides.min(0) < _MIN_OUTCOMES) & (sides.max(0) > 0)
        (mean, tail), (error, noise) = np.where(unknown, np.nan, mean_and_error(sums, self.lanes))
        critical = critical_value(np.size(tail), int(np.count_nonzero(self.lanes)))
        return Derivative(mean, error, bool(np.any(abs(tail) > critical * noise)))

    def by_entry(self, name: str, pairing: ScorePairing) -> Floats:
        """[entries, groups]. Summed over groups and divided by the lanes, the derivatives."""
        return (
            self.products[name]
            - self.mean[pairing.reading, None] * self.traces[name][pairing.source]
        )

    def _pullback(self, name: str, pairing: ScorePairing, cotangent: Floats) -> Floats:
        """The sums, [sources, groups], of the derivatives weighted by a cotangent per entry."""
        result = np.zeros(self.traces[name].shape)
        used = np.flatnonzero(cotangent)
        weighted = cotangent[used, None] * self.by_entry(name, pairing)[used]
        np.add.at(result, pairing.source[used], weighted)
        return result


def pooled(
    scored: ScoreProducts,
    lanes: Integers,
    slots: int,
    scales: Floats,
    pairings: dict[str, ScorePairing],
) -> Covariances:
    """From the products of all blocks, stacked on a first axis. Takes NumPy or JAX arrays."""

    def join(blocks: Any) -> Any:
        return blocks.swapaxes(0, 1).reshape(blocks.shape[1], lanes.size) / slots

    low, high = scored.readings
    by_lane = (
        low.astype(float) if high is None else high.astype(float) * 2.0**32 + low.astype(float)
    )
    readings = (
        join(by_lane.reshape(*by_lane.shape[:2], -1, lanes.shape[1]).sum(2)) / scales[:, None]
    )
    products = {
        name: join(x) / scales[pairings[name].reading, None] for name, x in scored.products.items()
    }
    sides: dict[str, Any] = {name: x.sum(0) for name, x in scored.sides.items()}
    return Covariances(lanes.ravel(), readings, jax.tree.map(join, scored.traces), products, sides)
