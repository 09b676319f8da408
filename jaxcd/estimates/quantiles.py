"""Quantiles from histograms, with Woodruff's intervals.

The share of the events up to a quantile has a standard error, which comes from independent groups
of samples. The interval's ends are the quantiles at two such errors above and below that share.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxcd.custom_types import Floats
from jaxcd.engine.measures.definition import Histogram
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.work import Sums
from jaxcd.estimates.budget import DEFAULT_TOLERANCE, Budget, Shortfall
from jaxcd.estimates.standard_errors import size_of_noise
from jaxcd.model.model import Model

SHARES = np.array([0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
_USUAL_RELATIVE_TOLERANCE = 0.03
# Where a distribution has a gap at a share, no number of events narrows the interval.
_MOST_EVENTS = 250_000


class Quantiles(NamedTuple):
    """NaN for a demand that had no events, and for an end that the run cannot bound."""

    value: Floats  # [demands, shares]
    low: Floats
    high: Floats
    events: Floats  # the number of independent ones that would give the same error
    cumulative: Floats  # [demands, bins] the share of the events up to each bin's highest value


@np.errstate(divide="ignore", invalid="ignore")
def _of_counts(histogram: Histogram, model: Model, counts: Any, samples: int) -> Quantiles:
    up_to = counts.cumsum(1).astype(float)
    by_group, groups = up_to[:, -1:], min(samples, counts.shape[-1])
    events = by_group.sum(-1)
    cumulative = up_to.sum(-1) / events

    def bin_at(shares: Floats) -> Any:
        below = cumulative[:, None] < shares[..., None] - 1e-12
        return np.minimum(below.sum(-1), cumulative.shape[-1] - 1)

    def error_at(bins: Any) -> Floats:
        own = np.take_along_axis(up_to, bins[..., None], 1)
        residuals = own - np.take_along_axis(cumulative, bins, 1)[..., None] * by_group
        return size_of_noise(residuals) * (groups / (groups - 1)) ** 0.5 / events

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
    return Quantiles(value, low, high, worth, cumulative)


def _centres(histogram: Histogram) -> Floats:
    """Waits stay integers."""
    centres = (histogram.lowest + histogram.highest) / 2
    return centres.round(0 if (histogram.lowest % 1 == 0).all() else 6)


def quantiles_of(measure_set: MeasureSet, sums: Sums) -> dict[Histogram, Quantiles]:
    return {
        x: _of_counts(x, measure_set.model, sums.added.histograms[x.name], int(sums.samples))
        for x in measure_set.histograms
    }


def quantile_shortfall(quantiles: dict[Histogram, Quantiles], budget: Budget) -> Shortfall:
    """Each is wanted to its histogram's precision, which a loose tolerance loosens in step."""
    worst = Shortfall(0, "", is_optional=True)
    looser = max(
        1,
        (budget.tolerance or 0) / DEFAULT_TOLERANCE,
        (budget.relative_tolerance or 0) / _USUAL_RELATIVE_TOLERANCE,
    )
    for histogram, found in () if budget.is_fixed else quantiles.items():
        reach = np.maximum(found.high - found.value, found.value - found.low)
        ratio = np.nan_to_num(reach / histogram.precision(found.value), nan=2 * looser)
        factor = np.nan_to_num(np.minimum(ratio**2, _MOST_EVENTS / found.events)) / looser**2
        share = SHARES[factor.max(0).argmax()]
        text = f"the {share:.0%} quantile of the {histogram.name} is not yet precise"
        worst = max(worst, Shortfall(float(factor.max()), text))
    return worst
