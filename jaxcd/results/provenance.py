"""The attributes that let a result be run again: its model, network, settings and versions."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import Any, cast

import jax
import numpy as np

from jaxcd import __version__
from jaxcd.custom_types import Json
from jaxcd.engine.build import Known, build_engine, parameters_of
from jaxcd.engine.measures.custom import CustomMeasure, traced_measures
from jaxcd.errors import InputError
from jaxcd.lazy import xr
from jaxcd.model.additions import Addition, at_places
from jaxcd.model.cutoff import is_auto
from jaxcd.model.demands import Demands, NamedDemands, with_columns
from jaxcd.model.model import Model
from jaxcd.model.resolving import overridden
from jaxcd.model.spread import PairValues
from jaxcd.network.graph import Network
from jaxcd.parameters import PARAMETERS, declared
from jaxcd.policies.built_in import BUILT_IN, as_policy, built_in_name, name_of
from jaxcd.policies.policy import Policy
from jaxcd.policies.stored import StoredPolicy, policy_in
from jaxcd.results.description import AdditionRecord, Described, NetworkRecord
from jaxcd.variables import ADDITION, CASE, SCAN

FORMAT_VERSION = 5  # `migrated` brings the earlier ones up to it

Attributes = dict[str, str | int]


def policy_record(model: Model, known: Known | None = None) -> Json:
    """A user's function cannot be stored, but the computation that it traces to names it."""
    policy = model.policy
    if isinstance(policy, StoredPolicy):
        return policy.record
    if name := built_in_name(policy):
        return name
    digest = build_engine(model, model.longest_cutoff, known=known).policy.digest
    parameters = as_policy(policy).parameters
    own = {} if parameters is None else {"parameters": plain(parameters)}
    return {"function": name_of(policy), "digest": digest} | own


def custom_settings(models: Iterable[Model], custom: list[CustomMeasure]) -> dict[str, Json]:
    """The user's measures, each named by what it traces to in all these models."""
    known: Known = {}
    digests: dict[str, dict[str, None]] = {x.name: {} for x in custom}
    for model in models if custom else ():
        engine_with = partial(
            build_engine, model, model.longest_cutoff, False, False, known, True, False
        )
        _, traced = traced_measures(custom, engine_with, parameters_of(model), known)
        for measure, each in zip(custom, traced, strict=True):
            digests[measure.name][each.digest] = None
    records = {
        x.name: {"function": plain(x.function), "digest": " ".join(digests[x.name])} for x in custom
    }
    return {"custom_measures": records} if custom else {}


def _contents(value: object) -> object:
    """What is stored of one of jaxcd's own values. Any other stays as it is."""
    if isinstance(value, Network):
        fields = "name", "nodes", "edges", "node_data", "channel_data"
        record = {name: getattr(value, name) for name in fields}
        return record | ({"repeaters": value.repeaters} if value.repeaters else {})
    if isinstance(value, PairValues | Demands):
        return {name: x for name, x in value._asdict().items() if x is not None}
    return value.entries if isinstance(value, NamedDemands) else value


