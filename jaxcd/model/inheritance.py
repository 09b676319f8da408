"""Values that were given for a network, carried over to its repeaters and segments."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcd.checks import Floats
from jaxcd.model.spread import PairValues, split_default
from jaxcd.network.graph import Network
from jaxcd.network.repeaters import Split


def _array(value: Any, shape: tuple[int, ...]) -> Floats | None:
    """The value as numbers of this shape; None leaves it to the usual checks."""
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        return None
    return array if array.shape == shape else None


def by_node(split: Split[Network], value: Any) -> Any:
    """A repeater with no value of its own takes the default, or else the mean of the ends."""
    nodes = split.source.nodes
    if not isinstance(value, Mapping):
        array = _array(value, (len(nodes),))
        return value if array is None else np.concatenate([array, split.at_repeaters(array)])
    own, rest = split_default(value, nodes)
    if rest is not None:
        return {None: by_node(split, rest)} | own
    named = {str(key): x for key, x in own.items()}
    array = _array([named.get(node, np.nan) for node in nodes], (len(nodes),))
    return value if array is None else {None: by_node(split, array)} | own


def by_channel(split: Split[Network], value: Any) -> Any:
    """A segment with no value of its own takes that of its channel."""
    if not isinstance(value, Mapping):
        array = _array(value, split.pieces.shape)
        return value if array is None else np.repeat(array, split.pieces)
    own, rest = split_default(value)
    return {None: by_channel(split, rest)} | own


def by_pair(split: Split[Network], value: Any) -> Any:
    """A matrix over the nodes of the source gives 0 to every pair with a repeater."""
    size = len(split.source.nodes)
    table = None if isinstance(value, PairValues) else _array(value, (size, size))
    if table is not None and (table == table.T).all() and ((table >= 0) & (table <= 1)).all():
        value = PairValues(np.arange(size), table)
    if not isinstance(value, PairValues) or len(value.kind) != size:
        return value
    kinds = np.full(len(split.network.nodes) - size, len(value.table))
    return PairValues(np.concatenate([value.kind, kinds]), np.pad(value.table, (0, 1)))
