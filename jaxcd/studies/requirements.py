"""Whom a study is for, by which metric, and the bounds that their measures must keep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcd.base import checks
from jaxcd.base.checks import NON_NEGATIVE, Floats
from jaxcd.base.errors import InputError
from jaxcd.measures.catalogue import MEASURES, by_word
from jaxcd.measures.definition import DEMANDS, NODES, PAIRS, Measure
from jaxcd.model import units
from jaxcd.network.graph import Network, Nodes

Place = tuple[str, ...]  # one node, or two


class Minimum(NamedTuple):
    """Or a maximum, of a measure of which less is better."""

    metric: str
    nodes: Place
    value: float

    @property
    def measure(self) -> Measure:
        return MEASURES[self.metric]

    @property
    def sign(self) -> int:
        return -1 if self.measure.less_is_better else 1

    @property
    def label(self) -> str:
        return f"{self.measure.word} of {' and '.join(self.nodes)}"

    def shortfall(self, reached: float) -> str:
        side = "short of its minimum" if self.sign > 0 else "over its maximum"
        gap = abs(self.value - reached)
        return f"{self.label} reaches {reached:.4g}, {gap:.3g} {side} {self.value:g}"


def bound_names() -> dict[str, str]:
    """The argument that bounds each measure, such as min_v or max_wait, with the measure's word."""
    measures = (x for x in MEASURES.values() if x.is_average and x.over in (NODES, PAIRS, DEMANDS))
    return {f"{'max' if x.less_is_better else 'min'}_{x.word}": x.word for x in measures}


@dataclass(frozen=True)
class Requirements:
    users: tuple[str, ...]
    minimums: tuple[Minimum, ...]
    metric: Measure
    places: tuple[Place, ...]  # the users or the demands, whichever the metric is for

    @classmethod
    def of(
        cls,
        network: Network,
        demands: Sequence[Place],
        users: Nodes,
        metric: str = "v",
        bounds: Mapping[str, Any] | None = None,
        slot_time: float | None = None,
    ) -> "Requirements":
        names = tuple(network.nodes[index] for index in network.users(users))
        usual = {NODES: tuple((name,) for name in names), DEMANDS: tuple(demands)}
        measure = by_word(metric, bool(demands))
        if measure.over not in usual:
            raise InputError(
                f"a metric must be by node or by demand, and {metric} is by {measure.over.noun}"
            )
        minimums = []
        for name, given in (bounds or {}).items():
            if given is not None:
                bounded = by_word(bound_names()[name], bool(demands))
                minimums += _minimums(
                    name,
                    bounded,
                    _in_slots(name, bounded, given, slot_time),
                    network,
                    usual.get(bounded.over),
                )
        return cls(names, tuple(minimums), measure, usual[measure.over])

    @property
    def measures(self) -> list[Measure]:
        return list(dict.fromkeys([self.metric, *(each.measure for each in self.minimums)]))

    @property
    def paired(self) -> list[str]:
        """The nodes whose pairs must be measured."""
        pairs = (each.nodes for each in self.minimums if each.measure.over is PAIRS)
        return list(dict.fromkeys(name for pair in pairs for name in pair))

    @property
    def settings(self) -> dict[str, Any]:
        metric = {} if self.metric.name == "v" else {"metric": self.metric.name}
        return {"users": self.users, "minimums": self.minimums} | metric

    def gaps(self, reached: Floats) -> Floats:
        """By how much each minimum is missed; a value that does not exist misses it wholly."""
        gaps = np.array([x.sign for x in self.minimums]) * (
            [x.value for x in self.minimums] - reached
        )
        return np.where(np.isnan(gaps), np.inf, gaps)

    def shortfalls(self, reached: Floats, errors: Floats) -> list[str]:
        """The minimums that `reached` misses by more than two standard errors, worst first."""
        gaps = self.gaps(reached)
        failing = [i for i in np.argsort(-gaps) if gaps[i] > 2 * np.nan_to_num(errors[i])]
        return [self.minimums[index].shortfall(reached[index]) for index in failing]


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


def _in_slots(name: str, measure: Measure, given: Any, slot_time: float | None) -> Any:
    if isinstance(given, Mapping):
        return {key: _in_slots(name, measure, x, slot_time) for key, x in given.items()}
    if isinstance(given, list | tuple):
        return [_in_slots(name, measure, x, slot_time) for x in given]
    convert = {"slots": units.slots, "per slot": units.per_slot}.get(measure.unit)
    return convert(name, given, slot_time) if convert and isinstance(given, str) else given


def _minimums(
    name: str, measure: Measure, given: Any, network: Network, places: Sequence[Place] | None
) -> list[Minimum]:
    noun = "user" if measure.over is NODES else measure.over.noun
    if isinstance(given, Mapping):
        places = [place_of(network, key, places, measure.over is NODES) for key in given]
        given = list(given.values())
    elif places is None:
        raise InputError(f"{name} must map pairs of nodes to numbers, got {given!r:.60}")
    values = checks.numbers(name, given, NON_NEGATIVE)
    if values.shape not in ((), (1,), (len(places),)):
        raise InputError(
            f"{name} must be one value or one per {noun} ({len(places)}), got {values.size}"
        )
    each = np.broadcast_to(values, len(places)).tolist()
    return [Minimum(measure.name, place, value) for place, value in zip(places, each, strict=True)]
