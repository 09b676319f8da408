"""Short runs of candidates. Hardware values are traced, so a search compiles few programs."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxcd import limits
from jaxcd.engine.build import Known, build_engine
from jaxcd.engine.measures.by_demand import WAITING
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import Simulation
from jaxcd.estimates.fixed_runs import fixed_runs
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.simulation import derived_seed, simulation_of
from jaxcd.model.model import Model
from jaxcd.model.timescales import consumes, link_mixing_time, link_rate, short_burn_in
from jaxcd.parameters import PER_SLOT
from jaxcd.planning import subnetwork
from jaxcd.questions.least_hardware.candidates import Candidate, Candidates, Reached, demand_of
from jaxcd.search.problem import Problem

_EVENTS = 3000  # of the rarest kind that a minimum counts, in a trial of length 1
_TRIALS = 350  # of that length, which the limits must pay for
_MOST_SAMPLES, _FEWEST_SAMPLES = 128, 16
_USUAL_PACE = 0.1  # the cost of a slot on better hardware, where today's is nearly always idle
_ROOMY_CUTOFF = 1023  # all shorter ones share its program
_SPARE_CHANNELS = 1.35  # as a factor; with more, a smaller network repays its compiling
_COST_OF_PLANNING = 2e5  # for each demand of a candidate, in qubit-slots that take as long


class ShortRun(NamedTuple):
    candidate: Candidate
    reached: Reached
    estimate: Estimate


class LimitReached(Exception):
    """Too little work or time is left for the trials."""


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
        self._problem, self._space, self._seed, self._runner = problem, space, seed, runner
        self.count, self._runs, self._known = 0, 0, Known()
        self._measures = problem.brief().reported(problem.model)
        self._may_restrict = (
            space.has_plan
            and all(x.over is DEMANDS for x in self._measures.readings)
            and subnetwork.has_independent_channels(problem.model)
        )
        self._channels: Any = np.zeros(0, np.int64)
        self._room: Any = self._channels
        self._longest = _ROOMY_CUTOFF
        [today] = self._on_used_channels([space.model(space.all_at(1, {}))])
        engine = simulation_of(self._measures.of_model(today), 0, lean=True).engine
        self._skipping = engine.skipping
        self.words = engine.fields[-1].word + 1  # of a link; a step takes time in proportion
        self._samples = 0
        self._cost_of_one = self._work_of_one = math.inf

    def share_out(self) -> None:
        """Fit the length of a trial to what is left to the runner's stage."""
        stages = self._runner.stages
        self._cost_of_one, self._work_of_one = (
            stages.cost_left / _TRIALS,
            stages.work_left / _TRIALS,
        )

    @contextlib.contextmanager
    def with_room_for(self, candidates: list[Candidate]) -> Iterator[None]:
        """Meanwhile all trials have the channels and the cutoff that any of these needs."""
        models = list(map(self._space.model, candidates))
        self._longest = max(self._longest, *(x.cutoff for x in models))
        if self._may_restrict:
            self._room = np.concatenate(list(map(subnetwork.used_channels, models)))
        try:
            yield
        finally:
            self._room, self._longest = self._room[:0], _ROOMY_CUTOFF

    def _on_used_channels(self, models: list[Model]) -> list[Model]:
        """All on one network, which is that of the trials before for as long as it suits."""
        if not self._may_restrict:
            return models
        used = list(map(subnetwork.used_channels, models))
        needed = np.unique(np.concatenate([self._room, *used]))
        if not len(needed):
            return models
        both = np.union1d(needed, self._channels)
        self._channels = both if len(both) <= _SPARE_CHANNELS * len(needed) else needed

        def restricted(model: Model, own: Any) -> Model:
            p_gen = np.broadcast_to(model.p_gen, len(model.network.edges))[self._channels]
            p_gen = p_gen * np.isin(self._channels, own)
            return subnetwork.restricted(model, self._channels, p_gen=p_gen).model

        return list(map(restricted, models, used))

    def _variant(self, model: Model) -> tuple[MeasureSet, Simulation]:
        measure_set, self._runs = self._measures.of_model(model), self._runs + 1
        fidelity = any(x.needs_fidelity for x in measure_set.readings)
        cutoff = self._longest
        engine = build_engine(model, cutoff, fidelity, self._skipping, self._known, consumes(model))
        seed = derived_seed(self._seed, self._runs)
        return measure_set, simulation_of(measure_set, seed, engine=engine)

    def _rate_of_events(self, model: Model) -> float:
        """Of the rarest that a minimum counts, on hardware that just meets it."""
        today, usual = self._problem.model, min(link_rate(model), 4 / link_mixing_time(model))
        needed: dict[Any, float] = {}
        for minimum in self._problem.requirements.minimums:
            rate = minimum.value * (minimum.measure.unit == PER_SLOT)
            if minimum.measure.over is DEMANDS and today.demands is not None:
                requested = today.demands.rates[demand_of(today, minimum)]
                rate = minimum.value * requested if minimum.metric == "service" else rate
                usual = min(usual, requested)
            needed[minimum.nodes] = max(needed.get(minimum.nodes, 0), rate)
        return min(x or usual / 4 for x in needed.values())

    def _pilot(self, variant: tuple[MeasureSet, Simulation], burn_in: int) -> tuple[float, float]:
        """The cost of a slot, and a rate that every demand gets at least.

        Where idle slots are skipped, only a run can tell the first.
        """
        (measure_set, simulation), stages = variant, self._runner.stages
        slots = max(64, min(max(link_mixing_time(measure_set.model), burn_in // 32), burn_in // 4))
        if not self._skipping or 2 * self._samples * slots > stages.work_left / 8:
            return simulation.work(1, 1), 0
        before = stages.cost
        [run] = fixed_runs([variant], self._samples, slots, slots, self._runner)
        rates = run.values.get("rate", 0) - 2 * run.values.get("rate_se", 0)
        rate = float(np.min(rates)) * (self._problem.metric.over is DEMANDS)
        return max(stages.cost - before, 1) / (2 * self._samples * slots), rate

    def run(self, candidates: list[Candidate], length: float = 1) -> list[ShortRun]:
        """All are as long as suits the first."""
        stages, models = self._runner.stages, list(map(self._space.model, candidates))
        self._longest = max(self._longest, *(x.cutoff for x in models))
        variants = list(map(self._variant, self._on_used_channels(models)))
        waits = WAITING in self._problem.measure_set.readings
        burn_in = max(short_burn_in(x, waits) for x in models)
        wanted = _EVENTS / self._rate_of_events(models[0])
        if not self._samples:  # the same in all trials, which so share a program
            busy = variants[0][1]._replace(pace=max(variants[0][1].pace, _USUAL_PACE)).work(1, 1)
            allowed = min(wanted, self._work_of_one, self._cost_of_one / busy)
            fitting = 2 ** int(math.log2(np.clip(allowed / (3 * burn_in), 1, _MOST_SAMPLES)))
            self._samples = max(_FEWEST_SAMPLES, fitting)
        if not stages.cost_left:
            raise LimitReached
        unit, rate = self._pilot(variants[0], burn_in)
        wanted = _EVENTS / max(rate, _EVENTS / wanted)
        usual = min(wanted, self._work_of_one, self._cost_of_one / unit) / self._samples
        room = stages.affordable(unit) / self._samples / len(models) - burn_in
        slots = int(min(length * max(usual, burn_in / 2), room, limits.SLOTS // 2))
        if slots < burn_in / 4:
            raise LimitReached
        share = len(models) * self._samples * (burn_in + slots) / stages.affordable(unit)
        with stages.part("", max(share, 0.05) * stages.unshared):
            estimates = fixed_runs(variants, self._samples, burn_in, slots, self._runner)
        if (demands := self._problem.model.demands) is not None:
            stages.cost += _COST_OF_PLANNING * (8 + len(demands.rates)) * len(models)
        self.count += len(models)
        pairs = zip(candidates, estimates, strict=True)
        return [ShortRun(each, reached_in(self._problem, x), x) for each, x in pairs]
