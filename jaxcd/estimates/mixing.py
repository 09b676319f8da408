"""How long the chain remembers its past."""

import math

import numpy as np

from jaxcd.model.model import Model
from jaxcd.model.spread import PairValues


def memory_slots(model: Model) -> int:
    """A generous estimate, from the parameters alone.

    A chain that is stuck looks steady, so no statistic can replace this. Nothing outlives the
    cutoff. Consumption clears links sooner: in the time it takes to drain a full register, or
    three relaxation times of a channel's birth-death chain if that is longer.
    """
    cons = model.p_cons.table.min() if isinstance(model.p_cons, PairValues) else model.p_cons
    if cons == 0:
        return max(4, model.cutoff)
    qubits = np.asarray(model.qubits, float)
    if model.memory == "pool":
        qubits = qubits * max(1, model.network.degrees.max())
    up, down = np.asarray(model.p_gen) * (1 - cons), cons * (1 - np.asarray(model.p_gen))
    gap = up + down - 2 * np.sqrt(up * down) * np.cos(np.pi / (qubits + 1))
    # With a certain coin the chain never turns back, and only the draining counts.
    relaxation = np.where(up * down > 0, 3 / np.maximum(gap, 1e-12), 0)
    slowest = np.maximum(1.5 * qubits / cons, relaxation).max(initial=0)
    return max(4, math.ceil(min(model.cutoff, slowest)))


def default_burn_in(model: Model) -> int:
    return max(32, 4 * memory_slots(model))
