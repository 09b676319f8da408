"""A budget of additions, spent one at a time: scan, make the best addition, and scan again.

Each scan has a seed of its own, and runs the network as it then is. So the objective that is
reported for an addition comes from a fresh run, and not from the one that made it the best.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

from jaxcd import limits
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InputError
from jaxcd.estimates.simulation import derived_seed
from jaxcd.model.additions import Addition
from jaxcd.model.cuts import cut_channels
from jaxcd.model.model import Model
from jaxcd.planning.subnetwork import used_channels
from jaxcd.policies.built_in import is_planned
from jaxcd.questions.sweep_points import Grid
from jaxcd.questions.sweep_runs import PointOutcome, Runs
from jaxcd.results.description import AddedRecord
from jaxcd.results.gains import gain_over

_LAST_RUN = 0.1  # of the time of a scan
_SCANS_IN_A_PROGRAM = 4  # room for more additions would slow down the first scans


class ChosenAddition(NamedTuple):
    addition: Addition
    model: Model  # with it
    gain: float
    gain_se: float


class Spending(NamedTuple):
    grids: list[Grid]  # of the scans
    outcomes: dict[Model, PointOutcome]
    added: list[AddedRecord]
    model: Model  # with all that was added
    problem: str  # if the run of that model has not converged


def best_addition(
    grid: Grid, outcomes: dict[Model, PointOutcome], sign: int
) -> ChosenAddition | None:
    """The largest gain that is clear of its error. `sign` is that of an objective that improves.

    One that meets the minimums comes first, and none may break those that were met.
    """
    before, choices = outcomes[grid.base], []
    for addition, point in zip(grid.additions.values(), grid.shown_points(), strict=True):
        if isinstance(point, Model) and (outcomes[point].is_feasible or not before.is_feasible):
            gain, error, is_clear = gain_over(before.objective, outcomes[point].objective, sign < 0)
            if is_clear:
                choices.append(ChosenAddition(addition, point, gain, error))
    return max(choices, key=lambda x: (outcomes[x.model].is_feasible, x.gain), default=None)


def spend(
    count: int,
    first: Grid,
    grid_of: Callable[[Model], Grid],
    runs: Runs,
    seed: int,
    runner: Runner,
) -> Spending:
    """It stops early at a scan in which no addition can be chosen."""
    problem, share = runs.problem_of(first.base), 1 / (count + _LAST_RUN)
    assert problem is not None
    grids, outcomes, choices = [first], dict[Model, PointOutcome](), list[ChosenAddition]()
    for number in range(count):
        if choices:
            grids.append(grid_of(choices[-1].model))
        if number % _SCANS_IN_A_PROGRAM == 0:
            runs.make_room(_grown(grids[-1], min(count - number, _SCANS_IN_A_PROGRAM)))
        with runner.stages.part(f"scan {number + 1} of {count}", share):
            outcomes |= runs.outcomes(
                grids[-1], derived_seed(seed, number) if number else seed, runner
            )
        if (choice := best_addition(grids[-1], outcomes, problem.sign)) is None:
            break
        choices.append(choice)
    fresh = [outcomes[grid.base] for grid in grids[1:]]
    model = choices[-1].model if choices else first.base
    if len(choices) == count:
        last = Grid(model, {})
        with runner.stages.part("checking the result"):
            fresh.append(runs.outcomes(last, derived_seed(seed, count), runner)[last.base])
    cause = fresh[-1].estimate.problem if len(choices) == count else None
    added = list(map(_record, choices, fresh))
    return Spending(grids, outcomes, added, model, f"the last run: {cause}" if cause else "")


def _grown(grid: Grid, count: int) -> list[Model]:
    """Models as large as so many additions can make one, with time to spare for `auto` cutoffs.

    For each kind, they all go to a fibre that a demand uses, where they enlarge the plan too.
    """
    start = grid.base.replace(cutoff=min(2 * grid.base.longest_cutoff, limits.SLOTS))
    used = used_channels(start) if is_planned(start.policy) else slice(None)
    useful = (
        x for x in grid.additions.values() if cut_channels(start.network, (x.fibre,))[used].any()
    )
    models = [start]
    for addition in {x.add: x for x in useful}.values():
        with contextlib.suppress(InputError):  # as when a given path would get too long
            model = start
            for _ in range(count):
                model = addition.made_to(model)
                models.append(model)
    return models


def _record(choice: ChosenAddition, fresh: PointOutcome) -> AddedRecord:
    return {
        "add": choice.addition.add,
        "fibre": list(choice.addition.fibre),
        "objective": fresh.objective[0],
        "objective_se": fresh.objective[1],
        "objective_gain": choice.gain,
        "objective_gain_se": choice.gain_se,
    }
