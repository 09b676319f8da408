"""What follows from the size, the burst and the deadline of a model's requests.

The functions take the model's values by name, since they run before the model exists.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxcd import limits
from jaxcd.custom_types import Floats
from jaxcd.errors import InfeasibleError, InputError, option
from jaxcd.network.paths import neighbor_lists, within_hops

_SHARE_FULL = 1e-5  # so small that it does not show in a share served of 99.9%


def deadlines(values: Mapping[str, Any]) -> Floats:
    """By demand, in slots; infinite for a demand that has none."""
    given = np.nan if values["deadline"] is None else values["deadline"]
    return np.nan_to_num(np.full(len(values["demands"].rates), given, float), nan=np.inf)


def queue_for_deadlines(values: Mapping[str, Any]) -> int:
    """A length that next to no request finds full, even if none is ever served.

    The bursts ahead of a new one have arrived within the deadline, so their number is binomial.
    """
    from scipy.special import betainc

    slots = deadlines(values)
    waits = np.isfinite(slots) & (slots > 0)
    burst = np.broadcast_to(values["burst"], slots.shape)[waits]
    probability, slots = values["demands"].rates[waits] / burst, slots[waits]
    too_few, enough = np.zeros_like(slots), slots
    while (enough - too_few > 1).any():
        bursts = np.ceil((too_few + enough) / 2)
        fits = (bursts == enough) | (betainc(bursts, slots - bursts, probability) < _SHARE_FULL)
        too_few, enough = np.where(fits, too_few, bursts), np.where(fits, bursts, enough)
    queue = int((enough * burst).max(initial=0))
    if queue > limits.QUEUE:
        raise InputError(
            f"up to {queue:,} requests of one demand would wait for their deadline, and the limit "
            f"is {limits.QUEUE:,}; shorten {option('deadline')}, or give a {option('queue')}"
        )
    return queue


def size_between(values: Mapping[str, Any], pair: Sequence[int]) -> int:
    """The size of all requests; or, if they differ, that of the pair's own demand, or else 1."""
    if not np.ndim(sizes := values["request_size"]):
        return int(sizes)
    return int(sizes[(np.sort(values["demands"].pairs) == sorted(pair)).all(1)].max(initial=1))


def check_sizes(values: Mapping[str, Any]) -> None:
    if (demands := values["demands"]) is not None and np.any(values["request_size"] > 1):
        columns = np.broadcast_arrays(demands.rates, values["request_size"], values["purify_ends"])
        for pair, size, rounds in zip(demands.pairs.tolist(), *columns[1:], strict=True):
            check_size(values, pair, size, rounds)


def check_size(values: Mapping[str, Any], pair: Sequence[int], size: int, rounds: int = 0) -> None:
    """Refuse a size that two nodes can never share, with these rounds of purification."""
    network, cutoff = values["network"], values["cutoff"]
    qubits, modes = (np.broadcast_to(values[x], len(network.edges)) for x in ("qubits", "modes"))
    if size == 1 or size + rounds <= min(qubits.min(initial=limits.QUBITS), cutoff):
        return
    a, b = (network.nodes[x] for x in pair)
    never = f"a request for {size} links between {a!r} and {b!r} can never be served"
    adjacent = neighbor_lists(len(network.nodes), network.edges)
    for node, other in (pair, pair[::-1]):
        own = (network.edges == node).any(1)
        near = within_hops(adjacent, other, values["max_length"] - 1, [True] * len(adjacent))
        towards = own & np.isin(network.edges.sum(1) - node, list(near))
        if not towards.any():  # too far apart for any size, which has a notice of its own
            return
        room = qubits[own if values["memory"] == "pool" else towards].sum()
        if size + rounds > room:
            purifying = f", and purifying the last link takes {rounds} more" * bool(rounds)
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
