"""A model's cutoffs: those that its nodes are given, one from f_app, or `auto`.

The cutoff `auto` is the best by the mean-field model of each demand's chain, with no simulation.
A short cutoff throws links away before the rest of the chain is ready, and a long one serves
links that have decayed. Demands are taken not to compete.
"""

import bisect
import functools
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from jaxcd import limits
from jaxcd.custom_types import Floats, Integers
from jaxcd.errors import InfeasibleError, InputError, option
from jaxcd.model import bell
from jaxcd.model.mean_field import (
    Chain,
    ChainChannel,
    ChainStretch,
    in_continuous_time,
    outcome,
    within_reach,
)
from jaxcd.model.resolving import Resolver
from jaxcd.model.spread import PairValues
from jaxcd.model.values import ModelValues
from jaxcd.network.paths import cheapest_paths
from jaxcd.parameters import DEFAULTS
from jaxcd.werner import safe_cutoff

_BEYOND_WERNER = "dephasing_time", "phase_flip", "gate_fidelity", "measurement_fidelity", "delay"

_MOST_DEMANDS = 12  # more are represented by so many of them
_CUTOFFS_PER_DECADE = 12
_FINER = 3  # times as many under a minimum fidelity, which makes the peak sharp
_AS_GOOD = 0.995  # the shortest cutoff within this share of the best is the quickest to simulate
_CAUTION = 1.7  # links count as so much slower, since too short a cutoff loses more than too long
_WEIGHT_OF_KEY = 0.1  # beside the rate, for a demand that states the fidelity that it needs


def cutoffs_of(
    model: ModelValues, given: object, resolver: Resolver
) -> tuple[int | Integers, tuple[str, ...]]:
    """One number if all nodes have the same; and the nodes that have none, where others have.

    No run can wait for a link that never expires, so those nodes get a long cutoff.
    """
    if model.f_app is not None:
        if given is not None:
            raise InputError("give either cutoff, or f_app to derive the cutoff from; got both")
        return guaranteeing_cutoff(model), ()
    automatic = functools.cache(lambda: automatic_cutoff(model))
    slots = resolver.cutoffs(_with_auto(given, automatic))
    lacking = np.isinf(slots)
    if lacking.all():
        return int(DEFAULTS["cutoff"]), ()
    if lacking.any():
        slots[lacking] = max(slots[~lacking].max(), automatic())
    whole = slots.astype(np.int64)
    whole.setflags(write=False)
    names = tuple(model.network.nodes[x] for x in np.flatnonzero(lacking))
    return int(whole[0]) if (whole == whole[0]).all() else whole, names


