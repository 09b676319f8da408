"""Sweeps over a grid of parameters, and their Pareto regions."""

import json
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
import xarray as xr

from jaxcd.api.measures import extras_of, measure_settings, paired_names
from jaxcd.api.session import RunOptions, carry_out
from jaxcd.base import checks
from jaxcd.base.errors import InputError, warn
from jaxcd.estimates.steady import Budget, estimate_steady
from jaxcd.model.model import Model, check_model
from jaxcd.network.graph import Network, Nodes
from jaxcd.results import datasets
from jaxcd.results.provenance import describe, networks_of
from jaxcd.running.runner import Runner
from jaxcd.studies.grid import Grid
from jaxcd.studies.region import Measured, optimal_region
from jaxcd.studies.requirements import Minimum, Requirements


def sweep(
    model: Model,
    *,
    tolerance: float | None = None,
    seed: int = 0,
    samples: int | None = None,
    burn_in: int | None = None,
    slots: int | None = None,
    max_work: float | None = None,
    measure: str | Iterable[str] = (),
    pairs: Nodes | None = None,
    users: Nodes | None = None,
    min_v: Any = None,
    min_k: Any = None,
    min_links: Any = None,
    strict: bool = False,
    **axes: Any,
) -> xr.Dataset:
    """`steady_state` at every combination of the listed values, such as `q=[0.2, 0.4]`.

    Any argument of `Model` can be an axis, `network` and `policy` too. Each point has the
    numbers that `steady_state` gives for it with the same seed. A point with no valid cutoff
    has `valid` false and NaN values. With `users` or a minimum, the flags of `pareto` are added.
    It also takes the run options of `steady_state`.
    """
    check_model(model)
    seed = checks.seed_value(seed)
    options = cast(
        RunOptions, {name: axes.pop(name) for name in RunOptions.__annotations__ if name in axes}
    )
    grid, budget = Grid(model, axes), Budget(tolerance, samples, burn_in, slots, max_work)
    points, networks = grid.models(), grid.networks
    models = [point for point in points if isinstance(point, Model)]
    requirements = None
    if any(given is not None for given in (users, min_v, min_k, min_links)):
        requirements = _shared_requirements(
            networks, "all" if users is None else users, min_v, min_k, min_links
        )
    needed, measure = (
        requirements.paired if requirements else [],
        measure if isinstance(measure, str) else list(measure),
    )
    extras = {network: extras_of(network, measure, pairs, needed) for network in networks}
    own_paired = {network: paired_names(network, each) for network, each in extras.items()}
    nodes = list(dict.fromkeys(name for network in networks for name in network.nodes))
    paired = list(dict.fromkeys(name for each in own_paired.values() for name in each))

    def work(runner: Runner) -> xr.Dataset:
        estimates = estimate_steady(
            models, budget, seed, runner, [extras[each.network] for each in models]
        )
        found = iter(estimates)
        entries = [
            (next(found), point.network.nodes, own_paired[point.network])
            if isinstance(point, Model)
            else None
            for point in points
        ]
        result = datasets.of_estimates(entries, grid.labels, nodes, paired)
        cutoffs = np.reshape([getattr(point, "cutoff", 0) for point in points], grid.shape)
        result["valid"] = tuple(grid.axes), cutoffs > 0
        if "cutoff" not in grid.axes:
            result["cutoff"] = tuple(grid.axes), cutoffs
        problems = []
        if invalid := [point for point in points if not isinstance(point, Model)]:
            problems.append(
                f"{len(invalid)} of {len(points)} points have no valid cutoff "
                f"(the first: {invalid[0]})"
            )
        if unsettled := [each.problem for each in estimates if each.problem]:
            problems.append(
                f"{len(unsettled)} of {len(points)} points have not converged "
                f"(the first: {unsettled[0]})"
            )
        result.attrs["problem"] = "; ".join(problems)
        return with_region(result, requirements, strict) if requirements else result

    settings = vars(budget) | measure_settings(extras[networks[0]], paired)
    settings |= {
        "axes": grid.axes | {name: grid.labels[name] for name in grid.axes.keys() & {"network"}}
    }
    if requirements:
        settings |= vars(requirements) | {"strict": strict}
    if "network" in grid.axes:
        settings["networks"] = dict(zip(grid.labels["network"], grid.axes["network"], strict=True))
        settings["from_columns"] = model.left_to_network()
    # The stored model is the first valid point; `model_of` puts in the values of any other.
    base = models[0] if models else model
    return carry_out(describe("sweep", base, seed, **settings), options, work)


