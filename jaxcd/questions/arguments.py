"""Arguments that several functions share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from jaxcd import checks, limits
from jaxcd.custom_types import Json
from jaxcd.engine.measures.catalogue import MEASURES, Asked, asked_for
from jaxcd.engine.measures.custom import CustomMeasure, ViewFunction, custom_among
from jaxcd.engine.measures.definition import PAIRS, Measure
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.errors import InputError, listing, option, option_form, warn
from jaxcd.model import units
from jaxcd.model.model import Model
from jaxcd.network.graph import Nodes
from jaxcd.network.groups import Users
from jaxcd.policies.stored import demand_names
from jaxcd.results.provenance import custom_settings
from jaxcd.search.problem import Problem
from jaxcd.search.requirements import Requirements, bound_names

# One value for all, one for each, or a mapping from nodes or pairs. It may carry a unit.
Bound = ArrayLike | Mapping[Any, float | str]
Custom = Mapping[str, ViewFunction]  # the user's own measures, by name
AVERAGES = ("average", "plain")


def in_slots(model: Model, **times: object) -> list[Any]:
    """Lengths of time, which may carry units."""
    return [units.whole_slots(name, value, model.slot_time) for name, value in times.items()]


def user_names(model: Model, users: Nodes | None) -> tuple[str, ...] | None:
    return (
        None if users is None else tuple(model.network.nodes[x] for x in model.network.users(users))
    )


def _with_fitting_statistics(
    model: Model, asked: list[Measure], averages_only: bool
) -> list[Measure]:
    statistics = [x.statistic for x in asked if x.statistic]
    for each in statistics:
        if averages_only:
            raise InputError(f"{each.plural} are of the steady state; ask steady or sweep for them")
        if model.demands is None:
            raise InputError(
                f"{each.plural} describe requests, so they need demands ({option_form('demands')})"
            )
        limits.check_limit(
            len(model.demands.rates), each.most_demands, f"demands for {each.plural}"
        )
    fitting = [x for x in statistics if x.applies(model)] or statistics
    return [x for x in asked if x.statistic is None or x.statistic in fitting]


def measure_set_of(
    model: Model,
    measure: Asked | Iterable[Measure],
    pairs: Nodes | None,
    requirements: Requirements | None = None,
    averages_only: bool = False,
) -> MeasureSet:
    """From the arguments `measure` and `pairs`, and what some requirements need."""
    network = model.network
    asked = _with_fitting_statistics(model, asked_for(measure), averages_only)
    asked = [x for x in asked if x.is_average or not averages_only]
    if pairs is None and any(x.over is PAIRS for x in asked):
        pairs = "all"
    needed = map(network.index, requirements.paired if requirements else ())
    chosen = sorted({*([] if pairs is None else network.select(pairs)), *needed})
    if pairs is not None and len(chosen) < 2:
        raise InputError("measuring pairs needs at least two nodes")
    limits.check_limit(
        len(chosen),
        limits.PAIR_NODES,
        f"nodes to measure the pairs of (name some with {option('pairs')})",
    )
    asked += [x for x in MEASURES.values() if x.over is PAIRS and chosen]
    return MeasureSet(model, asked + (requirements.measures if requirements else []), chosen)


def measure_settings(*measure_sets: MeasureSet) -> dict[str, Json]:
    """The arguments `measure` and `pairs`, as they are stored with a result of these points."""
    first = measure_sets[0]
    further = dict.fromkeys(
        x.name
        for each in measure_sets
        for x in each.measures
        if x.over is not PAIRS and not x.given(each.model)
    )
    return {
        "measure": list(further),
        "pairs": [first.model.network.nodes[x] for x in first.chosen] or None,
    } | custom_settings((x.model for x in measure_sets), first.custom)


def custom_only(measure: Custom | None) -> list[CustomMeasure]:
    """From the argument `measure` of a search, which measures whatever else it needs."""
    asked = asked_for(() if measure is None else measure)
    if len(custom := custom_among(asked)) < len(asked):
        raise InputError(
            'here measure takes only measures of your own, as {"name": function}; '
            "a built-in one is measured if it is the metric or has a minimum"
        )
    return custom


def bounds_among(
    given: Mapping[str, Bound], further: Mapping[str, Bound], custom: Sequence[Measure] = ()
) -> dict[str, Bound]:
    """The minimums and maximums among a function's named arguments and its `further` ones."""
    for name in further:
        checks.choice("argument", name, bound_names(custom))
    every = {**given, **further}
    # Their order is part of the run_id.
    names = dict.fromkeys(["min_v", "min_k", "min_links", *bound_names(custom)])
    return {name: every[name] for name in names if every.get(name) is not None}


def problem_arguments(problem: Problem, bounds: Mapping[str, object]) -> dict[str, object]:
    """The arguments that state a problem, as a scenario holds them."""
    network, users = problem.model.network, list(problem.requirements.users)
    if problem.kind == "custom":
        warn(
            "a scenario cannot hold an objective of your own, so it is saved without one; "
            "pass the function again as objective= when you use the file"
        )
    if custom := custom_among(problem.requirements.measures):
        warn(
            "a scenario cannot hold a measure of your own, so it is saved without the metric or "
            f"minimum of {listing(x.name for x in custom)}"
        )
    bounds = {name: x for name, x in bounds.items() if name in bound_names()}
    is_all = network.users(users) == network.users("all")
    stated = {
        "users": problem.requirements.groups or (None if is_all else users),
        "metric": None if problem.metric in custom else problem.metric.word,
        "objective": None if problem.kind in ("sum", "custom") else problem.kind,
        "weights": None if (problem.weights == 1).all() else problem.weights,
    }
    return {name: x for name, x in stated.items() if x is not None} | dict(bounds)


def requirements_of(
    model: Model,
    users: Users,
    metric: str,
    bounds: Mapping[str, object],
    custom: Sequence[Measure] = (),
) -> Requirements:
    demands = [tuple(pair) for pair in demand_names(model.network, model.demands)]
    return Requirements.of(
        model.network, demands, users, metric, bounds, model.slot_time, custom=custom
    )
