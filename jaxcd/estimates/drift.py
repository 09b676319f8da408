"""Whether a run had reached its steady state."""

import statistics

import numpy as np

from jaxcd.estimates.averages import Average, group_sizes
from jaxcd.estimates.summary import Mean, mean_and_noise, size_of_noise
from jaxcd.kernels.averaging import is_watched
from jaxcd.measures.definition import Reading
from jaxcd.running.sums import Sums

_FALSE_ALARM = 1e-3


def _critical_value(chance: float, freedom: int) -> float:
    """Student's t, closely enough and without the time that importing SciPy takes."""
    normal = -statistics.NormalDist().inv_cdf(chance)
    if freedom <= 2:
        return float(chance ** (-1 / freedom))
    return float(np.sqrt(freedom * np.expm1(normal**2 * (freedom - 1.5) / (freedom - 1) ** 2)))


def drifting(
    recipe: Average, sums: Sums, means: dict[Reading, Mean], negligible: float
) -> list[str]:
    """The readings that still change with time somewhere, by enough to bias their mean.

    Late burn-in is compared with the slots after it, and the first half of those with the
    second, group by group. A difference counts if it is significant over all rows and implies
    a bias above a quarter of the standard error; or above `negligible`, if nothing is random.
    """
    late, first, second = (float(size) for size in np.diff(recipe.marks))
    slots, watched, found = float(recipe.slots), [x for x in means if is_watched(x)], []
    # Each contrast with the divisor that turns it into the bias it implies.
    contrasts = [([slots, -late, -late], slots**2), ([0, second, -first], 2 * first * second)]
    rows = sum(len(means[reading].value) for reading in watched)
    critical = _critical_value(
        _FALSE_ALARM / (4 * max(1, rows)), min(recipe.groups, int(sums["samples"][0])) - 1
    )
    for reading in watched:
        parts, mean = sums[reading.name].astype(float), means[reading]
        error = size_of_noise(mean.noise)
        allowed = np.where(error > 0, error / 4, negligible)
        for weights, divisor in contrasts:
            change, noise = mean_and_noise(
                np.tensordot(weights, parts, 1), group_sizes(sums, parts)
            )
            significant = abs(change) > critical * size_of_noise(noise)
            judged = (mean.unseen == 0) | (error == 0)  # a few events fall unevenly by chance
            if (significant & judged & (abs(change) > allowed * divisor)).any():
                found.append(reading.name)
    return list(dict.fromkeys(found))
