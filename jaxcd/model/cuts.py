"""Cut fibres, which make no links. The network keeps them, so its nodes keep their qubits."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxcd.custom_types import Booleans
from jaxcd.errors import InputError, option_form
from jaxcd.network.graph import Network, Pair
from jaxcd.network.repeaters import segments

EACH = "each"  # in a sweep, stands for every fibre in turn

CutLike = Pair | str | Iterable[Pair | str]
Fibres = tuple[tuple[str, str], ...]


def is_one_fibre(network: Network, value: object) -> bool:
    """Two names are the ends of one fibre, but two texts like "A,B" are two fibres."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return True
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        return False
    return all(np.isscalar(x) and ("," not in str(x) or x in network.nodes) for x in value)


def cut_fibres(network: Network, value: CutLike | None) -> Fibres | None:
    """The ends of each fibre by name, in the order of the network's nodes."""
    if value is None:
        return None
    if isinstance(value, Mapping):
        raise InputError(f"cut must be a pair of nodes or a list of pairs, got {value!r:.60}")
    listed: Iterable[Any] = [value] if is_one_fibre(network, value) else value
    found = set()
    for given in listed:
        if isinstance(given, str) and given == EACH:
            raise InputError(
                f"only sweep can cut each fibre in turn; here, name one as {option_form('cut')}"
            )
        try:
            segments(network, given)
        except InputError as error:
            raise InputError(f"the cut {given!r:.80}: {error}") from None
        found.add(tuple(sorted(network.pair(given))))
    return tuple((network.nodes[a], network.nodes[b]) for a, b in sorted(found)) or None


def cut_channels(network: Network, cut: Fibres | None) -> Booleans:
    """Whether each channel is cut. A fibre with repeaters is cut along its whole length."""
    is_cut = np.zeros(len(network.edges), bool)
    is_cut[[channel for fibre in cut or () for channel in segments(network, fibre)]] = True
    return is_cut


def intact_paths(
    network: Network, cut: Fibres | None, paths: tuple[tuple[str, ...], ...] | None
) -> tuple[tuple[str, ...], ...] | None:
    """Those of the given paths that cross no cut."""
    is_cut = cut_channels(network, cut)

    def is_intact(path: tuple[str, ...]) -> bool:
        return not any(is_cut[network.channel_index(hop)] for hop in itertools.pairwise(path))

    return tuple(filter(is_intact, paths or ())) or None
