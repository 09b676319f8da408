"""When a value is known well enough in proportion to itself, and when it counts as near zero.

An absolute tolerance says nothing about a value that is smaller than it, as every rate per slot is
on slow hardware. So the values that a run is for must also be known to a share of themselves.
That is out of reach for a value that is next to nothing, which ends as an upper bound instead.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxcd.checks import Floats
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import DEMANDS, Measure
from jaxcd.model.model import Model
from jaxcd.model.timescales import link_lifetime, link_rate
from jaxcd.parameters import PER_SLOT, SLOTS

_NEAR_ZERO = 0.01  # of a measure's natural size


class Precision(NamedTuple):
    """Of each row of a measure."""

    share: Floats  # two standard errors over the value; infinite if no event gave it one
    is_near_zero: Any


def _natural_size(model: Model, measure: Measure) -> Any:
    """What one channel alone would give. It does not depend on the length of a slot."""
    rate: Any = link_rate(model)
    if measure.unit == SLOTS:
        return 1 / rate
    if measure.over is DEMANDS and model.demands is not None:
        rate = np.minimum(rate, model.demands.rates)
    if measure.unit == PER_SLOT:
        return rate
    if len(measure.readings) > 1:  # a mean over events, such as a fidelity
        return 1
    [reading], held = measure.readings, np.minimum(1, rate * link_lifetime(model))
    return measure.value(model, [held if reading.lasts or reading.is_real else rate])


def precision_of(model: Model, measure: Measure, values: dict[str, Any]) -> Precision:
    value, error = abs(values[measure.name]), 2 * values[f"{measure.name}_se"]
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where(error > 0, error / value, 0)
    share = np.where(np.isnan(value) & values[f"{measure.name}_few"], np.inf, share)
    is_near_zero = value + error < _NEAR_ZERO * _natural_size(model, measure)
    if measure.over is DEMANDS and measure.name != "rate" and "rate" in values:
        is_near_zero |= precision_of(model, MEASURES["rate"], values).is_near_zero
    return Precision(share, is_near_zero)
