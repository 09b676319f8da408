"""The runs at the points of a sweep, and the points that need none."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxcd.custom_types import Floats
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, NODES, Measure
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.room import Room, room_for
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InputError
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import Estimate
from jaxcd.estimates.steady import estimate_steady, simulated_model
from jaxcd.model.cuts import cut_channels
from jaxcd.model.model import Model
from jaxcd.model.timescales import is_mostly_idle
from jaxcd.network.graph import Nodes
from jaxcd.network.groups import NodeGroups
from jaxcd.planning.plan import plan_of
from jaxcd.planning.subnetwork import has_independent_channels, used_channels
from jaxcd.policies.built_in import is_planned
from jaxcd.questions import arguments, notices
from jaxcd.questions.sweep_points import Difference, Grid
from jaxcd.results.groups import values_by_group
from jaxcd.search.problem import Problem
from jaxcd.search.requirements import Requirements

_POINTS_AT_ONCE = 128  # since the error of an objective or a group needs all of a point's sums


class PointOutcome(NamedTuple):
    """What is known of a valid point."""

    estimate: Estimate
    objective: tuple[float, float] = np.nan, np.nan  # with its standard error
    is_feasible: bool = True  # judged only if the runs are `choosing`
    by_group: dict[str, Floats] = {}
    is_simulated: bool = True


@dataclasses.dataclass
class Runs:
    """What to measure at each point, how well, and how to judge it."""

    budget: Budget
    measures: list[Measure]
    pairs: Nodes | None
    requirements: Requirements | None
    objective: str | Callable[..., ArrayLike] | None
    weights: ArrayLike | None
    groups: NodeGroups  # whose means are reported
    choosing: bool = False  # whether one of the points is to be chosen, which must be feasible

    def __post_init__(self) -> None:
        self._measure_sets: dict[Model, MeasureSet] = {}
        self._problems: dict[Model, Problem] = {}
        self._room: Room | None = None

    def aim_at_the_objective(self, model: Model) -> None:
        """Gains are differences of the objective. A rare demand need not be known well for that."""
        problem = self.problem_of(model)
        if problem and problem.kind != "custom" and problem.metric.over is DEMANDS:
            self.budget = dataclasses.replace(self.budget, objective_share=problem.rough_share)

    def make_room(self, models: list[Model]) -> None:
        """From now on all runs share a program, which has room for these models too."""
        if models:
            models = [simulated_model(self.measure_set_of(x), self.budget) for x in models]
            needed = room_for(models, skipping=is_mostly_idle(models[0]) or None)
            self._room = self._room.joined(needed) if self._room else needed

    def problem_of(self, model: Model) -> Problem | None:
        """None if the sweep has no objective."""
        if self.requirements is None or self.objective is None:
            return None
        if not self._problems:
            minimums = self.requirements.minimums if self.choosing else ()
            requirements = dataclasses.replace(self.requirements, minimums=minimums)
            self._problems[model] = Problem(model, requirements, self.objective, self.weights)
        if model not in self._problems:
            self._problems[model] = next(iter(self._problems.values())).for_point(model)
        return self._problems[model]

    def measure_set_of(self, model: Model) -> MeasureSet:
        if model not in self._measure_sets:
            own = arguments.measure_set_of(model, self.measures, self.pairs, self.requirements)
            problem = self.problem_of(model)
            self._measure_sets[model] = _measuring_also(own, problem) if problem else own
        return self._measure_sets[model]

    def _is_about_nodes(self) -> bool:
        asked = [*self.measures, *(self.requirements.measures if self.requirements else ())]
        by_node = self.pairs is not None or any(x.over not in (DEMANDS, CHANNELS) for x in asked)
        return by_node or callable(self.objective)

    def outcomes(self, grid: Grid, seed: int, runner: Runner) -> dict[Model, PointOutcome]:
        """A point that spares the demands needs no run, unless the question is about nodes."""
        compared = {} if self._is_about_nodes() else grid.differences
        spared = {x: y for x, y in compared.items() if spares_the_demands(x, y)}
        models = [x for x in grid.models if x not in spared]
        if grid.additions:  # each changes the shapes of the engine's arrays
            self.make_room(models)
        found = self._simulated(models, seed, runner)
        notices.after([x.estimate for x in found.values()], self.budget)
        for model, difference in spared.items():
            found[model] = self._without_a_run(model, difference, found[difference.reference])
        return found

    def _simulated(
        self, models: list[Model], seed: int, runner: Runner
    ) -> dict[Model, PointOutcome]:
        keep_means = self.objective is not None or bool(self.groups)
        at_once = _POINTS_AT_ONCE if keep_means else max(1, len(models))
        found: dict[Model, PointOutcome] = {}
        starts = range(0, len(models), at_once)
        for start in runner.stages.forecasting(starts, len(starts), f"{len(models):,} points"):
            some = models[start : start + at_once]
            measure_sets = list(map(self.measure_set_of, some))
            with runner.stages.part("", len(some) / len(models)):
                estimates = estimate_steady(
                    measure_sets,
                    self.budget,
                    seed,
                    runner,
                    keep_means,
                    room=self._room,
                    in_parts=True,
                )
            found |= {x: self._judged(x, y) for x, y in zip(some, estimates, strict=True)}
        return found

    def _judged(self, model: Model, estimate: Estimate) -> PointOutcome:
        by_group = values_by_group(estimate, self.groups)
        outcome = PointOutcome(estimate._replace(means={}), by_group=by_group)
        if problem := self.problem_of(model):
            is_feasible = not problem.shortfalls(estimate)
            return outcome._replace(objective=problem.judge(estimate), is_feasible=is_feasible)
        return outcome

    def _without_a_run(
        self, model: Model, difference: Difference, reference: PointOutcome
    ) -> PointOutcome:
        """Only a run could tell the values on the fibres that differ, and at their nodes."""
        measure_set, network = self.measure_set_of(model), model.network
        values, before = dict(reference.estimate.values), difference.reference.network
        is_changed = cut_channels(network, difference.fibres)
        is_kept = ~cut_channels(before, difference.fibres)
        is_touched = np.isin(np.arange(len(network.nodes)), network.edges[is_changed])
        # The other nodes and channels keep their order, whatever is added among them.
        kept = {
            NODES: (~is_touched, ~np.isin(np.arange(len(before.nodes)), before.edges[~is_kept])),
            CHANNELS: (~is_changed, is_kept),
        }
        unknown = {
            NODES: np.full(len(network.nodes), np.nan),
            CHANNELS: np.where(cut_channels(network, model.cut), 0.0, np.nan),
        }
        for measure in (x for x in measure_set.measures if x.over in kept):
            own, of_reference = kept[measure.over]
            for name in values.keys() & {measure.name + x for x in ("", "_se", "_few")}:
                is_flag = values[name].dtype == bool
                filled = np.zeros_like(own) if is_flag else unknown[measure.over].copy()
                filled[own] = values[name][of_reference]
                values[name] = filled
        touched = [is_touched[network.select(x)].any() for x in self.groups.values()]
        return reference._replace(
            estimate=reference.estimate._replace(measure_set=measure_set, values=values),
            by_group={x: np.where(touched, np.nan, y) for x, y in reference.by_group.items()},
            is_simulated=False,
        )


def _measuring_also(own: MeasureSet, problem: Problem) -> MeasureSet:
    """What an objective of the user's own reads, too."""
    read = problem.measure_set
    if read.chosen and own.chosen not in ([], read.chosen):
        raise InputError("with an objective that reads pairs, give no other pairs to measure")
    return MeasureSet(own.model, [*own.measures, *read.measures], own.chosen or read.chosen)


def spares_the_demands(model: Model, difference: Difference) -> bool:
    """Whether the demands are certain to get what they get in the reference.

    So it is if the plan stays the same, and has no use for the fibres that differ.
    """
    reference, fibres = difference
    if model is reference or not (is_planned(model.policy) and has_independent_channels(model)):
        return False
    if cut_channels(reference.network, fibres)[used_channels(reference)].any():
        return False
    return _protocol(model) == _protocol(reference)


def _protocol(model: Model) -> list[object]:
    """The plan and the cutoffs, by the names of the nodes, which more repeaters do not change."""
    plan, network, used = plan_of(model), model.network, used_channels(model)

    def named(nodes: Iterable[int]) -> tuple[str, ...]:
        return tuple(network.nodes[x] for x in nodes)

    cutoffs = np.broadcast_to(model.cutoff, len(network.nodes))[network.edges[used]]
    return [
        [list(map(named, own)) for own in plan.paths],
        list(map(named, plan.swaps)),
        {named(pair): x for pair, x in plan.inner_stock.items()},
        plan.height,
        plan.at_once,
        *(x.tolist() for x in (plan.stock, plan.rounds, plan.link_rounds[used], cutoffs)),
    ]
