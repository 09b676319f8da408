"""The mixing time, the burn-in that follows from it, and how often something happens.

The mixing time is the time in which the chain forgets its start.
"""

import enum
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jaxcd import limits
from jaxcd.custom_types import Floats
from jaxcd.model.model import Model
from jaxcd.model.spread import PairValues
from jaxcd.model.values import link_cutoffs
from jaxcd.policies.built_in import as_policy, built_in_name

JUMP_COST = 3  # in slots: a jump costs about two, and goes without control variates
_BUSIEST_TO_SKIP = 1 / JUMP_COST  # the share of slots with an event
SLOW_LINKS = 0.02  # links per slot on a channel
_SOON = 500  # slots
_SHORT_QUEUE = 4  # how much of a longer one gets used, only a run can tell


def _p_cons(model: Model) -> Floats:
    return model.p_cons.table if isinstance(model.p_cons, PairValues) else np.asarray(model.p_cons)


def consumes(model: Model) -> bool:
    return bool(_p_cons(model).any())


def probabilities_of_use(model: Model) -> Floats:
    """Each p_cons, and each demand's probability of an arrival."""
    return np.append(_p_cons(model), model.by_demand.arrival_probability)


def link_lifetime(model: Model) -> float:
    """The most slots that a pair's only link lasts on average."""
    if model.is_set("request_size"):  # it is of no use alone
        return model.longest_cutoff
    return 1 / max(1 / model.longest_cutoff, probabilities_of_use(model).min())


