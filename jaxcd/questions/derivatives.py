"""The derivatives of an objective in each parameter, and where they do not hold."""

import copy
from collections.abc import Iterable

import numpy as np

from jaxcd.custom_types import Floats
from jaxcd.engine.build import build_engine
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.causes import Cause, Remedy
from jaxcd.estimates.finite_differences import NoiseDifferences
from jaxcd.estimates.likelihood_ratio import Derivative
from jaxcd.estimates.relaxation import Relaxation, too_short
from jaxcd.estimates.rounds import Estimate, Size, fitted
from jaxcd.model.improvement import required_value, with_efficiency
from jaxcd.model.model import Model
from jaxcd.network.paths import Sides, places_on_paths
from jaxcd.parameters import NOISE, PARAMETERS
from jaxcd.planning import subnetwork
from jaxcd.search.problem import Problem, size_of

_MOST_DOUBLINGS = 3  # of a horizon that proves too short
_NUDGE = 1e-6
UPGRADE = 0.01  # the share by which p_gen grows
_DRAWS, _ERRORS = 64, 1.5  # so a tie is seen up to about three errors of the difference


def dims_of(name: str) -> tuple[str, ...]:
    by = "channel" if name == "efficiency" else PARAMETERS[name].by
    return () if by == "pair" else (by,)


def _shape(model: Model, name: str) -> tuple[int, ...]:
    sizes = {"node": len(model.network.nodes), "channel": len(model.network.edges)}
    return tuple(sizes[x] for x in dims_of(name))


def _unknown(model: Model, name: str) -> Derivative:
    nothing = np.full(_shape(model, name), np.nan)
    return Derivative(nothing, nothing, False)


def _p_gen_per_efficiency(model: Model) -> Floats:
    """The slope of each channel's p_gen. It is unknown at an efficiency of 0."""
    value = required_value(model, "efficiency", "differentiate")
    lower = with_efficiency(model, lambda x: x * (1 - _NUDGE))
    with np.errstate(invalid="ignore"):
        return np.asarray((np.asarray(model.p_gen) - lower.p_gen) / (_NUDGE * value))


