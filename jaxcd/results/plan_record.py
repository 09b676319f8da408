"""The plan and the ceiling in a result. The plan is JSON text, with the nodes by name."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence, Sized
from typing import Any

import numpy as np

from jaxcd.lazy import xr
from jaxcd.model.model import Model
from jaxcd.planning.ceiling import ceiling_of
from jaxcd.planning.plan import plan_of
from jaxcd.policies.built_in import is_planned


def plan_record(model: Model) -> dict[str, Any]:
    plan, network = plan_of(model), model.network
    assert model.demands is not None

    def named(nodes: Sequence[int]) -> list[str]:
        return [network.nodes[node] for node in nodes]

    columns = model.demands.pairs.tolist(), plan.paths, plan.stock.tolist(), plan.rounds.tolist()
    return {
        "demands": [
            {"nodes": named(pair), "paths": list(map(named, paths)), "stock": stock, "rounds": k}
            for pair, paths, stock, k in zip(*columns, strict=True)
        ],
        "swaps": [{"at": named(swap)[0], "joins": named(swap)[1:]} for swap in plan.swaps],
        "limiting_channels": [network.channels[x] for x in ceiling_of(model).channels],
    }


def plan_variables(models: Sequence[Model | None], axes: Mapping[str, Sized]) -> dict[str, Any]:
    """Of the points in row-major order over `axes`; none unless some point has a plan."""
    planned = [x if x and is_planned(x.policy) else None for x in models]
    if not any(planned):
        return {}
    variables = {
        "ceiling": np.array([ceiling_of(x).factor if x else np.nan for x in models]),
        "plan": np.array([json.dumps(plan_record(x) if x else None) for x in planned], object),
    }
    shape = tuple(map(len, axes.values()))
    return {name: (tuple(axes), x.reshape(shape)) for name, x in variables.items()}


def plan_in(result: xr.Dataset) -> dict[str, Any] | None:
    """That of a result with one point, if it has a plan."""
    if "plan" not in result.data_vars or result["plan"].ndim:
        return None
    return json.loads(result["plan"].item())
