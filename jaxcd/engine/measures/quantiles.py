"""Quantiles of the wait of the requests served and of their links' fidelity, from histograms.

The intervals are Woodruff's. The share of the events up to a quantile has a standard error, which
comes from independent groups of samples. The interval's ends are the quantiles at two such errors
above and below that share.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from jaxcd import limits
from jaxcd.custom_types import Floats, Integers
from jaxcd.engine.measures.by_demand import SERVED, SUMMED_FIDELITY
from jaxcd.engine.measures.definition import GROUPS, Finding, Lanes, Measure, Slot, Statistic
from jaxcd.engine.physics.noise import fidelity_of
from jaxcd.engine.state import Engine
from jaxcd.model.model import Model
from jaxcd.variables import SHARE, Axis, Role, Uncertainty, ValuePart, Variable

SHARES = np.array(SHARE.labels)
# Where a distribution has a gap at a share, no number of events narrows the interval.
_MOST_EVENTS = 250_000

_EXACT_WAITS = 64  # each has a bin of its own, and from there on a bin is 1.8% wide
_LOG_WIDTH = math.log(1.018)
_WIDE_BINS = math.ceil(math.log(limits.SLOTS / _EXACT_WAITS) / _LOG_WIDTH)
_WAIT_EDGES = np.ceil(
    np.r_[:_EXACT_WAITS, _EXACT_WAITS * np.exp(_LOG_WIDTH * np.arange(_WIDE_BINS + 1))]
)
_FIDELITIES = np.arange(250, 1001) / 1000  # the centres of the bins


class _Intervals(NamedTuple):
    """NaN for a demand that had no events, and for an end that the run cannot bound."""

    value: Floats  # [demands, shares]
    low: Floats
    high: Floats
    events: Floats  # the number of independent ones that would give the same error
    cumulative: Floats  # [demands, bins] the share of the events up to each bin's highest value


@dataclass(frozen=True)
class Quantiles(Statistic):
    """Of a value that each event of a demand has."""

    # The bin of each event that may have happened, and whether it did: [some, demands, samples].
    read: Callable[[Slot], tuple[Array, Array]] = field(compare=False)
    lowest: Floats = field(compare=False, repr=False)  # [bins] the values that each can hold
    highest: Floats = field(compare=False, repr=False)
    precision: Callable[[Floats], Floats] = field(compare=False)  # wanted of a quantile
    limit: Callable[[Model], ArrayLike] = field(compare=False)  # on the values, by demand
    needs_noise: bool = field(default=False, compare=False)

    plural = "quantiles"
    reads_waits = True

    @property
    def bins(self) -> Axis:
        return Axis(f"{self.name}_up_to", labels=tuple(self.highest.round(6).tolist()))

    def applies(self, model: Model) -> bool:
        return model.has_fidelity or not self.needs_noise

    def variables(self, own: Variable) -> list[Variable]:
        """The quantiles, of which a sweep shows the bad tail, and the whole distribution."""
        tail = 0.99 if own.less_is_better else 0.05
        return [
            replace(own, axis=SHARE, uncertainty=Uncertainty.INTERVAL, headline=tail),
            Variable(self.name, own.dims, role=Role.CUMULATIVE, axis=self.bins),
        ]

    def blank(self, engine: Engine) -> NDArray[np.uint32]:
        return np.zeros((engine.demand_count, len(self.lowest), GROUPS), np.uint32)

    def add(self, counts: Array, slot: Slot, lanes: Lanes) -> Array:
        return lanes.tally(counts, *self.read(slot))

    def finish(self, model: Model, counts: Integers, samples: int, slack: float) -> Finding:
        found, name = _of_counts(self, model, counts, samples), f"{self.name}_quantile"
        values = {
            name: found.value,
            ValuePart.LOW.of(name): found.low,
            ValuePart.HIGH.of(name): found.high,
            Role.CUMULATIVE.of(self.name): found.cumulative,
        }
        has_events = np.asarray((np.diff(found.cumulative, prepend=0) > 0).any(0))
        reach = np.maximum(found.high - found.value, found.value - found.low)
        ratio = np.nan_to_num(reach / self.precision(found.value), nan=2 * slack)
        factor = np.nan_to_num(np.minimum(ratio**2, _MOST_EVENTS / found.events)) / slack**2
        worst = f"the {SHARES[factor.max(0).argmax()]:.0%} quantile of the {self.name}"
        return Finding(values, {self.bins.name: has_events}, float(factor.max()), worst)


@np.errstate(divide="ignore", invalid="ignore")
def _of_counts(histogram: Quantiles, model: Model, counts: Integers, samples: int) -> _Intervals:
    up_to = counts.cumsum(1).astype(float)
    by_group, groups = up_to[:, -1:], min(samples, counts.shape[-1])
    events = by_group.sum(-1)
    cumulative = up_to.sum(-1) / events

    def bin_at(shares: Floats) -> Integers:
        below = cumulative[:, None] < shares[..., None] - 1e-12
        return np.minimum(below.sum(-1), cumulative.shape[-1] - 1)

    def error_at(bins: Integers) -> Floats:
        own = np.take_along_axis(up_to, bins[..., None], 1)
        residuals = own - np.take_along_axis(cumulative, bins, 1)[..., None] * by_group
        return np.sqrt((residuals**2).sum(-1)) * (groups / (groups - 1)) ** 0.5 / events

    at, variance = bin_at(SHARES[None]), SHARES * (1 - SHARES)
    # A bin that holds much of the distribution can be doubtful at either edge.
    error = np.maximum(error_at(at), error_at(np.maximum(at - 1, 0)))
    error = np.maximum(error, np.sqrt(variance / events))
    above, limit = SHARES + 2 * error, np.reshape(histogram.limit(model), (-1, 1))
    lowest, highest = histogram.lowest, np.minimum(histogram.highest, limit)
    centres = np.minimum(_centres(histogram), limit)
    value = np.take_along_axis(centres, at, 1)
    high = np.where(above < 1, np.take_along_axis(highest, bin_at(above), 1), limit)
    found = value, lowest[bin_at(SHARES - 2 * error)], high, variance / error**2
    value, low, high, worth = (np.where((events > 0) & np.isfinite(x), x, np.nan) for x in found)
    return _Intervals(value, low, high, worth, cumulative)


def _centres(histogram: Quantiles) -> Floats:
    """Waits stay integers."""
    centres = (histogram.lowest + histogram.highest) / 2
    return centres.round(0 if (histogram.lowest % 1 == 0).all() else 6)


def _wait_bins(slot: Slot) -> tuple[Array, Array]:
    requests = slot.events.requests
    wait = requests.wait.astype(jnp.float32)
    wide = _EXACT_WAITS + jnp.log(jnp.maximum(wait / _EXACT_WAITS, 1)) / _LOG_WIDTH
    return jnp.where(wait <= _EXACT_WAITS, wait, wide)[None], requests.served[None]


def _fidelity_bins(slot: Slot) -> tuple[Array, Array]:
    requests, pairs = slot.events.requests, slot.engine.demands
    assert pairs is not None
    fidelity = fidelity_of(slot.params, pairs.near[:, None], requests.links)
    return jnp.round(1000 * fidelity) - 250, requests.taken


def _longest_waits(model: Model) -> Floats:
    return np.minimum(model.by_demand.deadline, np.inf if model.queue else 0)


WAITS = Quantiles(
    "wait",
    _wait_bins,
    _WAIT_EDGES[:-1],
    _WAIT_EDGES[1:] - 1,
    precision=lambda wait: np.maximum(1, 0.03 * wait),
    limit=_longest_waits,
)
FIDELITIES = Quantiles(
    "fidelity",
    _fidelity_bins,
    _FIDELITIES - 0.0005,
    _FIDELITIES + 0.0005,
    precision=lambda fidelity: np.full_like(fidelity, 0.002),
    limit=lambda model: 1,
    needs_noise=True,
)

MEASURES = [
    Measure(
        "wait_quantile",
        "wait",
        (SERVED,),
        unit="slots",
        less_is_better=True,
        asked_by=("quantiles",),
        statistic=WAITS,
    ),
    Measure(
        "fidelity_quantile",
        "fidelity",
        (SERVED, SUMMED_FIDELITY),
        asked_by=("quantiles",),
        limits=(0, 1),
        statistic=FIDELITIES,
    ),
]
