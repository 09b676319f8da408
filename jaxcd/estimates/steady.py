"""The steady state of several models at once, each in independent parts where that is faster."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator

from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.stages import Stages
from jaxcd.engine.state import Engine
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Estimate, Job, expected_work, run_jobs
from jaxcd.estimates.simulation import derived_seed
from jaxcd.estimates.summary import summarize
from jaxcd.estimates.unused_channels import TOLERANCE_OF_A_PART, UnusedChannels
from jaxcd.model.timescales import consumes
from jaxcd.planning import reach
from jaxcd.planning.subnetwork import Subnetwork, used_part

_ROWS_AT_ONCE = 2**15  # of the points that are estimated together, whose sums take memory
_WORTH_DIVIDING = 2e8  # qubit-slots; a shorter run would not repay the second program
_FEWEST_APART = 8  # channels, likewise
_UNUSED_STREAMS = 1000  # beyond those that searches derive from the same seed


def estimate_steady(
    measure_sets: list[MeasureSet],
    budget: Budget,
    seed: int,
    runner: Runner,
    keep_means: bool = False,
    like: Engine | None = None,
) -> list[Estimate]:
    """Estimate many models together, so that each round keeps every worker busy.

    Without a fixed budget, they have equal parts of what is left to the runner's stage.
    """
    stages = runner.stages
    if not budget.is_fixed and stages.work_left < math.inf:
        each = max(1, stages.work_left / len(measure_sets))
        budget = dataclasses.replace(budget, max_work=min(each, budget.max_work or each))
    estimates: list[Estimate] = []
    lean = not any(consumes(x.model) for x in measure_sets)  # for all alike, to share a program
    run = functools.partial(run_jobs, runner=runner, known={}, lean=lean, like=like)
    for together in _batches(measure_sets):
        wholes = [measure_sets[i] for i in together]
        parts = [None if like else _used_part(x, budget) for x in wholes]
        with stages.part("", len(together) / len(measure_sets)):
            found = _in_parts(wholes, parts, budget, seed, run, stages)
        for each_found in found:
            near_zero = budget.near_zero(each_found.measure_set, each_found.values)
            means = each_found.means if keep_means else {}
            estimates.append(each_found._replace(near_zero=near_zero, means=means))
    return estimates


def _used_part(measure_set: MeasureSet, budget: Budget) -> Subnetwork | None:
    """The channels that can affect the demands, if it pays to run the others apart."""
    model, others = measure_set.model, [x for x in measure_set.readings if x.over is not DEMANDS]
    by_node = any(x and x.over is not DEMANDS for x in (budget.metric, budget.goal))
    if model.demands is None or by_node or not all(x.additive for x in others):
        return None
    if expected_work(model, budget) * reach.qubits_at_nodes(model).sum() < _WORTH_DIVIDING:
        return None
    return used_part(model, _FEWEST_APART if others else 1)


def _in_parts(
    wholes: list[MeasureSet],
    parts: list[Subnetwork | None],
    budget: Budget,
    seed: int,
    run: Callable[[list[Job]], list[Estimate]],
    stages: Stages,
) -> list[Estimate]:
    """Each model's estimate, from its used part and its unused channels if it has such parts."""
    jobs, rests = [], {}
    for index, (whole, part) in enumerate(zip(wholes, parts, strict=True)):
        if part is None:
            jobs.append(Job(whole, budget, seed))
            continue
        rests[index] = UnusedChannels(whole, part)
        own = dataclasses.replace(budget, users=None, node_factor=TOLERANCE_OF_A_PART)
        jobs.append(Job(whole.of_model(part.model), own, seed))
    apart = [
        Job(group, own, derived_seed(seed, _UNUSED_STREAMS + number))
        for rest in rests.values()
        for number, (group, own) in enumerate(zip(rest.groups, rest.budgets(budget), strict=True))
    ]
    done: Iterator[Estimate] = iter(())
    if apart:
        spent = stages.spent
        with stages.part("", 0.2):
            done = iter(run(apart))
        stages.spent = spent  # their slots are those of the same samples
    with stages.part(""):
        estimates = run(jobs)
    for index, rest in rests.items():
        groups, used = [next(done) for _ in rest.groups], estimates[index]
        means = rest.joined(used.means, [x.means for x in groups])
        problems = [f"on the unused channels, {x.problem}" for x in groups if x.problem]
        estimates[index] = used._replace(
            measure_set=wholes[index],
            values=summarize(wholes[index], means),
            means=means,
            problem=used.problem or next(iter(problems), ""),
        )
    return estimates


def _batches(measure_sets: list[MeasureSet]) -> Iterator[range]:
    size = max(4, _ROWS_AT_ONCE // max((each.size for each in measure_sets), default=1))
    return (
        range(start, min(start + size, len(measure_sets)))
        for start in range(0, len(measure_sets), size)
    )
