"""A local model of the margins, and the cheapest point that it says meets the minimums.

Each margin is a quadratic, fitted by iteratively reweighted least squares with a Gaussian prior.
Its coordinates are the losses, 1/k, in which the logarithms of rates and fidelities are nearly
linear. A trial counts the less the further it is from the centre.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import minimize

from jaxcd.checks import Floats
from jaxcd.questions.least_hardware.candidates import Candidates
from jaxcd.questions.least_hardware.margins import Margins, Reached
from jaxcd.questions.least_hardware.trials import ShortRun

_PRIOR = 10, 5, 1.5  # the standard deviations of the constant, the slopes and the curvatures
_MISFIT = 0.15  # of a quadratic, one unit from the centre; it grows with the cube of the distance
_LEAST_ERROR = 2e-4
_ITERATIONS, _LONGEST_STEP = 12, 2
_PENALTY = 100  # on the worst miss, as a share of the cost
_INERTIA = 1e-3  # keeps a cutoff that makes no difference where it is


class ResponseSurface:
    def __init__(
        self, space: Candidates, margins: Margins, trials: Sequence[ShortRun], centre: Floats
    ) -> None:
        self._space, self._margins, self._centre = space, margins, centre
        self._units = space.units(centre)
        self._pairs = np.triu_indices(len(centre))
        points = np.array([x.candidate.point for x in trials])
        reached = Reached(*np.stack([x.reached for x in trials], axis=1))
        terms = self._terms(points)
        misfit = _MISFIT * np.linalg.norm((points - centre) / self._units, axis=1) ** 3
        prior = np.repeat(_PRIOR, [1, len(centre), len(self._pairs[0])])

        expected = margins.of(reached).clip(-3, 3)
        for _ in range(_ITERATIONS):
            residuals, errors = margins.residuals(reached, expected)
            # A fit that is far off on this scale says little about how far.
            steps = residuals.clip(-_LONGEST_STEP, _LONGEST_STEP)
            errors = np.minimum(
                errors, np.maximum(1, errors * _LONGEST_STEP / (abs(residuals) + 1e-30))
            )
            weights = 1 / (errors**2 + misfit[:, None] ** 2 + _LEAST_ERROR**2)
            precision = (terms.T * weights.T[:, None]) @ terms + np.diag(prior**-2.0)
            self._covariance = np.linalg.inv(precision)
            pulls = (weights * (expected + steps)).T @ terms
            self._coefficients = np.einsum("mij,mj->mi", self._covariance, pulls)
            expected = terms @ self._coefficients.T

    def _terms(self, points: Floats) -> Floats:
        steps = points - self._centre
        steps = np.concatenate([-np.expm1(-steps[..., :-1]), steps[..., -1:]], -1) / self._units
        squares = steps[..., self._pairs[0]] * steps[..., self._pairs[1]]
        return np.concatenate([np.ones_like(steps[..., :1]), steps, squares], -1)

    def margins(self, point: Floats) -> Floats:
        return np.asarray(self._coefficients @ self._terms(point))

    def errors(self, point: Floats) -> Floats:
        """The standard errors of the values at a point, on the scale of a margin near 0."""
        terms, margins = self._terms(point), self.margins(point)
        slopes = self._margins.values(margins)[1] / self._margins.values(0 * margins)[1]
        return np.asarray(np.sqrt(self._covariance @ terms @ terms) * np.minimum(slopes, 1))

    def merit(self, point: Floats, wanted: Any = 0) -> float:
        """The cost as a share of the centre's, with a penalty for falling short of `wanted`."""
        missed = np.max(wanted - self.margins(point), initial=0)
        return float(self._space.cost(point) / self._space.cost(self._centre) + _PENALTY * missed)

    def cheapest(self, reach: Floats, wanted: Any = 0, rounded: bool = True) -> Floats:
        """The point of least `merit` within `reach` units of the centre, with a whole cutoff."""
        least, most = self._space.box()
        low = np.maximum(least, self._centre - reach * self._units)
        high = np.minimum(most, self._centre + reach * self._units)
        point = self._solve(self._centre, low, high, wanted)
        if not rounded:
            return point
        cutoff, found = np.exp(point[-1]), []
        # The shortest cutoffs are further apart than a usual reach.
        nearest = {np.floor(cutoff + 1e-6), np.ceil(cutoff - 1e-6)}
        for whole in sorted(nearest) if cutoff < 50 else [np.round(cutoff)]:
            low[-1] = high[-1] = point[-1] = np.log(whole)
            found.append(self._solve(point, low, high, wanted))
        return min(found, key=lambda x: self.merit(x, wanted))

    def _solve(self, start: Floats, low: Floats, high: Floats, wanted: Any) -> Floats:
        """By sequential quadratic programming. The last variable is the penalty."""
        scale = self._space.cost(self._centre)

        def loss(x: Floats) -> float:
            moved = x[-2] - self._centre[-1]
            return float(self._space.cost(x[:-1]) / scale + x[-1] + _INERTIA * moved**2)

        def slack(x: Floats) -> Floats:
            return np.asarray(self.margins(x[:-1]) - wanted + x[-1] / _PENALTY)

        missed = np.max(wanted - self.margins(start), initial=0)
        solved = minimize(
            loss,
            np.append(start, _PENALTY * missed),
            method="SLSQP",
            bounds=[*zip(low, high, strict=True), (0, None)],
            constraints={"type": "ineq", "fun": slack},
            options={"ftol": 1e-9, "maxiter": 200},
        )
        point = solved.x[:-1].clip(low, high)
        point[point < 1e-6] = 0
        return min(point, start.copy(), key=lambda x: self.merit(x, wanted))
