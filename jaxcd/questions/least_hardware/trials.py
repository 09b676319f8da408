"""Short runs of candidates, and what they reach of each minimum."""

from typing import NamedTuple

import numpy as np

from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.short_runs import HARDWARE, ShortRuns, may_cut
from jaxcd.model.model import Model
from jaxcd.model.timescales import burn_in_for, link_mixing_time, link_rate
from jaxcd.parameters import PER_SLOT
from jaxcd.planning.subnetwork import SharedChannels
from jaxcd.questions.least_hardware.candidates import Candidate, Candidates, Reached, demand_of
from jaxcd.search.problem import Problem
from jaxcd.search.requirements import Place

_EVENTS = 3000  # of the rarest kind that a minimum counts, in a trial of length 1


class ShortRun(NamedTuple):
    candidate: Candidate
    reached: Reached
    estimate: Estimate


def reached_in(problem: Problem, estimate: Estimate) -> Reached:
    """A share served may be above 1 here, since cutting it off would bias a fit."""
    measure_set, found = estimate.measure_set, []
    vector = measure_set.by_reading(lambda x: estimate.means[x].value)
    for minimum in problem.requirements.minimums:
        measure, nodes = minimum.measure, map(measure_set.model.network.index, minimum.nodes)
        row = measure_set.row_of(measure.over, list(nodes))
        errors = estimate.values[f"{measure.name}_se"]
        found.append((measure_set.value(measure, vector)[row], errors[row]))
    return Reached(*np.array(found, float).T)


class Trials:
    """Each has random numbers of its own, so that a regression can take them as independent."""

    def __init__(self, problem: Problem, space: Candidates, seed: int, runner: Runner) -> None:
        self._problem, self._space, self.count = problem, space, 0
        self._measures = problem.brief().reported(problem.model)
        today = self._measures.of_model(space.model(space.all_at(1, {})))
        channels = SharedChannels(today.model.network) if may_cut(today) else None
        self.runs = ShortRuns(HARDWARE, today, runner, seed, channels)

    def _rate_of_events(self, model: Model) -> float:
        """Of the rarest that a minimum counts, on hardware that just meets it."""
        today, usual = self._problem.model, min(link_rate(model), 4 / link_mixing_time(model))
        needed: dict[Place, float] = {}
        for minimum in self._problem.requirements.minimums:
            rate = minimum.value if minimum.measure.unit == PER_SLOT else 0
            if minimum.measure.over is DEMANDS and today.demands is not None:
                requested = today.demands.rates[demand_of(today, minimum)]
                rate = minimum.value * requested if minimum.metric == "service" else rate
                usual = min(usual, requested)
            needed[minimum.nodes] = max(needed.get(minimum.nodes, 0), rate)
        return min(x or usual / 4 for x in needed.values())

    def _least_rate(self, pilot: Estimate | None) -> float:
        """One that every demand surely gets."""
        if pilot is None or self._problem.metric.over is not DEMANDS:
            return 0
        return float(np.min(pilot.values.get("rate", 0) - 2 * pilot.values.get("rate_se", 0)))

    def run(self, candidates: list[Candidate], length: float = 1) -> list[ShortRun]:
        """All are as long as suits the first."""
        runs, models = self.runs, list(map(self._space.model, candidates))
        variants = runs.variants(list(map(self._measures.of_model, models)))
        burn_in = max(burn_in_for(self._problem.purpose, x) for x in models)
        sample_slots = _EVENTS / self._rate_of_events(models[0])
        pilot = runs.pilot(variants[0], burn_in, sample_slots)
        rate = max(self._least_rate(pilot), _EVENTS / sample_slots)
        size = runs.size_for_all(len(variants), burn_in, _EVENTS / rate, length)
        estimates = runs.averages(variants, size)
        self.count += len(models)
        pairs = zip(candidates, estimates, strict=True)
        return [ShortRun(each, reached_in(self._problem, x), x) for each, x in pairs]
