"""The cutoff `auto`: the best by a mean-field model of each demand's chain, with no simulation.

A short cutoff throws links away before the rest of the chain is ready, and a long one serves links
that have decayed. Each channel is treated as an Erlang loss system whose links expire at the cutoff
or are taken by a swap, and the channels are coupled only through their mean rates. Requests and
finished links form a birth-death chain. Demands are taken not to compete. That places the broad
peak of the key rate well, but the rates themselves are rough and are never reported.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxcd import limits
from jaxcd.checks import Floats
from jaxcd.model import bell
from jaxcd.model.requests import deadlines
from jaxcd.model.spread import PairValues
from jaxcd.network.cheapest_paths import cheapest_paths
from jaxcd.parameters import DEFAULTS

_MOST_DEMANDS = 12  # more are represented by so many of them
_CUTOFFS_PER_DECADE, _ITERATIONS = 12, 16
_STOCK, _LONGEST_QUEUE, _MOST_QUBITS = 4, 20, 8  # more make little difference
_AS_GOOD = 0.995  # the shortest cutoff within this share of the best is the quickest to simulate
_SOME_KEY = 0.03  # bits in a new link, below which its entanglement counts in place of its key
# These make up for the mean field. They were fitted to 84 simulated chains of 2 to 6 channels.
_STORED = 0.6  # swaps free qubits early, so a long chain's links decay for less than they wait
_PASSED_OVER = 0.3  # a swap takes the youngest link, so a new one can end an older one's chance
_SLOTS_OF_A_LEVEL = 2  # of decay, for each further level of swaps
_CAUTION = 1.7  # links count as so much slower, since too short a cutoff loses more than too long

Values = Mapping[str, Any]  # a model's resolved values


class _Chain(NamedTuple):
    """One demand on its best path."""

    rates: Floats  # [channels] of new links, in continuous time
    qubits: Floats
    new: Floats  # [3] the end-to-end state if nothing waits
    decay: Floats  # [3, channels] per slot
    end_decay: Floats  # [3] of the end-to-end link
    span: float  # slots that the heralds take
    requests: float
    least_fidelity: float
    size: int = 1  # of a request
    deadline: float = np.inf


def is_auto(cutoff: object) -> bool:
    return isinstance(cutoff, str) and cutoff.strip().lower() == "auto"


def _spread(values: Values, name: str, size: int, otherwise: float = np.inf) -> Floats:
    return np.full(size, otherwise if values[name] is None else values[name], float)


def _chain(values: Values, channels: Any, nodes: Any, requests: float, least: float) -> _Chain:
    network = values["network"]

    def by_channel(name: str, otherwise: float = 0) -> Floats:
        return _spread(values, name, len(network.edges), otherwise)[channels]

    def by_node(*names: str) -> list[Floats]:
        return [_spread(values, name, len(network.nodes))[nodes] for name in names]

    qubits, rounds = by_channel("qubits"), by_channel("purify_links")
    rates = -np.log1p(-np.minimum(by_channel("p_gen"), 0.99)) * np.minimum(
        by_channel("modes"), qubits
    )
    at_nodes = np.array(bell.decay_rates(*by_node("coherence_time", "dephasing_time")))
    decay, delay = at_nodes[:, 1:] + at_nodes[:, :-1], by_channel("delay")
    states = np.array(bell.new_link(by_channel("f_new", 1), by_channel("phase_flip")))
    states = states * np.exp(-decay * delay)
    for done in range(int(rounds.max())):
        success, better = bell.purified(states, states, 1, 1, values["purification"])
        states = np.where(done < rounds, better, states)
        rates = np.where(done < rounds, rates * success / 2.5, rates)  # some expire unpaired
    swaps = np.array(bell.swap_noise(*by_node("gate_fidelity", "measurement_fidelity")))
    rates = rates * np.prod(by_node("p_swap")[0][1:-1]) ** 0.5
    new = states.prod(1) * swaps[:, 1:-1].prod(1)
    ends = at_nodes[:, 0] + at_nodes[:, -1]
    return _Chain(rates, qubits, new, decay, ends, float(delay.sum()), requests, least)


def _chains(values: Values) -> list[_Chain]:
    """Without demands, the longest link over channels like the median one stands for one."""
    network, demands, least = values["network"], values["demands"], values["discard_below"] or 0
    p_gen = _spread(values, "p_gen", len(network.edges))
    if not p_gen.any():
        return []
    if demands is None:
        median = np.argsort(p_gen)[-(np.count_nonzero(p_gen) + 1) // 2]
        hops = min(values["max_length"], np.count_nonzero(p_gen), 6)
        p_cons = values["p_cons"]
        requests = np.max(p_cons.table if isinstance(p_cons, PairValues) else p_cons) or 1
        nodes = np.resize(network.edges[median], hops + 1)
        return [_chain(values, [median] * hops, nodes, requests, least)]
    count = len(demands.rates)
    some = np.linspace(0, count - 1, min(count, _MOST_DEMANDS)).astype(int)
    waits = np.divide(1, p_gen, out=np.full(len(p_gen), np.inf), where=p_gen > 1e-30)
    _, best = cheapest_paths(network.edges, demands.pairs[some], values["max_length"], waits)
    given = {frozenset((x[0], x[-1])): x for x in values["paths"] or ()}
    chains = []
    sizes, waits_allowed = np.full(count, values["request_size"]), deadlines(values)
    for row, path in zip(some, best, strict=True):
        names = [network.nodes[x] for x in path]
        names = given.get(frozenset(names[:1] + names[-1:]), names)
        channels = [network.channel_index(x) for x in zip(names, names[1:], strict=False)]
        if channels and p_gen[channels].all():
            own = max(least, 0 if demands.fidelities is None else demands.fidelities[row])
            along = list(map(network.index, names))
            chain = _chain(values, channels, along, demands.rates[row], own)
            chains.append(chain._replace(size=sizes[row], deadline=waits_allowed[row]))
    return [x for x in chains if x.rates.all()]


def _mean_stay(hazard: Any, longest: Any) -> Any:
    """The mean of the lesser of an exponential time and a fixed one."""
    hazard = np.maximum(hazard, 1e-12 / longest)
    return -np.expm1(-hazard * longest) / hazard


def _left_after_waiting(decay: Any, hazard: Any, longest: Any) -> Any:
    """The mean of exp(-decay · wait), of links that are taken before they expire."""
    return _mean_stay(hazard + decay, longest) / _mean_stay(hazard, longest)


def _finished_links(chain: _Chain, windows: Floats) -> tuple[Floats, Floats]:
    """Their rate [cutoffs] and state [3, cutoffs], if each is taken at once."""
    windows, hazard = windows[:, None], np.zeros((len(windows), len(chain.rates)))
    counts = np.arange(1, _MOST_QUBITS + 1)
    for _ in range(_ITERATIONS):
        load = chain.rates * _mean_stay(hazard, windows)
        weights = np.cumprod(load[..., None] / counts, -1) * (counts <= chain.qubits[:, None])
        empty = np.maximum(1 / (1 + weights.sum(-1)), 1e-12)
        has_link = np.maximum(weights.sum(-1) * empty, 1e-30)
        # A link is finished when the last empty channel makes one.
        all_have = np.minimum(has_link.prod(1, keepdims=True), 1 - 1e-12)
        as_last = chain.rates * empty * all_have / has_link / (1 - all_have)
        rate = as_last.sum(1, keepdims=True) + 1e-300
        held = np.maximum((weights * counts).sum(-1) * empty, 1e-30)
        hazard = (hazard + np.minimum((rate - as_last) / held, chain.rates.sum())) / 2
    decay = chain.decay[:, None] * (_STORED if len(chain.rates) > 2 else 1)
    passed_over = _PASSED_OVER * chain.rates * (chain.qubits > 1)
    left = _left_after_waiting(decay, hazard + passed_over, windows)
    state = (as_last / rate + (1 - as_last / rate) * left).prod(-1)
    return -np.expm1(-rate[:, 0]), chain.new[:, None] * state


def _gathered(rate: Floats, life: Floats, size: int) -> tuple[Floats, Floats]:
    """The rate at which so many links come to exist at once, in a birth-death chain from none.

    With it comes the life at which such sets would be at hand as often as so many links are.
    """
    from scipy.special import gammainc

    step = time = np.zeros_like(rate)
    for held in range(size):
        step = np.minimum(1 + held / life * step, 1e100 * rate) / rate
        time = time + step
    at_hand = np.clip(gammainc(size, rate * life), 1e-100, 1 - 1e-12)
    lasting = np.clip(-np.log1p(-at_hand) * time, life / size, life)
    return np.where(life >= size, 1 / time, 1e-300), lasting


def _worth(chain: _Chain, cutoffs: Floats, queue: int, slower: float = 1) -> Floats:
    """The share served and its worth, [2, cutoffs].

    The worth is the rate of key; or where there is none, of entanglement; or else of links.
    """
    further_levels = max(0, np.ceil(np.log2(len(chain.rates))) - 1)  # of swaps; each takes a slot
    windows = np.maximum(cutoffs - np.floor(chain.span) - further_levels, 1e-6)
    rate, state = _finished_links(chain, windows)
    state = state * np.exp(-_SLOTS_OF_A_LEVEL * chain.end_decay[:, None] * further_levels)
    life = windows * (1 if len(chain.rates) == 1 else 0.75)  # it is as old as its oldest part
    requests = -np.log1p(-min(chain.requests, 0.999))
    queue = int(min(queue, requests * chain.deadline))
    if chain.size > 1:  # from here on, the links of one request count as one
        gathering = _left_after_waiting(chain.end_decay[:, None], 2 * rate / (chain.size - 1), life)
        (rate, life), state = _gathered(rate, life, chain.size), state * gathering
    # From a full queue up to a full stock.
    stock = np.arange(1 - min(queue, _LONGEST_QUEUE), _STOCK + 1).clip(0)
    logarithms = np.log(rate[:, None] / slower / (requests + stock / life[:, None])).cumsum(1)
    top = logarithms.max(1, initial=0, keepdims=True)
    weights = np.exp(logarithms - top)
    served = weights.sum(1) / (weights.sum(1) + np.exp(-top[:, 0]))
    from_stock = weights[:, stock > 0].sum(1) / (weights.sum(1) + 1e-300)
    in_stock = np.maximum(1, weights @ stock / (weights[:, stock > 0].sum(1) + 1e-300))
    stored = _left_after_waiting(_STORED * chain.end_decay[:, None], requests / in_stock, life)
    state = state * (1 - from_stock * (1 - stored))

    fidelity, best = bell.fidelity(state), bell.fidelity(chain.new)
    quality = np.maximum(0, fidelity - 0.5) if best > 0.55 else np.ones(len(cutoffs))
    if bell.secret_share(chain.new[:1], chain.new[2:]) > _SOME_KEY:
        quality = bell.secret_share(state[0], state[2])
    if best > chain.least_fidelity:
        quality = quality * (fidelity >= min(chain.least_fidelity, fidelity.max()))
    return np.stack([served, served * quality])


def _cutoffs(chains: list[_Chain]) -> Floats:
    slowest = max(max(x.size / x.rates.min(), 1 / x.requests, x.span) for x in chains)
    longest = min(64 * slowest, limits.SLOTS // 256)
    grid = np.geomspace(1, longest, 2 + int(_CUTOFFS_PER_DECADE * np.log10(longest)))
    return np.unique([float(f"{x:.2g}") for x in grid.round()])


def automatic_cutoff(values: Values) -> int:
    """Each demand counts by the share that it gets of what its own best cutoff would give."""
    if not (chains := _chains(values)):
        return int(DEFAULTS["cutoff"])
    cutoffs = _cutoffs(chains)
    worths = (_worth(x, cutoffs, values["queue"], _CAUTION)[1] for x in chains)
    score = sum(x / (x.max() or 1) for x in worths)
    cutoff = int(cutoffs[np.argmax(score >= _AS_GOOD * np.max(score))])
    # With no decay a longer cutoff costs nothing, and it covers demands that compete.
    return cutoff if any(x.decay.any() for x in chains) else 2 * cutoff


def predicted_gain(values: Values, cutoff: int, queue: int) -> float:
    """The factor that a typical demand would gain from another cutoff and queue.

    Near the threshold of a key, the worth gains any factor with hardly a further request served.
    So the smaller of the two gains counts.
    """
    now, other = np.array([values["cutoff"]], float), np.array([cutoff], float)
    gains = [
        np.min(_worth(x, other, queue) / np.maximum(_worth(x, now, values["queue"]), 1e-100))
        for x in _chains(values)
    ]
    return float(np.median(gains)) if gains else 1