def _with_auto(value: object, automatic: Callable[[], int]) -> object:
    """A node whose cutoff is `auto` gets the one that would suit the whole network."""
    if isinstance(value, Mapping):
        return {key: _with_auto(x, automatic) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return [_with_auto(x, automatic) for x in value]
    return automatic() if is_auto(value) else value


def worst_fidelity(model: ModelValues, hops: int, age: float) -> float:
    """Of a link that is made of the worst parts, each stored for `age` slots."""

    def least(name: str, otherwise: float = np.inf) -> float:
        value = getattr(model, name)
        return float(np.min(otherwise if value is None else value, initial=otherwise))

    new = bell.new_link(least("f_new", 1), np.max(model.phase_flip, initial=0))
    rates = bell.decay_rates(least("coherence_time"), least("dephasing_time"))
    swap = bell.swap_noise(least("gate_fidelity", 1), least("measurement_fidelity", 1))
    stored = np.exp(-2 * np.array(rates) * (age + np.max(model.delay, initial=0)))
    return float(bell.fidelity((new * stored) ** hops * np.array(swap) ** (hops - 1)))


def guaranteeing_cutoff(model: ModelValues) -> int:
    """The largest at which no link is ever below f_app."""
    f_app, hops, demands = model.f_app, model.max_length, model.by_demand
    assert f_app is not None
    if np.any(model.purify_links) or demands.purify_ends.any() or demands.rounds.any():
        raise InputError(
            f"no cutoff guarantees f_app once links are purified; give {option('cutoff')}, with "
            f"{option('discard_below')} or a fidelity for each demand"
        )
    needed = ["f_new", "coherence_time"] if model.dephasing_time is None else ["f_new"]
    if missing := [name for name in needed if getattr(model, name) is None]:
        raise InputError(f"deriving the cutoff from f_app also needs {' and '.join(missing)}")
    if all(np.all(getattr(model, name) == DEFAULTS[name]) for name in _BEYOND_WERNER):
        assert model.f_new is not None and model.coherence_time is not None
        f_new, time = np.min(model.f_new, initial=1.0), np.min(model.coherence_time)
        return safe_cutoff(f_new, f_app, time, hops)

    def count_safe(most: int, fidelity: Callable[[int], float]) -> int:
        return bisect.bisect(range(1, most + 1), False, key=lambda x: fidelity(x) < f_app)

    if cutoff := count_safe(limits.SLOTS, lambda age: worst_fidelity(model, hops, age)):
        return cutoff
    longest = count_safe(hops, lambda length: worst_fidelity(model, length, 1))
    remedy = f"max_length (M) = {longest} or less" if longest else "no max_length (M)"
    raise InfeasibleError(
        f"no cutoff keeps links of length {hops} at f_app = {f_app:g} with this noise; "
        f"{remedy} would work"
    )


def is_auto(cutoff: object) -> bool:
    return isinstance(cutoff, str) and cutoff.strip().lower() == "auto"


def _spread(model: ModelValues, name: str, size: int, otherwise: float = np.inf) -> Floats:
    value = getattr(model, name)
    return np.full(size, otherwise if value is None else value, float)


def _chain(
    model: ModelValues,
    channels: Sequence[int],
    nodes: Sequence[int],
    rounds: Floats,
    end_rounds: int,
    requests: float,
) -> Chain:
    """`rounds` are those of all the network's channels."""
    network = model.network

    def by_channel(name: str, otherwise: float = 0) -> Floats:
        return _spread(model, name, len(network.edges), otherwise)[channels]

    def by_node(name: str) -> Floats:
        return _spread(model, name, len(network.nodes))[nodes]

    decay = np.array(bell.decay_rates(by_node("coherence_time"), by_node("dephasing_time")))
    gates, right = by_node("gate_fidelity"), by_node("measurement_fidelity")
    qubits, delay = by_channel("qubits"), by_channel("delay")

    def stretch(a: int, b: int, count: float) -> ChainStretch:
        noise = gates[a] * gates[b], (2 * right[a] - 1) * (2 * right[b] - 1), model.purification
        span = delay[a:b].sum() + 1e-9  # ten delays of 0.1 do make a slot
        room = int(min(qubits[a], qubits[b - 1]))
        return ChainStretch(decay[:, a] + decay[:, b], span, room, int(count), *noise)

    p_gen, modes = by_channel("p_gen"), np.minimum(by_channel("modes"), qubits)
    states = np.array(bell.new_link(by_channel("f_new", 1), by_channel("phase_flip")))
    states = states * np.exp(-(decay[:, 1:] + decay[:, :-1]) * delay)
    return Chain(
        [
            ChainChannel(stretch(x, x + 1, rounds[channel]), p_gen[x], int(modes[x]), states[:, x])
            for x, channel in enumerate(channels)
        ],
        stretch(0, len(channels), end_rounds),
        np.array(bell.swap_noise(gates, right))[:, 1:-1].prod(1),
        by_node("p_swap")[1:-1].prod(),
        model.discard_below or 0,
        requests,
    )


def _typical_chain(model: ModelValues, p_gen: Floats, rounds: Floats) -> Chain:
    """The longest link over channels like the median one."""
    median = int(np.argsort(p_gen)[-(np.count_nonzero(p_gen) + 1) // 2])
    hops = min(model.max_length, int(np.count_nonzero(p_gen)), 6)
    p_cons = model.p_cons
    requests = np.max(p_cons.table if isinstance(p_cons, PairValues) else p_cons) or 1
    nodes = np.resize(model.network.edges[median], hops + 1).tolist()
    return _chain(model, [median] * hops, nodes, rounds, 0, requests)


def _paths(model: ModelValues, p_gen: Floats) -> dict[int, list[str]]:
    """The given or else the fastest path of some of the demands, by their rows."""
    network, pairs = model.network, model.by_demand.pairs
    some = np.linspace(0, len(pairs) - 1, min(len(pairs), _MOST_DEMANDS)).astype(int)
    waits = np.divide(1, p_gen, out=np.full(len(p_gen), np.inf), where=p_gen > 1e-30)
    _, best = cheapest_paths(network.edges, pairs[some], model.max_length, waits)
    given = {frozenset((x[0], x[-1])): list(x) for x in model.paths or ()}
    named = ([network.nodes[x] for x in path] for path in best)
    return {
        row: given.get(frozenset(names[:1] + names[-1:]), names)
        for row, names in zip(some.tolist(), named, strict=True)
    }


def _chains(model: ModelValues) -> list[Chain]:
    """Those that can make links. Without demands, a typical chain stands for one."""
    network, demands = model.network, model.by_demand
    p_gen, rounds = (_spread(model, x, len(network.edges)) for x in ("p_gen", "purify_links"))
    if not p_gen.any():
        return []
    if model.demands is None:
        return [within_reach(x) for x in [_typical_chain(model, p_gen, rounds)] if x.success]
    paths = _paths(model, p_gen)
    channels = {row: list(map(network.channel_index, pairwise(x))) for row, x in paths.items()}
    channels = {row: own for row, own in channels.items() if own and p_gen[own].all()}
    for row, own in channels.items():
        rounds[own] = np.maximum(rounds[own], demands.rounds[row])
    chains = []
    for row, own in channels.items():
        nodes = list(map(network.index, paths[row]))
        chain = _chain(model, own, nodes, rounds, demands.purify_ends[row], demands.rate[row])
        chains.append(
            chain._replace(
                least_fidelity=demands.min_fidelity[row],
                size=demands.request_size[row],
                deadline=demands.deadline[row],
            )
        )
    return [within_reach(x) for x in chains if x.success]


def _slowest(chain: Chain) -> float:
    """Roughly the slots that a request's links take, or those between two requests."""
    wait = max(
        2.5**x.stretch.rounds / in_continuous_time(x.p_gen) / x.modes for x in chain.channels
    )
    wait /= chain.success**0.5
    gathering = float(chain.size * 2.5**chain.ends.rounds * wait)
    return max(gathering, 1 / chain.requests, chain.least_age)


def _cutoffs(chains: list[Chain]) -> Floats:
    """Those at which every chain can serve."""
    shortest = max(x.least_age + x.size for x in chains)
    longest = max(min(64 * max(map(_slowest, chains)), limits.SLOTS // 256), 2 * shortest)
    per_decade = _CUTOFFS_PER_DECADE * (_FINER if any(x.least_fidelity for x in chains) else 1)
    grid = np.geomspace(1, longest, 2 + int(per_decade * np.log10(longest)))
    return np.unique([max(shortest, float(f"{x:.2g}")) for x in grid.round()])


def _shares_of_best(chain: Chain, cutoffs: Floats, queue: int) -> Floats:
    served, worth = outcome(chain, cutoffs, queue, _CAUTION)
    served = served / (served.max() or 1)
    if not worth.any():
        return served
    weight = _WEIGHT_OF_KEY if chain.least_fidelity else 1
    return weight * worth / worth.max() + (1 - weight) * served


def automatic_cutoff(model: ModelValues) -> int:
    """Each demand counts by the share that it gets of what its own best cutoff would give."""
    if not (chains := _chains(model)):
        return int(DEFAULTS["cutoff"])
    cutoffs = _cutoffs(chains)
    score = np.sum([_shares_of_best(x, cutoffs, model.queue) for x in chains], 0)
    cutoff = int(cutoffs[np.argmax(score >= _AS_GOOD * score.max())])
    # With no decay a longer cutoff costs nothing, and it covers demands that compete.
    decays = any(channel.stretch.decay.any() for x in chains for channel in x.channels)
    return cutoff if decays else 2 * cutoff


def predicted_gain(model: ModelValues, cutoff: int, queue: int) -> float:
    """The factor that a typical demand would gain from another cutoff and queue.

    Near the threshold of a key, the worth gains any factor with hardly a further request served.
    So the smaller of the two gains counts.
    """
    now, other = np.array([np.min(model.cutoff)], float), np.array([cutoff], float)
    gains = [
        np.min(outcome(x, other, queue) / np.maximum(outcome(x, now, model.queue), 1e-100))
        for x in _chains(model)
    ]
    return float(np.median(gains)) if gains else 1
