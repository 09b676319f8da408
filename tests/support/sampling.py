"""What the plain rules imply, by sampling."""

import random

import numpy as np

from tests.support.readings import Notes, as_vector, measures
from tests.support.rules import pair_of


class Sampler(Notes):
    def __init__(self):
        super().__init__()
        self.random = random.Random(1)

    def bernoulli(self, p):
        return self.random.random() < p

    def pick(self, options, weights=None):
        return self.random.choices(options, weights)[0]


_sampled = []  # rules are not hashable


def steady(rules, runs=40, burn_in=80, slots=150):
    """The time average of each measure, and its standard error by the jackknife."""
    asked = rules, runs, burn_in, slots
    if asked not in (before for before, _ in _sampled):
        _sampled.append((asked, _steady(*asked)))
    return next(found for before, found in _sampled if before == asked)


def _steady(rules, runs, burn_in, slots):
    chance, phases, averages = Sampler(), rules.phases, []
    for _ in range(runs):
        state = rules.empty
        for slot in range(burn_in + slots):
            if slot == burn_in:
                chance.notes.clear()
            for phase in phases:
                state = phase(state, chance)
        averages.append(np.divide(as_vector(rules, chance.notes), slots))
    total = np.sum(averages, axis=0)
    without_one = measures(rules, (total - averages) / (runs - 1))
    errors = {f"{name}_se": x.std(0) * (runs - 1) ** 0.5 for name, x in without_one.items()}
    return measures(rules, total / runs) | errors


def deliveries(rules, pair, runs):
    """The mean `time` until a pair shares a link after step 4, and that link's `fidelity`."""
    chance = Sampler()

    def deliver():
        links, slot = [], 0
        while True:
            slot += 1
            for step in (
                rules.apply_cutoff,
                rules.generate,
                rules.purify,
                rules.swap,
                rules.drop_long,
            ):
                links = step(links, chance)
            if shared := [x.fidelity for x in links if pair_of(x) == pair and rules.is_usable(x)]:
                return slot, np.mean(shared)
            links = rules.consume(links, chance)

    columns = np.transpose([deliver() for _ in range(runs)])
    found = dict(zip(("time", "fidelity"), columns, strict=True))
    errors = {f"{name}_se": x.std(ddof=1) / runs**0.5 for name, x in found.items()}
    return {name: x.mean() for name, x in found.items()} | errors
