"""The models at the points of a sweep, over a grid of parameters or over cuts.

Each point of a sweep over cuts is compared with the same model without its cut.
"""

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from jaxcd import checks, limits
from jaxcd.engine.measures.by_demand import why_never_served
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, NODES
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.errors import InfeasibleError, InputError, option
from jaxcd.estimates.rounds import Estimate
from jaxcd.model import units
from jaxcd.model.cutoff import is_auto
from jaxcd.model.cuts import EACH, CutLike, Fibres, cut_channels, cut_fibres, is_one_fibre
from jaxcd.model.model import Model
from jaxcd.model.resolving import single_value
from jaxcd.network.graph import Network
from jaxcd.network.repeaters import fibres
from jaxcd.parameters import FIBRE, PARAMETERS, Parameter, declared
from jaxcd.planning.plan import plan_of
from jaxcd.planning.subnetwork import has_independent_channels, used_channels
from jaxcd.policies.built_in import as_policy, is_planned, name_of
from jaxcd.policies.stored import demand_names, find_policy
from jaxcd.results.datasets import ends_of, measures_in
from jaxcd.results.losses import harm_measure, loss
from jaxcd.results.provenance import plain
from jaxcd.variables import ValuePart

AXES = ("network", *PARAMETERS)
# What a sweep's result holds beside its measures and their errors.
_RESULT_NAMES = (
    *("node", "node_a", "node_b", "demand", "channel", "source", "target", "few_events", "valid"),
    *("converged", "pareto", "feasible", "optimal", "objective", "ceiling", "simulated"),
    "limited_by",
)


