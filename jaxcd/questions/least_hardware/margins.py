"""How far inside its minimums a run lies, on scales that are nearly linear in the hardware.

A value that has a ceiling, such as a share served, is taken as its logit, and any other as its
logarithm. These are the link functions of a generalized linear model.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from jaxcd.checks import Floats
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.model.model import Model
from jaxcd.search.requirements import Minimum

WIDEST = 12.0  # no margin is beyond this, on either side
_TINY = 1e-12


class Reached(NamedTuple):
    """What a run found for each minimum. A mean over no events is NaN."""

    values: Floats
    errors: Floats


def demand_of(model: Model, minimum: Minimum) -> int:
    assert model.demands is not None and minimum.measure.over is DEMANDS
    return int(model.demands.pairs.tolist().index(list(map(model.network.index, minimum.nodes))))


def ceiling_of(model: Model, minimum: Minimum) -> float:
    """The most that any hardware could give."""
    if minimum.measure is MEASURES["rate"] and model.demands is not None:
        return float(model.demands.rates[demand_of(model, minimum)])
    return 1 if minimum.measure.limits == (0, 1) and not minimum.measure.unit else np.inf


class Margins:
    """A margin is 0 at its minimum, and positive where that is met."""

    def __init__(self, model: Model, minimums: tuple[Minimum, ...]) -> None:
        self.signs = np.array([x.sign for x in minimums])
        self._ceilings = np.array([ceiling_of(model, x) for x in minimums])
        self.bounds = np.array([x.value for x in minimums])
        self._at_bounds = self._link(self.bounds, _TINY)

    def _link(self, values: Floats, least: float) -> Any:
        rest = np.maximum(1 - values / self._ceilings, least)
        return np.log(np.maximum(values, least)) - np.log(rest)

    def of(self, reached: Reached, errors: float = 0) -> Floats:
        """Those of a run, had it come out so many standard errors better."""
        values = reached.values + errors * self.signs * reached.errors
        margins = self.signs * (self._link(values, _TINY**2) - self._at_bounds)
        return np.asarray(np.nan_to_num(margins, nan=-WIDEST).clip(-WIDEST, WIDEST))

    def values(self, margins: Any) -> tuple[Floats, Floats]:
        """The values that have these margins, and their slopes in the margins."""
        linked = self._at_bounds + self.signs * np.clip(margins, -WIDEST, WIDEST)
        rest = expit(np.log(self._ceilings) - linked)
        values = np.exp(linked) * rest
        return values, self.signs * values * rest

    def residuals(self, reached: Reached, expected: Any) -> tuple[Floats, Floats]:
        """A run's margins less the `expected` ones, to first order, and the errors of that.

        So a value of 0, or a share served that noise took above 1, needs no margin of its own. A
        mean over no events counts as a modest miss, which steers a search to where there are some.
        """
        values, slopes = self.values(expected)
        unknown = np.isnan(reached.values + reached.errors)
        residuals = np.where(
            unknown, np.minimum(0, -1 - expected), (reached.values - values) / slopes
        )
        return residuals, np.where(unknown, 1, reached.errors / abs(slopes))
