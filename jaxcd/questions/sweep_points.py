"""The points of a sweep. Each is a set of changes to one model.

An axis lists changes under labels, and a point takes one from every axis. Those of a parameter or a
case are arguments of `Model.replace`. Those of a group of nodes, a cut or an addition depend on the
model that they are made to, so they are made afterwards.

An axis of cuts or additions starts with no change. That point is the others' *reference*, with
which they are compared.
"""

import itertools
import math
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxcd import checks, limits
from jaxcd.engine.running.progress import open_stages
from jaxcd.errors import InfeasibleError, InputError, option
from jaxcd.model import units
from jaxcd.model.additions import Addition, Changes, additions_to, at_places
from jaxcd.model.cutoff import is_auto
from jaxcd.model.cuts import EACH, CutLike, Fibres, cut_channels, cut_fibres, is_one_fibre
from jaxcd.model.model import Model
from jaxcd.model.resolving import overridden, single_value
from jaxcd.network.graph import Network
from jaxcd.network.groups import GroupsLike, NodeGroups, node_groups
from jaxcd.network.repeaters import fibres
from jaxcd.parameters import FIBRE, PARAMETERS, Parameter, declared
from jaxcd.policies.built_in import as_policy, name_of
from jaxcd.policies.stored import find_policy
from jaxcd.variables import ADDITION, CASE, CUT

AXES = ("network", *PARAMETERS)
_LEAST_RUN = 0.005  # seconds that even the shortest run of a point takes

Point = Model | InfeasibleError  # the error stands for a point that has no valid cutoff
Cases = Mapping[str, Changes]
_ChangeTo = Callable[[Model], Changes]
_Item = TypeVar("_Item")


class Difference(NamedTuple):
    reference: Model
    fibres: Fibres  # in which a point differs from it


