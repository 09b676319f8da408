"""Sequential sampling: a time average is run in rounds until it meets its budget.

Each sample is averaged over time, and samples are independent, so their spread gives the error.
"""

import dataclasses
import math
import secrets
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from jaxcd import limits
from jaxcd.engine.build import Known
from jaxcd.engine.kernels.stepping import SCAN_LENGTH
from jaxcd.engine.measures.by_demand import WAITING
from jaxcd.engine.measures.definition import Finding, Statistic
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.room import Room
from jaxcd.engine.running.runner import Runner, batch_key
from jaxcd.engine.running.work import Request, Simulation, Sums
from jaxcd.estimates.averages import Average, findings_of
from jaxcd.estimates.budget import DEFAULT_TOLERANCE, Budget, Shortfall
from jaxcd.estimates.causes import Cause, Remedy
from jaxcd.estimates.filling import filling_samples
from jaxcd.estimates.simulation import counting_steps, measured_pace, simulation_of
from jaxcd.estimates.summary import Means, MeasureValues, Run, judge_drift, means_of, summarize
from jaxcd.identity import identity, shapes_of
from jaxcd.model.model import Model
from jaxcd.model.timescales import (
    Purpose,
    burn_in_for,
    has_long_queues,
    link_rate,
    mixing_time_seen,
)

DEFAULT_QUBIT_SLOTS = 2e12  # about an hour on two cores
_PILOT_SAMPLES = 128  # enough for two standard errors to cover 95%
_WIDE_PILOT = 1 / 8  # the share of a limit that a pilot of more samples than those may take
_AFTER_PILOT = 3  # a guess, for the progress, of the work that follows it
_FEWEST_FOR_CONTROLS = 64
MOST_RESTARTS, _MOST_INCIDENTAL_RESTARTS = 6, 3
_DEAR = 3e8  # the cost of about a second
_FAR = 16  # a forecast of this many times the work so far is only rough
_LEAST_LOOK = 1e8  # the cost of the run that gives some answer when the cost is spent
_LEAST_IN_TIME, _LEAST_OF_EACH = 3e7, 5e6  # the same when the time is up: for all jobs, and for one
_TRUSTED = 0.8  # the share of the time left that a round may take, since its speed is a forecast


class Estimate(NamedTuple):
    measure_set: MeasureSet
    values: MeasureValues
    samples: int
    burn_in: int
    slots: int
    problem: Cause | None  # why it has not converged
    means: Means = {}  # kept only on request
    near_zero: str = ""  # the values that are only upper bounds
    statistics: dict[Statistic, Finding] = {}

    @property
    def mixing_time(self) -> int:
        return mixing_time_seen(self.measure_set.model, self.values)


class Size(NamedTuple):
    """Of one run."""

    samples: int
    burn_in: int
    slots: int

    @property
    def work(self) -> int:
        return self.samples * (self.burn_in + self.slots)

    def fits(self, work: float) -> bool:
        return self.burn_in + self.slots <= limits.SLOTS and self.work <= work


class Job(NamedTuple):
    """One simulation to estimate from: a whole model, or a part of one."""

    measure_set: MeasureSet
    budget: Budget
    seed: int
    simulation: Simulation | None = None  # if it has been built


def expected_work(model: Model, budget: Budget) -> float:
    """The sample-slots of the first round, or those that see enough of the rarest requests."""
    usual = burn_in_for(Purpose.FIRST_ROUND, model)
    burn_in = usual if budget.burn_in is None else budget.burn_in
    first = (budget.samples or _PILOT_SAMPLES) * (burn_in + (budget.slots or 4 * usual))
    if budget.is_fixed:
        return first
    rarest = min(link_rate(model), 1 if model.demands is None else model.demands.rates.min())
    return min(max(first, 4 / (budget.share or 1) ** 2 / rarest), budget.max_work or math.inf)


def simulation_for(job: Job, known: Known, lean: bool, room: Room | None = None) -> Simulation:
    measure_set, budget, seed, _ = job
    controlled = not budget.plain and (budget.samples or _PILOT_SAMPLES) >= _FEWEST_FOR_CONTROLS
    work = expected_work(measure_set.model, budget)
    return simulation_of(
        measure_set, seed, controlled, known, lean=lean, sample_slots=work, room=room
    )


