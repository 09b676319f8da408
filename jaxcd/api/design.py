"""From a network and its demands to the best protocol."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any, cast

import xarray as xr

from jaxcd.api import arguments, notices
from jaxcd.api.optimization import (
    DEFAULT_TOLERANCE,
    describe_search,
    labelled,
    search_limits,
    with_rivals,
    with_steps,
)
from jaxcd.api.session import RunOptions, carry_out
from jaxcd.base import checks
from jaxcd.base.errors import InputError, UnsavedError, warn
from jaxcd.base.needs import Need
from jaxcd.measures.catalogue import MEASURES
from jaxcd.measures.definition import DEMANDS
from jaxcd.model.model import Model, check_model
from jaxcd.network.graph import Nodes
from jaxcd.policies.built_in import built_in_name, name_of
from jaxcd.results import datasets
from jaxcd.results.asked import compared_measure
from jaxcd.results.provenance import describe
from jaxcd.results.scenarios import ScenarioFile
from jaxcd.running.runner import Runner
from jaxcd.studies import designing
from jaxcd.studies.bottlenecks import bottlenecks
from jaxcd.studies.choices import Protocols
from jaxcd.studies.problem import Problem
from jaxcd.studies.search import is_clearly_better


def design(
    model: Model,
    users: Nodes = "all",
    *,
    metric: str = "service",
    objective: str | Callable[..., Any] = "sum",
    weights: Any = None,
    min_v: Any = None,
    min_k: Any = None,
    min_links: Any = None,
    tolerance: float | None = None,
    relative_tolerance: float | None = None,
    max_work: float | None = None,
    seed: int = 0,
    save_scenario: str | os.PathLike[str] | None = None,
    **options: Any,
) -> xr.Dataset:
    """The plan's paths, stocks and rounds, and the cutoff, that best solve a problem of `optimize`.

    The hardware stays, as does each of those choices that the model states. `max_work` bounds the
    sample-slots of it all; without it, the search has about a minute. If either limit ends the
    search, `cut_short` is true and `converged` false.

    The result is that of a fresh run, with each share served to `tolerance` (0.005). `limited_by`
    names what holds each demand back, and `rival_objective` has the untuned plan and `route`
    beside it. `model_of` gives the designed model, and `save_scenario` writes it to a .toml file,
    with the users, metric, objective, weights and minimums.
    """
    model, seed = _planned(model), checks.seed_value(seed)
    bounds = arguments.take_bounds(options, min_v=min_v, min_k=min_k, min_links=min_links)
    problem = Problem(
        model, arguments.requirements_of(model, users, metric, bounds), objective, weights
    )
    budget, max_work = search_limits(
        problem.requirements, tolerance, relative_tolerance, max_work, DEFAULT_TOLERANCE
    )
    if problem.metric.over is DEMANDS:
        budget = dataclasses.replace(budget, metric=MEASURES["service"])
    given = [name for name in ("cutoff", "purify_links") if model.arguments()[name] is not None]
    settings = {"objective": problem.record, "weights": problem.weights, "given": given}
    attributes = describe_search("design", problem, seed, {}, budget, max_work, settings)
    file = save_scenario and ScenarioFile(
        save_scenario, attributes["run_id"], options.get("overwrite", False)
    )
    if file and options.get("out") is None:
        options.pop("overwrite", None)  # it was for the scenario
    unsaved = []

    def work(runner: Runner) -> xr.Dataset:
        reads_fidelity = any(x.needs_fidelity for x in problem.measure_set.readings)
        protocols = Protocols(model, reads_fidelity or model.has_thresholds)
        granted = [Need.ROUNDS] * any(x.name == "rounds" for x in protocols.free)
        notices.before_search(problem, *granted, start=protocols.model_with(protocols.starts[-1]))
        found = designing.design(problem, protocols, budget, seed, runner)
        if is_clearly_better(problem, found.rivals["route"], found.optimum):
            warn("route did better than every plan that was tried; use --policy route")
        try:
            if file:
                file.write(found.model, arguments.problem_arguments(problem, bounds))
        except InputError as error:
            unsaved.append(str(error))
        names = (x.name for x in protocols.untuned if x in protocols.free)
        searched = ", ".join(dict.fromkeys(names))
        return _labelled(problem, found).assign_attrs(searched=searched)

    result = carry_out(attributes, cast(RunOptions, options), work, max_work)
    if unsaved:
        raise UnsavedError(unsaved[0], result)
    return result


def _planned(model: Model) -> Model:
    check_model(model)
    if model.demands is None:
        raise InputError("a design is for demands, so it needs some; give --demand A,B,RATE")
    if built_in_name(model.policy) not in ("srs", "plan"):
        raise InputError(f"design tunes the policy plan, not {name_of(model.policy)}; leave it out")
    return model.replace(policy="plan")


def _labelled(problem: Problem, found: designing.Design) -> xr.Dataset:
    result = with_steps(labelled([found.optimum], {}), problem, found.optimum)
    result = with_rivals(result, found.rivals).assign(candidates=found.candidates)
    shown = compared_measure(result).name
    for end in ("", "_se"):
        values = [x.estimate.values[shown + end] for x in found.rivals.values()]
        result[f"rival_{shown}{end}"] = ("rival", "demand"), values
    for_key = MEASURES["key_rate"] in problem.measure_set.measures
    result["limited_by"] = "demand", datasets.names(bottlenecks(found.optimum.estimate, for_key))
    designed = describe("design", found.model, 0)
    return result.assign_attrs({name: designed[name] for name in ("model", "arguments")})
