"""Sequential sampling: a time average is run in rounds until it meets its budget.

Each sample is averaged over time, and samples are independent, so their spread gives the error.
"""

import dataclasses
import math
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

from jaxcd import limits
from jaxcd.engine.build import Known
from jaxcd.engine.measures.by_demand import WAITING
from jaxcd.engine.measures.definition import Histogram, Reading
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import Request, Simulation, Sums
from jaxcd.engine.state import Engine
from jaxcd.errors import option
from jaxcd.estimates.averages import Average
from jaxcd.estimates.budget import DEFAULT_TOLERANCE, Budget, Shortfall
from jaxcd.estimates.quantiles import Quantiles, quantile_shortfall, quantiles_of
from jaxcd.estimates.simulation import counting_steps, measured_pace, simulation_of
from jaxcd.estimates.summary import Mean, Run, judge_drift, means_of, summarize
from jaxcd.model.model import Model
from jaxcd.model.timescales import has_long_queues, link_rate, minimum_mixing_time, mixing_time_seen

DEFAULT_QUBIT_SLOTS = 2e12  # about an hour on two cores
_PILOT_SAMPLES = 128  # enough for two standard errors to cover 95%
_AFTER_PILOT = 3  # a guess, for the progress, of the work that follows it
_FEWEST_FOR_CONTROLS = 64
MOST_RESTARTS = 6
_LEAST_LOOK = 1e8  # the cost of the run that gives some answer when the time is up


class Estimate(NamedTuple):
    measure_set: MeasureSet
    values: dict[str, Any]
    samples: int
    burn_in: int
    slots: int
    problem: str  # why it has not converged and what to do; empty if it has
    means: dict[Reading, Mean] = {}  # kept only on request
    near_zero: str = ""  # the values that are only upper bounds
    quantiles: dict[Histogram, Quantiles] = {}

    @property
    def mixing_time(self) -> int:
        return mixing_time_seen(self.measure_set.model, self.values)


_Steps = Generator[tuple[Request, float], Sums, Estimate]  # each with the work likely to follow


class Job(NamedTuple):
    """One simulation to estimate from: a whole model, or a part of one."""

    measure_set: MeasureSet
    budget: Budget
    seed: int


def expected_work(model: Model, budget: Budget) -> float:
    """The sample-slots of the first round, or those that see enough of the rarest requests."""
    usual = _usual_burn_in(model)
    burn_in = usual if budget.burn_in is None else budget.burn_in
    first = (budget.samples or _PILOT_SAMPLES) * (burn_in + (budget.slots or 4 * usual))
    if budget.is_fixed:
        return first
    rarest = min(link_rate(model), 1 if model.demands is None else model.demands.rates.min())
    return min(max(first, 4 / (budget.share or 1) ** 2 / rarest), budget.max_work or math.inf)


def run_jobs(
    jobs: list[Job], runner: Runner, known: Known, lean: bool, like: Engine | None
) -> list[Estimate]:
    """Round after round, each of which has a request from every job that is not finished."""
    stages, estimates = runner.stages, dict[int, Estimate]()

    def cost_left() -> float:
        return stages.cost_left / (len(jobs) - len(estimates))

    def plan(measure_set: MeasureSet, budget: Budget, seed: int) -> _Steps:
        controlled = not budget.plain and (budget.samples or _PILOT_SAMPLES) >= _FEWEST_FOR_CONTROLS
        work = expected_work(measure_set.model, budget)
        simulation = simulation_of(
            measure_set, seed, controlled, known, lean=lean, like=like, sample_slots=work
        )
        return _plan(measure_set, counting_steps(simulation), budget, runner, cost_left)

    plans = [plan(*job) for job in jobs]
    waiting = {index: next(each) for index, each in enumerate(plans)}
    while waiting:
        requests, later = zip(*waiting.values(), strict=True)
        start = stages.clock()
        results = runner.run(list(requests), sum(later))
        stages.charge(sum(map(_cost, requests, results)), start)
        for index, sums in zip(list(waiting), results, strict=True):
            try:
                waiting[index] = plans[index].send(sums)
            except StopIteration as finished:
                estimates[index] = finished.value
                del waiting[index]
    return [estimates[index] for index in range(len(jobs))]


def _cost(request: Request, sums: Sums) -> float:
    assert isinstance(request.recipe, Average)
    return request.work * measured_pace(request.recipe, sums) / request.simulation.pace


