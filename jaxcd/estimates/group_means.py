"""The mean of a measure over a group of nodes, with an error that counts their correlation."""

from collections.abc import Iterable, Sequence

import numpy as np

from jaxcd.custom_types import Floats
from jaxcd.engine.measures.definition import Measure
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.standard_errors import size_of_noise


def group_means(
    estimate: Estimate, measure: Measure, groups: Iterable[Sequence[int]]
) -> tuple[Floats, Floats]:
    """The mean over each group of rows, and its standard error. The estimate must keep its means.

    A group of one row has exactly that row's value and error.
    """
    values, errors = estimate.values[measure.name], estimate.values[f"{measure.name}_se"]
    members = list(map(list, groups))
    if all(len(rows) == 1 for rows in members):
        rows = [x for (x,) in members]
        return values[rows], errors[rows]
    model = estimate.measure_set.model
    means = [estimate.means[x] for x in measure.readings_in(model)]
    slopes = measure.slopes(model, [x.value for x in means])
    noise = np.einsum("ir,irg->rg", slopes, [x.noise for x in means])
    # What a row's error has for events that were not seen may move all rows alike.
    unseen = np.maximum(errors - size_of_noise(noise), 0)
    spread = [size_of_noise(noise[rows].mean(0)) + unseen[rows].mean() for rows in members]
    return (
        np.array([values[rows].mean() for rows in members]),
        np.fmin(spread, [errors[rows].mean() for rows in members]),
    )
