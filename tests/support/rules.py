"""The rules of one slot in slow, plain Python. It shares no code with the engine.

A state is the links and the length of each demand's queue. An end is (node, register), where the
register is the neighbour that the qubit's channel leads to, or POOL. Every random choice goes
through `chance`, so the same rules can be sampled or enumerated; `chance.note` counts a reading.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from tests.support import choices

POOL = -1


class Link(NamedTuple):
    ends: tuple
    age: int
    length: int
    werner: float = 1.0

    @property
    def fidelity(self):
        return (1 + 3 * self.werner) / 4


class State(NamedTuple):
    links: tuple
    waiting: tuple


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
    cutoff: int = 56
    policy: object = "srs"  # or a `choices.Twin`
    memory: str = "registers"
    demands: object = None  # {(a, b): rate}
    queue: int = 0
    f_new: object = None
    coherence_time: object = None

    @property
    def empty(self):
        return State((), (0,) * len(self.demands or ()))

    @property
    def demanded(self):
        return [tuple(sorted(pair)) for pair in self.demands or ()]

    @property
    def link_steps(self):
        return [self.apply_cutoff, self.generate, self.swap, self.drop_long, self.consume]

    @property
    def phases(self):
        """Each takes a state and `chance`, and gives the next state."""
        return [*map(on_links, self.link_steps), self.serve, self.measure]

    def apply_cutoff(self, links, chance):
        def older(link):
            times = [at(self.coherence_time or math.inf, node) for node in pair_of(link)]
            kept = math.exp(-(1 / times[0] + 1 / times[1]) / 2)
            return link._replace(age=link.age + 1, werner=round(link.werner * kept, 9))

        return [older(x) for x in links if x.age + 1 < self.cutoff]

    @property
    def channels(self):
        pooled = self.memory == "pool"
        return [((a, POOL), (b, POOL)) if pooled else ((a, b), (b, a)) for a, b in self.edges]

    def free_qubits(self, links):
        free = Counter()
        for channel, ends in enumerate(self.channels):
            for end in ends:
                free[end] += at(self.qubits, channel)
        free.subtract(end for link in links for end in link.ends)
        return free

    def generate(self, links, chance):
        pooled, channels, free = self.memory == "pool", self.channels, self.free_qubits(links)
        queue = [
            channel
            for channel, ends in enumerate(channels)
            if all(free[end] for end in ends) and chance.coin(at(self.p_gen, channel))
        ]
        made = []
        while queue:
            channel = queue.pop(chance.pick(range(len(queue))) if pooled else 0)
            ends = channels[channel]
            if all(free[end] > 0 for end in ends):
                werner = (4 * at(self.f_new or 1, channel) - 1) / 3
                made.append(Link(tuple(sorted(ends)), 0, 1, werner))
                chance.note("channel_load", channel)
            free.subtract(ends)  # each end has set a qubit aside, even if the other could not
        return [*links, *made]

    def swapped_pairs(self, node, held, chance):
        if self.policy == "many-swaps":
            return [x for x in choices.pair_up(held, chance) if chance.coin(at(self.q, node))]
        choose = getattr(self.policy, "choose", None) or choices.BUILT_IN[self.policy]
        if len(held) < 2 or not chance.coin(at(self.q, node)):
            return []
        pair = choose(self, node, held, chance)
        return [pair] if pair else []

    def swap(self, links, chance):
        shared, held = Counter(pair_of(link) for link in links), defaultdict(list)
        free = self.free_qubits(links)
        for number, link in enumerate(links):
            for side in (0, 1):
                (node, register), far = link.ends[side], link.ends[1 - side][0]
                facts = link.length, shared[pair_of(link)], link.age, register
                held[node].append(Held(number, side, far, *facts, not free[node, register]))
        bridge, failed = {}, set()
        for node in range(self.nodes):
            for pair in self.swapped_pairs(node, held[node], chance):
                a, b = (qubit[:2] for qubit in pair)
                bridge |= {a: b, b: a}
                failed |= set() if chance.coin(at(self.p_swap, node)) else {a, b}

        # Walk from each qubit that is not swapped to the other end of its chain.
        result = []
        for start in ((number, side) for number in range(len(links)) for side in (0, 1)):
            if start in bridge:
                continue
            chain, end, intact = [links[start[0]]], (start[0], 1 - start[1]), True
            while end in bridge:
                intact &= end not in failed
                number, side = bridge[end]
                chain.append(links[number])
                end = (number, 1 - side)
            if intact and start < end:
                ends = tuple(sorted(links[number].ends[side] for number, side in (start, end)))
                age, length = max(x.age for x in chain), sum(x.length for x in chain)
                result.append(Link(ends, age, length, round(math.prod(x.werner for x in chain), 9)))
        return result

    def drop_long(self, links, chance):
        if self.policy == "many-swaps":
            links = [link for link in links if len(set(pair_of(link))) == 2]
        return [link for link in links if link.length <= self.max_length]

    def use(self, links, pair, chance):
        """Take one of a pair's links out of the list, uniformly."""
        link = chance.pick([link for link in links if pair_of(link) == pair])
        links.remove(link)
        for node in pair if pair[0] != pair[1] else ():
            chance.note("served", node)
            chance.note("summed fidelity", node, link.fidelity)
        return link

    def consume(self, links, chance):
        kept = list(links)
        table = self.p_cons if isinstance(self.p_cons, dict) else {"default": self.p_cons}
        for pair in sorted(set(map(pair_of, links)) - set(self.demanded)):
            if chance.coin(table.get(pair, table["default"])):
                self.use(kept, pair, chance)
        return kept

    def move_queue(self, waiting, arrived, available):
        """The requests that are served, and those that then wait."""
        served = min(1, waiting + arrived, available)
        return served, min(waiting + arrived - served, self.queue)

    def serve(self, state, chance):
        links, waiting = list(state.links), list(state.waiting)
        for demand, pair in enumerate(self.demanded):
            arrived = chance.coin(list(self.demands.values())[demand])
            available = sum(pair_of(link) == pair for link in links)
            served, waiting[demand] = self.move_queue(waiting[demand], arrived, available)
            for _ in range(served):
                chance.note("rate", demand)
                chance.note("fidelity served", demand, self.use(links, pair, chance).fidelity)
            chance.note("waiting", demand, waiting[demand])
        return State(tuple(links), tuple(waiting))

    def measure(self, state, chance):
        for (a, b), count in Counter(map(pair_of, state.links)).items():
            for node in (a, b) if a != b else ():
                chance.note("v", node)
                chance.note("k", node, count)
        return state


def on_links(step):
    return lambda state, chance: State(tuple(sorted(step(state.links, chance))), state.waiting)


def at(value, index):
    return value[index] if isinstance(value, list) else value


def pair_of(link):
    return link.ends[0][0], link.ends[1][0]
