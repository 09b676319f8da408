"""The policy `plan` in plain Python. Only the plan itself, which is data, comes from jaxcd."""

from collections import Counter

from jaxcd.planning.plan import plan_of
from tests.support.engine import model_of
from tests.support.rules import Rules, State, at, pair_of


def following(rules, **choices):
    """The model of the rules with these choices of the plan, and rules that follow its plan."""
    model = model_of(rules).replace(policy="plan", **choices)
    plan, orders = plan_of(model), {}

    class Planned(Rules):
        @property
        def phases(self):
            phases = super().phases
            phases[self.link_steps.index(self.swap)] = self.swap_as_planned
            return phases

        def swap_as_planned(self, state, chance):
            orders.clear()
            orders.update(_orders(self, plan, state, chance))
            return State(tuple(sorted(self.swap(state.links, chance))), state.queues)

        def swapped_pairs(self, node, held, chance):
            if node not in orders or not chance.bernoulli(self.q):
                return []
            options = [[x for x in held if x.far == far] for far in orders[node]]
            return [
                [chance.pick([x for x in y if x.age == min(z.age for z in y)]) for y in options]
            ]

    return model, Planned(**vars(rules))


def _parts(node, a, b):
    return [tuple(sorted(x)) for x in ((a, node), (node, b))]


def _orders(rules, plan, state, chance):
    usable = Counter(pair_of(x) for x in state.links if rules.is_usable(x))
    spare = Counter(pair_of(x) for x in state.links if not x.failed and not rules.is_raw(x))
    for demand, pair in enumerate(rules.demanded):
        spare[pair] -= state.waiting[demand] * at(rules.request_size, demand)
    stock = Counter(dict(zip(rules.demanded, plan.stock, strict=True)))

    def is_short(pair):
        wanted = any(is_short(x[1:]) for x in plan.swaps if pair in _parts(*x))
        return spare[pair] < max(stock[pair], wanted * plan.inner_stock[pair])

    best = {}
    for (node, a, b), at_once in zip(plan.swaps, plan.at_once, strict=True):
        if all(usable[x] for x in _parts(node, a, b)) and is_short((a, b)):
            offer = (-spare[a, b], chance.pick(range(2**20))), (a, b), at_once
            best[node] = max(offer, best.get(node, offer))
    return {
        node: ends
        for node, (rank, ends, at_once) in best.items()
        if at_once or not any(node in best[x][1] and best[x][0] > rank for x in ends if x in best)
    }
