"""Whom a study is for, by which metric, and the bounds that their measures must keep."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxcd import checks
from jaxcd.checks import NON_NEGATIVE, rounded
from jaxcd.custom_types import Floats
from jaxcd.engine.measures.catalogue import MEASURES, by_word, named
from jaxcd.engine.measures.definition import (
    DEMANDS,
    NODES,
    PAIRS,
    Measure,
    Range,
    in_slots,
    shown_unit,
)
from jaxcd.errors import InputError
from jaxcd.model import units
from jaxcd.network.graph import Network
from jaxcd.network.groups import NodeGroups, Users, user_groups

Place = tuple[str, ...]  # one node, or two; or the name of a group of users
ROUNDING = 1e-9  # the share by which a change of units may move a bound
_FINITE = checks.Domain("a finite number", np.isfinite)


class Minimum(NamedTuple):
    """Or a maximum, of a measure of which less is better."""

    metric: str
    nodes: Place
    value: float
    unit: str = ""  # Hz or s, if it was given so for points that differ in their slot time
    group: bool = False  # whether `nodes` has the name of a group of users, whose mean it bounds

    @property
    def measure(self) -> Measure:
        return named(self.metric)

    @property
    def sign(self) -> int:
        return -1 if self.measure.less_is_better else 1

    @property
    def label(self) -> str:
        return f"{self.measure.word} of {' and '.join(self.nodes)}"

    @property
    def record(self) -> dict[str, object]:
        """As it is stored with a result."""
        return {name: x for name, x in self._asdict().items() if x != "" and x is not False}

    def refusal(self, reason: str, slot_time: float | None) -> InputError:
        unit, factor = shown_unit(self.unit or self.measure.unit, slot_time)
        amount = f"{self.value * factor:g} {unit}".rstrip()
        return InputError(f"nothing can meet the bound of {amount} on the {self.label}: {reason}")

    def shortfall(self, reached: float, slot_time: float | None) -> str:
        side = "short of its minimum" if self.sign > 0 else "over its maximum"
        unit, factor = shown_unit(self.unit or self.measure.unit, slot_time)
        reached, bound = reached * factor, self.value * factor
        gap = abs(bound - reached)
        distance = f"{rounded(gap)} {side} {rounded(bound, 6)} {unit}".rstrip()
        return f"{self.label} reaches {rounded(reached, 4)}, {distance}"


def bound_name(measure: Measure) -> str:
    """The argument that bounds it, such as min_v or max_wait."""
    return f"{'max' if measure.less_is_better else 'min'}_{measure.word}"


def bound_names(custom: Sequence[Measure] = ()) -> dict[str, str]:
    """Each of those, with its measure's word."""
    measures = (x for x in MEASURES.values() if x.is_average and x.over in (NODES, PAIRS, DEMANDS))
    return {bound_name(x): x.word for x in (*measures, *custom)}


