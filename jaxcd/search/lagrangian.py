"""The augmented Lagrangian method (method of multipliers), which holds a search to its minimums.

Unlike in the textbook, the multipliers move a little at every step, with no inner solve. Each
violation is relative to its minimum and is capped, so that one noisy step cannot throw the search.
"""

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
        scale = np.array([max(abs(x.value), 1e-30 if x.measure.unit else 0.05) for x in minimums])
        inside = margin * np.where([bool(x.measure.unit) for x in minimums], scale, 1)
        gaps = problem.requirements.gaps(problem.reached(self.readings))
        violation = np.minimum(3, (gaps + inside) / scale)
        pressure = np.maximum(0, self.multipliers + penalty * violation) / scale
        slope += problem.slope_of_bounds(self.readings, pressure * [x.sign for x in minimums])
        multipliers = np.maximum(0, self.multipliers + penalty / 8 * violation)
        return slope, self._replace(multipliers=multipliers)

    def after(self, readings: Floats, weight: float) -> "AugmentedLagrangian":
        return self._replace(readings=(1 - weight) * self.readings + weight * readings)