def mixing_slots(model: Model) -> int:
    """The mixing time of the links, or that of short queues if it is longer."""
    if model.demands is None or not model.queue:
        return link_mixing_time(model)
    # A queue fills at the rate of its requests, or at the difference from the rate of service.
    filling = 3 * min(model.queue, _SHORT_QUEUE) / model.demands.rates.min()
    return max(link_mixing_time(model), math.ceil(min(filling, limits.SLOTS // 64)))


def has_long_queues(model: Model) -> bool:
    return model.demands is not None and model.queue > _SHORT_QUEUE


def _minimum_mixing_time(model: Model) -> int:
    """Rare requests take long to fill a queue, but only a run can tell whether they do."""
    return min(mixing_slots(model), max(_SOON, 2 * link_mixing_time(model)))


def mixing_time_seen(model: Model, values: Mapping[str, Floats]) -> int:
    """The mixing time, given the `rate` and `waiting` of a run.

    A queue forgets in a few times its requests' wait, in the time that a random walk takes to cross
    its mean length, or in the time that the surplus of requests takes to fill it. One that still
    grows outlasts the run by each count.
    """
    if model.demands is None or not {"rate", "waiting"} <= values.keys():
        return mixing_slots(model)
    rates, can_be_served = model.demands.rates, values["rate"] + values["rate_se"] > 0
    waiting = values["waiting"] * can_be_served
    longest = min(mixing_slots(model), (4 * waiting * (1 + waiting) / rates).max())
    if has_long_queues(model):
        filling = 1.5 * model.queue / np.maximum(rates - values["rate"], 1e-30)
        longest = max(longest, np.minimum(4 * waiting**2 / rates, filling).max())
    return max(_minimum_mixing_time(model), math.ceil(min(longest, limits.SLOTS)))


def link_mixing_time(model: Model) -> int:
    """A generous estimate, from the parameters alone.

    A chain that is stuck looks steady, so no statistic can replace this. Nothing outlives the
    cutoff. Consumption clears links sooner: in the time it takes to drain a full register, or
    three relaxation times of a channel's birth-death chain if that is longer.
    """
    cons = probabilities_of_use(model).min()
    if cons == 0 or model.purifies or model.is_set("delay", "modes", "request_size", "serve"):
        return max(4, model.longest_cutoff)
    qubits = np.asarray(model.qubits, float)
    if model.memory == "pool":
        qubits = qubits * max(1, model.network.degrees.max())
    up, down = np.asarray(model.p_gen) * (1 - cons), cons * (1 - np.asarray(model.p_gen))
    gap = up + down - 2 * np.sqrt(up * down) * np.cos(np.pi / (qubits + 1))
    # With a probability of 0 or 1 the chain never turns back, and only the draining counts.
    relaxation = np.where(up * down > 0, 3 / np.maximum(gap, 1e-12), 0)
    slowest = np.maximum(1.5 * qubits / cons, relaxation).max(initial=0)
    return max(4, math.ceil(min(model.longest_cutoff, slowest)))


class Purpose(enum.Enum):
    """What a run is for, which decides its burn-in."""

    ONLY_RUN = enum.auto()  # nothing checks that it has settled
    FIRST_ROUND = enum.auto()  # it starts over if it has not settled
    RESTART = enum.auto()
    SCAN = enum.auto()  # a point of the scan of q
    CANDIDATE = enum.auto()  # of a search for a protocol or for hardware
    CANDIDATE_WITH_WAITS = enum.auto()
    PILOT = enum.auto()  # it tells what a slot of a candidate costs


class _Rule(NamedTuple):
    wanted: Callable[[Model], int] = lambda _: 0
    least: int = 0
    most: float = math.inf
    growth: tuple[float, float] = 1, 4  # the least and the most, as factors on the earlier burn-in


_RULES = {
    Purpose.ONLY_RUN: _Rule(lambda x: 4 * mixing_slots(x), least=32),
    Purpose.FIRST_ROUND: _Rule(lambda x: 4 * _minimum_mixing_time(x), 32, limits.SLOTS // 5),
    # In steps, since a queue that still grows makes the mixing time read far too high.
    Purpose.RESTART: _Rule(growth=(2, 16)),
    Purpose.SCAN: _Rule(lambda x: 2 * mixing_slots(x)),
    # A queue that is partly filled serves nearly as a full one does, but its waits are shorter.
    Purpose.CANDIDATE: _Rule(
        lambda x: max(2 * link_mixing_time(x), mixing_slots(x) // 3), most=limits.SLOTS // 4
    ),
    Purpose.CANDIDATE_WITH_WAITS: _Rule(lambda x: 2 * mixing_slots(x), most=limits.SLOTS // 4),
    Purpose.PILOT: _Rule(link_mixing_time, least=64, growth=(1 / 32, 1 / 4)),
}


def burn_in_for(purpose: Purpose, model: Model, memory: int = 0, earlier: int | None = None) -> int:
    """The slots to leave out at the start of each sample.

    It is what the purpose wants of the model, or twice a `memory` that is known otherwise, such as
    a mixing time that a run has seen. But it stays near the `earlier` burn-in that it follows from,
    which by default is the one that the purpose wants.
    """
    rule = _RULES[purpose]
    wanted = min(rule.wanted(model), rule.most)
    shortest, longest = (x * (wanted if earlier is None else earlier) for x in rule.growth)
    return max(rule.least, int(min(max(wanted, 2 * memory, shortest), longest)))


def events_per_slot(model: Model) -> float:
    """Roughly how often a random draw that could change something succeeds, or a link expires."""
    network = model.network
    q = np.broadcast_to(model.q, len(network.nodes))
    requests = model.by_demand.link_rate.sum()
    # A full register makes links only as fast as it loses them.
    leaving = (
        model.qubits * (1 / link_cutoffs(model, network.edges) + _p_cons(model).max()) + requests
    )
    attempts = np.minimum(model.modes, model.qubits)
    if model.purifies or model.has_thresholds:
        leaving = leaving + 1  # at any pace, for all we know
    made = np.minimum(attempts * model.p_gen, leaving + q[network.edges].sum(1)).sum()
    says_when_ready = (
        built_in_name(as_policy(model.policy).function) or as_policy(model.policy).ready
    )
    # With a deadline a queue is never full, so each burst is an event as it comes and as it goes.
    bursts = model.by_demand.arrival_probability.sum() if model.is_set("deadline") else 0
    return float(3 * made + 2 * bursts + (0 if says_when_ready else q.sum()))


def pays_to_skip(busy_share: float) -> bool:
    return busy_share < _BUSIEST_TO_SKIP


def is_mostly_idle(model: Model) -> bool:
    """Whether skipping pays even if events are three times as frequent as estimated."""
    return (events := events_per_slot(model)) > 0 and pays_to_skip(3 * events)


def is_surely_busy(model: Model) -> bool:
    """Whether making links alone, as fast as they expire or are consumed, keeps slots busy."""
    p_gen = np.broadcast_to(model.p_gen, len(model.network.edges))
    leaving = model.qubits / link_cutoffs(model, model.network.edges) + _p_cons(model).min()
    return not pays_to_skip((p_gen * leaving / (p_gen + leaving)).sum())


def link_rate(model: Model) -> float:
    """The probability per slot with which a typical channel makes a link."""
    p_gen = np.ravel(model.p_gen)
    return float(np.median(p_gen[p_gen > 0])) if p_gen.any() else 1.0


def usual_q(model: Model) -> float:
    """The scale of the swap probabilities that matter: the rate at which links come and go."""
    return min(link_rate(model), 20 / link_mixing_time(model))
