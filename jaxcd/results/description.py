"""What a result says of itself: its stored attributes, and the description of each variable.

All of it follows from the attributes, so it also holds for a slice of a result, or several joined.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, TypedDict

from jaxcd import variables
from jaxcd.custom_types import Json
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.custom import custom_measure
from jaxcd.engine.measures.definition import NODES, Measure, Range
from jaxcd.lazy import xr
from jaxcd.variables import CASE, GROUP, Placement, Role, Uncertainty, ValuePart, Variable


class NetworkRecord(TypedDict, total=False):
    name: str
    nodes: list[str]
    edges: list[list[int]]
    node_data: dict[str, list[float]]
    channel_data: dict[str, list[float]]
    repeaters: int


class DemandsRecord(TypedDict):
    pairs: list[list[int]]
    rates: list[float]


class ModelRecord(TypedDict, total=False):
    """It has every other parameter too."""

    cutoff: int | list[int]
    cut: list[list[str]]
    demands: DemandsRecord
    policy: str | dict[str, Json]
    queue: int
    serve: str
    slot_time: float


class MinimumRecord(TypedDict, total=False):
    metric: str
    nodes: list[str]
    value: float
    unit: str
    group: bool


class RequirementsRecord(TypedDict, total=False):
    users: list[str]
    metric: str
    minimums: list[MinimumRecord]
    strict: bool
    user_groups: dict[str, list[str]]


class AdditionRecord(TypedDict):
    add: str
    fibre: list[str]


class AddedRecord(AdditionRecord):
    """One that a budget made. The objective is that with it and all earlier ones."""

    objective: float
    objective_se: float
    objective_gain: float
    objective_gain_se: float


class SettingsRecord(TypedDict, total=False):
    """Those that are read back. Each kind of result has some of them."""

    users: list[str]
    metric: str
    strict: bool
    objective: Json
    weights: list[float]
    method: str
    measure: list[str]
    custom_measures: dict[str, Json]
    networks: dict[str, NetworkRecord]
    cuts: dict[str, list[list[str]]]
    cases: dict[str, dict[str, str]]  # the attributes in which each differs from the result
    q_groups: dict[str, list[str]]  # the nodes of each axis
    user_groups: dict[str, list[str]]
    additions: dict[str, AdditionRecord]
    budget: int
    from_columns: list[str]
    cost_weights: list[float]
    between: list[str]
    request_size: int
    duration: int | None
    slots: int
    margin: float


Improvement = TypedDict("Improvement", {"from": Json, "to": Json, "factor": float})


class Limit(NamedTuple):
    """What holds a demand back."""

    kind: str
    place: str  # such as the channel


@lru_cache(maxsize=16)
def _parsed(text: str) -> Any:
    """Slices of a result share their attributes, and so this value. Do not change it."""
    return json.loads(text)


def few_events_flag(over: Range) -> Variable:
    return variables.few_events(over.noun, over.dims)


def _variables_of(measure: Measure) -> list[Variable]:
    own = measure.variable
    uncut = own.as_role(Role.UNCUT)
    loss = Variable(
        own.subject,
        own.dims,
        own.uncertainty,
        role=Role.LOSS,
        word=own.word,
        label=f"loss of {own.label}",
        symbol=own.symbol,
        unit=own.unit,
        less_is_better=True,
    )
    return [
        own,
        uncut,
        loss,
        own.as_role(Role.BEFORE),
        *([own.by_group] if measure.over is NODES else []),
        own.as_role(Role.STEADY),
        own.as_role(Role.PERIOD, "period"),
        own.as_role(Role.RIVAL, "rival"),
        own.total,
        uncut.total,
    ]


def _every_variable(measures: Mapping[str, Measure]) -> Iterator[Variable]:
    for measure in (x for x in measures.values() if not x.statistic):
        yield from (part for each in _variables_of(measure) for part in each.parts)
    yield from (few_events_flag(over) for over in Range if over.dims)
    yield from (part for each in variables.OTHERS for part in each.parts)
    yield from (x for measure in measures.values() for x in measure.statistic_variables)


class _Catalogue(NamedTuple):
    measures: dict[str, Measure]
    variables: dict[str, Variable]


@lru_cache
def _catalogue(built_in: tuple[Measure, ...], custom: tuple[str, ...]) -> _Catalogue:
    measures = {x.name: x for x in built_in} | {name: custom_measure(name) for name in custom}
    described: dict[str, Variable] = {}
    for variable in _every_variable(measures):
        if variable.name not in custom or variable.subject == variable.name:
            described.setdefault(variable.name, variable)
    return _Catalogue(measures, described)


class Described:
    """The one parser of a result's attributes. It costs nothing to make."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    @property
    def attributes(self) -> Mapping[str, Any]:
        """At one case of a sweep, those of the model are that case's."""
        attributes, case = self._result.attrs, self._result.variables.get(CASE)
        if case is None or case.ndim:
            return attributes
        cases = _parsed(attributes.get("settings", "{}")).get("cases", {})
        return {**attributes, **cases.get(case.values.item(), {})}

    def _stored(self, name: str) -> Any:
        """A dataset from elsewhere, or from an early release, lacks some attributes."""
        return _parsed(self.attributes.get(name, "{}"))

    @property
    def kind(self) -> str:
        return str(self._result.attrs.get("kind", ""))

    @property
    def model(self) -> ModelRecord:
        return self._stored("model")

    @property
    def network(self) -> NetworkRecord:
        return self._stored("network")

    @property
    def arguments(self) -> Mapping[str, Json]:
        """Those of the model, as they were given."""
        return self._stored("arguments")

    @property
    def settings(self) -> SettingsRecord:
        return self._stored("settings")

    @property
    def requirements(self) -> RequirementsRecord:
        return self._stored("requirements")

    @property
    def groups(self) -> Mapping[str, list[str]]:
        """The nodes of each group whose means the result holds."""
        if GROUP not in self._result.dims or not self._stored("groups"):
            return {}
        return {x: self._stored("groups")[x] for x in self._result[GROUP].values}

    @property
    def added(self) -> list[AddedRecord]:
        """What a budget was spent on, in order."""
        return self._stored("added") or []

    @property
    def improved(self) -> Mapping[str, Improvement]:
        return self._stored("improved")

    @property
    def returned_policy(self) -> str:
        """The family of the one that a training returned."""
        return str(self._stored("policy")["family"])

    @property
    def policy_parameters(self) -> Mapping[str, Json]:
        """Those of a user's policy that have names."""
        policy = self.model.get("policy")
        own = policy.get("parameters") if isinstance(policy, dict) else None
        return own if isinstance(own, dict) else {}

    @property
    def notes(self) -> dict[str, Json]:
        attributes = self._result.attrs
        return {x: attributes[x] for x in variables.NOTES if attributes.get(x, "") != ""}

    @property
    def stamp(self) -> dict[str, str | int]:
        return {x: self._result.attrs[x] for x in variables.STAMP if x in self._result.attrs}

    # Measures and variables.

    def _own_catalogue(self) -> _Catalogue:
        custom = tuple(self.settings.get("custom_measures", ()))
        return _catalogue(tuple(MEASURES.values()), custom)

    @property
    def measures(self) -> Mapping[str, Measure]:
        """Every one that the result may hold, by name."""
        return self._own_catalogue().measures

    @property
    def custom_measures(self) -> list[Measure]:
        """The user's own, without their functions."""
        return [self.measures[name] for name in self.settings.get("custom_measures", ())]

    @property
    def _variables(self) -> Mapping[str, Variable]:
        return self._own_catalogue().variables

    def __getitem__(self, name: str) -> Variable:
        """A parameter, or what a user has added, is known by its name alone."""
        return self._variables.get(name) or Variable(name, uncertainty=Uncertainty.STANDARD)

    @property
    def variables(self) -> list[Variable]:
        """Those that the result holds, in the order of their fields and columns."""
        return [x for name, x in self._variables.items() if name in self._result.variables]

    @property
    def statistics(self) -> list[Variable]:
        """The variables of statistics that are short enough to print, with their intervals."""
        return [x for x in self.variables if x.axis and x.axis.title]

    @property
    def unprinted_dims(self) -> list[str]:
        return [x.axis.name for x in self.variables if x.axis and not x.axis.title]

    @property
    def by_demand(self) -> list[Variable]:
        """What a demand has of its own, and not under a baseline."""
        printed = (x for x in self.variables if not x.axis or x.axis.title)
        return [x for x in printed if "demand" in x.dims and x.role is not Role.RIVAL]

    def shown(self, where: Placement) -> list[str]:
        return [x.name for x in self.variables if where in x.shown]

    def error_of(self, name: str) -> str | None:
        """The variable with the standard error of another, if the result holds one."""
        error = ValuePart.ERROR.of(name)
        return (
            error
            if ValuePart.ERROR in self[name].uncertainty.value and error in self._result
            else None
        )

    def with_error(self, name: str) -> list[str]:
        error = self.error_of(name)
        return [name, error] if error else [name]

    def parts_of(self, name: str) -> list[str]:
        """A variable and those that state its uncertainty, whether or not the result has them."""
        return [x.name for x in self[name].parts]

    def renaming(self, role: Role) -> dict[str, str]:
        """From each variable in that role to its subject's own."""
        held = (x for x in self.variables if x.role is role)
        return {x.name: replace(x, role=Role.OWN).name for x in held}

    # The stored format has these only as text, so here they are taken apart again.

    @property
    def searched(self) -> str:
        return str(self._result.attrs["searched"])

    def was_searched(self, parameter: str) -> bool:
        return parameter in self.searched

    @property
    def limits(self) -> list[Limit]:
        """Of each demand of a design."""
        texts = map(str, self._result["limited_by"].values)
        return [Limit(x, "") if x == "no path" else Limit(*x.partition(" ")[::2]) for x in texts]

    @property
    def features(self) -> list[tuple[str, str]]:
        """Of a learned policy: the pick that each is for, and what it says of a link."""
        return [str(x).partition(": ")[::2] for x in self._result["feature"].values]

    @property
    def why_out_of_reach(self) -> str:
        """What follows the words "out of reach". Its cost says whether a result is."""
        return str(self._result.attrs["problem"]).partition("out of reach")[2]
