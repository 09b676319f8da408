"""What the plain rules imply for a tiny network, exactly, from its Markov chain."""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from tests.support.readings import Notes, as_vector, measures


class Replay(Notes):
    """Follows a path of choices, and notes the branches that leave it."""

    def __init__(self, path, pending):
        super().__init__()
        self.path, self.pending, self.taken, self.probability = path, pending, [], 1.0

    def branch(self, weights):
        if len(self.taken) < len(self.path):
            choice = self.path[len(self.taken)]
        else:
            choice, *others = (index for index, weight in enumerate(weights) if weight > 0)
            self.pending += [[*self.taken, other] for other in others]
        self.taken.append(choice)
        self.probability *= weights[choice] / sum(weights)
        return choice

    def bernoulli(self, p):
        return bool(self.branch([1 - p, p]))

    def pick(self, options, weights=None):
        return options[self.branch(weights or [1] * len(options))]


class Chain:
    """The reachable `states`, the `matrix` between them, and the `readings` of the next slot.

    The states begin with `starts`, or else with the empty one.
    """

    def __init__(self, rules, starts=None):
        self.rules, self.states = rules, list(starts or [rules.empty])
        self.number = {state: number for number, state in enumerate(self.states)}
        phases, entries, readings = [self._enumerated(x) for x in rules.phases], [], []
        for state in self.states:
            spread, read = {state: 1.0}, 0
            for phase in phases:
                before, spread = spread, defaultdict(float)
                for each, weight in before.items():
                    outcomes, noted = phase(each)
                    read = read + weight * noted
                    for after, probability in outcomes.items():
                        spread[after] += weight * probability
            readings.append(read)
            for after, probability in spread.items():
                if after not in self.number:
                    self.number[after] = len(self.states)
                    self.states.append(after)
                entries.append((probability, self.number[after], self.number[state]))
        values, rows, columns = zip(*entries, strict=True)
        self.matrix = sparse.csr_array((values, (rows, columns)), (len(self.states),) * 2)
        self.readings = np.array(readings)

    def _enumerated(self, phase):
        @cache
        def outcomes(state):
            result, noted, pending = defaultdict(float), Notes(), [[]]
            while pending:
                chance = Replay(pending.pop(), pending)
                after = phase(state, chance)
                result[after] += chance.probability
                for key, amount in chance.notes.items():
                    noted.note(*key, chance.probability * amount)
            return result, np.array(as_vector(self.rules, noted.notes))

        return outcomes

    def first_state(self):
        return np.eye(1, len(self.states))[0]

    def stationary(self):
        weights = self.first_state()
        while abs((moved := self.matrix @ weights) - weights).sum() > 1e-12:
            weights = (weights + moved) / 2
        return weights

    def follow(self, weights, slots):
        """The weights after some slots, and the mean readings of each slot."""
        rows = []
        for _ in range(slots):
            rows.append(weights @ self.readings)
            weights = self.matrix @ weights
        return weights, rows


def steady(rules):
    chain = Chain(rules)
    return measures(rules, chain.stationary() @ chain.readings)


def transient(rules, slots):
    """Each measure in slots 1, 2 and so on, from the empty state."""
    chain = Chain(rules)
    return measures(rules, np.array(chain.follow(chain.first_state(), slots)[1]))


def slopes(moved, step=1e-4):
    """Each measure's derivative at 0, where `moved(x)` gives the rules."""
    above, below = steady(moved(step)), steady(moved(-step))
    return {name: (above[name] - below[name]) / (2 * step) for name in above}


def derivatives(rules, name, index=()):
    """Each measure's derivative in a probability, or in one node's or channel's."""

    def moved(step):
        values = np.array(getattr(rules, name), float)
        values[index] += step
        return replace(rules, **{name: values.tolist()})

    return slopes(moved)