def pareto(
    result: xr.Dataset,
    users: Nodes = "all",
    *,
    min_v: Any = None,
    min_k: Any = None,
    min_links: Any = None,
    strict: bool = False,
) -> xr.Dataset:
    """A sweep with the flags `pareto`, `feasible` and `optimal`; nothing is simulated.

    `min_v` and `min_k` are one value, one per user, or a mapping from nodes; `min_links` maps
    pairs of nodes to their least mean number of links. A point stays on the frontier unless
    another is better for every user; if `strict`, unless one is better for some and worse for
    none. Each flag has an `_uncertain` twin, true where sampling error could flip it.
    """
    if (
        not isinstance(result, xr.Dataset)
        or "v" not in result
        or "node" not in result.dims
        or "slot" in result.dims
    ):
        raise InputError("pareto needs a result of sweep, with v over its nodes")
    return with_region(
        result, _shared_requirements(networks_of(result), users, min_v, min_k, min_links), strict
    )


def _shared_requirements(networks: list[Network], users: Nodes, *minimums: Any) -> Requirements:
    users = users if isinstance(users, str) or not isinstance(users, Iterable) else list(users)
    first, *others = (Requirements.of(network, users, *minimums) for network in networks)
    if any(other != first for other in others):
        raise InputError(
            f"users {users!r} means other nodes in each network; name nodes that all have"
        )
    return first


def with_region(result: xr.Dataset, requirements: Requirements, strict: bool) -> xr.Dataset:
    dims = datasets.point_dims(result)
    shape = tuple(result.sizes[dim] for dim in dims)

    def measured(wanted: Iterable[Minimum]) -> Measured:
        columns = [
            [_column(result, each, suffix).transpose(*dims).values.ravel() for each in wanted]
            for suffix in ("", "_se")
        ]
        return Measured(*(np.reshape(each, (-1, int(np.prod(shape)))).T for each in columns))

    users = measured([Minimum("v", (user,), 0) for user in requirements.users])
    flags, empty = optimal_region(users, measured(requirements.minimums), requirements, strict)
    if empty:
        warn(f"the optimal region is empty; {empty}")
    result = result.assign({name: (dims, flag.reshape(shape)) for name, flag in flags.items()})
    return result.assign_attrs(
        requirements=requirements_text(requirements, strict=strict), empty_region=empty
    )


def requirements_text(requirements: Requirements, **more: Any) -> str:
    minimums = [each._asdict() for each in requirements.minimums]
    return json.dumps({"users": requirements.users, "minimums": minimums} | more)


def _column(result: xr.Dataset, minimum: Minimum, suffix: str) -> xr.DataArray:
    dims = datasets.PAIR_DIMS if minimum.metric == "links" else ("node",)
    place = {}
    for dim, name in zip(dims, minimum.nodes, strict=True):
        labels = [str(each) for each in result[dim].values] if minimum.metric in result else []
        if name not in labels:
            hint = (
                f"; run it with --pairs {','.join(minimum.nodes)}"
                if minimum.metric == "links"
                else ""
            )
            raise InputError(f"this sweep did not measure {minimum.label}{hint}")
        place[dim] = labels.index(name)
    if minimum.metric + suffix not in result:
        return xr.zeros_like(result[minimum.metric].isel(place))
    return result[minimum.metric + suffix].isel(place)
