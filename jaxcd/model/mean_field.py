"""What one demand's chain delivers at each cutoff, by a mean-field model with no simulation.

Each channel is an Erlang loss system whose links expire at the cutoff or are taken by a swap, and
the channels are coupled only through their mean rates. A round of purification pairs the links of
a renewal process. Requests and finished links form a birth-death chain. The states of links are
integrated over their random waits by a lattice rule, so that a minimum fidelity can divide them.

That places the broad peak of the result well, but the rates are rough and are never reported.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcd.custom_types import Floats
from jaxcd.model import bell

_ITERATIONS = 16
_POINTS, _GENERATOR = 127, 29  # of a Korobov lattice
_STOCK, _LONGEST_QUEUE, _MOST_QUBITS = 4, 20, 8  # more make little difference
_SOME_KEY = 0.03  # bits in a new link, below which its entanglement counts in place of its key
_REGULAR = 0.05  # the least variation of the gaps between links
_NEVER = 1e-100  # a rate that can still divide
# These make up for the mean field. They were fitted to 84 simulated chains of 2 to 6 channels.
_STORED = 0.6  # swaps free qubits early, so a long chain's links decay for less than they wait
_PASSED_OVER = 0.3  # a swap takes the youngest link, so a new one can end an older one's chance
_SLOTS_OF_A_LEVEL = 2  # of decay, for each further level of swaps


class ChainStretch(NamedTuple):
    """Two nodes that store and purify links: those of a channel, or those of the demand."""

    decay: Floats  # [3] per slot
    span: float  # the slots that a message takes
    qubits: int
    rounds: int
    gates: float  # as `bell.purified` takes them, and so are the next two
    readouts: float
    purification: str

    @property
    def heralds(self) -> int:
        """The slots that a link waits for the outcomes of its rounds."""
        return self.rounds * int(self.span)


class ChainChannel(NamedTuple):
    stretch: ChainStretch
    p_gen: float
    modes: int
    new: Floats  # [3] the state of a link


class Chain(NamedTuple):
    """One demand on its best path."""

    channels: list[ChainChannel]
    ends: ChainStretch
    swaps: Floats  # [3] the factors of all its swaps
    success: float  # of all its swaps
    discard_below: float
    requests: float
    least_fidelity: float = 0
    size: int = 1  # of a request
    deadline: float = np.inf

    @property
    def further_levels(self) -> int:
        """Of its tree of swaps, after the first; each takes a slot."""
        return max(0, (len(self.channels) - 1).bit_length() - 1)

    @property
    def life_left(self) -> float:
        """The share of its life that a link has once swapped: it is as old as its oldest part."""
        return 1 if len(self.channels) == 1 else 0.75

    @property
    def least_age(self) -> int:
        """Of a link that is served. No cutoff up to this serves any."""
        return _swapped_age(self.channels) + self.further_levels + self.ends.heralds


class _LinkStream(NamedTuple):
    """A stream of links. Each of the lattice's points stands for an equal part of those made."""

    rate: Floats  # [cutoffs, 1]
    states: Floats  # [3, cutoffs, points]
    life: Floats  # [cutoffs, 1] the slots for which one can wait and still be of use


class Outcome(NamedTuple):
    """[cutoffs]"""

    served: Floats  # the share of the requests
    worth: Floats  # the rate of key; or where there is none, of entanglement; or else of links


def in_continuous_time(probability: Floats | float) -> Floats:
    """The rate of a Poisson process that has an event in so many of the slots."""
    return np.asarray(-np.log1p(-np.minimum(probability, 0.99)))


