"""From a network and its demands to the best protocol."""

from __future__ import annotations

import dataclasses

import xarray as xr
from numpy.typing import ArrayLike

from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.engine.running.runner import Runner
from jaxcd.errors import InputError, option, option_form, warn
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.custom_objective import Objective
from jaxcd.model.model import Model, check_model
from jaxcd.needs import Need
from jaxcd.network.graph import Nodes
from jaxcd.policies.built_in import built_in_name, name_of
from jaxcd.questions import commands, notices
from jaxcd.questions.arguments import Bound, Custom
from jaxcd.questions.design import local_search
from jaxcd.questions.design.bottlenecks import bottlenecks
from jaxcd.questions.design.protocols import Q, protocols_for
from jaxcd.questions.searches import (
    SearchCall,
    labelled,
    with_baselines,
    with_steps,
)
from jaxcd.questions.session import FilePath, Scheduler
from jaxcd.results import datasets
from jaxcd.results.focus import compared_measure
from jaxcd.results.provenance import describe
from jaxcd.search.problem import Problem
from jaxcd.search.q_search import is_clearly_better

_MANY_DEMANDS = 30


@commands.DESIGN.documents
def design(
    model: Model,
    users: Nodes = "all",
    *,
    metric: str = "service",
    measure: Custom | None = None,
    objective: str | Objective = "sum",
    weights: ArrayLike | None = None,
    min_v: Bound | None = None,
    min_k: Bound | None = None,
    min_links: Bound | None = None,
    min_rate: Bound | None = None,
    min_service: Bound | None = None,
    max_wait: Bound | None = None,
    min_fidelity: Bound | None = None,
    min_key_rate: Bound | None = None,
    tolerance: float | None = None,
    relative_tolerance: float | None = None,
    max_work: float | None = None,
    time_limit: float | str | None = None,
    seed: int = 0,
    save_scenario: FilePath | None = None,
    out: FilePath | None = None,
    overwrite: bool = False,
    progress: bool = True,
    threads: int | None = None,
    block_size: int | None = None,
    scheduler: Scheduler | None = None,
    **bounds: Bound,
) -> xr.Dataset:
    """Find the paths, stocks, rounds of purification and cutoff that serve the demands best.

    If the goal is about fidelity and links decay, it also chooses `serve`. The hardware stays as it
    is, and so does each of those choices that the model states.

    It scans the plan and the policy `route` over a wide range of cutoffs, and refines the best of
    each. If `route` does better, that is the design.

    Args:
        objective: "sum" (default) for the sum of the metric, "log" for the sum of its logarithms,
            or "min" for the worst. Or a JAX function to maximize: of the arrays (v, k) over all
            nodes, or of the measures that its arguments name, such as (service, wait).

    Returns:
        A dataset as from `optimize`, of which `model_of` gives the designed model. `limited_by`,
        over `demand`, names what holds each demand back. `rival_objective`, over `rival`, has the
        baselines: the untuned plan, and the policy `route` at its best.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("ring:6"), demands=[(0, 3, 0.2)])
        >>> jaxcd.model_of(jaxcd.design(model)).paths  # doctest: +SKIP
    """
    model = _planned(model)
    call = SearchCall("design", model, locals())
    problem = Problem(model, call.requirements, objective, weights)
    if problem.metric.over is DEMANDS:
        call.budget = _about_service(call.budget, model)

    def work(runner: Runner) -> xr.Dataset:
        protocols = protocols_for(problem)
        granted = [Need.ROUNDS] if protocols.tunes_rounds else []
        *_, start = protocols.starts(max(protocols.cutoffs)).values()
        notices.before_search(problem, *granted, start=protocols.model_with(start))
        with runner.stages.part("", 0.93):
            found = local_search.design(problem, protocols, call.budget, call.seed, runner)
        with runner.stages.part("finding what limits each demand"):
            for_key = MEASURES["key_rate"] in problem.measure_set.measures
            causes = bottlenecks(found.optimum.estimate, for_key, call.seed, runner, found.runs)
        _warn_of_route(problem, found)
        call.save_scenario(problem, found.model)
        names = (x.name for x in protocols.untuned if x in protocols.free and x != Q)
        searched = ", ".join(dict.fromkeys(names))
        return _labelled(problem, found, causes, runner.stages.limit).assign_attrs(
            searched=searched
        )

    given = [x for x in ("cutoff", "purify_links", "serve") if model.arguments()[x] is not None]
    settings = {"objective": problem.record, "weights": problem.weights, "given": given}
    return call.carry_out(call.describe(settings), work)


def _about_service(budget: Budget, model: Model) -> Budget:
    """Of hundreds of demands, each matters less than one of a few."""
    assert model.demands is not None and budget.share
    looser = max(1, (len(model.demands.rates) / _MANY_DEMANDS) ** 0.5) if budget.is_soft else 1
    return dataclasses.replace(budget, metric=MEASURES["service"], share=looser * budget.share)


def _warn_of_route(problem: Problem, found: local_search.Design) -> None:
    if built_in_name(found.model.policy) == "route":
        warn("the policy route did better than every plan that was tried, so it is the design")
    elif is_clearly_better(problem, found.baselines["route"], found.optimum):
        warn(
            "route did better than the plan with the given choices; try "
            f"{option('policy', 'route')}"
        )


def _planned(model: Model) -> Model:
    check_model(model)
    if model.demands is None:
        raise InputError(
            f"a design is for demands, so it needs some; give {option_form('demands')}"
        )
    if built_in_name(model.policy) not in ("srs", "plan"):
        raise InputError(f"design tunes the policy plan, not {name_of(model.policy)}; leave it out")
    return model.replace(policy="plan")


def _labelled(
    problem: Problem, found: local_search.Design, causes: list[str], limit: str
) -> xr.Dataset:
    result = with_steps(labelled([found.optimum], {}, limit), problem, found.optimum)
    result = with_baselines(result, found.baselines).assign(candidates=found.candidates)
    shown = compared_measure(result).name
    for end in ("", "_se"):
        values = [x.estimate.values[shown + end] for x in found.baselines.values()]
        result[f"rival_{shown}{end}"] = ("rival", "demand"), values
    result["limited_by"] = "demand", datasets.names(causes)
    designed = describe("design", found.model, 0)
    return result.assign_attrs({name: designed[name] for name in ("model", "arguments")})
