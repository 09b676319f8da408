"""The rules of one slot in slow, plain Python. It shares no code with the engine.

A state is a sorted tuple of links. An end is (node, register), where the register is the
neighbour that the qubit's channel leads to, or POOL. Every random choice goes through `chance`,
so the same rules can be sampled or enumerated.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

POOL = -1


class Link(NamedTuple):
    ends: tuple
    age: int
    length: int


class Held(NamedTuple):
    link: int
    side: int
    far: int
    length: int
    shared: int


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
    policy: str = "srs"
    memory: str = "registers"

    @property
    def phases(self):
        return [self.apply_cutoff, self.generate, self.swap, self.drop_long, self.consume]

    def apply_cutoff(self, links, chance):
        return [x._replace(age=x.age + 1) for x in links if x.age + 1 < self.cutoff]

    def generate(self, links, chance):
        pooled = self.memory == "pool"
        channels = [((a, POOL), (b, POOL)) if pooled else ((a, b), (b, a)) for a, b in self.edges]
        free = Counter()
        for channel, ends in enumerate(channels):
            for end in ends:
                free[end] += at(self.qubits, channel)
        free.subtract(end for link in links for end in link.ends)
        queue = [
            ends
            for channel, ends in enumerate(channels)
            if all(free[end] for end in ends) and chance.coin(at(self.p_gen, channel))
        ]
        made = []
        while queue:
            ends = queue.pop(chance.pick(range(len(queue))) if pooled else 0)
            if all(free[end] > 0 for end in ends):
                made.append(Link(tuple(sorted(ends)), 0, 1))
            free.subtract(ends)  # each end has set a qubit aside, even if the other could not
        return [*links, *made]

    def choose(self, held, chance):
        def most_shared(qubits):
            return [x for x in qubits if x.shared == max(y.shared for y in qubits)]

        firsts = most_shared(held) if self.policy == "spare-first" else held
        if self.policy == "within-reach":
            firsts = [x for x in held if x.length < self.max_length]
        if not firsts:
            return None
        first = chance.pick(firsts)
        near = {first.far, *(end for edge in self.edges if first.far in edge for end in edge)}
        seconds = [x for x in held if x.far not in near]
        if self.policy == "spare-first":
            seconds = [x for x in most_shared(seconds) if x.shared >= 2]
        if self.policy == "within-reach":
            seconds = [x for x in seconds if x.length + first.length <= self.max_length]
        return (first, chance.pick(seconds)) if seconds else None

    def swap(self, links, chance):
        shared, held = Counter(pair_of(link) for link in links), defaultdict(list)
        for number, link in enumerate(links):
            for side in (0, 1):
                far = link.ends[1 - side][0]
                held[link.ends[side][0]].append(
                    Held(number, side, far, link.length, shared[pair_of(link)])
                )
        bridge, failed = {}, set()
        for node in range(self.nodes):
            if chance.coin(at(self.q, node)) and (pair := self.choose(held[node], chance)):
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
                result.append(Link(ends, max(x.age for x in chain), sum(x.length for x in chain)))
        return result

    def drop_long(self, links, chance):
        return [link for link in links if link.length <= self.max_length]

    def consume(self, links, chance):
        kept = list(links)
        table = self.p_cons if isinstance(self.p_cons, dict) else {"default": self.p_cons}
        for pair in sorted(set(map(pair_of, links))):
            if chance.coin(table.get(pair, table["default"])):
                kept.remove(chance.pick([link for link in links if pair_of(link) == pair]))
        return kept

    def measure(self, links):
        """v of each node, then k of each node."""
        partners = [[] for _ in range(self.nodes)]
        for a, b in map(pair_of, links):
            if a != b:
                partners[a].append(b)
                partners[b].append(a)
        return [len(set(each)) for each in partners] + [len(each) for each in partners]


def at(value, index):
    return value[index] if isinstance(value, list) else value


def pair_of(link):
    return link.ends[0][0], link.ends[1][0]
