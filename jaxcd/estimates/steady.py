"""The steady state of several models at once, each in independent parts where that is faster."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator

from jaxcd.engine.build import Known
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.room import Room, room_for
from jaxcd.engine.running.progress import Stages
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import Simulation
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Estimate, Job, expected_work, run_jobs, simulation_for
from jaxcd.estimates.summary import summarize
from jaxcd.estimates.unused_channels import TOLERANCE_OF_A_PART, UnusedChannels
from jaxcd.model.model import Model
from jaxcd.model.timescales import consumes
from jaxcd.planning import reach
from jaxcd.planning.subnetwork import SharedChannels, Subnetwork, used_part

_ROWS_AT_ONCE = 2**15  # of the points that are estimated together, whose sums take memory
_TIMED_AT_ONCE = 16
_WORTH_DIVIDING = 2e8  # qubit-slots; a shorter run would not repay setting up the parts
_FEWEST_APART = 8  # channels, likewise


def estimate_steady(
    measure_sets: list[MeasureSet],
    budget: Budget,
    seed: int,
    runner: Runner,
    keep_means: bool = False,
    room: Room | None = None,
    in_parts: bool = False,
    channels: SharedChannels | None = None,
) -> list[Estimate]:
    """Estimate many models together, so that each round keeps every worker busy.

    Without a fixed budget, they have equal parts of what is left to the runner's stage. In a `room`
    they share a program, and each is simulated whole; or `in_parts`, if that room is for the
    `simulated_model` of each. If it is for their parts on some `channels`, those are the used ones.
    """
    stages = runner.stages
    if not budget.is_fixed and stages.work_left < math.inf:
        each = max(1, stages.work_left / len(measure_sets))
        budget = dataclasses.replace(budget, max_work=min(each, budget.max_work or each))
    estimates: list[Estimate] = []
    lean = not any(consumes(x.model) for x in measure_sets)  # for all alike, to share a program
    known, divides = Known(), bool(in_parts or channels or not room)
    build = functools.partial(simulation_for, known=known, lean=lean, room=room)
    run = functools.partial(run_jobs, runner=runner, known=known, lean=lean, room=room)
    batches = list(_batches(measure_sets, stages.is_timed))
    for together in stages.forecasting(batches, len(batches), f"{len(measure_sets):,} points"):
        wholes = [measure_sets[i] for i in together]
        parts = [_used_part(x, budget, channels) if divides else None for x in wholes]
        with stages.part("", len(together) / len(measure_sets)):
            found = _in_parts(wholes, parts, budget, seed, build, run, stages)
        for each_found in found:
            near_zero = budget.near_zero(each_found.measure_set, each_found.values)
            means = each_found.means if keep_means else {}
            estimates.append(each_found._replace(near_zero=near_zero, means=means))
    return estimates


def simulated_model(measure_set: MeasureSet, budget: Budget) -> Model:
    """The model itself, or the part of it that can affect the demands."""
    part = _used_part(measure_set, budget)
    return part.model if part else measure_set.model


def _used_part(
    measure_set: MeasureSet, budget: Budget, channels: SharedChannels | None = None
) -> Subnetwork | None:
    """The channels that can affect the demands, if it pays to run the others apart."""
    model, others = measure_set.model, [x for x in measure_set.readings if x.over is not DEMANDS]
    by_node = any(x and x.over is not DEMANDS for x in (budget.metric, budget.goal))
    if model.demands is None or by_node or not all(x.additive for x in others):
        return None
    if channels:
        return channels.part_of(model)
    if expected_work(model, budget) * reach.qubits_at_nodes(model).sum() < _WORTH_DIVIDING:
        return None
    return used_part(model, _FEWEST_APART if others else 1)


def _in_parts(
    wholes: list[MeasureSet],
    parts: list[Subnetwork | None],
    budget: Budget,
    seed: int,
    build: Callable[[Job], Simulation],
    run: Callable[..., list[Estimate]],
    stages: Stages,
) -> list[Estimate]:
    """Each model's estimate, from its used part and its unused channels if it has such parts."""
    jobs, rests = [], {}
    for index, (whole, part) in enumerate(zip(wholes, parts, strict=True)):
        if part is None:
            jobs.append(Job(whole, budget, seed))
            continue
        own = dataclasses.replace(budget, users=None, node_factor=TOLERANCE_OF_A_PART)
        job = Job(whole.of_model(part.model), own, seed)
        with stages.aside("", 1 / len(wholes)):
            simulation = build(job)
        jobs.append(job._replace(simulation=simulation))
        rests[index] = UnusedChannels(whole, part, simulation, budget)
    apart = [job for rest in rests.values() for job in rest.jobs(budget, seed)]
    done: Iterator[Estimate] = iter(())
    if apart:
        spent = stages.spent
        with stages.part("unused channels", 0.2):
            done = iter(run(apart, room=_room_apart(apart, simulation.room)))
        stages.spent = spent  # their slots are those of the same samples
    with stages.part(""):
        estimates = run(jobs)
    for index, rest in rests.items():
        groups, used = [next(done) for _ in rest.groups], estimates[index]
        means = rest.joined(used.means, [x.means for x in groups])
        causes = (x.problem for x in groups if x.problem)
        problems = (x._replace(fact=f"on the unused channels, {x.fact}") for x in causes)
        estimates[index] = used._replace(
            measure_set=wholes[index],
            values=summarize(wholes[index], means),
            means=means,
            problem=used.problem or next(problems, None),
        )
    return estimates


def _room_apart(jobs: list[Job], host: Room | None) -> Room | None:
    """Where the host's room says whether to skip, the unused channels need one program at most."""
    models = [x.measure_set.model for x in jobs if x.simulation is None]
    return (
        room_for(models, host.skipping) if models and host and host.skipping is not None else None
    )


def _batches(measure_sets: list[MeasureSet], is_timed: bool) -> Iterator[range]:
    """Under a time limit they are small, so that each can go by the pace of those before it."""
    size = max(4, _ROWS_AT_ONCE // max((each.size for each in measure_sets), default=1))
    size = min(size, _TIMED_AT_ONCE) if is_timed else size
    return (
        range(start, min(start + size, len(measure_sets)))
        for start in range(0, len(measure_sets), size)
    )
