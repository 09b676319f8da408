"""The means over groups of nodes in a result, such as `group_v` over `group`."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence

import numpy as np

from jaxcd.custom_types import Floats
from jaxcd.engine.measures.definition import NODES
from jaxcd.errors import warn
from jaxcd.estimates.group_means import group_means
from jaxcd.estimates.rounds import Estimate
from jaxcd.lazy import xr
from jaxcd.network.groups import NodeGroups
from jaxcd.results.datasets import measures_in, names, point_dims
from jaxcd.results.description import Described
from jaxcd.variables import GROUP, Role


def values_by_group(estimate: Estimate, groups: NodeGroups) -> dict[str, Floats]:
    """Of each measure by node, with its error. The estimate must keep its means."""
    measure_set, found = estimate.measure_set, dict[str, Floats]()
    rows = list(map(measure_set.model.network.select, groups.values()))
    for measure in measure_set.measures if groups else ():
        if measure.over is NODES and measure.is_average:
            parts = (x.name for x in measure.variable.by_group.parts)
            found |= zip(parts, group_means(estimate, measure, rows), strict=True)
    return found


def with_groups(
    result: xr.Dataset, groups: NodeGroups, points: Sequence[Mapping[str, Floats]]
) -> xr.Dataset:
    """From the values of the points in row-major order. One that has none gets NaN."""
    if not groups:
        return result
    dims, unknown = point_dims(result), np.full(len(groups), np.nan)
    shape = *(result.sizes[dim] for dim in dims), len(groups)
    always = (x.name for name in ("v", "k") for x in Described(result)[name].by_group.parts)
    variables = {
        name: ((*dims, GROUP), np.reshape([x.get(name, unknown) for x in points], shape))
        for name in dict.fromkeys([*always, *(name for x in points for name in x)])
    }
    return _assigned(result, groups, variables)


def _assigned(result: xr.Dataset, groups: NodeGroups, values: Mapping[str, object]) -> xr.Dataset:
    labelled = result.assign_coords({GROUP: names(list(groups))})
    return labelled.assign(values).assign_attrs(groups=json.dumps(groups))


def regrouped(result: xr.Dataset, groups: NodeGroups) -> xr.Dataset:
    """A finished result with the means over these groups, in place of any that it has.

    It does not keep the correlation between nodes. So a group that its run did not measure gets the
    largest error that any correlation could give, which is the mean of its nodes' errors.
    """
    held = Described(result).groups
    measured = {frozenset(nodes): name for name, nodes in held.items()}

    def of_group(name: str, nodes: Sequence[str]) -> xr.DataArray:
        if frozenset(nodes) in measured and Role.GROUP.of(name) in result:
            return result[Role.GROUP.of(name)].sel({GROUP: measured[frozenset(nodes)]}, drop=True)
        return result[name].sel(node=list(nodes)).mean("node", skipna=False)

    values = {
        Role.GROUP.of(part.name): xr.concat(
            [of_group(part.name, nodes) for nodes in groups.values()], GROUP
        ).transpose(..., GROUP)
        for measure in measures_in(result, NODES)
        if measure.is_average
        for part in measure.variable.parts
    }
    if new := [x for x, nodes in groups.items() if frozenset(nodes) not in measured and nodes[1:]]:
        warn(
            f"the sweep did not measure the mean of {' or '.join(new)}, so its error is the "
            "largest that any correlation between its nodes could give; for the true one, which "
            "may be far smaller, give these users to the sweep itself"
        )
    return _assigned(result.drop_dims(GROUP, errors="ignore"), groups, values)


def shows_groups(result: xr.Dataset) -> bool:
    """Whether tables and pictures show groups in place of nodes: unless the users are nodes."""
    stated = Described(result).requirements
    return bool(Described(result).groups) and ("user_groups" in stated or not stated)


def groups_as_nodes(result: xr.Dataset) -> xr.Dataset:
    """The means over groups under the names of the values by node, and the groups as the users."""
    described = Described(result)
    stated = json.dumps({**described.requirements, "users": list(described.groups)})
    renamed = result.drop_dims("node").rename(described.renaming(Role.GROUP) | {GROUP: "node"})
    return renamed.assign_attrs(requirements=stated)
