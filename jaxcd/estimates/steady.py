"""The steady state: each sample is averaged over time, and samples are independent."""

import dataclasses
import math
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

from jaxcd import limits
from jaxcd.engine.build import Known
from jaxcd.engine.measures.by_demand import WAITING
from jaxcd.engine.measures.definition import Reading
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.sums import Sums
from jaxcd.engine.running.work import Request, Simulation
from jaxcd.engine.state import Engine
from jaxcd.estimates.averages import Average
from jaxcd.estimates.budget import DEFAULT_TOLERANCE, Budget, Shortfall
from jaxcd.estimates.drift import judge_drift
from jaxcd.estimates.simulation import simulation_of
from jaxcd.estimates.summary import Mean, Run, means_of, summarize
from jaxcd.model.model import Model
from jaxcd.model.timescales import consumes, has_long_queues, least_memory, memory_seen

DEFAULT_QUBIT_SLOTS = 2e12  # about an hour on two cores
_PILOT_SAMPLES = 128  # enough for two standard errors to cover 95%
_AFTER_PILOT = 3  # a guess, for the progress, of the work that follows it
_FEWEST_FOR_CONTROLS = 64
MOST_RESTARTS = 6
_ROWS_AT_ONCE = 2**15  # of the points that are estimated together, whose sums take memory


class Estimate(NamedTuple):
    measure_set: MeasureSet
    values: dict[str, Any]
    samples: int
    burn_in: int
    slots: int
    problem: str  # why it has not converged and what to do; empty if it has
    means: dict[Reading, Mean] = {}  # kept only on request

    @property
    def memory(self) -> int:
        return memory_seen(self.measure_set.model, self.values)


_Steps = Generator[tuple[Request, float], Sums, Estimate]  # each with the work likely to follow


def estimate_steady(
    measure_sets: list[MeasureSet],
    budget: Budget,
    seed: int,
    runner: Runner,
    keep_means: bool = False,
    like: Engine | None = None,
) -> list[Estimate]:
    """Estimate many models together, so that each round keeps every worker busy.

    Without a fixed budget, they have equal parts of the work that is left to the runner's stage.
    """
    if not budget.is_fixed and runner.stages.work_left < math.inf:
        each = max(1, runner.stages.work_left / len(measure_sets))
        budget = dataclasses.replace(budget, max_work=min(each, budget.max_work or each))
    estimates: dict[int, Estimate] = {}
    known: Known = {}
    controlled = not budget.plain and (budget.samples or _PILOT_SAMPLES) >= _FEWEST_FOR_CONTROLS
    lean = not any(consumes(x.model) for x in measure_sets)  # for all alike, to share a program
    for together in _batches(measure_sets):
        simulations = {
            i: simulation_of(measure_sets[i], seed, controlled, known, lean=lean, like=like)
            for i in together
        }
        plans = {i: _plan(measure_sets[i], x, budget, runner) for i, x in simulations.items()}
        with runner.stages.part("", len(together) / len(measure_sets)):
            for index, estimate in _in_rounds(plans, runner):
                estimates[index] = estimate if keep_means else estimate._replace(means={})
    return [estimates[index] for index in range(len(measure_sets))]


def _in_rounds(plans: dict[int, _Steps], runner: Runner) -> Iterator[tuple[int, Estimate]]:
    waiting = {index: next(plan) for index, plan in plans.items()}
    while waiting:
        requests, later = zip(*waiting.values(), strict=True)
        for index, sums in zip(list(waiting), runner.run(list(requests), sum(later)), strict=True):
            try:
                waiting[index] = plans[index].send(sums)
            except StopIteration as finished:
                yield index, finished.value
                del waiting[index]