class Grid:
    """`labels` has the coordinates of every axis, and `values` those of the swept parameters."""

    def __init__(
        self,
        model: Model,
        given: Mapping[str, Any],
        cases: Cases | None = None,
        groups: GroupsLike | None = None,
        add: str | Iterable[str] | None = None,
    ) -> None:
        """A single value changes the model, and makes no axis."""
        self.model = model
        self.values: dict[str, list[Any]] = {}
        self.fixed: dict[str, Any] = {}
        self.cases = {} if cases is None else _checked_cases(cases)
        self.groups: NodeGroups = {}  # that each have an axis of q
        self.cuts: dict[str, Fibres] = {}  # by label, if they are an axis
        self.additions: dict[str, Addition] = {}  # likewise
        # For each axis, its changes by label.
        self._arguments: dict[str, dict[Any, Changes]] = {}
        self._later: dict[str, dict[Any, _ChangeTo]] = {}

        given = self._read_policies(dict(given))
        # The slot time comes first, since the other axes may need it; they keep their order.
        for name in sorted(given, key=lambda name: name != "slot_time"):
            self._read(checks.choice("parameter", name, (*AXES, *self._own)), given)
        self._list_arguments(given, with_q=groups is None)
        if groups is not None:
            self._list_groups(groups)
        if self.cuts:
            self._list_compared(CUT, {x: partial(_cut_too, y) for x, y in self.cuts.items()})
        if add is not None:
            self.additions = {x.label: x for x in additions_to(model, add)}
            self._list_compared(ADDITION, {x: y.changes for x, y in self.additions.items()})
        self.labels = self._labels_in_order(given)
        self.shape = tuple(map(len, self.labels.values()))
        self._check_size()

    # From the arguments to the values of the parameters.

    def _read_policies(self, given: dict[str, Any]) -> dict[str, Any]:
        policies = [given.get("policy", self.model.policy)]
        if not _is_single("policy", policies[0]):
            given["policy"] = policies = list(policies[0])
        policies = [*policies, *(x["policy"] for x in self.cases.values() if "policy" in x)]
        self._policies = {id(each): find_policy(each) for each in policies}
        self._own = [name for each in self._policies.values() for name in as_policy(each).names]
        return given

    def _read(self, name: str, given: Mapping[str, Any]) -> None:
        values = given[name]
        if name == CUT and declared(name, self._own):
            self._read_cuts(values)
        elif self._is_range(name, values):
            self.values[name] = self._axis(name, [values])
        elif _is_single(name, values):
            self.fixed[name] = _value(name, values)
        else:
            self.values[name] = self._axis(name, values)

    def _read_cuts(self, given: Any) -> None:
        is_each = isinstance(given, str) and given == EACH
        if not is_each and is_one_fibre(self.model.network, given):
            self.fixed[CUT] = given
        else:
            self.cuts = cuts_by_label(self.model, given if is_each else list(given))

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
        if self._varies("slot_time") and name in units.UNIT_OF:
            raise InputError(
                f"an axis of {name} with units needs a single slot_time; "
                "sweep it in slots or probabilities, or give it one value"
            )
        seconds = units.slot_seconds(self.fixed.get("slot_time", self.model.slot_time))
        numbers = [_number(name, parameter, x) for x in units.without_units(name, values, seconds)]
        # Different times may round to the same number of slots.
        return list(dict.fromkeys(numbers)) if integer else numbers

    def _varies(self, name: str) -> bool:
        return name in self.values or any(name in case for case in self.cases.values())

    # From those to the changes along each axis.

    def _list_arguments(self, given: Iterable[str], with_q: bool) -> None:
        self.values = {name: self.values[name] for name in given if name in self.values}
        for name in self.values.keys() - {"network"}:
            if not declared(name, self._own):
                self.values[name] = _in_type_of(name, self.values[name], self._policies.values())
        self._check_use_lengths()
        swept = {name: x for name, x in self.values.items() if with_q or name != "q"}
        for label, case in self.cases.items():
            _check_case(label, case, (*AXES, *self._own), swept)
        if self.cases:
            self._arguments[CASE] = dict(self.cases)
        for name, values in swept.items():
            changes = ({name: x} for x in values)
            self._arguments[name] = dict(zip(_labels(name, values), changes, strict=True))

    def _check_use_lengths(self) -> None:
        """Half of such a sweep would drop the argument, and its result could not say which."""
        if "use_lengths" in self.values:
            stated = self.model.arguments() | self.fixed | self.values
            if given := [name for name in ("p_gen", *FIBRE) if stated[name] is not None]:
                raise InputError(f"use_lengths cannot be swept while {given[0]} is given")

    def _list_groups(self, groups: GroupsLike) -> None:
        if "q" not in self.values:
            raise InputError(
                f"each group gets an axis of q, so {option('groups')} needs a list or a range of "
                f"values, such as {option('q', '0:1:0.1')}"
            )
        values = _labels("q", self.values.pop("q"))
        self._check_size()
        if not isinstance(groups, str | Mapping) and isinstance(groups, Iterable):
            groups = list(groups)
        networks = dict.fromkeys(x.network for x in self._starts if isinstance(x, Model))
        self.groups, *others = (node_groups(x, groups) for x in networks or [self.model.network])
        if any(other != self.groups for other in others):
            raise InputError(
                "the groups mean other nodes in each network; name nodes that all have"
            )
        for name, nodes in self.groups.items():
            self._later[group_axis(name)] = {
                q: partial(at_places, name="q", own=dict.fromkeys(nodes, q)) for q in values
            }

    def _list_compared(self, name: str, changes: Mapping[str, _ChangeTo]) -> None:
        if self.compared:
            raise InputError(
                "a sweep compares either cuts or additions; to add hardware to a network that is "
                "cut, name the fibres that are cut"
            )
        if self._varies("network") or "network" in self.fixed:
            raise InputError(f"a sweep over {name}s needs a single network, that of its model")
        self._later[name] = {"": lambda model: {}, **changes}

    @property
    def _axes(self) -> dict[str, Collection[Any]]:
        """The labels of each, in the order in which their changes are made."""
        return {**self._arguments, **self._later}

    def _labels_in_order(self, given: Iterable[str]) -> dict[str, list[Any]]:
        """Cases come first and additions last. The groups take the place of q."""
        axes, order = self._axes, [CASE] if self.cases else []
        for name in given:
            order += map(group_axis, self.groups) if name == "q" and self.groups else [name]
        return {name: list(axes[name]) for name in (*order, *axes) if name in axes}

    def _check_size(self) -> None:
        count = math.prod(map(len, self._axes.values()))
        limits.check_limit(count, limits.SWEEP_POINTS, "points in a sweep")

    # From the changes to the models.

    @cached_property
    def _starts(self) -> list[Point]:
        """The models that the parameters and cases give, to which the other changes are made."""
        combinations = itertools.product(*(x.items() for x in self._arguments.values()))
        return [
            self._start(dict(zip(self._arguments, x, strict=True))) for x in _in_time(combinations)
        ]

    def _start(self, chosen: dict[str, tuple[Any, Changes]]) -> Point:
        """Of several policies, a parameter applies to those that have it."""
        label, case = chosen.pop(CASE) if self.cases else ("", {})
        changes = overridden(self.fixed, case)
        for _, more in chosen.values():
            changes |= more
        policy = self._policies[id(changes.get("policy", self.model.policy))]
        own = ("network", *as_policy(policy).names, *case)
        kept = {name: x for name, x in changes.items() if name in own or declared(name, self._own)}
        try:
            return _changed(self.model, lambda _: kept | {"policy": policy})
        except InputError as error:
            raise InputError(f"the case {label!r}: {error}") if self.cases else error from None

    @cached_property
    def _array(self) -> Any:
        """The points, with an axis for each of the `labels`."""
        points = self._starts
        for changes in self._later.values():
            points = [_changed(*x) for x in _in_time(itertools.product(points, changes.values()))]
        axes = self._axes
        array = np.array(points, object).reshape(list(map(len, axes.values())))
        return array.transpose([list(axes).index(name) for name in self.labels])

    @cached_property
    def points(self) -> list[Point]:
        """In row-major order."""
        return list(self._array.flat)

    @cached_property
    def models(self) -> list[Model]:
        """The valid points."""
        return [point for point in self.points if isinstance(point, Model)]

    @cached_property
    def base(self) -> Model:
        """The one that is stored. `model_of` makes the changes of any point to it."""
        return next((x for x in self._starts if isinstance(x, Model)), self.model)

    def case_models(self) -> dict[str, Model]:
        """The same for each case that has a valid point."""
        rows = np.array(self._starts, object).reshape(len(self.cases), -1)
        firsts = (next((x for x in row if isinstance(x, Model)), None) for row in rows)
        return {label: x for label, x in zip(self.cases, firsts, strict=True) if x}

    @cached_property
    def networks(self) -> list[Network]:
        """The distinct networks of the points, with their repeaters."""
        arguments = self.model.arguments() | self.fixed
        sources, spans, lengths = (
            self.values.get(name, [arguments[name]])
            for name in ("network", "max_span", "default_length")
        )
        of_points = [point.network for point in self.models]
        if len(of_points) == len(self.points) or (of_points and (self.cases or self.additions)):
            return list(dict.fromkeys(of_points))
        # A point with no valid cutoff has no model to ask.
        combinations = itertools.product(sources, spans, lengths)
        return list(dict.fromkeys(source.split(span, km) for source, span, km in combinations))

    @property
    def compared(self) -> str | None:
        """The axis that starts with a reference, if one does."""
        return next((name for name in (CUT, ADDITION) if name in self._later), None)

    def shown_points(self) -> list[Point]:
        """Those of the result: all but the references."""
        if not self.compared:
            return self.points
        return list(np.delete(self._array, 0, list(self.labels).index(self.compared)).flat)

    @cached_property
    def differences(self) -> dict[Model, Difference]:
        """For each valid point. One that is compared with no other is its own reference."""
        if not self.compared:
            return {x: Difference(x, ()) for x in self.models}
        rows = np.moveaxis(self._array, list(self.labels).index(self.compared), -1)
        changed = [(), *self.cuts.values(), *((x.fibre,) for x in self.additions.values())]
        return {
            point: Difference(row[0], own)
            for row in rows.reshape(-1, len(changed))
            for point, own in zip(row, changed, strict=True)
            if isinstance(point, Model)
        }


