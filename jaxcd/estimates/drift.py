"""A test for initialization bias: whether a run had reached its steady state.

Like Geweke's diagnostic, it compares the means of an early and a late window. The samples are
independent, so a paired t test over their groups takes the place of a spectral estimate of the
variance. A significant change counts only if the bias that it implies matters beside the error.
"""

from collections.abc import Iterator

import numpy as np

from jaxcd.checks import Floats
from jaxcd.engine.kernels.averaging import is_watched
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, Reading
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.state import Engine
from jaxcd.estimates.standard_errors import critical_value, mean_and_error, size_of_noise
from jaxcd.estimates.summary import Mean, Run

_SLIGHT = 0.02  # of the value
_ROUNDING = 1e-6  # likewise, in a reading of floats


def _biases(run: Run, readings: list[Reading]) -> Iterator[Floats]:
    """For each reading, the bias per slot that a significant change implies; 0 in other rows.

    Late burn-in is compared with the slots after it, and the first half of those with the
    second, group by group.
    """
    recipe, _, sums = run
    late, first, second = (float(size) for size in np.diff(recipe.marks))
    slots = float(recipe.slots)
    # Each contrast with the divisor that turns it into the bias it implies.
    contrasts = [([slots, -late, -late], slots**2), ([0, second, -first], 2 * first * second)]
    rows = sum(sums.added.readings[reading.name].shape[-2] for reading in readings)
    critical = critical_value(2 * rows, min(recipe.groups, int(sums.samples)))
    for reading in readings:
        parts, sizes = run.filled(sums.added.parts(reading))
        bias = np.zeros(parts.shape[1])
        for weights, divisor in contrasts:
            change, error = mean_and_error(np.tensordot(weights, parts, 1), sizes)
            significant = abs(change) > critical * error
            bias = np.maximum(bias, significant * abs(change) / max(1, divisor))
        yield bias


def _is_incidental(measure_set: MeasureSet, reading: Reading) -> bool:
    """In a run about demands, what is neither theirs nor bounded by the tolerance."""
    bounded = any(x.bounded and reading in x.readings for x in measure_set.measures)
    return reading.over is not DEMANDS and not bounded


def judge_drift(
    measure_set: MeasureSet,
    engine: Engine,
    run: Run,
    means: dict[Reading, Mean],
    negligible: float,
    about_demands: bool,
) -> tuple[list[str], dict[Reading, Mean]]:
    """The readings that still change with time somewhere, and the means with their errors widened.

    A bias counts above a quarter of the standard error; or above `negligible`, if nothing is
    random. In a reading that is incidental, a slight one joins the error instead. So does any in
    a load: a channel that no demand uses makes links almost by the clock, for very many cutoffs.
    """
    watched, moving, means = [x for x in means if is_watched(x)], [], dict(means)
    for reading, unscaled in zip(watched, _biases(run, watched), strict=True):
        mean, bias = means[reading], unscaled / reading.scale(engine)
        error = size_of_noise(mean.noise)
        judged = (mean.unseen == 0) | (error == 0)  # a few events fall unevenly by chance
        judged &= np.isnan(reading.known(measure_set.model))
        biased = judged & (bias > np.where(error > 0, error / 4, negligible))
        biased &= bias > reading.is_real * _ROUNDING * abs(mean.value)
        harmless = (bias <= _SLIGHT * abs(mean.value)) | (reading.over is CHANNELS)
        slight = biased & harmless & (about_demands and _is_incidental(measure_set, reading))
        means[reading] = mean._replace(unseen=mean.unseen + slight * bias)
        if (biased & ~slight).any():
            moving.append(reading.name)
    return moving, means
