"""The Pareto region of a sweep, and its best point."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxcd.engine.measures.catalogue import named
from jaxcd.engine.measures.definition import DEMANDS, NODES, PAIRS, Measure
from jaxcd.errors import InputError, option, warn
from jaxcd.network.graph import Network
from jaxcd.network.groups import Users
from jaxcd.questions import arguments, commands, notices
from jaxcd.questions.arguments import Bound
from jaxcd.results import datasets
from jaxcd.results.description import Described
from jaxcd.results.focus import own_measure
from jaxcd.results.gains import OF_THE_GAIN
from jaxcd.results.groups import groups_as_nodes, regrouped
from jaxcd.results.provenance import networks_of, plain
from jaxcd.results.quantities import quantity, slot_time_of
from jaxcd.search.pareto import Measured, best_points, optimal_region
from jaxcd.search.requirements import Minimum, Place, Requirements, bound_name
from jaxcd.variables import BEST, OBJECTIVE, ValuePart

_OF_THE_OBJECTIVE = [x.name for x in (*OBJECTIVE.parts, *BEST.parts)] + OF_THE_GAIN


@commands.SWEEP.documents
def pareto(
    result: xr.Dataset,
    users: Users = "all",
    *,
    metric: str = "v",
    min_v: Bound | None = None,
    min_k: Bound | None = None,
    min_links: Bound | None = None,
    min_rate: Bound | None = None,
    min_service: Bound | None = None,
    max_wait: Bound | None = None,
    min_fidelity: Bound | None = None,
    min_key_rate: Bound | None = None,
    strict: bool = False,
    **bounds: Bound,
) -> xr.Dataset:
    """Mark the Pareto frontier of a sweep, and the points that meet some minimums.

    Nothing is simulated. A point stays on the frontier unless another has a better metric for every
    user or demand. Rates and waits are compared in seconds. A minimum is one value, a list, or a
    mapping from nodes or from pairs of nodes.

    Args:
        result: a result of `sweep`.
        users: the nodes whose values count: "all" (default), "leaves", or their names. A mapping
            from names to nodes makes each such group count as one user, whose value is the mean
            over its nodes. Its error is an upper bound unless the sweep had the same group.

    Returns:
        The sweep with the flags `pareto`, `feasible` and `optimal` (both) over its axes. Each has a
        twin such as `pareto_uncertain`, which is true where sampling error could change the flag.
        `tied` marks the points that `strict` would drop.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> swept = jaxcd.sweep(model, q=[0.2, 0.5, 0.8])  # doctest: +SKIP
        >>> jaxcd.pareto(swept, users="leaves", min_v=1.5).optimal  # doctest: +SKIP
    """
    if (
        not isinstance(result, xr.Dataset)
        or "v" not in result
        or "node" not in result.dims
        or "slot" in result.dims
    ):
        raise InputError("pareto needs a result of sweep, with v over its nodes")
    custom = Described(result).custom_measures
    bounds = arguments.bounds_among(locals(), bounds, custom)
    demands = datasets.ends_of(result, DEMANDS)
    requirements = shared_requirements(
        networks_of(result), demands, users, metric, bounds, slot_time_of(result), custom
    )
    notices.idle_users(networks_of(result)[0], requirements, is_custom=False)
    stored, groups = Described(result).requirements, plain(requirements.groups)
    asked = own_measure(result), stored.get("users"), stored.get("user_groups", {})
    if "best" in result and asked != (requirements.metric, list(requirements.users), groups):
        result = result.drop_vars(_OF_THE_OBJECTIVE, errors="ignore")  # it was for something else
    if groups:
        result = regrouped(result, requirements.groups)
    return with_region(result, requirements, strict)


def stored_arguments(result: xr.Dataset) -> dict[str, Any]:
    """Those of `pareto` that give a result's flags."""
    stored = Described(result).requirements or Described(result).settings
    found: dict[str, Any] = {
        x: stored.get(x) for x in ("users", "metric", "strict") if stored.get(x)
    }
    if "user_groups" in stored:
        found["users"] = stored["user_groups"]
    for each in Described(result).requirements.get("minimums", []):
        measure, value = named(each["metric"]), each["value"]
        place = each["nodes"][0] if measure.over is NODES else tuple(each["nodes"])
        bounds = found.setdefault(bound_name(measure), {})
        bounds[place] = f"{value!r}{each['unit']}" if "unit" in each else value
    return found