class Derivatives:
    """`smooth` is of the model's relevant `part`, outside which every derivative is exactly 0."""

    def __init__(
        self,
        problem: Problem,
        estimate: Estimate,
        part: subnetwork.Subnetwork | None,
        smooth: Relaxation,
        given: set[str],
    ) -> None:
        """At an estimate of the whole model. `given` names the times that the user chose."""
        self._model, self._part, self._smooth, self._given = problem.model, part, smooth, given
        self._found: dict[str, Derivative] = {}
        self._mixing_time = estimate.mixing_time
        self.problem: Cause | None = None  # why a time limit may have biased a derivative
        # The slope of an objective that has no value means nothing.
        has_value = bool(np.isfinite(problem.judge(estimate)[0]))
        self.is_tied = has_value and _is_at_corner(problem, estimate)
        self._slope = problem.objective(problem.vector(estimate))[1] * (1 if has_value else np.nan)

    @property
    def horizon(self) -> int:
        """It grows where it proves too short."""
        return self._smooth.horizon

    def of(self, name: str, runner: Runner) -> Derivative:
        if self.is_tied:
            return _unknown(self._model, name)
        if name == "efficiency":
            found, factor = self.of("p_gen", runner), _p_gen_per_efficiency(self._model)
            return found._replace(value=found.value * factor, error=found.error * factor)
        if name not in self._found:
            method = self._by_differences if name in NOISE else self._by_scores
            found = method(name, runner)
            value, error = (self._everywhere(name, x) for x in found[:2])
            self._found[name] = found._replace(value=value, error=error)
        return self._found[name]

    def _everywhere(self, name: str, values: Floats) -> Floats:
        if self._part is None or not dims_of(name):
            return values
        whole = np.zeros(_shape(self._model, name))
        whole[self._part.nodes if dims_of(name) == ("node",) else self._part.channels] = values
        return whole

    def _by_scores(self, name: str, runner: Runner) -> Derivative:
        smooth, stages = self._smooth, runner.stages
        with stages.part("", 0.9):
            start, found = stages.clock(), self._in_time(name, runner)
        taken = stages.clock() - start
        for _ in range(0 if "horizon" in self._given else _MOST_DOUBLINGS):
            if found.cut_short and stages.seconds_left > taken / 2:
                runner.progress.say(f"{too_short(smooth.horizon)}; starting over with twice that")
                smooth.horizon *= 2
                smooth.burn_in = max(smooth.burn_in, smooth.horizon)
                found = self._in_time(name, runner)
        return found

    def _in_time(self, name: str, runner: Runner) -> Derivative:
        """By a run with scores, which is as long as the stage's time allows."""
        smooth, stages = self._smooth, runner.stages
        if not stages.is_timed:
            return smooth._derivatives(name, self._slope, runner)

        def run(burn_in: int, slots: int, horizon: int) -> Derivative:
            shorter = copy.copy(smooth)
            shorter.burn_in, shorter.slots, shorter.horizon = burn_in, slots, horizon
            return shorter._derivatives(name, self._slope, runner)

        length, unit = smooth.burn_in + smooth.slots, smooth._simulation.work(smooth.samples, 1)
        stages.measure_speed(
            lambda x: run(0, x, min(8 * x, smooth.horizon)), name, length, length * unit
        )
        allowed = stages.cost_left / unit
        burn_in, slots = fitted(smooth.burn_in, smooth.slots, allowed, "burn_in" in self._given)
        stages.foresee(unit * (burn_in + slots), "the shortest run")
        self._check_burn_in(burn_in)
        # A run goes on to the end of a piece of the horizon.
        return run(burn_in, slots, min(smooth.horizon, burn_in + slots))

    def _check_burn_in(self, burn_in: int) -> None:
        if burn_in < min(self._smooth.burn_in, self._mixing_time):
            fact = (
                f"a derivative had a burn-in of {burn_in:,} slots, which is shorter than the "
                f"mixing time of about {self._mixing_time:,} slots"
            )
            self.problem = Cause(fact, Remedy.MORE_WORK, "time_limit")

    def _by_differences(self, name: str, runner: Runner) -> Derivative:
        smooth = self._smooth
        size = Size(smooth.samples, smooth.burn_in, smooth.slots)
        differences = NoiseDifferences(smooth._measure_set, name, size, smooth.seed, runner)
        if "slots" not in self._given:
            differences.shorten()
        found = differences.derivative(self._slope, "burn_in" in self._given)
        self._check_burn_in(differences.shortest_burn_in)
        return found


def _turns(problem: Problem, vector: Floats, step: Floats) -> bool:
    """Whether the objective has quite another slope a step away."""
    here, there = (problem.objective(x)[1] for x in (vector, np.maximum(vector + step, vector / 2)))
    return bool(abs(there - here) @ abs(vector) > size_of(here, vector))


def _is_at_corner(problem: Problem, estimate: Estimate) -> bool:
    """Within the noise of the estimate, as where the worst users tie."""
    if problem.kind not in ("min", "custom"):
        return False
    vector, others = problem.vector(estimate), problem.within_noise(estimate, _DRAWS, _ERRORS)
    others *= np.random.default_rng(1).normal(1, 1e-5, others.shape)  # a tie may have no noise
    return any(_turns(problem, vector, other - vector) for other in others)


def passes_corner(problem: Problem, estimate: Estimate, gain: float) -> bool:
    """Whether a gain of this size would, for one, make another user the worst."""
    vector = problem.vector(estimate)
    slope = problem.objective(vector)[1]
    uphill = problem.sign * np.sign(slope) * abs(vector) / size_of(slope, vector)
    return problem.kind in ("min", "custom") and _turns(problem, vector, gain * uphill)


def moves_routes(model: Model, channels: Iterable[int]) -> bool:
    """Whether the policy follows shortest paths that an upgrade of one channel would change."""
    if model.demands is None or "routes" not in build_engine(model, model.longest_cutoff).tables:
        return False
    network, pairs = model.network, model.demands.pairs
    numbers = np.arange(len(network.edges))

    def routes(p_gen: Floats) -> list[Sides]:
        return list(
            places_on_paths(len(network.nodes), network.edges, p_gen, pairs, model.max_length)
        )

    now = routes(np.full(len(numbers), model.p_gen))
    upgraded = (np.minimum(1, model.p_gen * (1 + UPGRADE * (numbers == x))) for x in channels)
    return any(routes(p_gen) != now for p_gen in upgraded)
