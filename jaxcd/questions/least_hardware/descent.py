"""The cheapest factors and cutoff for one protocol, by response surfaces in a trust region.

Each round runs trials round the best point so far, fits a surface to all trials, and moves to the
cheapest point on it that is within reach. The reach along a coordinate grows while the search
keeps its direction, and shrinks when it turns back.

The surface has a quadratic for each margin, fitted by iteratively reweighted least squares with a
Gaussian prior. Its coordinates are the losses, 1/k, in which the logarithms of rates and fidelities
are nearly linear. A trial counts the less the further it is from the centre.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from jaxcd.custom_types import Booleans, Floats
from jaxcd.questions.least_hardware.candidates import Candidate, Candidates, Margins, Reached
from jaxcd.questions.least_hardware.trials import ShortRun, Trials

_PRIOR = 10, 5, 1.5  # the standard deviations of the constant, the slopes and the curvatures
_MISFIT = 0.15  # of a quadratic, one unit from the centre; it grows with the cube of the distance
_LEAST_ERROR = 2e-4
_ITERATIONS, _LONGEST_STEP = 12, 2
_PENALTY = 100  # on the worst miss, as a share of the cost
_INERTIA = 1e-3  # keeps a cutoff that makes no difference where it is

_FIRST_REACH, _LEAST_REACH, _MOST_REACH = 0.5, 0.1, 1.0  # in units, as the spreads are
_SPREAD, _FINE_SPREAD = 0.25, 0.17
_MOST_ROUNDS, _MOST_FINE_ROUNDS = 30, 3
_SETTLED = 0.04  # the change of the cost in a round, as a share of the improvement
_SAFETY = 3  # standard errors of the surface, by which the answer lies inside each minimum
_NEAR = 4  # standard errors of the fresh run, by which a minimum that binds may be exceeded too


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

    def merit(self, point: Floats, wanted: Floats | float = 0) -> float:
        """The cost as a share of the centre's, with a penalty for falling short of `wanted`."""
        missed = np.max(wanted - self.margins(point), initial=0)
        return float(self._space.cost(point) / self._space.cost(self._centre) + _PENALTY * missed)

    def cheapest(self, reach: Floats, wanted: Floats | float = 0, rounded: bool = True) -> Floats:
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

    def _solve(self, start: Floats, low: Floats, high: Floats, wanted: Floats | float) -> Floats:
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


class Descent:
    """`best` is the answer so far, whenever a limit ends it."""

    def __init__(
        self, space: Candidates, margins: Margins, trials: Trials, start: Candidate
    ) -> None:
        self._space, self._margins, self._trials = space, margins, trials
        self.best, self.seen = start, list[ShortRun]()
        self._movable = np.append(np.ones(len(space.names)), space.tunes_cutoff)
        self._reach, self._last_step = _FIRST_REACH * self._movable, 0 * self._movable
        self._random = np.random.default_rng(0)

    @property
    def cost(self) -> float:
        return self._space.cost(self.best.point)

    def surface(self) -> ResponseSurface:
        return ResponseSurface(self._space, self._margins, self.seen, self.best.point)

    def _around(self, spread: float) -> list[Candidate]:
        """The centre and opposite pairs, in a design whose columns are orthogonal."""
        point, count = self.best.point, int(self._movable.sum())
        directions = np.linalg.qr(self._random.normal(size=(count + 1, count)))[0]
        steps = np.zeros((count + 1, len(point)))
        steps[:, :count] = directions * (count + 1) ** 0.5
        steps *= spread * self._space.units(point)
        points = np.clip(point + np.concatenate([steps, -steps]), *self._space.box())
        found = (self.best._replace(point=x) for x in points)
        return [self.best, *(self._space.with_cutoff(x, x.cutoff) for x in found)]

    def _round(self, spread: float, length: float) -> bool:
        """Whether it has settled."""
        self.seen += self._trials.run(self._around(spread), length)
        surface, before = self.surface(), self.best.point
        point = surface.cheapest(self._reach)
        step = (point - before) / self._space.units(before)
        presses_on = abs(step) > 0.95 * self._reach
        self._reach *= np.where(step * self._last_step < 0, 0.6, np.where(presses_on, 1.4, 1))
        self._reach = self._reach.clip(_LEAST_REACH, _MOST_REACH) * self._movable
        self.best, self._last_step = self.best._replace(point=point), step
        is_met = surface.margins(point).min() > -1e-3
        change = abs(self.cost - self._space.cost(before))
        return bool(is_met and change < _SETTLED * self._space.improvement(point))

    def settle(self) -> bool:
        """Until a round hardly changes the cost. It gives False if none does."""
        return any(self._round(_SPREAD, 1) for _ in range(_MOST_ROUNDS))

    def refine(self) -> bool:
        """The same with longer trials, closer together."""
        return any(self._round(_FINE_SPREAD, 3) for _ in range(_MOST_FINE_ROUNDS))

    def confirm(self, length: float) -> None:
        """Long trials at the answer, which pin down its margins."""
        self.seen += self._trials.run([self.best] * 2, length / 2)

    def move_inside(self, safety: float = 1) -> None:
        """To where the surface is sure of the minimums. The cutoff stays."""
        surface = self.surface()
        reach = np.append(np.full(len(self._space.names), _SPREAD), 0)
        wanted = safety * _SAFETY * surface.errors(self.best.point)
        self.best = self.best._replace(point=surface.cheapest(reach, wanted))

    def binding(self, run: Reached | None = None) -> Booleans:
        """Which minimums hold the cost up: the surface has a cheaper point without each.

        A fresh `run` of the answer must also have come out near each.
        """
        surface, point = self.surface(), self.best.point
        margins, reach = surface.margins(point), _LEAST_REACH * self._movable
        wanted = np.minimum(margins, _SAFETY * surface.errors(point))
        # Rounding the cutoff would leave some slack in the minimum that sets it.
        at_best = surface.margins(surface.cheapest(reach, wanted, rounded=False))
        binds = (at_best < wanted + 1e-3) & point[:-1].any()
        if run is not None:
            binds &= self._margins.of(run, -_NEAR) <= 3 * _SAFETY * surface.errors(point)
        return np.asarray(binds)
