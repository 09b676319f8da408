"""Which readings each coin is credited with, and the derivatives that the credit gives."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcd.base.limits import check_limit
from jaxcd.kernels.crediting import CHUNKS_IN_HORIZON, Credit, Tally
from jaxcd.lanes.neighbors import neighbor_lists
from jaxcd.network.graph import Network
from jaxcd.running.work import Simulation


def _nearby(adjacent: list[list[int]], seeds: list[int], reach: int, most: int) -> dict[int, int]:
    """Nodes within `reach` hops, with their distance. Whole rings only, and the first always."""
    distance, ring = dict.fromkeys(seeds, 0), seeds
    for hops in range(1, reach + 1):
        if hops > 1 and sum(len(adjacent[node]) for node in ring) > 64 * most:
            break
        ring = sorted({far for node in ring for far in adjacent[node]} - distance.keys())
        if not ring or (hops > 1 and len(distance) + len(ring) > most):
            break
        distance |= dict.fromkeys(ring, hops)
    return distance


def build_credit(
    name: str, network: Network, simulation: Simulation, reach: int | None, most_nodes: int
) -> Credit:
    """With no `reach`, every coin is credited with every reading. Probed pairs always are."""
    layout, nodes = simulation.engine.layout, len(network.nodes)
    if name == "p_gen":
        seeds = network.edges.tolist()
        score_row = np.zeros(len(seeds), np.int32)
        real = np.flatnonzero(np.asarray(layout.capacity))
        score_row[np.asarray(layout.channel)[real]] = real
    else:
        seeds, score_row = [[node] for node in range(nodes)], np.asarray(layout.position, np.int32)
    readings = 2 * nodes + simulation.probe.pairs
    if reach is None:
        source, reading = np.divmod(np.arange(len(seeds) * readings, dtype=np.int32), readings)
        return Credit(source, reading, np.zeros_like(source), score_row, dense=True)

    adjacent = neighbor_lists(nodes, network.edges)
    entries = []
    for source_index, ends in enumerate(seeds):
        near = _nearby(adjacent, ends, reach, most_nodes)
        rows = [*near, *(node + nodes for node in near), *range(2 * nodes, readings)]
        hops = [*near.values(), *near.values(), *[0] * simulation.probe.pairs]
        entries.append(np.array([[source_index] * len(rows), rows, hops], np.int32))
    source, reading, distance = np.concatenate([np.zeros((3, 0), np.int32), *entries], axis=1)
    return Credit(source, reading, distance, score_row, dense=False)


def chunk_length(horizon: int, simulation: Simulation, lanes: int) -> int:
    """The slots in a chunk. A chunk's readings are summed in 32 bits."""
    chunk = -(-horizon // CHUNKS_IN_HORIZON)
    most = (2**32 - 1) // (simulation.engine.layout.widest * lanes)
    check_limit(horizon, most * CHUNKS_IN_HORIZON, "slots in the horizon")
    return chunk


class Sample(NamedTuple):
    """Sums per slot over the lanes of each group; the groups are independent."""

    lanes: Any  # [groups]
    readings: Any  # [readings, groups]
    traces: dict[str, Any]
    products: dict[str, Any]

    @property
    def mean(self) -> Any:
        return self.readings.sum(-1) / self.lanes.sum()

    def covariances(self, name: str, credit: Credit) -> Any:
        """[entries, groups]. Summed over groups and divided by the lanes, the derivatives."""
        return (
            self.products[name] - self.mean[credit.reading, None] * self.traces[name][credit.source]
        )

    def pullback(self, name: str, credit: Credit, cotangent: Any) -> Any:
        """The sums, [sources, groups], of the derivatives weighted by a cotangent per entry."""
        result = np.zeros(self.traces[name].shape)
        used = np.flatnonzero(cotangent)
        np.add.at(
            result,
            credit.source[used],
            cotangent[used, None] * self.covariances(name, credit)[used],
        )
        return result

    def mean_and_error(self, sums: Any) -> tuple[Any, Any]:
        """From sums [..., groups], the mean per lane and its standard error."""
        total, groups = self.lanes.sum(), np.count_nonzero(self.lanes)
        mean = sums.sum(-1) / total
        residual = sums - np.asarray(mean)[..., None] * self.lanes
        return mean, np.sqrt((residual**2).sum(-1) * groups / (groups - 1)) / total


def pooled(tally: Tally, lanes: Any, slots: int) -> Sample:
    """From the tallies of all blocks, stacked on a first axis. Takes NumPy or JAX arrays."""

    def join(blocks: Any) -> Any:
        return blocks.swapaxes(0, 1).reshape(blocks.shape[1], lanes.size) / slots

    readings = tally.high.astype(float) * 2.0**32 + tally.low.astype(float)
    return Sample(lanes.ravel(), *jax.tree.map(join, (readings, tally.traces, tally.products)))
