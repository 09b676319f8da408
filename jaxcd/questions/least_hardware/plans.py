"""Other plans: the changes that `design` would try, judged by the hardware that they would save."""

from typing import Any

import numpy as np

from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.questions.design.protocols import CUTOFF, choices_of
from jaxcd.questions.least_hardware.candidates import Candidate, Candidates, plan_with
from jaxcd.questions.least_hardware.descent import Descent
from jaxcd.questions.least_hardware.margins import Margins, demand_of
from jaxcd.questions.least_hardware.trials import ShortRun, Trials

_MOST_OFFERS = 12
_USUAL_EFFECT = 1.0  # of a change on a margin, before a trial has shown it
_REACH = 0.8
LEAST_SAVING = 0.015  # as a share of the cost


def other_plans(space: Candidates, now: Candidate, pressing: Any) -> list[Candidate]:
    """The most promising first, given which minimums are `pressing`."""
    assert space.today.demands is not None
    need = np.full(len(space.today.demands.rates), 0.1)
    for minimum, presses in zip(space.minimums, pressing, strict=True):
        if presses and minimum.measure.over is DEMANDS:
            need[demand_of(space.today, minimum)] = 1
    protocols, choices = space.protocols(now), choices_of(space.model(now))
    offers = sorted(protocols.changes(choices, need), key=lambda x: -x[0])
    # The plan was made for other hardware, so the planner's choice for this one comes first.
    own = {x: y for x, y in protocols.untuned.items() if x.name in ("paths", "stock")}
    changes = [own] * (choices | own != choices) + [x for _, x in offers if CUTOFF not in x]
    return [now._replace(plan=plan_with(protocols, choices | x)) for x in changes[:_MOST_OFFERS]]


def cheaper_plan(
    space: Candidates, margins: Margins, trials: Trials, descent: Descent
) -> Candidate | None:
    """One that promises to need less, at the hardware that it would need; by successive halving.

    A change is taken to shift each margin's surface, by what a trial at the centre shows.
    """
    surface, centre = descent.surface(), descent.best.point
    expected = surface.margins(centre)
    reach = _REACH * np.append(np.ones(len(space.names)), space.tunes_cutoff)
    to_beat = surface.merit(surface.cheapest(reach)) - LEAST_SAVING

    def promise(trial: ShortRun) -> tuple[float, Candidate]:
        shifts = 0 * expected
        for _ in range(8):
            residuals, errors = margins.residuals(trial.reached, expected + shifts)
            shifts = (shifts + residuals.clip(-1, 1)) / (1 + (errors / _USUAL_EFFECT) ** 2)
        point = surface.cheapest(reach, -shifts)
        return surface.merit(point, -shifts), trial.candidate._replace(point=point)

    offers, best = other_plans(space, descent.best, descent.binding()), None
    for length, kept in ((1, 3), (4, 1)):
        ranked = sorted(
            map(promise, trials.run(offers, length) if offers else []), key=lambda x: x[0]
        )
        hopeful = [x for merit, x in ranked[:kept] if merit < to_beat]
        offers, best = [x._replace(point=centre) for x in hopeful], next(iter(hopeful), None)
    return best