def run_jobs(
    jobs: list[Job],
    runner: Runner,
    known: Known,
    lean: bool,
    room: Room | None,
) -> list[Estimate]:
    """Round after round, each of which has a request from every job that is not finished."""
    stages, estimates = runner.stages, dict[int, Estimate]()

    def sampling_of(job: Job) -> _Sampling:
        with stages.aside("", 1 / len(jobs)):
            simulation = job.simulation or simulation_for(job, known, lean, room)
        return _Sampling(job.measure_set, counting_steps(simulation), job.budget, runner)

    unfinished = dict(enumerate(map(sampling_of, jobs)))
    _share_the_device(unfinished.values())
    _begin(list(unfinished.values()), runner)
    while unfinished:
        requests = [each.request for each in unfinished.values()]
        start = stages.clock()
        results = runner.run(requests, sum(each.likely_work for each in unfinished.values()))
        for each, sums in zip(unfinished.values(), results, strict=True):
            each.take(sums)
        # With many small jobs, judging their sums is most of the time that a round takes.
        stages.charge(sum(map(_cost, requests, results)), start)
        cost_left = _cost_left(runner, requests)
        for index in list(unfinished):
            if estimate := unfinished[index].decide(cost_left / len(unfinished)):
                estimates[index] = estimate
                del unfinished[index]
        _share_the_device(unfinished.values())
    return [estimates[index] for index in range(len(jobs))]


def _share_the_device(samplings: Collection["_Sampling"]) -> None:
    """Those whose samples can go in one batch fill it together."""
    counts = Counter(each.batch for each in samplings)
    for each in samplings:
        each.together = counts[each.batch]


def _begin(samplings: list["_Sampling"], runner: Runner) -> None:
    """Size their first rounds, by a speed that is measured if time may be short."""
    stages, least = runner.stages, _LEAST_LOOK
    if pilots := [each.usual_pilot for each in samplings if each.keeps_time]:
        least = max(_LEAST_IN_TIME / len(samplings), _LEAST_OF_EACH)
        _measure_speed(pilots, sum(x.guessed_work for x in samplings if x.keeps_time), runner)
    cost_left = _cost_left(runner, pilots, is_first=True)
    for each in samplings:
        each.begin(cost_left / len(samplings), least)
    if pilots:
        stages.foresee(sum(each.request.work for each in samplings), "the shortest run")


def _measure_speed(pilots: list[Request], work: float, runner: Runner) -> None:
    pilot = max(pilots, key=lambda x: x.work)
    # So that the probes take the program that the run will.
    later = min(work, runner.stages.cost_left)

    def probe(slots: int) -> None:
        # Its sums are thrown away. With a seed of its own, no checkpoint holds them.
        simulation = pilot.simulation._replace(seed=secrets.randbits(31))
        runner.run([Request(simulation, Average(0, slots, 16), 0, pilot.samples)], later)

    kind = identity(shapes_of(pilot.simulation.engine))
    runner.stages.measure_speed(probe, kind, pilot.recipe.length, pilot.work, len(pilots))


def _cost_left(runner: Runner, requests: list[Request], is_first: bool = False) -> float:
    """For the rounds after these, or from these on if they are the first.

    A resumed run decides as it did before, or it would ask for rounds that its checkpoint lacks.
    """
    stages, checkpoint = runner.stages, runner.checkpoint
    if not stages.is_timed:
        return stages.cost_left
    left = _TRUSTED * stages.cost_left, stages.speed
    if checkpoint and requests:
        key = identity("cost left", is_first, requests)
        left = checkpoint.get(key, left)
        checkpoint.put({key: left})
    cost_left, stages.speed = map(float, left)
    return cost_left


def _cost(request: Request, sums: Sums) -> float:
    assert isinstance(request.recipe, Average)
    return request.work * measured_pace(request.recipe, sums) / request.simulation.pace


class _Findings(NamedTuple):
    """What the samples so far say."""

    means: Means
    values: MeasureValues
    statistics: dict[Statistic, Finding]
    drifting: list[str]  # the readings that still change with time
    mixing_time: int
    shortfall: Shortfall


