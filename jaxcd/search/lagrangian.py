"""The direction of a search: an augmented Lagrangian of the objective and the minimums."""

from typing import NamedTuple

import numpy as np

from jaxcd.checks import Floats
from jaxcd.search.problem import Problem, size_of


class AugmentedLagrangian(NamedTuple):
    readings: Floats  # a running mean
    multipliers: Floats

    @classmethod
    def start(cls, problem: Problem, readings: Floats) -> "AugmentedLagrangian":
        return cls(readings, np.zeros(len(problem.requirements.minimums)))

    def slope(
        self, problem: Problem, penalty: float, softness: float, margin: float
    ) -> tuple[Floats, "AugmentedLagrangian"]:
        """What a unit of each reading is worth; the objective and each minimum count about 1.

        `margin` is how far inside each minimum to aim, so that a fresh run still meets it.
        """
        _, slope = problem.objective(self.readings, softness)
        slope *= problem.sign / size_of(slope, self.readings)
        minimums = problem.requirements.minimums
        if not minimums:
            return slope, self
        # A rate or a time has no natural unit, so its bound is the unit.
        scale = np.array([max(x.value, 1e-30 if x.measure.unit else 0.05) for x in minimums])
        inside = margin * np.where([bool(x.measure.unit) for x in minimums], scale, 1)
        violation = np.minimum(
            3, (problem.requirements.gaps(problem.reached(self.readings)) + inside) / scale
        )
        pressure = np.maximum(0, self.multipliers + penalty * violation) / scale
        slope += problem.slope_of_bounds(self.readings, pressure * [x.sign for x in minimums])
        return slope, self._replace(
            multipliers=np.maximum(0, self.multipliers + penalty / 8 * violation)
        )

    def after(self, readings: Floats, weight: float) -> "AugmentedLagrangian":
        return self._replace(readings=(1 - weight) * self.readings + weight * readings)