@dataclass(frozen=True)
class Requirements:
    users: tuple[str, ...]
    minimums: tuple[Minimum, ...]
    metric: Measure
    places: tuple[Place, ...]  # the users or the demands, whichever the metric is for
    slot_time: float | None = None
    custom: tuple[Measure, ...] = ()  # the user's own measures, whether or not they are named here
    groups: NodeGroups = field(default_factory=dict, hash=False)  # each counts as one user

    @classmethod
    def of(
        cls,
        network: Network,
        demands: Sequence[Place],
        users: Users,
        metric: str = "v",
        bounds: Mapping[str, object] | None = None,
        slot_time: float | None = None,
        slots_differ: bool = False,
        custom: Sequence[Measure] = (),
    ) -> "Requirements":
        """Where `slots_differ` from point to point, a bound keeps the unit that it was given in."""
        names = tuple(network.nodes[index] for index in network.users(users))
        groups = user_groups(network, users)
        usual = {NODES: tuple((name,) for name in groups or names), DEMANDS: tuple(demands)}
        measure = by_word(metric, bool(demands), custom=custom)
        if measure.over not in usual:
            raise InputError(
                f"a metric must be by node or by demand, and {metric} is by {measure.over.noun}"
            )
        minimums = []
        for name, given in (bounds or {}).items():
            if given is not None:
                bounded = by_word(bound_names(custom)[name], bool(demands), custom=custom)
                of_groups = bool(groups) and bounded.over is NODES
                by_place = _by_place(name, bounded, given, network, usual, of_groups)
                for place, value in by_place.items():
                    amount, unit = _amount(name, bounded, value, slot_time, slots_differ)
                    minimums.append(Minimum(bounded.name, place, amount, unit, of_groups))
        places = usual[measure.over]
        return cls(names, tuple(minimums), measure, places, slot_time, tuple(custom), groups)

    @property
    def is_by_group(self) -> bool:
        """Whether the `places` are groups of users."""
        return bool(self.groups) and self.metric.over is NODES

    def as_json(self, **more: object) -> str:
        """As they are stored with a result."""
        minimums = [each.record for each in self.minimums]
        return json.dumps(self.settings | {"minimums": minimums} | more)

    @property
    def measures(self) -> list[Measure]:
        own = {x.name: x for x in self.custom}
        bounded = (own.get(each.metric, each.measure) for each in self.minimums)
        return list(dict.fromkeys([self.metric, *bounded]))

    @property
    def paired(self) -> list[str]:
        """The nodes whose pairs must be measured."""
        pairs = (each.nodes for each in self.minimums if each.measure.over is PAIRS)
        return list(dict.fromkeys(name for pair in pairs for name in pair))

    @property
    def settings(self) -> dict[str, object]:
        metric = {} if self.metric.name == "v" else {"metric": self.metric.name}
        minimums = [list(each.record.values()) for each in self.minimums]
        groups = {"user_groups": self.groups} if self.groups else {}
        return {"users": self.users, "minimums": minimums, **metric, **groups}

    def check_limits(self) -> None:
        """Refuse a minimum that its measure cannot reach in any model, before any work is spent."""
        for minimum in self.minimums:
            measure, highest = minimum.measure, minimum.measure.limits[1]
            if minimum.sign > 0 and not minimum.unit and minimum.value > highest * (1 + ROUNDING):
                most = f"{highest:g} {measure.unit}".rstrip()
                unit, factor = shown_unit(measure.unit, self.slot_time)
                most += f" ({highest * factor:g} {unit})" if unit != measure.unit else ""
                raise minimum.refusal(f"it cannot be above {most}", self.slot_time)

    def gaps(self, reached: Floats) -> Floats:
        """By how much each minimum is missed; a value that does not exist misses it wholly."""
        signs = np.array([x.sign for x in self.minimums])
        gaps = signs * ([x.value for x in self.minimums] - reached)
        return np.where(np.isnan(gaps), np.inf, gaps)

    def shortfalls(self, reached: Floats, errors: Floats) -> list[str]:
        """The minimums that `reached` misses by more than two standard errors, worst first."""
        gaps = self.gaps(reached)
        failing = [i for i in np.argsort(-gaps) if gaps[i] > 2 * np.nan_to_num(errors[i])]
        return [self.minimums[i].shortfall(reached[i], self.slot_time) for i in failing]


def place_of(network: Network, key: Any, among: Sequence[Place] | None, by_node: bool) -> Place:
    """A node or a pair as a user names it. A demand goes by the order in which it was given."""
    if by_node:
        return (network.nodes[network.index(key)],)
    pair = tuple(network.nodes[index] for index in network.pair(key))
    if among is None or pair in among:
        return pair
    if pair[::-1] not in among:
        raise InputError(f"there is no demand between {' and '.join(pair)}")
    return pair[::-1]


def group_place(key: object, places: Sequence[Place]) -> Place:
    return (checks.choice("group of users", str(key), [name for (name,) in places]),)


def _by_place(
    name: str,
    measure: Measure,
    given: object,
    network: Network,
    usual: Mapping[Range, Sequence[Place]],
    of_groups: bool,
) -> dict[Place, object]:
    places = usual.get(measure.over)
    if isinstance(given, Mapping) and of_groups:
        return {group_place(x, usual[NODES]): given[x] for x in given}
    if isinstance(given, Mapping):
        return {place_of(network, x, places, measure.over is NODES): given[x] for x in given}
    if places is None:
        raise InputError(f"{name} must map pairs of nodes to numbers, got {given!r:.60}")
    values = np.array(given, object)
    if values.shape not in ((), (1,), (len(places),)):
        noun = "user" if measure.over is NODES else measure.over.noun
        noun = "group of users" if of_groups else noun
        raise InputError(
            f"{name} must be one value or one per {noun} ({len(places)}), got {values.size}"
        )
    return dict(zip(places, np.broadcast_to(values, len(places)), strict=True))


def _amount(
    name: str, measure: Measure, given: object, slot_time: float | None, slots_differ: bool
) -> tuple[float, str]:
    timed = units.parse(given) if slots_differ and isinstance(given, str) else None
    if timed and timed.unit == shown_unit(measure.unit, 1.0)[0]:
        return checks.number(name, float(timed.amount), NON_NEGATIVE), timed.unit
    domain = _FINITE if measure.limits[0] < 0 else NON_NEGATIVE
    return checks.number(name, in_slots(name, measure, given, slot_time), domain), ""
