"""What follows from the size, the burst and the deadline of a model's requests."""

from collections.abc import Sequence

import numpy as np

from jaxcd import limits
from jaxcd.errors import InfeasibleError, InputError, option
from jaxcd.model.values import DemandValues, ModelValues, link_cutoffs
from jaxcd.network.paths import neighbor_lists, within_hops

_SHARE_FULL = 1e-5  # so small that it does not show in a share served of 99.9%


def queue_for_deadlines(demands: DemandValues) -> int:
    """A length that next to no request finds full, even if none is ever served.

    The bursts ahead of a new one have arrived within the deadline, so their number is binomial.
    """
    from scipy.special import betainc

    waits = demands.has_deadline & (demands.deadline > 0)
    slots, probability = demands.deadline[waits], demands.arrival_probability[waits]
    too_few, enough = np.zeros_like(slots), slots
    while (enough - too_few > 1).any():
        bursts = np.ceil((too_few + enough) / 2)
        fits = (bursts == enough) | (betainc(bursts, slots - bursts, probability) < _SHARE_FULL)
        too_few, enough = np.where(fits, too_few, bursts), np.where(fits, bursts, enough)
    queue = int((enough * demands.burst[waits]).max(initial=0))
    if queue > limits.QUEUE:
        raise InputError(
            f"up to {queue:,} requests of one demand would wait for their deadline, and the limit "
            f"is {limits.QUEUE:,}; shorten {option('deadline')}, or give a {option('queue')}"
        )
    return queue


def size_between(model: ModelValues, pair: Sequence[int]) -> int:
    """The size of all requests; or, if they differ, that of the pair's own demand, or else 1."""
    if not np.ndim(model.request_size):
        return int(model.request_size)
    is_own = (np.sort(model.by_demand.pairs) == sorted(pair)).all(1)
    return int(model.by_demand.request_size[is_own].max(initial=1))


def check_sizes(model: ModelValues) -> None:
    demands = model.by_demand
    for row in np.flatnonzero(demands.request_size > 1):
        pair = demands.pairs[row].tolist()
        check_size(model, pair, demands.request_size[row], demands.purify_ends[row])


def check_size(model: ModelValues, pair: Sequence[int], size: int, rounds: int = 0) -> None:
    """Refuse a size that two nodes can never share, with these rounds of purification."""
    network, cutoff = model.network, int(link_cutoffs(model, pair))
    qubits, modes = (np.broadcast_to(x, len(network.edges)) for x in (model.qubits, model.modes))
    if size == 1 or size + rounds <= min(qubits.min(initial=limits.QUBITS), cutoff):
        return
    a, b = (network.nodes[x] for x in pair)
    never = f"a request for {size} links between {a!r} and {b!r} can never be served"
    adjacent = neighbor_lists(len(network.nodes), network.edges)
    for node, other in (pair, pair[::-1]):
        own = (network.edges == node).any(1)
        near = within_hops(adjacent, other, model.max_length - 1, [True] * len(adjacent))
        towards = own & np.isin(network.edges.sum(1) - node, list(near))
        if not towards.any():  # too far apart for any size, which has a notice of its own
            return
        room = qubits[own if model.memory == "pool" else towards].sum()
        if size + rounds > room:
            purifying = f", and purifying the last link takes {rounds} more" if rounds else ""
            raise InputError(
                f"{never}: {network.nodes[node]!r} has {room} qubits for such links{purifying}; "
                f"raise {option('qubits')}, or lower {option('request_size')}"
            )
        if size > (made := cutoff * modes[towards].sum()):
            raise InfeasibleError(
                f"{never}: {network.nodes[node]!r} makes at most {made} of them within the cutoff "
                f"of {cutoff}; raise {option('cutoff')} or {option('modes')}, or lower "
                f"{option('request_size')}"
            )
