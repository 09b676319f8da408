"""The derivatives of an objective in each parameter, and where they do not hold."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxcd.custom_types import Floats
from jaxcd.engine.build import build_engine
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.finite_differences import NoiseDifferences
from jaxcd.estimates.likelihood_ratio import Derivative
from jaxcd.estimates.relaxation import Relaxation, too_short
from jaxcd.estimates.rounds import Estimate
from jaxcd.model.improvement import required_value, with_efficiency
from jaxcd.model.model import Model
from jaxcd.network.paths import Sides, places_on_paths
from jaxcd.parameters import NOISE, PARAMETERS
from jaxcd.planning import subnetwork
from jaxcd.policies.built_in import built_in_name
from jaxcd.search.problem import Problem, size_of

# The derivatives of an objective in each parameter, from the part of the network that it needs.

USUAL_COST = 2e10  # of the derivatives in one parameter, in qubit-slots
_MOST_DOUBLINGS = 3  # of a horizon that proves too short
_FEWEST_SAMPLES = 32
_NUDGE = 1e-6


def dims_of(name: str) -> tuple[str, ...]:
    by = "channel" if name == "efficiency" else PARAMETERS[name].by
    return () if by == "pair" else (by,)


def _shape(model: Model, name: str) -> tuple[int, ...]:
    sizes = {"node": len(model.network.nodes), "channel": len(model.network.edges)}
    return tuple(sizes[x] for x in dims_of(name))


def unknown(model: Model, name: str) -> Derivative:
    nothing = np.full(_shape(model, name), np.nan)
    return Derivative(nothing, nothing, False)


def relevant_part(measure_set: MeasureSet) -> subnetwork.Subnetwork | None:
    """The plan's channels, if they alone can affect the measures and are not all there are."""
    model = measure_set.model
    if not (
        all(x.over is DEMANDS for x in measure_set.readings)
        and built_in_name(model.policy) == "plan"
        and subnetwork.has_independent_channels(model)
    ):
        return None
    channels = subnetwork.used_channels(model)
    is_part = 0 < len(channels) < len(model.network.edges)
    return subnetwork.restricted(model, channels) if is_part else None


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
        model: Model,
        part: subnetwork.Subnetwork | None,
        smooth: Relaxation,
        slope: Floats,
        given: set[str],
    ) -> None:
        """`given` are those of slots and horizon that the user chose."""
        self._model, self._part, self._smooth = model, part, smooth
        self._slope, self._given = slope, given
        self._found: dict[str, Derivative] = {}

    def of(self, name: str, runner: Runner) -> Derivative:
        if name == "efficiency":
            found, factor = self.of("p_gen", runner), _p_gen_per_efficiency(self._model)
            return found._replace(value=found.value * factor, error=found.error * factor)
        if name not in self._found:
            found = (self._by_differences if name in NOISE else self._by_scores)(name, runner)
            value, error = (self._everywhere(name, x) for x in found[:2])
            self._found[name] = found._replace(value=value, error=error)
        return self._found[name]

    def _everywhere(self, name: str, values: Any) -> Any:
        if self._part is None or not dims_of(name):
            return values
        whole = np.zeros(_shape(self._model, name))
        whole[self._part.nodes if dims_of(name) == ("node",) else self._part.channels] = values
        return whole

    def _by_scores(self, name: str, runner: Runner) -> Derivative:
        smooth = self._smooth
        with runner.stages.part("", 0.9):
            found = smooth._derivatives(name, self._slope, runner)
        for _ in range(0 if "horizon" in self._given else _MOST_DOUBLINGS):
            if found.cut_short:
                runner.progress.say(f"{too_short(smooth.horizon)}; starting over with twice that")
                smooth.horizon *= 2
                smooth.burn_in = max(smooth.burn_in, smooth.horizon)
                found = smooth._derivatives(name, self._slope, runner)
        return found

    def _by_differences(self, name: str, runner: Runner) -> Derivative:
        """There are runs for each node or channel, so by default they are shorter, and fewer."""
        smooth = self._smooth
        differences = NoiseDifferences(smooth._measure_set, name, smooth.seed)
        samples, burn_in, slots = smooth.samples, smooth.burn_in, smooth.slots
        affordable = USUAL_COST / max(differences.cost_of_a_slot, 1e-30)
        if "slots" not in self._given:
            while samples >= 2 * _FEWEST_SAMPLES and 2 * samples * burn_in > affordable:
                samples //= 2
            slots = int(min(slots, max(affordable / samples - burn_in, burn_in, 1)))
        return differences.derivative(self._slope, samples, burn_in, slots, runner)


# Where a derivative does not exist, or does not hold as far as an upgrade goes.

UPGRADE = 0.01  # the share by which p_gen grows
_DRAWS, _ERRORS = 64, 1.5  # so a tie is seen up to about three errors of the difference


def _turns(problem: Problem, vector: Floats, step: Floats) -> bool:
    """Whether the objective has quite another slope a step away."""
    here, there = (problem.objective(x)[1] for x in (vector, np.maximum(vector + step, vector / 2)))
    return bool(abs(there - here) @ abs(vector) > size_of(here, vector))


def is_at_corner(problem: Problem, estimate: Estimate) -> bool:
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
    if model.demands is None or "routes" not in build_engine(model, model.cutoff).tables:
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