def shared_requirements(
    networks: list[Network],
    demands: Sequence[Place],
    users: Users,
    metric: str,
    bounds: Mapping[str, object],
    slot_times: ArrayLike | Sequence[float | None] | None,
    custom: Sequence[Measure] = (),
) -> Requirements:
    """For all points of a sweep, which have one slot time, several or None."""
    if isinstance(users, Iterable) and not isinstance(users, str | Mapping):
        users = list(users)
    listed = np.asarray(slot_times).ravel().tolist()
    differ = len(listed) > 1
    slot_time = None if differ else listed[0]
    first, *others = (
        Requirements.of(x, demands, users, metric, bounds, slot_time, differ, custom)
        for x in networks
    )
    if users == "all" and not any(x.over is NODES for x in first.measures):
        # Users then play no part, and need not be the same.
        common = set(first.users).intersection(*(x.users for x in others))
        return dataclasses.replace(first, users=tuple(x for x in first.users if x in common))
    if any(other != first for other in others):
        raise InputError(
            f"users {users!r} means other nodes in each network; name nodes that all have"
        )
    return first


def with_region(result: xr.Dataset, requirements: Requirements, strict: bool) -> xr.Dataset:
    dims = datasets.point_dims(result)
    shape = tuple(result.sizes[dim] for dim in dims)

    def measured(wanted: Sequence[Minimum]) -> Measured:
        columns = [
            [_column(result, each, part).transpose(*dims).values.ravel() for each in wanted]
            for part in (ValuePart.VALUE, ValuePart.ERROR)
        ]
        return Measured(*(np.reshape(each, (-1, int(np.prod(shape)))).T for each in columns))

    # Points with different slot times are compared in seconds.
    differ = isinstance(slot_time_of(result), xr.DataArray)
    unit = quantity(result, requirements.metric.name).unit if differ else ""
    name, is_by_group = requirements.metric.name, requirements.is_by_group
    goals = [Minimum(name, place, 0, unit, is_by_group) for place in requirements.places]
    mean, error = measured(goals)
    flags, empty = optimal_region(
        Measured(goals[0].sign * mean, error), measured(requirements.minimums), requirements, strict
    )
    if "objective" in result and "objective" in Described(result).settings:
        shown = quantity(result, "objective")
        values = shown.interval(result).transpose(*dims)
        gain = np.ravel(values["mean"]) * (-1 if shown.less_is_better else 1)
        flags |= best_points(gain, np.ravel(values["error"]), flags["feasible"])
    if empty:
        warn(f"the optimal region is empty; {empty}")
    result = result.assign({name: (dims, flag.reshape(shape)) for name, flag in flags.items()})
    return result.assign_attrs(requirements=requirements.as_json(strict=strict), empty_region=empty)


def _column(result: xr.Dataset, minimum: Minimum, part: ValuePart) -> xr.DataArray:
    over, name = minimum.measure.over, minimum.metric
    result = groups_as_nodes(result) if minimum.group else result
    labels = [",".join(minimum.nodes)] if over is DEMANDS else minimum.nodes
    place = {}
    for dim, label in zip(over.dims, labels, strict=True):
        known = list(map(str, result[dim].values)) if name in result else []
        if label not in known:
            flag = (
                option("pairs", ",".join(minimum.nodes))
                if over is PAIRS
                else option("measure", name)
            )
            hint = f"; run it with {flag}" if over is PAIRS or not known else ""
            raise InputError(f"this sweep did not measure {minimum.label}{hint}")
        place[dim] = known.index(label)
    stored = result.get(part.of(name), xr.zeros_like(result[name])).isel(place)
    return stored * quantity(result, name).factor if minimum.unit else stored
