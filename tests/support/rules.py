"""The rules of one slot in slow, plain Python. It shares no code with the engine.

A state is the links and each demand's queue. An end is (node, register), where the
register is the neighbour that the qubit's channel leads to, or POOL. Every random choice goes
through `chance`, so the same rules can be sampled or enumerated; `chance.note` counts a reading.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from tests.support import choices

POOL = -1


class Link(NamedTuple):
    ends: tuple
    age: int
    length: int
    state: tuple = (1.0, 1.0, 1.0)
    rounds: int = 0
    span: float = 0
    wait: int = 0  # until it is announced
    failed: bool = False

    @property
    def fidelity(self):
        return (1 + sum(self.state)) / 4

    def times(self, *factors):
        return Link(*self[:3], product(self.state, factors), *self[4:])


@lru_cache(2**16)  # links of one age and history have the same state
def product(state, factors):
    return tuple(round(x * y, 9) for x, y in zip(state, factors, strict=True))


class State(NamedTuple):
    links: tuple
    queues: tuple  # the waits so far, oldest first; they stay 0 if the demand has no deadline

    @property
    def waiting(self):
        return tuple(map(len, self.queues))


class Held(NamedTuple):
    link: int
    side: int
    far: int
    length: int
    shared: int
    age: int
    register: int
    full: bool  # its register


@dataclass
class Rules:
    nodes: int
    edges: list
    q: object = 0.5
    p_gen: object = 0.9
    p_swap: object = 1.0
    p_cons: object = 0.225  # or {(low, high): p, "default": p}
    qubits: object = 5
    max_length: int = 4
    cutoff: object = 56
    policy: object = "srs"  # or a `choices.Twin`
    memory: str = "registers"
    demands: object = None  # {(a, b): rate}
    queue: int = 0
    f_new: object = None
    coherence_time: object = None
    dephasing_time: object = None
    phase_flip: object = 0
    gate_fidelity: object = 1
    measurement_fidelity: object = 1
    modes: object = 1
    purify_links: object = 0
    purify_ends: int = 0
    purification: str = "dejmps"
    discard_below: object = None
    least: object = None  # {(low, high): the fidelity of that demand}
    delay: object = 0
    request_size: object = 1
    serve: str = "random"
    burst: object = 1
    deadline: object = None

    @property
    def empty(self):
        return State((), ((),) * len(self.demands or ()))

    @property
    def demanded(self):
        return [tuple(sorted(pair)) for pair in self.demands or ()]

    @property
    def link_steps(self):
        return [
            self.apply_cutoff,
            self.generate,
            self.purify,
            self.swap,
            self.drop_long,
            self.consume,
        ]

    @property
    def phases(self):
        """Each takes a state and `chance`, and gives the next state."""
        return [*map(on_links, self.link_steps), self.serve_requests, self.measure]

    def is_raw(self, link):
        if not (self.purify_links or self.purify_ends):
            return False
        pair, needs = pair_of(link), 0
        if link.length == 1 and self.purify_links:
            channel = self.edges.index(pair if pair in self.edges else pair[::-1])
            needs = at(self.purify_links, channel)
        is_demanded = self.demands and (pair in self.demands or pair[::-1] in self.demands)
        return link.rounds < needs + (self.purify_ends if is_demanded else 0)

    def is_usable(self, link):
        return not link.wait and not self.is_raw(link)

    def is_fit(self, link):
        return link.fidelity >= (self.least or {}).get(pair_of(link), 0)

    def stored(self, link, slots):
        if self.coherence_time is None and self.dephasing_time is None:
            return link
        for node in pair_of(link):
            every = math.exp(-slots / 2 / at(self.coherence_time or math.inf, node))
            phase = math.exp(-slots / at(self.dephasing_time or math.inf, node))
            link = link.times(every * phase, every * phase, every)
        return link

    def is_too_old(self, link):
        a, b = pair_of(link)
        return link.age >= min(at(self.cutoff, a), at(self.cutoff, b))

    def apply_cutoff(self, links, chance):
        def goes(link):
            unfit = not self.is_raw(link) and not self.is_fit(link)
            poor = link.fidelity < (self.discard_below or 0)
            return self.is_too_old(link) or (not link.wait and (link.failed or poor or unfit))

        older = (self.stored(x, 1)._replace(age=x.age + 1, wait=max(0, x.wait - 1)) for x in links)
        return [link for link in older if not goes(link)]

    @property
    def channels(self):
        pooled = self.memory == "pool"
        return [((a, POOL), (b, POOL)) if pooled else ((a, b), (b, a)) for a, b in self.edges]

    def free_qubits(self, links):
        free = defaultdict(int)
        for channel, ends in enumerate(self.channels):
            for end in ends:
                free[end] += at(self.qubits, channel)
        for link in links:
            for end in link.ends:
                free[end] -= 1
        return free

    def generate(self, links, chance):
        pooled, channels, free = self.memory == "pool", self.channels, self.free_qubits(links)
        queue = [
            channel
            for channel, ends in enumerate(channels)
            for _ in range(min(at(self.modes, channel), *(free[end] for end in ends)))
            if chance.bernoulli(at(self.p_gen, channel))
        ]
        made = []
        while queue:
            channel = queue.pop(chance.pick(range(len(queue))) if pooled else 0)
            ends = channels[channel]
            if all(free[end] > 0 for end in ends):
                werner = (4 * at(self.f_new or 1, channel) - 1) / 3
                phase, delay = 1 - 2 * at(self.phase_flip, channel), at(self.delay, channel)
                link = Link(tuple(sorted(ends)), 0, 1, span=delay)
                made.append(self.stored(link.times(werner * phase, werner * phase, werner), delay))
                chance.note("channel_load", channel)
            for end in ends:  # each has set a qubit aside, even if the other could not
                free[end] -= 1
        return [*links, *made]

    def purified(self, first, second, chance):
        """What is left in the qubits of the first."""
        gates = math.prod(at(self.gate_fidelity, node) for node in pair_of(first))
        right = math.prod(2 * at(self.measurement_fidelity, node) - 1 for node in pair_of(first))
        twirl = (lambda x: [sum(x) / 3] * 3) if self.purification == "bbpssw" else list
        (x1, z1, y1), (x2, z2, y2) = twirl(first.state), twirl(second.state)
        params = (1 + gates * right * z1 * z2) / 2
        sums = x1 * x2 + right * y1 * y2, y1 * x2 + right * x1 * y2, z1 + right * z2
        succeeds = chance.bernoulli(params)
        for node in pair_of(first):
            chance.note("purifications", node)
            chance.note("purified", node, succeeds)
        link = first._replace(state=(1, 1, 1), rounds=first.rounds + 1, wait=math.floor(first.span))
        link = link.times(*twirl([gates * x / 2 / params for x in sums]))
        return [link] if succeeds else as_failure(link)

    def purify(self, links, chance):
        links = list(links)
        pairs = set(map(pair_of, filter(self.is_raw, links)))
        for pair in sorted(pair for pair in pairs if pair[0] != pair[1]):
            raw = [x for x in links if pair_of(x) == pair and not x.wait and self.is_raw(x)]
            shared = [rounds for rounds, n in Counter(x.rounds for x in raw).items() if n > 1]
            if not shared:
                continue
            raw, two = [x for x in raw if x.rounds == max(shared)], []
            for _ in range(2):
                two.append(chance.pick([x for x in raw if x.age == min(y.age for y in raw)]))
                raw.remove(two[-1])
                links.remove(two[-1])
            links += self.purified(*two, chance)
        return links

    def swapped_pairs(self, node, held, chance):
        if self.policy == "many-swaps":
            return [x for x in choices.pair_up(held, chance) if chance.bernoulli(at(self.q, node))]
        choose = getattr(self.policy, "choose", None) or choices.BUILT_IN[self.policy]
        if len(held) < 2 or not chance.bernoulli(at(self.q, node)):
            return []
        pair = choose(self, node, held, chance)
        return [pair] if pair else []

    def swap(self, links, chance):
        shared, held = Counter(map(pair_of, filter(self.is_usable, links))), defaultdict(list)
        free = self.free_qubits(links)
        for number, link in enumerate(links):
            for side in (0, 1) if self.is_usable(link) else ():
                (node, register), far = link.ends[side], link.ends[1 - side][0]
                facts = link.length, shared[pair_of(link)], link.age, register
                held[node].append(Held(number, side, far, *facts, not free[node, register]))
        bridge, failed = {}, set()
        for node in range(self.nodes):
            for pair in self.swapped_pairs(node, held[node], chance):
                a, b = (qubit[:2] for qubit in pair)
                bridge |= {a: b, b: a}
                failed |= set() if chance.bernoulli(at(self.p_swap, node)) else {a, b}

        # Walk from each qubit that is not swapped to the other end of its chain.
        result = []
        for start in ((number, side) for number in range(len(links)) for side in (0, 1)):
            if start in bridge:
                continue
            chain, end, intact = [links[start[0]]], (start[0], 1 - start[1]), True
            swappers = []
            while end in bridge:
                intact &= end not in failed
                swappers.append(links[end[0]].ends[end[1]][0])
                number, side = bridge[end]
                chain.append(links[number])
                end = (number, 1 - side)
            if start < end:
                ends = tuple(sorted(links[number].ends[side] for number, side in (start, end)))
                link = self.joined(ends, chain, swappers) if swappers else chain[0]
                result += [link] if intact else as_failure(link)
        return result

    def joined(self, ends, chain, swappers):
        span = sum(x.span for x in chain)
        wait = math.floor(span - min(chain[0].span, chain[-1].span))
        link = Link(
            ends, max(x.age for x in chain), sum(x.length for x in chain), span=span, wait=wait
        )
        for part in chain:
            link = link.times(*part.state)
        for node in swappers:
            gate, right = at(self.gate_fidelity, node), 2 * at(self.measurement_fidelity, node) - 1
            link = link.times(gate * right, gate * right**2, gate * right)
        return link

    def drop_long(self, links, chance):
        def goes(link):
            own = self.policy == "many-swaps" and len(set(pair_of(link))) == 1
            return own or link.length > self.max_length

        kept = [x for link in links for x in (as_failure(link) if goes(link) else [link])]
        kept = [x for x in kept if not self.is_too_old(x)]
        return [x for x in kept if x.wait or x.fidelity >= (self.discard_below or 0)]

    def on_offer(self, links, pair):
        return [x for x in links if pair_of(x) == pair and self.is_usable(x) and self.is_fit(x)]

    def use(self, links, pair, chance, serve="random"):
        """Take one of a pair's links out of the list."""
        offered = self.on_offer(links, pair)
        youngest = [x for x in offered if x.age == min(y.age for y in offered)]
        link = chance.pick(youngest if serve == "youngest" else offered)
        links.remove(link)
        for node in pair if pair[0] != pair[1] else ():
            chance.note("served", node)
            chance.note("summed fidelity", node, link.fidelity)
        return link

    def consume(self, links, chance):
        kept = list(links)
        table = self.p_cons if isinstance(self.p_cons, dict) else {"default": self.p_cons}
        for pair in sorted(set(map(pair_of, filter(self.is_usable, links))) - set(self.demanded)):
            if chance.bernoulli(table.get(pair, table["default"])):
                self.use(kept, pair, chance)
        return kept

    def move_queue(self, queue, arrived, servable, deadline):
        """The waits of the requests that are served, and of those that stay."""
        queue, served = queue + arrived, min(1, servable)
        return queue[:served], [x for x in queue[served:] if x != deadline][: self.queue]

    def serve_requests(self, state, chance):
        links, queues = list(state.links), []
        for demand, (pair, rate) in enumerate(
            zip(self.demanded, (self.demands or {}).values(), strict=True)
        ):
            size, burst, deadline = (
                at(x, demand) for x in (self.request_size, self.burst, self.deadline)
            )
            queue = [wait + (deadline is not None) for wait in state.queues[demand]]
            arrived = [0] * burst * chance.bernoulli(rate / burst)
            servable = len(self.on_offer(links, pair)) // size
            served, queue = self.move_queue(queue, arrived, servable, deadline)
            chance.note("rate", demand, len(served))
            for _ in range(size * len(served)):
                link = self.use(links, pair, chance, self.serve)
                chance.note("links served", demand)
                chance.note("fidelity served", demand, link.fidelity)
                chance.note("x served", demand, link.state[0])
                chance.note("z served", demand, link.state[2])
            chance.note("waiting", demand, len(queue))
            # Without a deadline, every slot in the queue is part of the wait of one that is served.
            chance.note("waited", demand, len(queue) if deadline is None else sum(served))
            queues.append(tuple(queue))
        return State(tuple(links), tuple(queues))

    def measure(self, state, chance):
        for (a, b), count in Counter(pair_of(x) for x in state.links if not x.wait).items():
            for node in (a, b) if a != b else ():
                chance.note("v", node)
                chance.note("k", node, count)
        return state


def as_failure(link):
    """It holds its qubits until it is announced. Nothing else about it matters."""
    return [Link(link.ends, link.age, 2, wait=link.wait, failed=True)] if link.wait else []


def on_links(step):
    return lambda state, chance: State(tuple(sorted(step(state.links, chance))), state.queues)


def at(value, index):
    return value[index] if isinstance(value, list) else value


def pair_of(link):
    return link.ends[0][0], link.ends[1][0]
