from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import jaxcd
from tests.support import engine, exact, sampling
from tests.support.cases import CHAIN, MIXED, SQUARE
from tests.support.rules import Link, Rules
from tests.support.stats import assert_agrees, assert_matches, differing

TINY = {
    "two qubits": Rules(3, CHAIN, 0.6, 0.7, 0.8, 0.3, qubits=2, max_length=2, cutoff=3),
    "closed loops": Rules(4, SQUARE, 0.8, 0.8, 1, 0.15, qubits=1, max_length=4, cutoff=3),
    "long chains": Rules(
        5, [*CHAIN, (2, 3), (3, 4)], 0.8, 0.8, 0.9, 0.1, 1, max_length=3, cutoff=2
    ),
    "contested pool": Rules(
        4, [(0, 1), (1, 2), (2, 3)], 0.5, [0.9, 0.5, 0.7], 1, 0.2, 1, 3, 3, memory="pool"
    ),
}
LARGER = {
    "mixed hardware": MIXED,
    "spare-first": replace(MIXED, policy="spare-first"),
    "within-reach": replace(MIXED, policy="within-reach"),
    "pool": replace(MIXED, memory="pool"),
    "hub": Rules(24, [*((0, x) for x in range(1, 23)), (1, 2), (3, 23)], qubits=10, cutoff=10),
    "pooled hub": Rules(36, [(0, x) for x in range(1, 36)], qubits=1, cutoff=6, memory="pool"),
    "many qubits": Rules(4, SQUARE, 0.9, qubits=37, cutoff=25, policy="spare-first"),
    "dense": Rules(12, list(nx.gnm_random_graph(12, 40, seed=1).edges), qubits=5, cutoff=7),
    "ten hops": Rules(12, [(x, x + 1) for x in range(11)], 0.95, 1, 1, 0.02, 1, 10, 12),
}


def slow_but(names, quick):
    return [pytest.param(x, marks=[] if x == quick else pytest.mark.slow) for x in names]


def simulate(rules, tolerance):
    return jaxcd.steady_state(engine.model_of(rules), tolerance)


@pytest.mark.parametrize("name", slow_but(TINY, "two qubits"))
def test_exact_stationary_distribution(name):
    assert_matches(simulate(TINY[name], 0.001), exact.steady(TINY[name]))


@pytest.mark.parametrize("name", slow_but(LARGER, "mixed hardware"))
def test_sampled_rules(name):
    rules = LARGER[name]
    assert_matches(simulate(rules, 0.02), sampling.steady(rules, burn_in=min(80, 4 * rules.cutoff)))


class OldestIsConsumed(Rules):
    def consume(self, links, chance):
        class Oldest:
            bernoulli, note = chance.bernoulli, chance.note

            def pick(self, options):
                return max(options, key=lambda link: link.age)

        return super().consume(links, Oldest())


class SwapsRenewLinks(Rules):
    def swap(self, links, chance):
        return [x if x in links else Link(x.ends, 0, x.length) for x in super().swap(links, chance)]


class ConsumptionComesFirst(Rules):
    @property
    def link_steps(self):
        return [self.apply_cutoff, self.generate, self.consume, self.swap, self.drop_long]


@pytest.mark.parametrize("changed", [OldestIsConsumed, SwapsRenewLinks, ConsumptionComesFirst])
def test_a_changed_rule_is_noticed(changed):
    rules = TINY["two qubits"]
    assert differing(simulate(rules, 0.001), exact.steady(changed(**vars(rules))))


@pytest.mark.slow
def test_pool_favours_no_channel():
    star = jaxcd.Model(
        jaxcd.Network.load("star:5"), q=0.1, p_cons=0.3, qubits=[1] * 4, memory="pool"
    )
    leaves = jaxcd.steady_state(star, 0.002).isel(node=slice(1, None))
    assert_agrees(leaves.k, leaves.k_se, float(leaves.k.mean()))


@pytest.mark.slow
def test_spare_first_matches_its_trial_in_c(tree):
    leaf = jaxcd.steady_state(tree.replace(q=1, policy="spare-first")).sel(node="3")
    assert_agrees(leaf.v, leaf.v_se, 2.39, slack=0.005)


@pytest.mark.slow
def test_a_users_policy_sees_names_ages_and_lengths():
    def fresh_links_to_the_ends(node):
        first = node.pick(node.most(-node.age, among=node.far == 0))
        second = node.pick(node.most(-1.0 * node.age, among=(node.far == 2) & (node.length == 1)))
        return first, second.only_if((node.index == 1) & (first.age == 0) & (second.far == 2))

    model = jaxcd.Model(jaxcd.Network.load("chain:3"), 1, 1, 1, 0, policy=fresh_links_to_the_ends)
    assert np.array_equal(jaxcd.evolve(model, 2, 3).k, [[1, 0, 1], [2, 0, 2], [3, 0, 3]])
    with pytest.raises(jaxcd.InputError, match="must return two results of node.pick"):
        jaxcd.evolve(model.replace(policy=lambda node: node.pick()), 2, 1)
