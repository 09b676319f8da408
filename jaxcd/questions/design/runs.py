"""The runs of a search over protocols: its short runs, and the fresh runs that judge its answer.

All read the same measures, in one room and on the same channels. So each policy needs one program.
"""

import dataclasses
from collections.abc import Callable, Iterable
from itertools import chain, zip_longest

from jaxcd.engine.room import room_for
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.short_runs import CANDIDATES, ShortRuns, may_cut
from jaxcd.estimates.simulation import derived_seed
from jaxcd.estimates.steady import estimate_steady
from jaxcd.model.model import Model
from jaxcd.model.timescales import (
    SLOW_LINKS,
    Purpose,
    burn_in_for,
    events_per_slot,
    link_rate,
    pays_to_skip,
)
from jaxcd.planning.subnetwork import SharedChannels
from jaxcd.policies.built_in import built_in_name
from jaxcd.questions.design.protocols import Protocols
from jaxcd.search.problem import Problem
from jaxcd.search.q_search import Optimum, optimum_of

_MOST_CHECKS = 4
_FINER = 0.7  # the tolerances of a check that repeats one, as a factor


def short_runs_for(
    problem: Problem,
    models: Iterable[Model],
    protocols: Protocols | None,
    seed: int,
    runner: Runner,
) -> ShortRuns:
    """With room for the models, the first of which is typical, and for changes to the protocols."""
    models, channels = list(models), None
    if all(may_cut(problem.measure_set.of_model(x)) for x in models):
        by_rank = zip_longest(*protocols.detours) if protocols else ()
        channels = SharedChannels.of(models, filter(None, chain(*by_rank)))
    if protocols:
        models.append(protocols.model_with(protocols.widest(channels.has if channels else bool)))
    parts = [channels.part_of(x).model for x in models] if channels else models
    room = room_for(parts, _pays_to_skip(parts[0]))
    # A variant that purifies reports more than the others.
    fullest = problem.reported(next((x for x in models if x.purifies), models[0]))
    runs = ShortRuns(CANDIDATES, fullest.of_model(models[0]), runner, seed, room, channels)
    runs.compile_ahead({x.policy: x for x in models}.values())
    return runs


def _pays_to_skip(model: Model) -> bool:
    """At most cutoffs. A fast channel among slow ones mostly stands full, and makes no events."""
    if built_in_name(model.policy) in ("plan", "route") and link_rate(model) < SLOW_LINKS:
        return True
    events = events_per_slot(model)
    return events > 0 and pays_to_skip(events)


def rival_run(
    problem: Problem, model: Model, budget: Budget, seed: int, runs: ShortRuns
) -> Optimum:
    """A fresh run that leaves out the channels which cannot affect the goal.

    Its burn-in is fixed, or it would start over for drifts in measures that are not shown.
    """
    users = None if runs.channels else budget.users
    budget = dataclasses.replace(budget, users=users, burn_in=burn_in_for(Purpose.ONLY_RUN, model))
    measure_set = runs.cut(model)
    [estimate] = estimate_steady([measure_set], budget, seed, runs.runner, True, room=runs.room)
    return optimum_of(problem, estimate, is_strict=True)


def checked_run(
    problem: Problem,
    model: Model,
    budget: Budget,
    seed: int,
    runs: ShortRuns,
    safer: Callable[[Optimum, int], Model | None] = lambda run, misses: None,
) -> Optimum:
    """A fresh run of the whole network, whose values must reach every minimum.

    If one does not, the model is replaced by a `safer` one, given that run and the number of such
    runs so far. If there is none, a narrow miss is checked again more finely.
    """
    stages, own_seed = runs.runner.stages, seed
    for checks in range(1, _MOST_CHECKS + 1):
        work, cost = stages.spent, stages.cost
        share = 0.5 if problem.requirements.minimums else 0.9
        with stages.part("checking the result", share * stages.unshared):
            [estimate] = estimate_steady(
                [runs.measures.of_model(model)], budget, own_seed, runs.runner, True,
                room=runs.room, channels=runs.channels,
            )  # fmt: skip
        estimate = estimate._replace(measure_set=problem.reported(model))
        run = optimum_of(problem, estimate, is_strict=True)
        work, cost = stages.spent - work, stages.cost - cost
        is_paid = stages.work_left >= 0.8 * work and stages.cost_left >= 0.8 * cost
        if not (run.shortfalls and is_paid and checks < _MOST_CHECKS):
            break
        if other := safer(run, checks):
            model = other
        elif problem.shortfalls(estimate):
            break
        else:
            budget = budget.coarser(_FINER)
        own_seed = derived_seed(seed, 0) + checks
    return run
