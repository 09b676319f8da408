"""A model's fibres, and the changes that put one more repeater on one of them.

Values that were given for the network without repeaters carry over by themselves. Those that name
repeaters or segments, or that list them, are rewritten here: the new repeater is like the last one
of its fibre, and the new segment is like the last segment.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcd.model.model import Model, given_paths
from jaxcd.model.spread import PairValues, default_key
from jaxcd.network.graph import Network, Pair
from jaxcd.network.repeaters import Split, split, whole_fibre, with_counts
from jaxcd.parameters import PARAMETERS


def split_of(model: Model) -> Split[Network]:
    """The fibres are the channels of its `source`, and its `network` is the model's."""
    return split(model.arguments()["network"], model.max_span, model.default_length)


def one_more_repeater(model: Model, fibre: Pair | str) -> dict[str, Any]:
    """The changes for `model.replace` that add a repeater to a fibre, and space all equally."""
    old = split_of(model)
    channel = whole_fibre(old.source, fibre)
    source = with_counts(old.source, {fibre: int(old.pieces[channel])})
    new = split(source, model.max_span, model.default_length)
    changes: dict[str, Any] = {"network": source}
    if old.network is old.source:
        return changes

    given, insertion = model.arguments(), _Insertion(old, new.network, channel)
    carry = {"node": insertion.by_node, "channel": insertion.by_channel, "pair": insertion.by_pair}
    for name, parameter in PARAMETERS.items():
        if parameter.by in carry and (value := carry[parameter.by](given[name])) is not given[name]:
            changes[name] = value
    if model.cut:
        changes["cut"] = [insertion.parts_of(x)[-1] for x in model.cut]
    if paths := given_paths(model.network, model.demands, model.max_length, given["paths"]):
        # A model fills in the repeaters of a path.
        changes["paths"] = [[x for x in path if x in source.nodes] for path in paths]
    return changes


class _Insertion:
    """One more repeater after the others of a fibre, which cuts its last segment in two."""

    def __init__(self, old: Split[Network], new: Network, fibre: int) -> None:
        self._old = old.network
        self._segment = int(old.pieces[: fibre + 1].sum()) - 1
        self._node = len(old.source.nodes) + self._segment - fibre
        self._name, self._parts = new.nodes[self._node], new.channels[self._segment :][:2]
        self._is_first = old.pieces[fibre] == 1
        # The nodes that the new one takes after.
        self._like = old.source.edges[fibre] if self._is_first else np.array([self._node - 1])

    def by_node(self, value: Any) -> object:
        if isinstance(value, Mapping):
            rest = {None, default_key(self._old.nodes)}
            own = {key: self.by_node(x) if key in rest else x for key, x in value.items()}
            last = self._old.nodes[self._node - 1]
            return own | ({self._name: own[last]} if last in own and not self._is_first else {})
        if np.shape(value) != (len(self._old.nodes),):
            return value
        like = [value[x] for x in self._like]
        new = like[0] if any(isinstance(x, str) for x in like) else float(np.mean(like))
        return [*value[: self._node], new, *value[self._node :]]

    def by_channel(self, value: Any) -> object:
        if isinstance(value, Mapping):
            rest = {None, default_key(())}
            others = {key: self.by_channel(x) for key, x in value.items() if key in rest}
            own = ((key, x) for key, x in value.items() if key not in rest)
            return others | {part: x for key, x in own for part in self.parts_of(key)}
        if np.shape(value) != (len(self._old.edges),):
            return value
        return [*value[: self._segment + 1], *value[self._segment :]]

    def by_pair(self, value: Any) -> object:
        size = len(self._old.nodes)
        if not isinstance(value, PairValues | Mapping) and np.shape(value) == (size, size):
            value = PairValues(np.arange(size), np.asarray(value, float))
        if not isinstance(value, PairValues) or len(value.kind) != size:
            return value
        kind = np.insert(value.kind, self._node, len(value.table))  # its pairs consume nothing
        return PairValues(kind, np.pad(value.table, (0, 1)))

    def parts_of(self, pair: Pair | str) -> tuple[Pair | str, ...]:
        """What a pair of names has become. The ends of a whole fibre still stand for it."""
        is_last = set(self._old.pair(pair)) == set(self._old.edges[self._segment].tolist())
        return self._parts if is_last and not self._is_first else (pair,)
