"""Where a derivative does not exist, or does not hold as far as an upgrade goes."""

from collections.abc import Iterable

import numpy as np

from jaxcd.checks import Floats
from jaxcd.engine.build import build_engine
from jaxcd.estimates.rounds import Estimate
from jaxcd.model.model import Model
from jaxcd.network.shortest_paths import Sides, places_on_paths
from jaxcd.search.problem import Problem, size_of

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
