"""Many swaps per node, against the plain rules and the numbers of Talsma, Iñesta and Wehner."""

import json
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxcd
from tests.support import choices, engine, exact, sampling
from tests.support.cases import BUSY_LINE, LINE, MIXED, SLOW_MIXED
from tests.support.rules import Rules
from tests.support.stats import DATA, assert_agrees, assert_matches, differing

slow = pytest.mark.slow
MANY = replace(BUSY_LINE, q=0.4, policy="many-swaps")
PUBLISHED = json.loads((DATA / "many_swaps.json").read_text())


@pytest.fixture(scope="module")
def simulated():
    return engine.steady(MANY)


def test_exact_stationary_distribution(simulated):
    assert_matches(simulated, exact.steady(MANY))


class OnePairAtMost(Rules):
    def swapped_pairs(self, node, held, chance):
        return super().swapped_pairs(node, held, chance)[:1]


class OneDrawForAllPairs(Rules):
    def swapped_pairs(self, node, held, chance):
        return choices.pair_up(held, chance) if chance.bernoulli(self.q) else []


class LosersArePairedAgain(Rules):
    def swapped_pairs(self, node, held, chance):
        pairs = super().swapped_pairs(node, held, chance)
        rest = [x for x in held if not any(x in pair for pair in pairs)]
        return pairs + super().swapped_pairs(node, rest, chance) if pairs else []


@pytest.mark.parametrize("changed", [OnePairAtMost, OneDrawForAllPairs, LosersArePairedAgain])
def test_a_changed_rule_is_noticed(simulated, changed):
    assert differing(simulated, exact.steady(changed(**vars(MANY))))


@slow
@pytest.mark.parametrize("rules", [MANY, replace(LINE, policy="many-swaps")], ids=["busy", "idle"])
def test_exact_stationary_distribution_with_skipping(rules):
    assert_matches(engine.steady(rules, skip=True), exact.steady(rules))


@slow
@engine.EITHER_WAY
def test_sampled_rules_with_every_feature(skip):
    rules = replace(SLOW_MIXED, policy="many-swaps")
    if not skip:
        rules = replace(rules, q=[x / 2 for x in MIXED.q], p_gen=MIXED.p_gen, cutoff=9)
    expected = sampling.steady(rules, burn_in=200, slots=400)
    assert_matches(engine.steady(rules, skip, samples=128, slots=2000), expected)


@jax.jit
def after(slots, tables, parameters, state):
    """v and k of each sample."""

    def slot(_, carry):
        state, info = jaxcd.step(tables, parameters, carry[0])
        return state, (info.v, info.k)

    blank = jax.eval_shape(slot, 0, (state,))[1]
    start = state, jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), blank)
    return jax.lax.fori_loop(0, slots, slot, start)[1]


def setting(case):
    name = "{topology}:{size} q={q} cutoff={cutoff} p_gen={p_gen} p_swap={p_swap}".format(**case)
    return pytest.param(case, id=name, marks=[] if case["topology"] == "chain" else slow)


@pytest.mark.parametrize("case", [setting(case) for case in PUBLISHED])
def test_published_values(case):
    is_lattice, size = case["topology"] in ("grid", "torus"), case["size"]
    model = jaxcd.Model(
        jaxcd.Network.load(f"{case['topology']}:{size}" + f",{size}" * is_lattice),
        **{name: case[name] for name in ("q", "p_gen", "p_swap", "cutoff")},
        p_cons=0,
        qubits=case["cutoff"],
        max_length=case["M"],
        policy="many-swaps",
    )
    tables, parameters = jaxcd.prepare(model, max_cutoff=model.cutoff)
    samples = {"torus": 64, "grid": 512}.get(case["topology"], 2048)
    starts = (jaxcd.initial_state(tables, 64, first=x) for x in range(0, samples, 64))
    blocks = [after(case["measured_at_slot"], tables, parameters, x) for x in starts]
    for name, values in zip("vk", np.concatenate(blocks, axis=-1), strict=True):
        if name in case:
            values = values if np.ndim(case[name]) else values.mean(0)  # all nodes are alike
            error = values.std(-1, ddof=1) / samples**0.5
            assert_agrees(values.mean(-1), error, case[name], case[f"{name}_se"])
