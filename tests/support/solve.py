"""What the plain rules imply: by sampling, or exactly for a tiny network."""

import random
from collections import defaultdict
from functools import cache

import numpy as np
from scipy import sparse

import jaxcd


def model_of(rules):
    values = dict(vars(rules))
    network = jaxcd.Network.from_edges(values.pop("edges"), range(values.pop("nodes")))
    return jaxcd.Model(network, **values)


class Sampler(random.Random):
    def coin(self, p):
        return self.random() < p

    def pick(self, options):
        return self.choice(options)


def sampled(rules, runs, burn_in, slots):
    """The time averages of v and k, with standard errors."""
    chance, averages = Sampler(1), []
    for _ in range(runs):
        links, seen = [], []
        for _ in range(burn_in + slots):
            for phase in rules.phases:
                links = phase(links, chance)
            seen.append(rules.measure(links))
        averages.append(np.mean(seen[burn_in:], axis=0))
    return np.mean(averages, axis=0), np.std(averages, axis=0, ddof=1) / runs**0.5


class Replay:
    """Follows a path of choices, and notes the branches that leave it."""

    def __init__(self, path, pending):
        self.path, self.pending, self.taken, self.probability = path, pending, [], 1.0

    def branch(self, weights):
        if len(self.taken) < len(self.path):
            choice = self.path[len(self.taken)]
        else:
            choice, *others = (index for index, weight in enumerate(weights) if weight > 0)
            self.pending += [[*self.taken, other] for other in others]
        self.taken.append(choice)
        self.probability *= weights[choice]
        return choice

    def coin(self, p):
        return bool(self.branch([1 - p, p]))

    def pick(self, options):
        return options[self.branch([1 / len(options)] * len(options))]


def chain(rules):
    """The transition matrix over reachable states, the empty one first, and their v and k."""

    @cache
    def outcomes(phase, state):
        result, pending = defaultdict(float), [[]]
        while pending:
            chance = Replay(pending.pop(), pending)
            after = tuple(sorted(rules.phases[phase](state, chance)))
            result[after] += chance.probability
        return result

    states, number, entries = [()], {(): 0}, []
    for state in states:
        spread = {state: 1.0}
        for phase in range(len(rules.phases)):
            before, spread = spread, defaultdict(float)
            for each, weight in before.items():
                for after, probability in outcomes(phase, each).items():
                    spread[after] += weight * probability
        for after, probability in spread.items():
            if after not in number:
                number[after] = len(states)
                states.append(after)
            entries.append((probability, number[after], number[state]))
    values, rows, columns = zip(*entries, strict=True)
    return sparse.csr_array((values, (rows, columns))), np.array([rules.measure(x) for x in states])


def stationary(rules):
    """The exact steady-state v, then k."""
    matrix, metrics = chain(rules)
    weights = np.eye(1, len(metrics))[0]
    for _ in range(3000):
        weights = (weights + matrix @ weights) / 2
    return weights @ metrics