def _usual_burn_in(model: Model) -> int:
    return min(max(32, 4 * minimum_mixing_time(model)), limits.SLOTS // 5)


def _first_round(
    model: Model, simulation: Simulation, budget: Budget, wide: bool, most: float, is_chosen: bool
) -> tuple[Average, int, bool]:
    """The recipe, the samples, and whether the `most` sample-slots allow only a short look."""
    usual = _usual_burn_in(model)
    burn_in = usual if budget.burn_in is None else budget.burn_in
    samples, slots = budget.samples or _PILOT_SAMPLES, budget.slots or 4 * max(burn_in, usual)
    is_short = _PILOT_SAMPLES * (burn_in + slots) > most and None in (budget.burn_in, budget.slots)
    if is_short:
        length = max(5, int((most if is_chosen else most / 500) / _PILOT_SAMPLES))
        burn_in = min(burn_in, length // 5) if budget.burn_in is None else burn_in
        slots = budget.slots or 4 * length // 5
    elif wide:
        slots //= 4
        filling = 2 ** (2**22 // simulation.engine.layout.qubits).bit_length()
        samples = max(samples, min(filling, 8192, int(most / (burn_in + slots))))
    groups = 256 if len(model.network.nodes) <= 2000 else 64
    return (
        Average(burn_in, slots, min(groups, samples) if budget.is_fixed else groups),
        samples,
        is_short,
    )


def _plan(
    measure_set: MeasureSet,
    simulation: Simulation,
    budget: Budget,
    runner: Runner,
    cost_left: Callable[[], float],
) -> _Steps:
    """Ask for runs until the estimate is good.

    Each choice depends on exact sums alone, unless there is a limit on time.
    """
    model, is_timed = measure_set.model, not budget.is_fixed and cost_left() < math.inf
    # A limit that was chosen is spent; the default one only guards against mistakes.
    is_chosen = is_timed or budget.max_work is not None

    def say(reason: str) -> None:
        if not budget.is_incidental:
            runner.progress.say(reason)

    def affordable(spent: int, least_cost: float = 0) -> float:
        unit = simulation.work(1, 1)
        by_cost = max(cost_left(), least_cost) / unit if is_timed else math.inf
        return min((budget.max_work or DEFAULT_QUBIT_SLOTS / unit) - spent, by_cost)

    # An accelerator is filled by many short samples, a CPU by a few long ones.
    wide = not budget.is_fixed and not runner.device_shape(simulation).fenced
    recipe, pilot, is_short = _first_round(
        model, simulation, budget, wide, affordable(0, _LEAST_LOOK), is_chosen
    )
    sums, wanted, first, spent, restarts = Sums(0), pilot, 0, 0, 0
    negligible = (budget.tolerance or DEFAULT_TOLERANCE) / 20
    later = 0.0 if budget.is_fixed else _AFTER_PILOT  # in multiples of the next round

    while True:
        request = Request(simulation, recipe, first, wanted)
        first, spent = first + wanted, spent + wanted * recipe.length
        likely = min(later * request.work, simulation.work(1, max(0, int(affordable(spent)))))
        sums = sums.plus((yield request, likely))
        samples = int(sums.samples)
        simulation = simulation._replace(pace=measured_pace(recipe, sums))
        run, left = Run(recipe, first - samples, sums), 0 if is_short else affordable(spent)
        means = means_of(measure_set, simulation.engine, run)
        about_demands = budget.is_incidental or model.demands is not None
        moving, means = judge_drift(
            measure_set, simulation.engine, run, means, negligible, about_demands
        )
        values = summarize(measure_set, means)
        shortfall = budget.shortfall(measure_set, values, simulation.work(samples, recipe.length))
        quantiles = quantiles_of(measure_set, sums)
        shortfall = max(shortfall, quantile_shortfall(quantiles, budget))
        mixing_time = mixing_time_seen(model, values)
        # A fixed budget starts over only for long queues, whose mixing time was unknown.
        queues_move = has_long_queues(model) and WAITING.name in moving
        unsettled = recipe.burn_in < mixing_time or (queues_move if budget.is_fixed else moving)
        burn_in = longer_start(recipe.burn_in, mixing_time)
        slots = budget.slots or max(recipe.slots, (1 if wide else 4) * burn_in)
        longer = Average(burn_in, slots, recipe.groups)
        may_restart = budget.burn_in is None and restarts < MOST_RESTARTS
        fits = longer.length <= limits.SLOTS and pilot * longer.length <= left
        if unsettled and may_restart and fits:
            cause = f"{moving[0]} still drifts" if moving else "the queues are slow to settle"
            say(f"{cause}; starting over with {burn_in:,} slots of burn-in")
            recipe, sums, wanted, restarts = longer, Sums(0), pilot, restarts + 1
            later = _AFTER_PILOT
            continue
        if shortfall.factor <= 1 or budget.is_fixed:
            break
        following, wanted = _next_round(recipe, samples, shortfall.factor, simulation.pace, wide)
        forecast = 1.05 * wanted
        if wanted * following.length > left or first + wanted > limits.SAMPLES:
            following, wanted = recipe, int(min(left // recipe.length, limits.SAMPLES - first))
            if is_timed and budget.max_work is None:
                # In whole blocks, and short of the end, since the speed is only an estimate.
                wanted = int(0.8 * wanted) // _PILOT_SAMPLES * _PILOT_SAMPLES
            if not is_chosen or wanted < 1:
                break
        elif not wide:
            wanted = _first_part(wanted)
        later = forecast / wanted - 1
        if following is not recipe:
            say(
                f"{shortfall.text or 'refining'}; starting over with samples of "
                f"{following.slots:,} slots"
            )
            recipe, sums = following, Sums(0)

    # Not every command has --burn-in, but those that run to a tolerance have --max-work.
    by_hand = budget.is_fixed or budget.burn_in is not None
    advice = (
        f"set {option('burn_in')} to {max(burn_in, 4 * mixing_time):,} or more" if by_hand else ""
    )
    advice = advice or f"raise {option('max_work')}" * (not fits)
    problem = _problem(recipe, mixing_time, moving, advice) or _imprecise(
        shortfall, budget, samples * recipe.length
    )
    return Estimate(
        measure_set,
        values,
        samples,
        recipe.burn_in,
        recipe.slots,
        problem,
        means,
        quantiles=quantiles,
    )


def longer_start(slots: int, mixing_time: int) -> int:
    """The next try, in steps: a queue that still grows makes the mixing time read far too high."""
    return max(2 * slots, min(2 * mixing_time, 16 * slots))


def _next_round(
    recipe: Average, samples: int, shortfall: float, pace: float, wide: bool
) -> tuple[Average, int]:
    """More samples like these; or, far from the goal, longer ones that waste less on burn-in."""
    needed = 1.03 * shortfall * samples * recipe.slots
    # A sample must also be long enough to be worth setting up.
    longest = max(32 * recipe.burn_in, 0 if pace == 1 else int(4000 / pace))
    # With fewer samples than this, rounding their number up would waste more than burn-in does.
    fewest = 6 * _PILOT_SAMPLES
    slots = min(longest, math.ceil(needed / fewest), (limits.SLOTS - recipe.burn_in) // 2)
    if slots >= 3 * recipe.slots and not wide:
        recipe, samples = dataclasses.replace(recipe, slots=slots), 0
    pilots = (needed / recipe.slots - samples) / _PILOT_SAMPLES
    return recipe, _PILOT_SAMPLES * max(1, math.ceil(pilots - 0.01))


def _first_part(samples: int) -> int:
    """The largest of many noisy errors reads high, so look again before running all it asks for."""
    pair = 2 * _PILOT_SAMPLES
    return samples if samples <= pair else pair * max(1, int(0.7 * samples / pair))


def _problem(recipe: Average, mixing_time: int, moving: list[str], advice: str) -> str:
    if recipe.burn_in < mixing_time:
        advice = advice or f"shorten {option('queue')}"
        return (
            f"a burn-in of {recipe.burn_in:,} slots is shorter than the mixing time of about "
            f"{mixing_time:,} slots, which the network takes to forget its empty start; "
            f"{advice}"
        )
    return " or ".join(moving) and (
        f"{' or '.join(moving)} still changes with time after {recipe.burn_in:,} slots; "
        f"{advice and f'{advice}, or '}look at its course over time with evolve (near p_gen = 1 "
        "it can oscillate for ever, and only a long time average exists)"
    )


def _imprecise(shortfall: Shortfall, budget: Budget, work: int) -> str:
    if shortfall.factor <= 1 or not shortfall.text:
        return ""
    if budget.is_fixed:
        return f"{shortfall.text}; raise {option('samples')} or {option('slots')}"
    return (
        f"{shortfall.text}, which takes {shortfall.factor * work:.1e} sample-slots or more "
        f"(samples times slots); raise {option('max_work')} or {option('tolerance')}"
    )
