"""The steady state: each sample is averaged over time, and samples are independent."""

import math
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxcd.base import checks, limits
from jaxcd.base.checks import Floats
from jaxcd.base.errors import InputError
from jaxcd.estimates.mixing import default_burn_in, memory_slots
from jaxcd.estimates.summary import is_drifting, summarize
from jaxcd.model.model import Model
from jaxcd.running.averaging import Average
from jaxcd.running.runner import Runner
from jaxcd.running.sums import Sums, add
from jaxcd.running.work import Request, simulation_of

DEFAULT_TOLERANCE = 0.01
_PILOT_SAMPLES = 128  # enough for two standard errors to cover 95%
_MOST_DOUBLINGS = 6
_DEFAULT_QUBIT_SLOTS = 2e12  # about an hour on two cores


@dataclass
class Budget:
    """A tolerance to reach, or else a fixed number of samples and slots."""

    tolerance: float | None = None
    samples: int | None = None
    burn_in: int | None = None
    slots: int | None = None
    max_work: float | None = None  # sample-slots

    def __post_init__(self) -> None:
        for name, least in (("samples", 2), ("burn_in", 0), ("slots", 1)):
            if getattr(self, name) is not None:
                setattr(self, name, checks.count(name, getattr(self, name), least))
        if self.max_work is not None:
            self.max_work = checks.number("max_work", self.max_work, checks.POSITIVE)
        if self.samples is None and self.slots is None:
            given = DEFAULT_TOLERANCE if self.tolerance is None else self.tolerance
            self.tolerance = checks.number("tolerance", given, checks.POSITIVE)
        elif self.tolerance is not None or self.max_work is not None:
            raise InputError(
                "give either a tolerance (with max_work), or samples and slots; got both"
            )


@dataclass(frozen=True)
class Extras:
    """What to measure besides v and k."""

    served: bool = False
    fidelity: bool = False
    paired: list[int] = field(default_factory=list)
    weights: Any = None


class Estimate(NamedTuple):
    values: dict[str, Floats]
    samples: int
    burn_in: int
    slots: int
    problem: str  # why it has not converged and what to do; empty if it has


_Steps = Generator[Request, Sums, Estimate]


def estimate_steady(
    models: list[Model],
    budget: Budget,
    seed: int,
    runner: Runner,
    extras: list[Extras] | None = None,
) -> list[Estimate]:
    """Estimate all models together, so that each round keeps every worker busy."""
    extras = extras or [Extras()] * len(models)
    plans = [_plan(model, budget, seed, each) for model, each in zip(models, extras, strict=True)]
    waiting = {index: next(plan) for index, plan in enumerate(plans)}
    estimates: dict[int, Estimate] = {}
    while waiting:
        for index, sums in zip(list(waiting), runner.run(list(waiting.values())), strict=True):
            try:
                waiting[index] = plans[index].send(sums)
            except StopIteration as finished:
                estimates[index] = finished.value
                del waiting[index]
    return [estimates[index] for index in range(len(models))]


def _plan(model: Model, budget: Budget, seed: int, extras: Extras) -> _Steps:
    """Ask for runs until the estimate is good. Each choice depends on exact sums alone."""
    simulation = simulation_of(model, seed, extras.served, extras.fidelity, extras.paired)
    tolerance, most = budget.tolerance, budget.max_work
    most = most or _DEFAULT_QUBIT_SLOTS / simulation.engine.layout.qubits
    burn_in = default_burn_in(model) if budget.burn_in is None else budget.burn_in
    wanted = budget.samples or _PILOT_SAMPLES
    slots = budget.slots or 4 * max(burn_in, default_burn_in(model))
    if _PILOT_SAMPLES * (burn_in + slots) > most and None in (budget.burn_in, budget.slots):
        # Even this first run is out of reach, so take a short look and say so.
        length = max(5, int((budget.max_work or most / 500) / _PILOT_SAMPLES))
        burn_in = min(burn_in, length // 5) if budget.burn_in is None else burn_in
        slots, most = budget.slots or 4 * length // 5, 0
    recipe, sums = Average(burn_in, slots, extras.weights), None
    first = spent = doublings = 0
    shortfall = 0.0

    while True:
        sums = add(sums, (yield Request(simulation, recipe, first, wanted)))
        first, spent = first + wanted, spent + wanted * recipe.length
        samples = int(sums["samples"][0])
        values = summarize(simulation, recipe, sums)
        drifting = is_drifting(recipe, sums, (tolerance or DEFAULT_TOLERANCE) / 20)
        if tolerance is None:
            break
        shortfall = min(2 * float(values["v_se"].max()) / tolerance, 1e100) ** 2
        longer = Average(2 * recipe.burn_in, max(recipe.slots, 8 * recipe.burn_in), extras.weights)
        may_lengthen = budget.burn_in is None and doublings < _MOST_DOUBLINGS
        if drifting and may_lengthen and spent + _PILOT_SAMPLES * longer.length <= most:
            recipe, sums, wanted, doublings = longer, None, _PILOT_SAMPLES, doublings + 1
            continue
        if shortfall <= 1:
            break
        following, wanted = _next_round(recipe, samples, shortfall)
        if spent + wanted * following.length > most:
            # A limit that the user chose is spent; the default one only guards against mistakes.
            following, wanted = recipe, int((most - spent) // recipe.length)
            if budget.max_work is None or wanted < 1:
                break
        if following is not recipe:
            recipe, sums = following, None

    problem = _problem(model, recipe, drifting, shortfall, samples, tolerance)
    return Estimate(values, samples, recipe.burn_in, recipe.slots, problem)


def _next_round(recipe: Average, samples: int, shortfall: float) -> tuple[Average, int]:
    """More samples like these; or, far from the goal, longer ones that waste less on burn-in."""
    needed = 1.1 * shortfall * samples * recipe.slots
    slots = min(32 * recipe.burn_in, math.ceil(needed / _PILOT_SAMPLES), limits.SLOTS // 2)
    if shortfall > 4 and slots >= 2 * recipe.slots:
        recipe, samples = Average(recipe.burn_in, slots, recipe.weights), 0
    pilots = (needed / recipe.slots - samples) / _PILOT_SAMPLES
    return recipe, _PILOT_SAMPLES * max(1, math.ceil(pilots - 0.01))


def _problem(
    model: Model,
    recipe: Average,
    drifting: bool,
    shortfall: float,
    samples: int,
    tolerance: float | None,
) -> str:
    memory = memory_slots(model)
    if recipe.burn_in < memory:
        return (
            f"a burn-in of {recipe.burn_in:,} slots is shorter than the chain's memory of about "
            f"{memory:,}; set --burn-in to {default_burn_in(model):,} or more"
        )
    if drifting:
        return (
            f"v or k still changes with time after {recipe.burn_in:,} slots; raise --burn-in and "
            "--slots, or look at the trace with evolve (near p_gen = 1 it can oscillate for ever, "
            "and only a long time average exists)"
        )
    if tolerance is not None and shortfall > 1:
        return (
            f"v is known to ±{tolerance * shortfall**0.5:.2g}, not ±{tolerance:g}, which takes "
            f"about {shortfall * samples * recipe.length:.1e} sample-slots; "
            "raise --max-work or --tolerance"
        )
    return ""
