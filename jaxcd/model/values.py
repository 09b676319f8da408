"""The checked values of a model, all counted in slots, and those of its demands as arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxcd.custom_types import Booleans, Floats, Integers
from jaxcd.model.cuts import Fibres
from jaxcd.model.demands import Demands
from jaxcd.model.spread import PairValues
from jaxcd.network.graph import Network
from jaxcd.policies.policy import PolicyFunction


class ModelValues:
    """The attributes of a `Model`, which is all that the rules for a derived value may read.

    Those rules run while the model is made: first that of the queue, and then that of the cutoff.
    Until then, the queue has its default, and there is no cutoff.
    """

    network: Network
    q: float | Floats
    p_gen: float | Floats
    p_swap: float | Floats
    p_cons: float | PairValues
    qubits: int | Integers
    max_length: int
    cutoff: int | Integers  # one number, unless the nodes' cutoffs differ
    f_new: float | Floats | None
    f_app: float | None
    coherence_time: float | Floats | None
    policy: PolicyFunction
    memory: str
    demands: Demands | None
    queue: int
    slot_time: float | None
    use_lengths: bool
    efficiency: float | None
    attenuation: float | Floats | None
    attempts: int | None
    default_length: float | None
    max_span: float | None
    directed: bool
    total_rate: float | None
    modes: int | Integers
    gate_fidelity: float | Floats
    measurement_fidelity: float | Floats
    dephasing_time: float | Floats | None
    phase_flip: float | Floats
    discard_below: float | None
    purify_links: int | Integers
    purify_ends: int | Integers
    purification: str
    delay: float | Floats
    use_delays: bool
    flights: float
    stock: int | Integers | Floats | None  # NaN for a demand that has none
    rounds: int | Integers | Floats | None  # NaN for a demand that has none
    paths: tuple[tuple[str, ...], ...] | None
    request_size: int | Integers
    serve: str
    burst: int | Integers
    deadline: int | Integers | Floats | None  # NaN for a demand that has none
    cut: Fibres | None
    by_demand: DemandValues
    _without_cutoff: tuple[str, ...] = ()  # the nodes that have none, where others have

    @property
    def longest_cutoff(self) -> int:
        """The longest of the nodes' cutoffs, in slots, which no link outlives."""
        return int(np.max(self.cutoff))


def link_cutoffs(model: ModelValues, pairs: ArrayLike) -> Integers:
    """The age at which a link between each pair of nodes goes, for `pairs` of shape [..., 2]."""
    by_node = np.broadcast_to(model.cutoff, len(model.network.nodes))
    return np.asarray(by_node[np.asarray(pairs)].min(-1))


@dataclass(frozen=True, eq=False)
class DemandValues:
    """Each value of a model's demands as a read-only array [demands], empty if there are none.

    A model's own attributes keep the forms that users give, such as one number for all demands.
    Code that computes with them reads these in their place.
    """

    pairs: Integers  # [demands, 2]
    rate: Floats  # the mean number of requests in a slot
    request_size: Integers
    burst: Integers
    deadline: Floats  # infinite for a demand that has none
    min_fidelity: Floats  # 0 for a demand that has none
    purify_ends: Integers
    rounds: Integers  # 0 for a demand that has none
    stock: Floats  # NaN where the plan chooses it
    arrival_probability: Floats  # of a request, or a whole burst, in a slot
    link_rate: Floats  # the links that its requests ask for in a slot

    @classmethod
    def of(cls, model: ModelValues) -> DemandValues:
        demands = model.demands or Demands(np.zeros((0, 2), np.int64), np.zeros(0))

        def floats(value: ArrayLike | None, if_none: float = 0) -> Floats:
            full = np.full(len(demands.rates), np.nan if value is None else value, float)
            return np.where(np.isnan(full), if_none, full)

        def integers(value: ArrayLike | None) -> Integers:
            return floats(value).astype(np.int64)

        size, burst = integers(model.request_size), integers(model.burst)
        return cls(
            pairs=demands.pairs,
            rate=demands.rates,
            request_size=size,
            burst=burst,
            deadline=floats(model.deadline, if_none=np.inf),
            min_fidelity=floats(demands.fidelities),
            purify_ends=integers(model.purify_ends),
            rounds=integers(model.rounds),
            stock=floats(model.stock, if_none=np.nan),
            arrival_probability=demands.rates / burst,
            link_rate=demands.rates * size,
        )

    def __post_init__(self) -> None:
        for array in vars(self).values():
            array.setflags(write=False)

    @property
    def has_deadline(self) -> Booleans:
        return np.isfinite(self.deadline)
