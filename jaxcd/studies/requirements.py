"""The users and their quality-of-service minimums."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcd.base import checks
from jaxcd.base.checks import NON_NEGATIVE, Floats
from jaxcd.base.errors import InputError
from jaxcd.network.graph import Network, Nodes


class Minimum(NamedTuple):
    metric: str  # "v", "k" or "links"
    nodes: tuple[str, ...]  # one user, or the pair
    value: float

    @property
    def label(self) -> str:
        return f"{self.metric} of {' and '.join(self.nodes)}"

    def shortfall(self, reached: float) -> str:
        return (
            f"{self.label} reaches {reached:.4g}, "
            f"{self.value - reached:.3g} short of its minimum {self.value:g}"
        )


@dataclass(frozen=True)
class Requirements:
    users: tuple[str, ...]
    minimums: tuple[Minimum, ...]

    @classmethod
    def of(
        cls,
        network: Network,
        users: Nodes,
        min_v: Any = None,
        min_k: Any = None,
        min_links: Any = None,
    ) -> "Requirements":
        names = tuple(network.nodes[index] for index in network.select(users))
        minimums = [*_per_user("v", min_v, names, network), *_per_user("k", min_k, names, network)]
        if min_links is not None and not isinstance(min_links, Mapping):
            raise InputError(f"min_links must map pairs of nodes to numbers, got {min_links!r:.60}")
        for pair, value in (min_links or {}).items():
            ends = tuple(network.nodes[index] for index in network.pair(pair))
            minimums.append(Minimum("links", ends, checks.number("min_links", value, NON_NEGATIVE)))
        return cls(names, tuple(minimums))

    @property
    def paired(self) -> list[str]:
        """The nodes whose pairs must be measured."""
        pairs = (each.nodes for each in self.minimums if each.metric == "links")
        return list(dict.fromkeys(name for pair in pairs for name in pair))

    def shortfalls(self, reached: Floats, errors: Floats) -> list[str]:
        """The minimums that `reached` misses by more than two standard errors, worst first."""
        gaps = np.array([each.value for each in self.minimums]) - reached
        failing = [index for index in np.argsort(-gaps) if gaps[index] > 2 * errors[index]]
        return [self.minimums[index].shortfall(reached[index]) for index in failing]


def _per_user(metric: str, given: Any, users: tuple[str, ...], network: Network) -> list[Minimum]:
    name = f"min_{metric}"
    if given is None:
        return []
    if isinstance(given, Mapping):
        users, given = (
            tuple(network.nodes[network.index(key)] for key in given),
            list(given.values()),
        )
    values = checks.numbers(name, given, NON_NEGATIVE)
    if values.shape not in ((), (1,), (len(users),)):
        raise InputError(
            f"{name} must be one value or one per user ({len(users)}), got {values.size}"
        )
    each = np.broadcast_to(values, len(users)).tolist()
    return [Minimum(metric, (user,), value) for user, value in zip(users, each, strict=True)]
