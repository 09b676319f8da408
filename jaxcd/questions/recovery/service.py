"""Each demand's rate through a disruption.

Few requests arrive in any one slot, so the rate is a mean over a period. The slots of a sample
are not independent, so the error comes from batch means: the spread between batches of samples.
"""

from typing import NamedTuple

import numpy as np

from jaxcd.checks import Floats
from jaxcd.engine.measures.by_demand import SERVED
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.sums import Sums
from jaxcd.engine.running.work import Request
from jaxcd.estimates.standard_errors import FEW_EVENTS, UNSEEN_EVENTS
from jaxcd.estimates.summary import can_be_rare

_BATCHES = 20
_PERIODS_DURING, _PERIODS_AFTER = 6, 12


class Service(NamedTuple):
    ends: np.ndarray  # the last slot of each period; slot 0 is the last before the disruption
    rate: Floats  # [periods, demands]
    rate_se: Floats


def period_ends(slots: np.ndarray, duration: int) -> np.ndarray:
    """Rows of the trace. Periods are even during an outage, and then short at first."""
    during = int(np.searchsorted(slots, duration, "right")) - 1
    after = (len(slots) - 1 - during) * np.linspace(0, 1, _PERIODS_AFTER + 1) ** 2
    rows = np.append(np.linspace(0, during, _PERIODS_DURING + 1), during + after)
    return np.unique(rows.round().astype(int))[1:]


def run_in_batches(
    measure_set: MeasureSet, request: Request, ends: np.ndarray, runner: Runner
) -> tuple[Sums, Floats, Floats]:
    """The sums of all samples, and the rate in each period with its error."""
    simulation, recipe, _, samples = request
    bounds = np.linspace(0, samples, min(_BATCHES, samples) + 1).astype(int)
    sums, counts, sizes = Sums(0), [], np.diff(bounds)
    for first, size in zip(bounds.tolist(), sizes.tolist(), strict=False):
        with runner.stages.part("", size / samples):
            [batch] = runner.run([Request(simulation, recipe, first, size)])
        sums = sums.plus(batch)
        served = batch.added[SERVED.name,].astype(float) / SERVED.scale(simulation.engine)
        counts.append(np.add.reduceat(served, np.append(0, ends[:-1]) + 1))
    total, sample_slots = np.sum(counts, 0), samples * np.diff(ends, prepend=0)[:, None]
    deviations = np.array(counts) - sizes[:, None, None] / samples * total
    spread = np.sqrt((deviations**2).sum(0) * len(sizes) / (len(sizes) - 1))
    unseen = UNSEEN_EVENTS * ((total < FEW_EVENTS) & can_be_rare(measure_set, SERVED))
    unseen = unseen * SERVED.event(measure_set.model)
    return sums, total / sample_slots, (spread + unseen) / sample_slots
