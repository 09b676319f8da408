"""Notices about a model and its results, each given once in a run."""

from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from jaxcd.checks import rounded
from jaxcd.engine.measures.by_demand import WAITING
from jaxcd.engine.measures.by_node import USER_LINKS
from jaxcd.engine.measures.definition import DEMANDS, NODES
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.errors import option, option_form, warn
from jaxcd.estimates.budget import Budget, as_shown
from jaxcd.estimates.rounds import Estimate
from jaxcd.model.model import Model
from jaxcd.model.notices import MODEL_NOTICES, READING_NOTICES, note_idle_parameters
from jaxcd.needs import Need
from jaxcd.network.graph import Network
from jaxcd.parameters import note_no_effect
from jaxcd.planning.obstacles import PATH_NOTICES, paths_not_followed
from jaxcd.search.problem import Problem
from jaxcd.search.requirements import Requirements

_Point = TypeVar("_Point", Model, Estimate)

_MOST_CAUSES = 3
_NEARLY_FULL = 0.9
_NEXT_TO_NO_LINKS = 0.02  # for each user


def _once(items: Sequence[_Point], notice: Callable[[_Point], str]) -> None:
    """Of several points, the first with a notice speaks for the rest."""
    if texts := [text for item in items if (text := notice(item))]:
        warn(
            texts[0]
            if len(set(texts)) == 1 and len(texts) == len(items)
            else f"at {len(texts)} of {len(items)} points (the first shown): {texts[0]}"
        )


def _each_cause(models: Sequence[Model], notice: Callable[[Model], str]) -> None:
    """Points may fail for different reasons, so each reason is given with its count of points."""
    counts = Counter(text for model in models if (text := notice(model)))
    for text, count in counts.most_common(_MOST_CAUSES):
        warn(text if count == len(models) else f"at {count} of {len(models)} points: {text}")
    if others := sum(count for _, count in counts.most_common()[_MOST_CAUSES:]):
        warn(f"{others} more of the {len(models)} points have a notice of this kind")


def granted_by(*measure_sets: MeasureSet) -> list[Need]:
    """The needs of parameters that a run meets by what it measures."""
    reads = any(x.needs_fidelity for each in measure_sets for x in each.readings)
    return [Need.FIDELITY_READ] if reads else []


def idle_users(network: Network, requirements: Requirements, is_custom: bool) -> None:
    """Users choose rows of the measures by node. An objective of one's own may read their pairs."""
    if network.users(list(requirements.users)) != network.users("all"):
        by_node = any(x.over is NODES for x in requirements.measures)
        note_no_effect(["users"], {Need.BY_NODE: by_node or is_custom})


def before_search(problem: Problem, *granted: Need, start: Model | None = None) -> None:
    """A search meets the needs that are `granted` by what it varies."""
    idle_users(problem.model.network, problem.requirements, problem.kind == "custom")
    note_idle_parameters([problem.model], [*granted, *granted_by(problem.measure_set)])
    _of_models([start or problem.model])
    _once([problem.model], paths_not_followed)


def before(models: Sequence[Model], granted: Collection[Need] = ()) -> None:
    note_idle_parameters(models, granted)
    _of_models(models)
    _once(models, paths_not_followed)


def _of_models(models: Sequence[Model]) -> None:
    for notice in (*READING_NOTICES, *MODEL_NOTICES):
        _once(models, notice)
    for notice in PATH_NOTICES:
        _each_cause(models, notice)


def _few_events(budget: Budget | None, estimate: Estimate) -> str:
    """Of the metric, or else of the share served, or else of v."""
    if estimate.near_zero:
        return (
            f"near zero, and so known only as an upper bound: {estimate.near_zero}; with a share "
            f"such as 0.1, {option('relative_tolerance')} runs until it is known"
        )
    measure_set, found = estimate.measure_set, []
    metric = budget and budget.metric
    # With demands, tables leave out the nodes, so a notice about them would only puzzle.
    over = NODES if measure_set.model.demands is None else DEMANDS
    usual = [x for x in measure_set.measures if x.bounded and x.over is over]
    for measure in [metric] if metric else usual:
        few = np.flatnonzero(estimate.values.get(f"{measure.name}_few", []))
        if budget and metric and measure.over is NODES:
            few = np.intersect1d(few, measure_set.model.network.users(budget.users or "all"))
        words = np.array([as_shown(measure_set.model, measure, row).word for row in few.tolist()])
        for word in dict.fromkeys(words):
            found.append(f"{word} of {measure_set.names(measure.over, few[words == word])}")
    if not found:
        return ""
    return (
        f"{' and '.join(found)} rests on few events, and its error is widened for that; with a "
        f"share such as 0.1, {option('relative_tolerance')} runs until it is known"
    )


def _full_queues(budget: Budget | None, estimate: Estimate) -> str:
    model, metric = estimate.measure_set.model, budget and budget.metric
    if model.demands is None or not model.queue or (metric and WAITING not in metric.readings):
        return ""
    full = estimate.values["waiting"] > _NEARLY_FULL * model.queue
    full &= ~model.by_demand.has_deadline | (model.arguments()["queue"] is not None)
    full &= estimate.values["rate"] > 0  # else another cause is at work
    full &= model.demands.rates < 1  # a demand for the most keeps its queue full on purpose
    names = estimate.measure_set.names(DEMANDS, full)
    if not names:
        return ""
    return (
        f"the queue of {names} is nearly always full: requests come faster than links, so the "
        f"wait grows with {option('queue')}. For a shorter wait, lower the demand's rate or "
        f"{option('queue')}"
    )


def _users_apart(estimate: Estimate) -> str:
    if USER_LINKS.name not in estimate.values:
        return ""
    links = float(np.sum(estimate.values[USER_LINKS.name]))
    if links >= _NEXT_TO_NO_LINKS * len(estimate.measure_set.users):
        return ""
    return (
        f"the users have next to no links with each other ({rounded(links, 2)} in all, on "
        "average): v counts any partner, whether or not it is a user. To join them, give "
        f"{option_form('demands')} and {option('metric', 'service')}"
    )


def after(estimates: Sequence[Estimate], budget: Budget | None = None) -> None:
    for notice in (partial(_few_events, budget), partial(_full_queues, budget), _users_apart):
        _once(estimates, notice)