class Grid:
    """`axes` holds the values of each swept parameter, and `labels` their coordinates."""

    def __init__(self, model: Model, given: Mapping[str, Any]) -> None:
        """A single value changes the model, and makes no axis."""
        self.axes: dict[str, list[Any]] = {}
        self.fixed: dict[str, Any] = {}
        self.cuts: dict[str, Fibres] = {}  # by label, if they are an axis
        self.model = model
        given, policies = dict(given), [given.get("policy", model.policy)]
        if not _is_single("policy", policies[0]):
            given["policy"] = policies = list(policies[0])
        self._policies = {id(each): find_policy(each) for each in policies}
        self._own = [name for each in self._policies.values() for name in as_policy(each).names]
        # The slot time comes first, since the other axes may need it; they keep their order.
        for name in sorted(given, key=lambda name: name != "slot_time"):
            self._add(checks.choice("parameter", name, (*AXES, *self._own)), given)
        self.axes = {name: self.axes[name] for name in given if name in self.axes}
        for name in self.axes.keys() - {"network"}:
            if not declared(name, self._own):
                self.axes[name] = _in_type_of(name, self.axes[name], self._policies.values())
        self._check_use_lengths()
        self.labels = {
            name: ["", *self.cuts] if name == "cut" and self.cuts else _labels(name, values)
            for name, values in self.axes.items()
        }
        self.shape = tuple(map(len, self.axes.values()))
        limits.check_limit(math.prod(self.shape), limits.SWEEP_POINTS, "points in a sweep")

    def _add(self, name: str, given: Mapping[str, Any]) -> None:
        values = given[name]
        if name == "cut" and declared(name, self._own):
            self._add_cuts(values, "network" in given)
        elif self._is_range(name, values):
            self.axes[name] = self._axis(name, [values])
        elif _is_single(name, values):
            self.fixed[name] = _value(name, values)
        else:
            self.axes[name] = self._axis(name, values)

    def _add_cuts(self, given: Any, with_networks: bool) -> None:
        """The axis starts with the model as it is, with which each cut is compared."""
        is_each = isinstance(given, str) and given == EACH
        if not is_each and is_one_fibre(self.model.network, given):
            self.fixed["cut"] = given
        elif with_networks:
            raise InputError("a sweep over cuts needs a single network, that of its model")
        else:
            self.cuts = cuts_by_label(self.model, given if is_each else list(given))
            self.axes["cut"] = [(*(self.model.cut or ()), *x) for x in ((), *self.cuts.values())]

    def shown_points(self) -> list[Model | InfeasibleError]:
        """Those of the result: all but the ones that the cuts are compared with."""
        if not self.cuts:
            return self.points
        points = np.array(self.points, object).reshape(self.shape)
        return list(np.delete(points, 0, list(self.axes).index("cut")).flat)

    def uncut_models(self) -> dict[Model, Model]:
        """For each valid point, the one that differs from it only in having no swept cut."""
        points = uncut = np.array(self.points, object).reshape(self.shape)
        if self.cuts:
            uncut = np.broadcast_to(points.take([0], list(self.axes).index("cut")), self.shape)
        return {x: y for x, y in zip(points.flat, uncut.flat, strict=True) if isinstance(x, Model)}

    def _takes_numbers(self, name: str) -> bool:
        parameter = declared(name, self._own)
        return parameter.is_number if parameter else name != "network"

    def _is_range(self, name: str, value: object) -> bool:
        if not self._takes_numbers(name) or not isinstance(value, str) or ":" not in value:
            return False
        return value not in {*self.model.network.node_data, *self.model.network.channel_data}

    def _axis(self, name: str, given: Iterable[Any]) -> list[Any]:
        """The values of an axis, in slots and probabilities."""
        if not self._takes_numbers(name):
            return [_value(name, value) for value in given]
        parameter = declared(name, self._own)
        integer = bool(parameter and parameter.is_integer)
        values = [
            each
            for value in given
            for each in (units.expand(value, integer) if self._is_range(name, value) else [value])
        ]
        if name == "cutoff" and any(map(is_auto, values)):
            raise InputError(
                "auto cannot be one of several cutoffs, since it may differ from point to point; "
                f"give {option('cutoff', 'auto')} alone to see its value"
            )
        if name == "slot_time":
            return [_number(name, parameter, units.slot_seconds(value)) for value in values]
        if not any(map(units.has_unit, values)):
            return [_number(name, parameter, value) for value in values]
        if "slot_time" in self.axes and name in units.UNIT_OF:
            raise InputError(
                f"an axis of {name} with units needs a single slot_time; "
                "sweep it in slots or probabilities, or give it one value"
            )
        seconds = units.slot_seconds(self.fixed.get("slot_time", self.model.slot_time))
        numbers = [_number(name, parameter, x) for x in units.without_units(name, values, seconds)]
        # Different times may round to the same number of slots.
        return list(dict.fromkeys(numbers)) if integer else numbers

    def check_names(self, measures: Iterable[str]) -> None:
        """Before the work: an axis cannot share its name with a value of the result."""
        taken = {*measures, *_RESULT_NAMES}
        for part in (ValuePart.DOUBT, ValuePart.ERROR):
            taken |= set(map(part.of, taken))
        for name in self.axes:
            if name in taken:
                raise InputError(
                    f"the policy's parameter {name!r} cannot be swept, since the result has a "
                    "value of that name; rename it"
                )

    def _check_use_lengths(self) -> None:
        """Half of such a sweep would drop the argument, and its result could not say which."""
        if "use_lengths" in self.axes:
            stated = self.model.arguments() | self.fixed | self.axes
            if given := [name for name in ("p_gen", *FIBRE) if stated[name] is not None]:
                raise InputError(f"use_lengths cannot be swept while {given[0]} is given")

    @cached_property
    def networks(self) -> list[Network]:
        """The distinct networks of the points, with their repeaters."""
        arguments = self.model.arguments() | self.fixed
        sources, spans, lengths = (
            self.axes.get(name, [arguments[name]])
            for name in ("network", "max_span", "default_length")
        )
        of_points = [point.network for point in self.models]
        if len(of_points) == len(self.points):
            return list(dict.fromkeys(of_points))
        # A point with no valid cutoff has no model to ask.
        combinations = itertools.product(sources, spans, lengths)
        return list(dict.fromkeys(source.split(span, km) for source, span, km in combinations))

    @cached_property
    def points(self) -> list[Model | InfeasibleError]:
        """In row-major order; the error stands for a point that has no valid cutoff."""
        points: list[Model | InfeasibleError] = []
        for values in itertools.product(*self.axes.values()):
            try:
                points.append(self._point(self.fixed | dict(zip(self.axes, values, strict=True))))
            except InfeasibleError as error:
                points.append(error)
        return points

    @cached_property
    def models(self) -> list[Model]:
        """The valid points."""
        return [point for point in self.points if isinstance(point, Model)]

    @property
    def base(self) -> Model:
        """The one that is stored. `model_of` puts in the values of any other point."""
        return self.models[0] if self.models else self.model

    def _point(self, changes: dict[str, Any]) -> Model:
        """Of several policies, a parameter applies to those that have it."""
        policy = self._policies[id(changes.get("policy", self.model.policy))]
        own = as_policy(policy).names
        kept = {
            name: x
            for name, x in changes.items()
            if name in ("network", *own) or declared(name, self._own)
        }
        return self.model.replace(**kept | {"policy": policy})


def _in_type_of(name: str, values: list[float], policies: Iterable[Any]) -> list[float]:
    """Integers stay integers for a policy whose parameter is, so that it compiles once."""
    own = [each.parameters[name] for each in map(as_policy, policies) if name in each.names]
    integer = all(np.asarray(x).dtype.kind in "iu" for x in own) and all(
        x.is_integer() for x in values
    )
    return list(map(int, values)) if integer else values


def _is_single(name: str, values: object) -> bool:
    return (
        name in ("demands", "paths")
        or isinstance(values, str | Mapping)
        or not isinstance(values, Iterable)
        or getattr(values, "ndim", 1) == 0
    )


def _value(name: str, value: object) -> object:
    if name == "network" and isinstance(value, str | os.PathLike):
        return Network.load(value)
    return bool(value) if isinstance(value, np.bool_) else value