class _Sampling:
    """One job's rounds. `request` is the next, `take` judges its sums, and `decide` what follows.

    Each choice depends on exact sums alone, unless there is a limit on time.
    """

    def __init__(
        self,
        measure_set: MeasureSet,
        simulation: Simulation,
        budget: Budget,
        runner: Runner,
    ) -> None:
        self._measure_set, self._model = measure_set, measure_set.model
        self._simulation, self._budget = simulation, budget
        self._runner, stages = runner, runner.stages
        self.keeps_time = stages.is_timed and (budget.yields_to_time or not budget.is_fixed)
        self._keeps_cost = self.keeps_time or (stages.cost_left < math.inf and not budget.is_fixed)
        # A limit that was chosen is spent; the default one only guards against mistakes.
        self._limit_is_chosen = self._keeps_cost or budget.max_work is not None
        self._shape = None if budget.is_fixed else runner.device_shape(simulation)
        self.together = 1  # the jobs that share its batches
        self.batch = batch_key(self.usual_pilot) if self._shape and not self._shape.for_cpu else ""
        self._sums = Sums(0)  # of the present recipe
        self._next_sample = self._spent = self._restarts = 0

    def _filling(self, most: float = math.inf) -> int:
        """The samples that are this job's part of a full device, unless its size is fixed."""
        if self._shape is None:
            return self._budget.samples or _PILOT_SAMPLES
        return filling_samples(self._simulation, self._shape, _PILOT_SAMPLES, self.together, most)

    def _first_pilot(self, left: float = math.inf) -> Size:
        """Before any limit shortens it."""
        budget, usual = self._budget, burn_in_for(Purpose.FIRST_ROUND, self._model)
        burn_in = usual if budget.burn_in is None else budget.burn_in
        return self._pilot_after(max(burn_in, usual), left)._replace(burn_in=burn_in)

    def _is_loose_for(self, sample_slots: float) -> bool:
        """Whether so much work is dear, and may be more than a loose tolerance needs."""
        return self._budget.slack > 1 and self._simulation.work(1, 1) * sample_slots > _DEAR

    def _pilot_after(self, burn_in: int, left: float) -> Size:
        """The more samples fit the device and the work `left`, the shorter they are.

        They are never too short to show a drift.
        """
        budget, samples = self._budget, self._filling(_WIDE_PILOT * left / max(1, 2 * burn_in))
        burn_ins = 4 if budget.is_fixed else max(4 * _PILOT_SAMPLES / samples, 1)
        if self._is_loose_for(_PILOT_SAMPLES * 5 * burn_in):
            burn_ins = min(burn_ins, max(4 / budget.slack**2, 0.5))
        return Size(samples, burn_in, budget.slots or math.ceil(burn_in * burn_ins))

    @property
    def usual_pilot(self) -> Request:
        samples, burn_in, slots = self._first_pilot()
        return Request(self._simulation, Average(burn_in, slots, 1), 0, samples)

    @property
    def guessed_work(self) -> float:
        """Of the whole run, before it has begun."""
        pilot = self.usual_pilot
        return pilot.work * (1 + self._pilots_to_come(pilot.samples * pilot.recipe.length))

    def begin(self, cost_left: float, least_cost: float) -> None:
        self._cost_left = cost_left
        self._recipe, samples, self._is_short_look = self._first_round(least_cost)
        self._ask(samples, self._pilots_to_come(samples * self._recipe.length))

    def _pilots_to_come(self, pilot: float) -> float:
        """A guess at the work after a pilot of so many sample-slots, in multiples of it."""
        budget = self._budget
        if budget.is_fixed:
            return 0
        usual = _AFTER_PILOT * max(1, DEFAULT_TOLERANCE / (budget.tolerance or 1)) ** 2
        return max(usual, expected_work(self._model, budget) / pilot - 1)

    def take(self, sums: Sums) -> None:
        self._sums = self._sums.plus(sums)
        self._simulation = self._simulation._replace(pace=measured_pace(self._recipe, self._sums))
        self._found = self._findings()

    def decide(self, cost_left: float) -> Estimate | None:
        """The estimate, if this round was the last."""
        self._cost_left, found = cost_left, self._found
        left = 0 if self._is_short_look and not self.keeps_time else self._affordable()
        if self._is_unsettled(found) and self._start_over(found, left):
            return None
        if found.shortfall.factor > 1 and not self._budget.is_fixed and self._refine(found, left):
            return None
        return Estimate(
            self._measure_set,
            found.values,
            self._samples,
            self._recipe.burn_in,
            self._recipe.slots,
            self._bias(found, left) or self._imprecision(found.shortfall),
            found.means,
            statistics=found.statistics,
        )

    @property
    def _samples(self) -> int:
        return int(self._sums.samples)

    @property
    def _size_is_given(self) -> bool:
        return self._budget.is_fixed and not (self.keeps_time and self._is_short_look)

    def _say(self, reason: str) -> None:
        if not self._budget.is_incidental:
            self._runner.progress.say(reason)

    def _affordable(self, least_cost: float = 0) -> float:
        """The sample-slots that the limits leave."""
        unit = self._simulation.work(1, 1)
        by_work = (self._budget.max_work or DEFAULT_QUBIT_SLOTS / unit) - self._spent
        by_cost = max(self._cost_left, least_cost) / unit if self._keeps_cost else math.inf
        return min(by_work, by_cost)

    def _ask(self, samples: int, later: float) -> None:
        """`later` is a guess, for the progress, of the work after this round, in such rounds."""
        self.request = Request(self._simulation, self._recipe, self._next_sample, samples)
        self._next_sample += samples
        self._spent += samples * self._recipe.length
        most = self._simulation.work(1, max(0, int(self._affordable())))
        self.likely_work = min(later * self.request.work, most)

    def _first_round(self, least_cost: float) -> tuple[Average, int, bool]:
        """The recipe, the samples, and whether the limits allow only a short look."""
        budget, most = self._budget, self._affordable(least_cost)
        samples, burn_in, slots = self._first_pilot(most)
        may_shorten = budget.burn_in is None or budget.slots is None
        is_short = may_shorten and _PILOT_SAMPLES * (burn_in + slots) > most
        if self.keeps_time and samples * (burn_in + slots) > most:
            is_short = True
            burn_in, slots = fitted(burn_in, slots, most / samples, budget.burn_in is not None)
        elif is_short:
            length = max(5, int((most if self._limit_is_chosen else most / 500) / _PILOT_SAMPLES))
            burn_in = min(burn_in, length // 5) if budget.burn_in is None else burn_in
            slots = budget.slots or 4 * length // 5
        groups = 256 if len(self._model.network.nodes) <= 2000 else 64
        if budget.is_fixed:
            groups = min(groups, samples)
        return Average(burn_in, slots, groups), samples, is_short

    def _findings(self) -> _Findings:
        measure_set, engine, budget = self._measure_set, self._simulation.engine, self._budget
        run = Run(self._recipe, self._next_sample - self._samples, self._sums)
        negligible = (budget.tolerance or DEFAULT_TOLERANCE) / 20
        about_demands = budget.is_incidental or self._model.demands is not None
        means = means_of(measure_set, engine, run)
        drifting, means = judge_drift(
            measure_set, engine, run, means, negligible, about_demands, budget.tolerated_drift
        )
        values = summarize(measure_set, means)
        statistics = findings_of(measure_set, self._sums, budget.slack)
        cost = self._simulation.work(self._samples, self._recipe.length)
        shortfall = budget.shortfall(measure_set, values, cost)
        for each in () if budget.is_fixed else statistics.values():
            text = f"{each.imprecise} is not yet precise"
            shortfall = max(shortfall, Shortfall(each.shortfall, text))
        mixing_time = mixing_time_seen(self._model, values)
        return _Findings(means, values, statistics, drifting, mixing_time, shortfall)

    def _is_unsettled(self, found: _Findings) -> bool:
        if self._recipe.burn_in < found.mixing_time:
            return True
        if self._budget.is_fixed and self._budget.is_incidental:  # no user chose its length
            return bool(found.drifting) and self._restarts < _MOST_INCIDENTAL_RESTARTS
        if self._budget.is_fixed:  # it starts over only for long queues, which it could not foresee
            return has_long_queues(self._model) and WAITING.name in found.drifting
        return bool(found.drifting)

    def _with_longer_burn_in(self, found: _Findings, left: float) -> Size:
        burn_in = burn_in_for(Purpose.RESTART, self._model, found.mixing_time, self._recipe.burn_in)
        pilot = self._pilot_after(burn_in, left)
        return pilot._replace(slots=self._budget.slots or max(self._recipe.slots, pilot.slots))

    def _start_over(self, found: _Findings, left: float) -> bool:
        """Ask for a pilot with a longer burn-in, if that is allowed."""
        longer = self._with_longer_burn_in(found, left)
        may_restart = self._budget.burn_in is None and self._restarts < MOST_RESTARTS
        if not (may_restart and longer.fits(left)):
            return False
        reason = "the queues are slow to settle"
        if found.drifting:
            reason = f"{found.drifting[0]} still drifts"
        self._say(f"{reason}; starting over with {longer.burn_in:,} slots of burn-in")
        self._recipe = Average(longer.burn_in, longer.slots, self._recipe.groups)
        self._sums = Sums(0)
        self._restarts += 1
        self._ask(longer.samples, _AFTER_PILOT)
        return True

    def _refine(self, found: _Findings, left: float) -> bool:
        """Ask for the samples that the tolerance takes, or for those that the limits allow."""
        recipe, wanted = self._next_round(found.shortfall.factor)
        forecast = 1.05 * wanted
        if wanted * recipe.length > left or self._next_sample + wanted > limits.SAMPLES:
            recipe, wanted = self._recipe, self._last_samples(left)
            if not self._limit_is_chosen or wanted < 1:
                return False
        else:
            is_rough = found.shortfall.factor > _FAR and self._is_loose_for(wanted * recipe.length)
            pair = 2 * self._filling()
            wanted = min(wanted, pair) if is_rough else _first_part(wanted, pair)
        if recipe is not self._recipe:
            reason = found.shortfall.text or "refining"
            self._say(f"{reason}; starting over with samples of {recipe.slots:,} slots")
            self._recipe, self._sums = recipe, Sums(0)
        self._ask(wanted, forecast / wanted - 1)
        return True

    def _next_round(self, shortfall: float) -> tuple[Average, int]:
        """More samples like these; or, far from the goal, longer ones with less burn-in in all."""
        recipe, samples, pace = self._recipe, self._samples, self._simulation.pace
        needed = 1.03 * shortfall * samples * recipe.slots
        # A sample must also be long enough to be worth setting up.
        longest = max(32 * recipe.burn_in, 0 if pace == 1 else int(4000 / pace))
        # With fewer samples than this, a device that is partly empty wastes more than burn-in does.
        fewest = 6 * self._filling()
        slots = min(longest, math.ceil(needed / fewest), (limits.SLOTS - recipe.burn_in) // 2)
        if slots >= 3 * recipe.slots:
            recipe, samples = dataclasses.replace(recipe, slots=slots), 0
        pilots = (needed / recipe.slots - samples) / _PILOT_SAMPLES
        return recipe, _PILOT_SAMPLES * max(1, math.ceil(pilots - 0.01))

    def _last_samples(self, left: float) -> int:
        samples = int(min(left // self._recipe.length, limits.SAMPLES - self._next_sample))
        if self._keeps_cost and self._budget.max_work is None:
            # In whole blocks, and short of the end, since the speed is only an estimate.
            blocks = int(0.8 * samples) // _PILOT_SAMPLES
            if self.keeps_time and samples >= _PILOT_SAMPLES:
                blocks = max(1, blocks)
            return _PILOT_SAMPLES * blocks
        return samples

    def _bias(self, found: _Findings, left: float) -> Cause | None:
        """Why the run may not have reached its steady state."""
        burn_in, longer = self._recipe.burn_in, self._with_longer_burn_in(found, left)
        is_too_short = burn_in < found.mixing_time
        if is_too_short:
            fact = (
                f"a burn-in of {burn_in:,} slots is shorter than the mixing time of about "
                f"{found.mixing_time:,} slots, which the network takes to forget its empty start"
            )
        elif found.drifting:
            fact = f"{' or '.join(found.drifting)} still changes with time after {burn_in:,} slots"
        else:
            return None
        # Not every command takes a burn-in, but all that run to a tolerance take a limit on work.
        if self._size_is_given or self._budget.burn_in is not None:
            remedy = Remedy.LONGER_BURN_IN
        elif not longer.fits(left):
            remedy = Remedy.MORE_WORK
        else:
            remedy = Remedy.SHORTER_QUEUE if is_too_short else Remedy.NONE
        enough = max(longer.burn_in, 4 * found.mixing_time)
        return Cause(fact, remedy, self._runner.stages.limit, enough, not is_too_short)

    def _imprecision(self, shortfall: Shortfall) -> Cause | None:
        if shortfall.factor <= 1 or shortfall.is_optional:
            return None
        if self._size_is_given:
            return Cause(shortfall.text, Remedy.MORE_SAMPLES)
        if self._budget.is_fixed:
            return Cause(shortfall.text, Remedy.MORE_WORK, self._runner.stages.limit)
        needed = shortfall.factor * (self._samples * self._recipe.length)
        fact = (
            f"{shortfall.text}, which takes {needed:.1e} sample-slots or more (samples times slots)"
        )
        return Cause(fact, Remedy.MORE_WORK_OR_TOLERANCE, self._runner.stages.limit)


def fitted(burn_in: int, slots: int, length: float, keeps_burn_in: bool) -> tuple[int, int]:
    """Shortened to a `length` that a time limit allows. The burn-in takes half of it at most."""
    if burn_in + slots <= length:
        return burn_in, slots
    length = SCAN_LENGTH * max(1, int(length / SCAN_LENGTH))  # a part of a scan saves no time
    burn_in = burn_in if keeps_burn_in else min(burn_in, max(length // 2, length - slots))
    return burn_in, min(slots, max(length // 2, length - burn_in))


def _first_part(samples: int, pair: int) -> int:
    """The largest of many noisy errors reads high, so look again before running all it asks for."""
    return samples if samples <= pair else pair * max(1, int(0.7 * samples / pair))
