"""The exact steady state at q = 0 with a long cutoff.

The number of links on a channel is then a birth-death chain. Summing over its states gives the
paper's closed forms, also where those are 0/0 or overflow.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from jaxcd import checks
from jaxcd.checks import NON_NEGATIVE, PROBABILITY
from jaxcd.custom_types import Floats
from jaxcd.limits import QUBITS


def distribution(p_gen: float, p_cons: float, qubits: int) -> Floats:
    """Work out how many links a channel holds in the steady state, if it starts empty.

    Args:
        p_gen: the probability that a channel makes a link in a slot.
        p_cons: the probability that its two nodes consume a link in a slot.
        qubits: the number of qubits at each end of the channel, r.

    Returns:
        The probabilities of 0, 1, ..., `qubits` links.

    Example:
        >>> distribution(0.5, 0.5, qubits=2).round(2)
        array([0.4, 0.4, 0.2])
    """
    gen = checks.number("p_gen", p_gen, PROBABILITY)
    cons = checks.number("p_cons", p_cons, PROBABILITY)
    qubits = checks.count("qubits", qubits, maximum=QUBITS)
    links = np.arange(qubits + 1)
    if gen == 0 or cons == 1:
        return (links == 0).astype(float)
    if cons == 0:
        return (links == qubits).astype(float)
    if gen == 1:
        return np.select([links == qubits, links == qubits - 1], [1 - cons, cons])
    log_weight = links * (math.log(gen) + math.log1p(-cons) - math.log(cons) - math.log1p(-gen))
    log_weight[-1] += math.log1p(-gen)  # a full channel cannot make up for a consumed link
    weight = np.exp(log_weight - log_weight.max())
    return weight / weight.sum()


def _per_channel(gen: float, cons: float, qubits: float) -> tuple[float, float]:
    if qubits != math.inf:
        probability = distribution(gen, cons, checks.count("qubits", qubits))
        return probability[1:].sum(), float(probability @ np.arange(len(probability)))
    if gen == 0 or cons == 1:
        return 0.0, 0.0
    if gen >= cons:
        return 1.0, math.inf
    return gen * (1 - cons) / (cons * (1 - gen)), gen * (1 - cons) / (cons - gen)


def metrics(
    p_gen: ArrayLike, p_cons: ArrayLike, qubits: ArrayLike, degree: ArrayLike = 1
) -> tuple[Floats, Floats]:
    """Work out a node's partners, v, and links, k, in the steady state.

    Args:
        p_gen: the probability that a channel makes a link in a slot.
        p_cons: the probability that its two nodes consume a link in a slot.
        qubits: the number of qubits at each end of a channel, r. It may be infinite.
        degree: the number of channels at the node (default: 1).

    Returns:
        v and k, each in the shape that the arguments broadcast to.

    Example:
        >>> [round(float(x), 4) for x in metrics(0.9, 0.225, qubits=5, degree=2)]
        [2.0, 9.4833]
    """
    v, k = np.vectorize(_per_channel, otypes=[float, float])(
        checks.numbers("p_gen", p_gen, PROBABILITY),
        checks.numbers("p_cons", p_cons, PROBABILITY),
        checks.numbers("qubits", qubits, checks.POSITIVE),
    )
    channels = checks.numbers("degree", degree, NON_NEGATIVE)
    return channels * v, channels * np.where(channels > 0, k, 0)