def _number(name: str, parameter: Parameter | None, value: object) -> float:
    if parameter and parameter.is_integer:
        return int(single_value(parameter, value))
    if name == "max_span" and value is None:
        return math.inf
    return checks.number(name, value, checks.Domain("a number", lambda x: ~np.isnan(x)))


def _labels(name: str, values: list[Any]) -> list[Any]:
    if not values:
        raise InputError(f"{name} has no values to sweep")
    if name == "network":
        labels = [getattr(network, "name", "") for network in values]
    elif name == "policy":
        labels = [name_of(each) if callable(each) else os.fspath(each) for each in values]
    elif len(set(values)) < len(values):
        raise InputError(f"{name} has a value twice in its sweep; list each value once")
    else:
        return values
    return [
        x if labels.count(x) == 1 else f"{x}#{labels[: i + 1].count(x)}"
        for i, x in enumerate(labels)
    ]


def cuts_by_label(model: Model, given: str | list[CutLike | None]) -> dict[str, Fibres]:
    """The fibres that each point of the axis cuts, beside those that the model has cut."""
    network = model.network
    if isinstance(given, str):
        is_cut = cut_channels(network, model.cut)
        every = fibres(model.arguments()["network"])
        cuts: list[Fibres] = [(x,) for x in every if not is_cut[cut_channels(network, (x,))].all()]
        if not cuts:
            raise InputError(f"{option('cut', EACH)} finds no fibre to cut in {network.name}")
    else:
        cuts = [cut_fibres(network, each) or () for each in given]
    labelled = {" + ".join(map(",".join, cut)) or "none": cut for cut in cuts}
    if not cuts or len(labelled) < len(cuts):
        raise InputError(f"cut has {'a value twice in its' if cuts else 'no values to'} sweep")
    return labelled


def spares_the_demands(model: Model, uncut: Model) -> bool:
    """Whether the demands are certain to get what they get without the cut.

    So it is if the plan stays the same and has no use for the cut channels.
    """
    if not (is_planned(model.policy) and has_independent_channels(model)):
        return False
    is_cut = cut_channels(model.network, model.cut) & ~cut_channels(model.network, uncut.cut)
    if is_cut[used_channels(uncut)].any() or np.any(model.cutoff != uncut.cutoff):
        return False
    return bool(plain(plan_of(model)) == plain(plan_of(uncut)))


def runs_to_share(uncut: dict[Model, Model]) -> dict[Model, Model]:
    """Of the points and their uncut models, those for which the uncut model's run will do."""
    return {x: y for x, y in uncut.items() if x is not y and spares_the_demands(x, y)}


def without_a_run(measure_set: MeasureSet, uncut: Estimate) -> Estimate:
    """For a cut that spares the demands. Only a run could tell the values of its own nodes."""
    network, values = measure_set.model.network, dict(uncut.values)
    is_cut = cut_channels(network, measure_set.model.cut)
    is_cut &= ~cut_channels(network, uncut.measure_set.model.cut)
    touched = np.isin(np.arange(len(network.nodes)), network.edges[is_cut])
    changes = {NODES: (touched, np.nan), CHANNELS: (is_cut, 0.0)}
    for measure in (x for x in measure_set.measures if x.over in changes):
        for name in values.keys() & {measure.name, f"{measure.name}_se"}:
            values[name] = np.where(*changes[measure.over], values[name])
    return uncut._replace(measure_set=measure_set, values=values)


def with_causes(result: xr.Dataset, points: Sequence[Model | InfeasibleError]) -> xr.Dataset:
    """`limited_by` says why a demand cannot be served at a point, and is empty where it can."""
    if "demand" not in result.dims:
        return result
    column = {pair: x for x, pair in enumerate(ends_of(result, DEMANDS))}
    causes = np.full((len(points), len(column)), "", object)
    for row, point in zip(causes, points, strict=True):
        if isinstance(point, Model) and point.demands is not None:
            pairs = demand_names(point.network, point.demands)
            row[[column[a, b] for a, b in pairs]] = why_never_served(point)
    return result.assign(limited_by=(result["rate"].dims, causes.reshape(result["rate"].shape)))


def with_losses(result: xr.Dataset) -> xr.Dataset:
    """The first point along `cut` has no cut. It becomes the `uncut_` values of the others."""
    uncut, result = result.isel(cut=0, drop=True), result.isel(cut=slice(1, None))
    harm = harm_measure(result)
    for measure in measures_in(result, DEMANDS) or [harm]:
        for name in (x for x in (measure.name, f"{measure.name}_se") if x in result):
            result[f"uncut_{name}"] = uncut[name].broadcast_like(result[name]).copy()
    result["converged"] = result["converged"] & uncut["converged"]
    result[f"{harm.name}_loss"], result[f"{harm.name}_loss_se"] = loss(result, harm)
    return result
