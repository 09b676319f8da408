"""The plan and the ceiling in a result. The plan is JSON text, with the nodes by name."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence, Sized
from typing import NotRequired, TypedDict

import numpy as np

from jaxcd.errors import InputError
from jaxcd.lazy import xr
from jaxcd.model.model import Model
from jaxcd.planning.ceiling import WORK, Ceiling, ceiling_of
from jaxcd.planning.flow_problem import FlowProblem
from jaxcd.planning.other_routes import MOST_ROUTES, other_routes
from jaxcd.planning.plan import paths_in_use, plan_of
from jaxcd.policies.built_in import is_planned

_LEAST_WORK = WORK / 8  # for the ceiling of each point of a sweep


class DemandPlan(TypedDict):
    nodes: list[str]
    paths: list[list[str]]
    stock: int
    rounds: int
    other_routes: NotRequired[list[list[str]]]
    has_more_routes: NotRequired[bool]


class Swap(TypedDict):
    at: str
    joins: list[str]


class PlanRecord(TypedDict):
    """Results before release 0.4.0 lack the last three."""

    demands: list[DemandPlan]
    swaps: list[Swap]
    limiting_channels: list[list[str]]
    limiting_nodes: NotRequired[list[str]]
    ceiling_leaves_out: NotRequired[list[list[str]]]
    ceiling_is_tight: NotRequired[bool]


def _plan_record(model: Model, ceiling: Ceiling) -> PlanRecord:
    plan, network = plan_of(model), model.network
    assert model.demands is not None
    pairs = model.demands.pairs.tolist()

    def named(nodes: Sequence[int]) -> list[str]:
        return [network.nodes[node] for node in nodes]

    columns = pairs, paths_in_use(model), plan.stock.tolist(), plan.rounds.tolist()
    demands: list[DemandPlan] = [
        {"nodes": named(pair), "paths": list(map(named, paths)), "stock": stock, "rounds": k}
        for pair, paths, stock, k in zip(*columns, strict=True)
    ]
    for demand, routes in zip(demands, other_routes(model), strict=True):
        if routes:
            demand["other_routes"] = list(map(named, routes[:MOST_ROUTES]))
        if len(routes) > MOST_ROUTES:
            demand["has_more_routes"] = True
    return {
        "demands": demands,
        "swaps": [{"at": named(swap)[0], "joins": named(swap)[1:]} for swap in plan.swaps],
        "limiting_channels": [list(network.channels[x]) for x in ceiling.channels],
        "limiting_nodes": named(ceiling.nodes),
        "ceiling_leaves_out": [named(pairs[x]) for x in ceiling.left_out],
        "ceiling_is_tight": ceiling.tight,
    }


def plan_variables(
    models: Sequence[Model | None], axes: Mapping[str, Sized]
) -> dict[str, xr.Variable]:
    """Of the points in row-major order over `axes`; none unless some point has a plan."""
    planned = [x if x and is_planned(x.policy) else None for x in models]
    if not any(planned):
        return {}
    work = max(_LEAST_WORK, WORK / len({FlowProblem.of(x) for x in models if x}))
    ceilings = [ceiling_of(x, work) if x else Ceiling(np.nan) for x in models]
    records = (x and _plan_record(x, y) for x, y in zip(planned, ceilings, strict=True))
    variables = {
        "ceiling": np.array([x.factor for x in ceilings]),
        "plan": np.array(list(map(json.dumps, records)), object),
    }
    shape = tuple(map(len, axes.values()))
    return {name: xr.Variable(tuple(axes), x.reshape(shape)) for name, x in variables.items()}


def plan_in(result: xr.Dataset) -> PlanRecord | None:
    """That of a result with one point, if it has a plan."""
    if "plan" not in result.data_vars or result["plan"].ndim:
        return None
    return json.loads(result["plan"].item())


class PlanArguments(TypedDict):
    paths: list[list[str]]
    stock: dict[tuple[str, str], int]
    rounds: dict[tuple[str, str], int]


def plan_arguments(result: xr.Dataset) -> PlanArguments:
    """Read a result's plan as plain values, by the names of the nodes.

    They are arguments of `Model`, so `model.replace(**plan)` hands them back, changed or not.

    Args:
        result: a result under the policy "plan", such as a design, or one point of a sweep.

    Returns:
        A dict. `paths` has each path as a list of names. `stock` and `rounds` map each demand's
        pair of names to the links that it keeps ready, and to its rounds of purification.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:3"), demands=[(0, 2, 0.1)], policy="plan")
        >>> plan = jaxcd.plan_arguments(jaxcd.steady_state(model))  # doctest: +SKIP
        >>> plan["paths"]  # doctest: +SKIP
        [['0', '1', '2']]
    """
    if not isinstance(result, xr.Dataset):
        raise InputError(f"expected a result, got {type(result).__name__}")
    if "plan" in result.data_vars and (axes := result["plan"].dims):
        raise InputError(f"each point has its own plan; choose one with result.sel({axes[0]}=...)")
    if (record := plan_in(result)) is None:
        raise InputError('this result has no plan; give its model demands and policy="plan"')
    demands = {(x["nodes"][0], x["nodes"][1]): x for x in record["demands"]}
    return {
        "paths": [path for x in demands.values() for path in x["paths"]],
        "stock": {pair: x["stock"] for pair, x in demands.items()},
        "rounds": {pair: x["rounds"] for pair, x in demands.items()},
    }