def _batches(measure_sets: list[MeasureSet]) -> Iterator[range]:
    size = max(4, _ROWS_AT_ONCE // max((each.size for each in measure_sets), default=1))
    return (
        range(start, min(start + size, len(measure_sets)))
        for start in range(0, len(measure_sets), size)
    )


def _first_round(
    model: Model, simulation: Simulation, budget: Budget, wide: bool
) -> tuple[Average, int, float]:
    """The recipe, the samples, and the most sample-slots that all rounds may take."""
    most = budget.max_work or DEFAULT_QUBIT_SLOTS / simulation.work(1, 1)
    usual = min(max(32, 4 * least_memory(model)), limits.SLOTS // 5)
    burn_in = usual if budget.burn_in is None else budget.burn_in
    samples, slots = budget.samples or _PILOT_SAMPLES, budget.slots or 4 * max(burn_in, usual)
    if _PILOT_SAMPLES * (burn_in + slots) > most and None in (budget.burn_in, budget.slots):
        # Even this first run is out of reach, so take a short look and say so.
        length = max(5, int((budget.max_work or most / 500) / _PILOT_SAMPLES))
        burn_in = min(burn_in, length // 5) if budget.burn_in is None else burn_in
        slots, most = budget.slots or 4 * length // 5, 0
    elif wide:
        slots //= 4
        filling = 2 ** (2**22 // simulation.engine.layout.qubits).bit_length()
        samples = max(samples, min(filling, 8192, int(most / (burn_in + slots))))
    groups = 256 if len(model.network.nodes) <= 2000 else 64
    return (
        Average(burn_in, slots, min(groups, samples) if budget.is_fixed else groups),
        samples,
        most,
    )


def _plan(
    measure_set: MeasureSet, simulation: Simulation, budget: Budget, runner: Runner
) -> _Steps:
    """Ask for runs until the estimate is good. Each choice depends on exact sums alone."""
    # An accelerator is filled by many short samples, a CPU by a few long ones.
    wide = not budget.is_fixed and not runner.device_shape(simulation).fenced
    recipe, pilot, most = _first_round(measure_set.model, simulation, budget, wide)
    sums, wanted, first, spent, restarts = Sums(0), pilot, 0, 0, 0
    negligible = (budget.tolerance or DEFAULT_TOLERANCE) / 20
    later = 0.0 if budget.is_fixed else _AFTER_PILOT  # in multiples of the next round

    while True:
        request = Request(simulation, recipe, first, wanted)
        first, spent = first + wanted, spent + wanted * recipe.length
        likely = min(later * request.work, simulation.work(1, max(0, int(most - spent))))
        sums = sums.plus((yield request, likely))
        samples = int(sums.samples)
        run = Run(recipe, first - samples, sums)
        means = means_of(measure_set, simulation.engine, run)
        moving, means = judge_drift(measure_set, simulation.engine, run, means, negligible)
        values = summarize(measure_set, means)
        shortfall = budget.shortfall(measure_set, values)
        memory = memory_seen(measure_set.model, values)
        # A fixed budget starts over only for long queues, whose memory was not known before.
        queues_move = has_long_queues(measure_set.model) and WAITING.name in moving
        unsettled = recipe.burn_in < memory or (queues_move if budget.is_fixed else moving)
        burn_in = longer_start(recipe.burn_in, memory)
        slots = budget.slots or max(recipe.slots, (1 if wide else 4) * burn_in)
        longer = Average(burn_in, slots, recipe.groups)
        may_restart = budget.burn_in is None and restarts < MOST_RESTARTS
        affordable = longer.length <= limits.SLOTS and spent + pilot * longer.length <= most
        if unsettled and may_restart and affordable:
            cause = f"{moving[0]} still drifts" if moving else "the queues are slow"
            runner.progress.say(f"{cause}; starting over with {burn_in:,} slots of burn-in")
            recipe, sums, wanted, restarts = longer, Sums(0), pilot, restarts + 1
            later = _AFTER_PILOT
            continue
        if shortfall.factor <= 1:
            break
        following, wanted = _next_round(recipe, samples, shortfall.factor, simulation.pace, wide)
        forecast = 1.05 * wanted
        if spent + wanted * following.length > most or first + wanted > limits.SAMPLES:
            # A limit that the user chose is spent; the default one only guards against mistakes.
            following, wanted = (
                recipe,
                int(min((most - spent) // recipe.length, limits.SAMPLES - first)),
            )
            if budget.max_work is None or wanted < 1:
                break
        elif not wide:
            wanted = _first_part(wanted)
        later = forecast / wanted - 1
        if following is not recipe:
            runner.progress.say(
                f"{shortfall.text}; starting over with samples of {following.slots:,} slots"
            )
            recipe, sums = following, Sums(0)

    # Not every command has --burn-in, but those that run to a tolerance have --max-work.
    by_hand = budget.is_fixed or budget.burn_in is not None
    advice = f"set --burn-in to {max(burn_in, 4 * memory):,} or more" if by_hand else ""
    advice = advice or "raise --max-work" * (not affordable)
    problem = _problem(recipe, memory, moving, advice) or _imprecise(shortfall, recipe, samples)
    return Estimate(measure_set, values, samples, recipe.burn_in, recipe.slots, problem, means)


def longer_start(slots: int, memory: int) -> int:
    """The next try, in steps: a queue that still grows makes the memory read far too high."""
    return max(2 * slots, min(2 * memory, 16 * slots))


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


def _problem(recipe: Average, memory: int, moving: list[str], advice: str) -> str:
    if recipe.burn_in < memory:
        return (
            f"a burn-in of {recipe.burn_in:,} slots is shorter than the chain's memory of about "
            f"{memory:,}; {advice or 'shorten --queue'}"
        )
    return " or ".join(moving) and (
        f"{' or '.join(moving)} still changes with time after {recipe.burn_in:,} slots; "
        f"{advice and f'{advice}, or '}look at the trace with evolve (near p_gen = 1 it can "
        "oscillate for ever, and only a long time average exists)"
    )


def _imprecise(shortfall: Shortfall, recipe: Average, samples: int) -> str:
    if shortfall.factor <= 1:
        return ""
    return (
        f"{shortfall.text}, which takes about {shortfall.factor * samples * recipe.length:.1e} "
        "sample-slots; raise --max-work or --tolerance"
    )