def plain(value: object) -> Any:
    """Any argument as JSON values."""
    value = _contents(value)
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    if callable(value):
        return name_of(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    leaves = jax.tree.leaves(value)
    return value if value is None or (len(leaves) == 1 and leaves[0] is value) else plain(leaves)


def describe(kind: str, model: Model, seed: int, **settings: Any) -> Attributes:
    """A result's attributes. `run_id` differs whenever anything that decides it does.

    A later parameter is stored only where it is set, so that a run without it keeps its `run_id`.
    """
    first = [name for name, x in PARAMETERS.items() if x.since == 1]
    later = [name for name in PARAMETERS if name not in first and model.is_set(name)]
    stored = *first, *(name for name in later if not PARAMETERS[name].sets)
    attributes: Attributes = {
        "kind": kind,
        "seed": seed,
        "network": json.dumps(plain(model.network)),
        "model": json.dumps(
            {name: plain(getattr(model, name)) for name in stored}
            | {"policy": policy_record(model)}
        ),
        "settings": json.dumps(plain(settings)),
    }
    axes = settings.get("axes", {})
    later += [x for x in axes if x in ("network", CASE, ADDITION, *PARAMETERS) and x not in first]
    # Even one that is given its default counts, since it overrules the network's column.
    stated = model.arguments()
    later += [
        x for x in PARAMETERS if x not in first and PARAMETERS[x].by and stated[x] is not None
    ]
    given: Attributes = {}
    is_derived = is_auto(stated["cutoff"]) or isinstance(stated["cutoff"], Mapping)
    if later or is_derived or stated["network"] is not model.network:
        given["arguments"] = _arguments_text(model, axes)
    # At the other points of a sweep, the same values given in another way may differ.
    deciding = attributes | (given if axes else {})
    run_id = hashlib.sha256(json.dumps(deciding).encode()).hexdigest()[:16]
    versions: Attributes = {"format_version": FORMAT_VERSION, "jaxcd_version": __version__}
    return attributes | given | versions | {"run_id": f"run-{run_id}"}


def describe_cases(
    models: Mapping[str, Model], base: Model, axes: Collection[str]
) -> dict[str, Attributes]:
    """For each case of a sweep, the attributes in which its model differs from the stored one."""

    def of(model: Model) -> Attributes:
        described = describe("sweep", model, 0, axes=axes)
        return {name: described[name] for name in ("network", "model", "arguments")}

    usual = of(base)
    return {
        label: {name: x for name, x in of(model).items() if x != usual[name]}
        for label, model in models.items()
    }


def with_settings(attributes: Attributes, **more: Json) -> Attributes:
    """Those of a run that has further settings, and so another `run_id`."""
    settings = json.dumps(json.loads(str(attributes["settings"])) | more)
    run_id = hashlib.sha256(f"{attributes['run_id']}{settings}".encode()).hexdigest()[:16]
    return attributes | {"settings": settings, "run_id": f"run-{run_id}"}


def _arguments_text(model: Model, axes: Collection[str]) -> str:
    """The arguments as given, from which another span, fibre or slot time can be worked out."""

    def record(value: object) -> Json:
        if isinstance(value, Mapping):  # its keys may be pairs, or None
            return {"items": [[plain(key), plain(x)] for key, x in value.items()]}
        return plain(value)

    arguments = {
        name: x
        for name, x in with_columns(model.arguments()).items()
        if name == "network" or PARAMETERS[name].since < 3 or (x is not None and x is not False)
    }
    del arguments["policy"]
    if model.deadline is None and "deadline" not in axes:  # as it has always been stored
        arguments["queue"] = arguments["queue"] or 0
    if arguments["network"] is model.network:
        del arguments["network"]
    return json.dumps({name: record(x) for name, x in arguments.items()})


def migrated(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a stored result, in today's format.

    Before version 5, a network's columns `repeaters` and `cutoff` were unused, and the least of
    its cutoffs in seconds held for all nodes.
    """

    def as_it_was_used(record: dict[str, Any]) -> dict[str, Any]:
        for place, unused in (("channel_data", "repeaters"), ("node_data", "cutoff")):
            if unused in record.get(place, ()):
                record[place][f"other {unused}"] = record[place].pop(unused)
        seconds = record.get("node_data", {}).get("cutoff_seconds", [])
        if known := [x for x in seconds if np.isfinite(x)]:
            seconds[:] = [min(known)] * len(seconds)
        return record

    if attributes["format_version"] >= 5:
        return dict(attributes)
    return {
        name: json.dumps(json.loads(x, object_hook=as_it_was_used))
        if name in ("network", "arguments", "settings")
        else x
        for name, x in attributes.items()
    }


def _argument(record: Any) -> object:
    if not isinstance(record, dict):
        return record
    if "items" in record:
        return {tuple(key) if isinstance(key, list) else key: x for key, x in record["items"]}
    if "nodes" in record:
        return _network(cast(NetworkRecord, record))
    return PairValues(*map(np.array, record.values()))


def _arguments_of(result: xr.Dataset) -> dict[str, Any]:
    return {name: _argument(x) for name, x in Described(result).arguments.items()}


def _network(record: NetworkRecord) -> Network:
    node_data, channel_data = (
        {name: np.array(values, float) for name, values in columns.items()}
        for columns in (record["node_data"], record["channel_data"])
    )
    nodes, edges = tuple(record["nodes"]), np.array(record["edges"], np.int64).reshape(-1, 2)
    return Network(
        nodes, edges, record["name"], node_data, channel_data, record.get("repeaters", 0)
    )


def _unsplit_networks(result: xr.Dataset, arguments: Mapping[str, Any]) -> list[Network]:
    if "network" in result.coords:
        records = Described(result).settings["networks"]
        return [_network(records[str(label)]) for label in np.atleast_1d(result["network"])]
    if "network" in arguments:
        return [arguments["network"]]
    if "network" in result.attrs:
        return [_network(Described(result).network)]
    return [Network(tuple(map(str, result["node"].values)), np.zeros((0, 2), np.int64))]


def networks_of(result: xr.Dataset) -> list[Network]:
    """The networks that a result covers. A dataset from elsewhere has only its node names."""
    if CASE in result.dims and "cases" in Described(result).settings:
        cases = (result["v"].isel({CASE: x}) for x in range(result.sizes[CASE]))
        return [
            x for case in cases for x in networks_of(case.to_dataset().assign_attrs(result.attrs))
        ]
    if _additions_at(result):
        return [model_of(result, policy="srs").network]
    arguments = _arguments_of(result)
    spans, lengths = (
        np.atleast_1d(result[name]).tolist() if name in result.coords else [arguments.get(name)]
        for name in ("max_span", "default_length")
    )
    combinations = itertools.product(_unsplit_networks(result, arguments), spans, lengths)
    return list(dict.fromkeys(source.split(span, km) for source, span, km in combinations))


def cut_of(result: xr.Dataset) -> list[tuple[str, str]]:
    """The fibres that are cut in the model, and at one point of a sweep over cuts."""
    own, swept = Described(result).model.get("cut", []), Described(result).settings
    is_point = "cuts" in swept and "cut" in result.coords and not result["cut"].dims
    return [(a, b) for a, b in own + (swept["cuts"][result["cut"].item()] if is_point else [])]


def _label_at(result: xr.Dataset, axis: str) -> Any:
    """None unless one point of that axis has been selected."""
    return result[axis].item() if axis in result.coords and not result[axis].dims else None


def _additions_at(result: xr.Dataset) -> list[Addition]:
    """Those of one point, after those that a budget made before it. A whole budget has all."""
    settings, made = Described(result).settings, list[AdditionRecord](Described(result).added)
    if "additions" not in settings:
        return []
    if scan := _label_at(result, SCAN):
        made = made[: scan - 1]
    if label := _label_at(result, ADDITION):
        made = [*(made if scan else []), settings["additions"][label]]
    return [Addition(x["add"], (x["fibre"][0], x["fibre"][1])) for x in made]


def _with_changes_at(result: xr.Dataset, model: Model, keeps_q: bool) -> Model:
    """The q of each group and the additions, which are made to the model of the other axes."""
    for axis, nodes in Described(result).settings.get("q_groups", {}).items():
        if not keeps_q and (q := _label_at(result, axis)) is not None:
            model = model.replace(**at_places(model, "q", dict.fromkeys(nodes, q)))
    for addition in _additions_at(result):
        model = addition.made_to(model)
    return model


def _stored_arguments(result: xr.Dataset) -> dict[str, Any]:
    values: dict[str, object] = dict(Described(result).model)
    if arguments := _arguments_of(result):  # they are complete, and say how the rest came about
        return arguments | {"policy": values["policy"], "network": None}
    if isinstance(values["p_cons"], dict):
        values["p_cons"] = PairValues(*map(np.array, values["p_cons"].values()))
    if values["f_app"] is not None:
        del values["cutoff"]
    return values


def _point_arguments(result: xr.Dataset) -> dict[str, object]:
    """Those that one point of a sweep, or an optimum, has values of."""
    of_policy = Described(result).policy_parameters
    point = {
        name: result[name].values.tolist()
        for name in PARAMETERS
        if declared(name, of_policy)
        and name in result.variables
        and set(result[name].dims) <= {"node"}
        and (name in result.coords or (name == "q" and result[name].notnull().all()))
    }
    if "q_groups" in Described(result).settings:
        point.pop("q", None)
    if "cut" in point:
        point["cut"] = cut_of(result)
    return point


def model_of(result: xr.Dataset, **changes: Any) -> Model:
    """Rebuild the model behind a result.

    Args:
        result: a dataset from jaxcd. For one point of a sweep, or for an optimum, the model has
            that point's values.
        **changes: new values for arguments of `Model`. A policy of your own is stored by name only,
            so pass it again as `policy=`. Its swept parameters are then set to the point's.

    Returns:
        The model.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:3"))
        >>> result = jaxcd.sweep(model, q=[0.2, 0.6])  # doctest: +SKIP
        >>> jaxcd.model_of(result.sel(q=0.6)).q  # doctest: +SKIP
        0.6
    """
    if "model" not in result.attrs:
        raise InputError("this dataset is no jaxcd result: it has no 'model' attribute")
    values, point = _stored_arguments(result), _point_arguments(result)
    for name in Described(result).settings.get("from_columns", []):
        values[name] = None
    values = overridden(overridden(values, point), changes)
    if "policy" not in changes | point and (learned := policy_in(Described(result).attributes)):
        values["policy"] = learned
    if isinstance(values["policy"], dict):
        raise InputError(
            f"pass the custom policy {values['policy']['function']!r} again as policy="
        )
    if isinstance(policy := values["policy"], Policy):
        swept = (name for name in policy.names if name in result.coords and not result[name].dims)
        values["policy"] = policy.replace(**{name: result[name].item() for name in swept})
    network = values.pop("network", None) or _unsplit_networks(result, _arguments_of(result))[0]
    return _with_changes_at(result, Model(network, **values), keeps_q="q" in changes)


def point_models(result: xr.Dataset) -> list[Model | None]:
    """The model of each point, in row-major order; None for one that has no valid cutoff.

    A policy that the result does not hold is stood in for by SRS, with the point's own q.
    """
    dims = [dim for dim in result["v"].dims if dim not in ("node", "slot")]
    small = result[[name for name in ("v", "q", "valid") if name in result]]
    models: list[Model | None] = []
    for index in np.ndindex(*(result.sizes[dim] for dim in dims)):
        point = small.isel(dict(zip(dims, index, strict=True)))
        stored = Described(point).model["policy"]
        policy = point["policy"].item() if "policy" in point.coords else stored
        is_held = "family" in policy if isinstance(policy, dict) else policy in BUILT_IN
        changes = {} if is_held else {"policy": "srs"}
        models.append(model_of(point, **changes) if point.get("valid", True) else None)
    return models