def _in_time(points: Iterable[_Item]) -> Iterator[_Item]:
    """With a warning, if building them shows that a time limit cannot be kept."""
    count = len(points := list(points))
    return open_stages().forecasting(points, count, f"{count:,} points", _LEAST_RUN)


def group_axis(name: str) -> str:
    return f"q_{name}"


def _changed(point: Point, change: _ChangeTo) -> Point:
    if not isinstance(point, Model):
        return point
    try:
        return point.replace(**changes) if (changes := change(point)) else point
    except InfeasibleError as error:
        return error


def _cut_too(more: Fibres, model: Model) -> Changes:
    return {CUT: (*(model.cut or ()), *more)}


def _checked_cases(cases: object) -> dict[str, Changes]:
    form = 'such as {"slow": {"p_gen": 0.1}, "fast": {"p_gen": 0.9}}'
    if not isinstance(cases, Mapping) or not cases:
        raise InputError(f"cases must map names to changes, {form}; got {cases!r:.60}")
    found: dict[str, Changes] = {}
    for key, case in cases.items():
        if not isinstance(case, Mapping):
            raise InputError(f"the case {key!r} must be a mapping, {form}; got {case!r:.60}")
        if (label := str(key)) in found:
            raise InputError(f"two cases have the name {label!r}; give each its own")
        found[label] = {name: _value(name, x) for name, x in case.items()}
    return found


def _check_case(label: str, case: Changes, known: tuple[str, ...], swept: Iterable[str]) -> None:
    for name in case:
        try:
            checks.choice("parameter", name, known)
        except InputError as error:
            raise InputError(f"the case {label!r}: {error}") from None
        if name in swept:
            raise InputError(f"{name} is swept, and the case {label!r} sets it too; keep one")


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