def _swapped_age(channels: list[ChainChannel]) -> int:
    """The slots of heralds on the way up a balanced tree of swaps."""
    if len(channels) == 1:
        return channels[0].stretch.heralds
    parts = channels[: len(channels) // 2], channels[len(channels) // 2 :]
    herald = max(sum(x.stretch.span for x in part) for part in parts)
    return max(map(_swapped_age, parts)) + int(herald)


def _lattice() -> Iterator[Floats]:
    """For one random wait after another, the quantile at each point."""
    for power in itertools.count():
        yield (np.arange(_POINTS) * pow(_GENERATOR, power, _POINTS) % _POINTS + 0.5) / _POINTS


def _mean_stay(hazard: Floats, longest: Floats) -> Floats:
    """The mean of the lesser of an exponential time and a fixed one."""
    hazard = np.maximum(hazard, 1e-12 / longest)
    return -np.expm1(-hazard * longest) / hazard


def _waits(quantiles: Floats, hazard: Floats, longest: Floats) -> Floats:
    """Of links that are taken before they expire."""
    hazard = np.maximum(hazard, 1e-12 / longest)
    return -np.log1p(quantiles * np.expm1(-hazard * longest)) / hazard


def _left_after_waiting(decay: Floats, hazard: Floats, longest: Floats) -> Floats:
    """The mean of exp(-decay · wait) over `_waits`."""
    return _mean_stay(hazard + decay, longest) / _mean_stay(hazard, longest)


def _stored(states: Floats, stretch: ChainStretch, slots: Floats | float) -> Floats:
    return states * np.exp(-stretch.decay[:, None, None] * slots)


def _life_above(least: float, links: _LinkStream, stretch: ChainStretch) -> Floats:
    """The life of the links, if they also go once they fall below a fidelity."""
    if least <= 0.25 or not stretch.decay.any():
        return links.life
    state = links.states.mean(-1, keepdims=True).clip(_NEVER)
    decay = (stretch.decay[:, None, None] * state).sum(0) / state.sum(0)
    slots = np.log(state.sum(0) / (4 * least - 1)) / decay
    return np.minimum(links.life, np.maximum(slots, 1))


def _fit(least: float, links: _LinkStream, chain: Chain) -> _LinkStream:
    """Those that reach a fidelity. Where none does, the best stand for links that never waited."""
    if not least:
        return links
    fidelities = bell.fidelity(links.states)
    best = fidelities.max(-1, keepdims=True)
    count = np.maximum(1, (fidelities >= least).sum(-1, keepdims=True))
    share = np.where(best >= least, count, 1 / links.life.clip(1)) / _POINTS
    best_first = np.argsort(-fidelities, kind="stable")
    kept = np.take_along_axis(best_first, np.arange(_POINTS) * count // _POINTS, -1)
    states = np.take_along_axis(links.states, kept[None], -1)
    freshest = _LinkStream(links.rate, states[..., :1], links.life / chain.life_left)
    life = chain.life_left * _life_above(least, freshest, chain.ends)
    return _LinkStream(links.rate * share, states, life)


def _purified(
    links: _LinkStream, stretch: ChainStretch, least: float, lattice: Iterator[Floats]
) -> _LinkStream:
    """In each round a link waits for the next, which is kept. So only the heralds add to its age.

    Pairs come more regularly than single links, and their gaps are taken to be gamma distributed.
    """
    from scipy.special import gammainc, gammaincinv

    if not stretch.rounds:
        return links
    # Little's law: a link holds its qubits for about one herald, and each round keeps one waiting.
    most = max(1, stretch.qubits + 1 - stretch.rounds) / max(1, int(stretch.span))
    variation = np.maximum(1 - links.rate, _REGULAR)  # a gap's variance, over its mean squared
    links = links._replace(rate=np.minimum(links.rate, min(most, 1)))
    for done in range(stretch.rounds):
        # A link that is only spent need not outlast the heralds to come.
        spare = (stretch.rounds - done) * int(stretch.span)
        life = _life_above(least, links._replace(life=links.life + spare), stretch)
        shape, scale = 1 / variation, variation / links.rate
        meets = gammainc(shape, np.maximum(life - 0.5, 0) / scale)  # gaps are whole slots
        gaps = gammaincinv(shape, meets * next(lattice)) * scale
        others = links.states[..., np.argsort(next(lattice))]
        success, kept = bell.purified(
            links.states,
            _stored(others, stretch, gaps),
            stretch.gates,
            stretch.readouts,
            stretch.purification,
        )
        gain = meets / (1 + meets) * success.mean(-1, keepdims=True)
        variation = 1 - gain * (2 - variation)
        states = _stored(np.array(kept), stretch, int(stretch.span))
        links = _LinkStream(np.maximum(links.rate * gain, _NEVER), states, links.life)
    return links


def _channel_links(
    chain: Chain, channel: ChainChannel, windows: Floats, lattice: Iterator[Floats]
) -> _LinkStream:
    states = np.broadcast_to(channel.new[:, None, None], (3, len(windows), _POINTS))
    made = _LinkStream(np.full_like(windows, channel.p_gen * channel.modes), states, windows)
    links = _purified(made, channel.stretch, chain.discard_below, lattice)
    modes = 1 if channel.stretch.rounds else channel.modes
    rate = in_continuous_time(links.rate / modes) * modes
    life = _life_above(chain.discard_below, links, channel.stretch)
    return _LinkStream(rate * chain.success**0.5, links.states, life)


def _swapped(chain: Chain, parts: list[_LinkStream], lattice: Iterator[Floats]) -> _LinkStream:
    """The links from end to end, if each is taken at once."""
    rates, lives = np.hstack([x.rate for x in parts]), np.hstack([x.life for x in parts])
    qubits = np.array([max(1, x.stretch.qubits - x.stretch.rounds) for x in chain.channels])
    counts, hazard = np.arange(1, _MOST_QUBITS + 1), np.zeros_like(rates)
    for _ in range(_ITERATIONS):
        load = rates * _mean_stay(hazard, lives)
        weights = np.cumprod(load[..., None] / counts, -1) * (counts <= qubits[:, None])
        odds = np.maximum(weights.sum(-1), _NEVER)  # that a channel has a link
        # A link is finished when the last empty channel makes one.
        against_all = np.expm1(np.minimum(np.log1p(1 / odds).sum(1, keepdims=True), 400))
        as_last = np.maximum(rates / odds / against_all, _NEVER)
        rate = as_last.sum(1, keepdims=True)
        held = np.maximum((weights * counts).sum(-1) / (1 + odds), _NEVER)
        hazard = (hazard + np.minimum((rate - as_last) / held, rates.sum(1, keepdims=True))) / 2
    hazard = hazard + _PASSED_OVER * rates * (qubits > 1)
    stored = _STORED if len(parts) > 2 else 1
    # Each channel is the last one, which does not wait, at its share of the points.
    share, turn = as_last / rate, next(lattice)
    states = chain.swaps[:, None, None]
    for place, (channel, part) in enumerate(zip(chain.channels, parts, strict=True)):
        is_last = (turn - share[:, :place].sum(1, keepdims=True)) % 1 < share[:, [place]]
        waits = _waits(next(lattice), hazard[:, [place]], part.life)
        states = states * _stored(
            part.states, channel.stretch, np.where(is_last, 0, stored * waits)
        )
    heralds = _swapped_age(chain.channels) - min(x.stretch.heralds for x in chain.channels)
    states = _stored(states, chain.ends, _SLOTS_OF_A_LEVEL * chain.further_levels + heralds)
    return _LinkStream(-np.expm1(-rate), states, lives.max(1, keepdims=True))


def _finished(chain: Chain, windows: Floats) -> _LinkStream:
    """The links from end to end with all their rounds, before the demand's minimum fidelity."""
    lattice = _lattice()
    parts = [_channel_links(chain, x, windows, lattice) for x in chain.channels]
    swapped = _swapped(chain, parts, lattice)._replace(life=chain.life_left * windows)
    links = _fit(chain.discard_below, swapped, chain)
    return _purified(links, chain.ends, chain.discard_below, lattice)


def _best_state(chain: Chain) -> Floats:
    """Of a finished link whose parts never waited for each other, [3]."""

    def purified(state: Floats, stretch: ChainStretch) -> Floats:
        for _ in range(stretch.rounds):
            noise = stretch.gates, stretch.readouts, stretch.purification
            state = np.array(bell.purified(state, state, *noise)[1])
            state = state * np.exp(-stretch.decay * int(stretch.span))
        return state

    parts = np.prod([purified(x.new, x.stretch) for x in chain.channels], 0)
    return purified(parts * chain.swaps, chain.ends)


def within_reach(chain: Chain) -> Chain:
    """Without the thresholds that no link reaches, since no cutoff helps with those."""
    best = bell.fidelity(_best_state(chain))
    discard, least = (x if x < best else 0 for x in (chain.discard_below, chain.least_fidelity))
    return chain._replace(discard_below=discard, least_fidelity=least)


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


def outcome(chain: Chain, cutoffs: Floats, queue: int, slower: float = 1) -> Outcome:
    """At each cutoff, if finished links reach the requests `slower` times less often."""
    windows = np.maximum(cutoffs - chain.least_age, 1e-6)[:, None]
    least = max(chain.least_fidelity, chain.discard_below)
    links = _fit(least, _finished(chain, windows), chain)
    rate, state, life = links.rate[:, 0], links.states.mean(-1), links.life[:, 0]

    decay, requests = chain.ends.decay[:, None], -np.log1p(-min(chain.requests, 0.999))
    queue = int(min(queue, requests * chain.deadline))
    if chain.size > 1:  # from here on, the links of one request count as one
        gathering = _left_after_waiting(decay, 2 * rate / (chain.size - 1), life)
        (rate, life), state = _gathered(rate, life, chain.size), state * gathering
    # From a full queue up to a full stock.
    stock = np.arange(1 - min(queue, _LONGEST_QUEUE), _STOCK + 1).clip(0)
    logarithms = np.log(rate[:, None] / slower / (requests + stock / life[:, None])).cumsum(1)
    top = logarithms.max(1, initial=0, keepdims=True)
    weights = np.exp(logarithms - top)
    served = weights.sum(1) / (weights.sum(1) + np.exp(-top[:, 0]))
    from_stock = weights[:, stock > 0].sum(1) / (weights.sum(1) + 1e-300)
    in_stock = np.maximum(1, weights @ stock / (weights[:, stock > 0].sum(1) + 1e-300))
    stored = _left_after_waiting(_STORED * decay, requests / in_stock, life)
    state = state * (1 - from_stock * (1 - stored))

    best, quality = _best_state(chain), np.ones(len(cutoffs))
    if bell.secret_share(best[:1], best[2:]) > _SOME_KEY:
        quality = bell.secret_share(state[0], state[2])
    elif bell.fidelity(best) > 0.55:
        quality = np.maximum(0, bell.fidelity(state) - 0.5)
    return Outcome(served, served * quality)
