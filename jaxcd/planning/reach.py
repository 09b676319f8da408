"""Which values are zero by construction, and so exact however few events a run sees."""

import numpy as np

from jaxcd.custom_types import Booleans, Floats, Integers
from jaxcd.model.model import Model
from jaxcd.model.timescales import probabilities_of_use
from jaxcd.network.paths import neighbor_lists, within_hops


def working_channels(model: Model) -> Booleans:
    return np.broadcast_to(np.asarray(model.p_gen) > 0, len(model.network.edges))


def _working_degrees(model: Model) -> Integers:
    edges = model.network.edges[working_channels(model)]
    return np.bincount(edges.ravel(), minlength=len(model.network.nodes))


def linked_nodes(model: Model) -> Booleans:
    """The nodes that can ever hold a link."""
    return _working_degrees(model) > 0


def swapping_nodes(model: Model) -> Booleans:
    """The nodes at which a swap can make a link between two others."""
    return (
        (_working_degrees(model) > 1) & (np.asarray(model.q) > 0) & (np.asarray(model.p_swap) > 0)
    )


def qubits_at_nodes(model: Model) -> Integers | Floats:
    edges = model.network.edges
    qubits = np.repeat(np.full(len(edges), model.qubits), 2)
    return np.bincount(edges.ravel(), qubits, len(model.network.nodes))


def qubits_for_purifying(model: Model) -> Integers | Floats:
    """The most links that each channel can hold at once."""
    if model.memory == "pool":
        return qubits_at_nodes(model)[model.network.edges].min(-1)
    return np.full(len(model.network.edges), model.qubits)


def joinable_pairs(
    model: Model, pairs: Integers, passable: Booleans | bool | None = None
) -> Booleans:
    """Whether swaps can join each pair within M, at the nodes that swap or that are `passable`."""
    network = model.network
    passable = swapping_nodes(model) if passable is None else np.full(len(network.nodes), passable)
    adjacent = neighbor_lists(len(network.nodes), network.edges[working_channels(model)])
    found = np.zeros(len(pairs), bool)
    order = np.argsort(pairs[:, 0], kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(pairs[order, 0])) + 1):
        near = within_hops(adjacent, int(pairs[rows[0], 0]), model.max_length, passable)
        found[rows] = np.isin(pairs[rows, 1], list(near))
    return found


def links_are_used(model: Model) -> bool:
    return bool(probabilities_of_use(model).any())


def links_can_stay(model: Model) -> bool:
    """Not if each is used in the slot that makes it, and no swap gives a pair two at once."""
    waits = model.is_set("request_size")
    return bool(waits or swapping_nodes(model).any() or (probabilities_of_use(model) < 1).any())


def is_certain(model: Model) -> bool:
    """Whether every probability is 0 or 1, so that nothing in the model is rare."""
    inner = _working_degrees(model) > 1
    q, p_swap = (np.broadcast_to(x, inner.shape)[inner] for x in (model.q, model.p_swap))
    probabilities = np.concatenate(
        [np.ravel(model.p_gen), probabilities_of_use(model), q, p_swap[q > 0]]
    )
    return bool(np.isin(probabilities, (0, 1)).all()) and not model.purifies
