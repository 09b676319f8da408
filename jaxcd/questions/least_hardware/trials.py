"""Short runs of candidates, and what they reach of each minimum."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.rounds import Estimate
from jaxcd.model.model import Model
from jaxcd.model.timescales import burn_in_for, link_mixing_time, link_rate
from jaxcd.parameters import PER_SLOT
from jaxcd.questions.design.protocols import paths_in
from jaxcd.questions.design.runs import short_runs_for
from jaxcd.questions.least_hardware.candidates import Candidate, Candidates, Reached, demand_of
from jaxcd.search.problem import Problem
from jaxcd.search.requirements import Place

_EVENTS = 1000  # of the rarest kind that a minimum counts, in a trial of length 1
_USUAL_REST, _SHARPEST = 0.2, 10


class ShortRun(NamedTuple):
    candidate: Candidate
    reached: Reached
    estimate: Estimate


def reached_in(problem: Problem, estimate: Estimate) -> Reached:
    """A share served may be above 1 here, since cutting it off would bias a fit."""
    vector = problem.measure_set.by_reading(lambda x: estimate.means[x].value)
    return Reached(problem.reached(vector), problem.bounded_values(estimate)[1])


def _sharpness(share: float) -> float:
    """The factor on the events that it takes to tell a share near 1 from the shares around it."""
    return float(np.clip(_USUAL_REST / max(1 - share, 1e-9), 1, _SHARPEST) ** 2)


class Trials:
    """Each has random numbers of its own, so that a regression can take them as independent."""

    def __init__(self, problem: Problem, space: Candidates, seed: int, runner: Runner) -> None:
        self._problem, self._space, self.count = problem, space, 0
        models = map(space.model, space.landmarks())
        self.runs = short_runs_for(problem, models, space.protocols, seed, runner)

    def _rate_of_events(self, model: Model) -> float:
        """Of the rarest that a minimum counts, on hardware that just meets it."""
        today, usual = self._problem.model, min(link_rate(model), 4 / link_mixing_time(model))
        needed: dict[Place, float] = {}
        for minimum in self._problem.requirements.minimums:
            rate = minimum.value if minimum.measure.unit == PER_SLOT else 0
            if minimum.measure.over is DEMANDS and today.demands is not None:
                requested = today.demands.rates[demand_of(today, minimum)]
                if minimum.metric == "service":
                    rate = minimum.value * requested / _sharpness(minimum.value)
                usual = min(usual, requested)
            needed[minimum.nodes] = max(needed.get(minimum.nodes, 0), rate)
        return min(x or usual / 4 for x in needed.values())

    def fitting(self, candidates: list[Candidate]) -> list[Candidate]:
        """Those whose paths lie on the channels of the trials. If none does, the first."""
        fits = (self.runs.has_channels_for(paths_in(x.choices)) for x in candidates)
        return list(compress(candidates, fits)) or candidates[:1]

    def run(self, candidates: list[Candidate], length: float = 1) -> list[ShortRun]:
        """All are as long as suits the first."""
        if not candidates:
            return []
        runs, models = self.runs, list(map(self._space.model, candidates))
        burn_in = max(burn_in_for(self._problem.purpose, x) for x in models)
        sample_slots = _EVENTS / self._rate_of_events(models[0])
        runs.pilot(models[0], sample_slots)
        size = runs.size(len(models), burn_in, sample_slots, length)
        estimates = runs.run(models, size, [runs.fresh_seed() for _ in models])
        self.count += len(models)
        pairs = zip(candidates, estimates, strict=True)
        return [ShortRun(each, reached_in(self._problem, x), x) for each, x in pairs]
