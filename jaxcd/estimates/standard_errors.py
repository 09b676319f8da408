"""Standard errors from independent replications, and critical values for many tests at once.

Samples are summed in groups, which may differ in size, and the spread between the groups gives the
error. The "noise" of a mean is each group's share of its error. It is kept so that the error of any
function of several means follows by the delta method.
"""

import statistics

import numpy as np

from jaxcd.custom_types import Floats, Integers

FEW_EVENTS = 40
UNSEEN_EVENTS = 2  # added to an error of few events, so that two errors cover a count of 0
_FALSE_ALARM = 1e-3


def mean_and_noise(totals: Floats, sizes: Integers | Floats) -> tuple[Floats, Floats]:
    """From totals [..., groups], the mean per sample and the independent parts of its error."""
    mean, groups = totals.sum(-1) / sizes.sum(), np.count_nonzero(sizes)
    return mean, (totals - mean[..., None] * sizes) * (groups / (groups - 1)) ** 0.5 / sizes.sum()


def size_of_noise(noise: Floats) -> Floats:
    return np.sqrt((noise**2).sum(-1))


def mean_and_error(totals: Floats, sizes: Integers | Floats | None = None) -> tuple[Floats, Floats]:
    """Without `sizes`, each group is one sample."""
    mean, noise = mean_and_noise(totals, np.ones(totals.shape[-1]) if sizes is None else sizes)
    return mean, size_of_noise(noise)


def lowest_and_error(values: Floats, errors: Floats, floor: float) -> tuple[float, float]:
    """The lowest of some estimates, and an error of which two reach the lowest true value.

    Of several that tie, the lowest is the one with the worst luck. So the upper end is one that
    holds for all of them at once (Bonferroni). No true value is below `floor`.
    """
    at = np.argmin(values)
    if not np.isfinite([values[at], errors[at]]).all():
        return float(values[at]), float(errors[at])

    def reach(count: int) -> Floats:
        normal = statistics.NormalDist()
        return -normal.inv_cdf(normal.cdf(-2) / max(1, count)) * errors

    widest = reach(len(values))
    could_be_lowest = (values - widest <= np.nanmin(values + widest)) & (errors > 0)
    high = np.nanmin(values + reach(could_be_lowest.sum()))
    low = max(floor, np.nanmin(values - 2 * errors))
    return float(values[at]), float(
        max(errors[at], (high - values[at]) / 2, (values[at] - low) / 2)
    )


def critical_value(tests: int, groups: int) -> float:
    """The errors by which one of some differences must stand out, to either side (Bonferroni).

    It is Student's t, closely enough and without the time that importing SciPy takes.
    """
    tail, freedom = _FALSE_ALARM / (2 * max(1, tests)), groups - 1
    normal = -statistics.NormalDist().inv_cdf(tail)
    if freedom <= 2:
        return float(tail ** (-1 / freedom))
    return float(np.sqrt(freedom * np.expm1(normal**2 * (freedom - 1.5) / (freedom - 1) ** 2)))
