"""Skipping idle slots leaves the process exactly as it is."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd import limits
from jaxcd.engine.build import build_engine
from jaxcd.engine.kernels.scores import SCORES
from jaxcd.engine.skipping import next_jump
from jaxcd.engine.slot import run_slot
from jaxcd.engine.state import empty_state, slot_parameters
from jaxcd.model.timescales import is_mostly_idle
from tests.support import choices, engine, exact, sampling
from tests.support.cases import BUSY_LINE, LINE, SLOW_MIXED, SQUARE
from tests.support.readings import measures
from tests.support.rules import Rules, pair_of
from tests.support.stats import assert_agrees, assert_matches

slow = pytest.mark.slow


def ripe_links(node):
    first = node.pick(node.age >= 2)
    return first, node.pick(node.joinable(first))


def plain_ripe_links(rules, node, held, chance):
    if not (ripe := [x for x in held if x.age >= 2]):
        return None
    first = chance.pick(ripe)
    return choices.with_one_of(first, choices.joinable(rules, first, held), chance)


@pytest.mark.parametrize(
    "rules",
    [
        pytest.param(LINE, id="idle", marks=pytest.mark.newest_jax),
        pytest.param(BUSY_LINE, id="busy"),
        pytest.param(replace(LINE, q=1, p_gen=[1, 0.05], p_cons=0), id="certain draws"),
        pytest.param(replace(LINE, cutoff=1), id="no storage"),
        pytest.param(
            replace(LINE, q=0.9, policy=choices.Twin(plain_ripe_links, ripe_links)),
            id="a policy that reads ages",
            marks=slow,
        ),
        pytest.param(Rules(4, SQUARE, 0.7, 0.4, 1, 0.15, 1, 4, 3), id="closed loops", marks=slow),
        pytest.param(replace(LINE, memory="pool", qubits=1), id="pool", marks=slow),
    ],
)
def test_exact_stationary_distribution(rules):
    assert_matches(engine.steady(rules, skip=True), exact.steady(rules))


@slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"memory": "pool"},
        {"policy": "spare-first", "demands": {(5, 6): 0.01, (2, 0): 0.02}},
        {"policy": "within-reach"},
    ],
    ids=["srs", "pool", "spare-first", "within-reach"],
)
def test_sampled_rules_with_every_feature(changes):
    rules = replace(SLOW_MIXED, **changes)
    expected = sampling.steady(rules, burn_in=200, slots=500)
    assert_matches(engine.steady(rules, skip=True, samples=128, slots=2000), expected)


def test_slow_links_are_skipped_unasked_and_the_papers_are_not(tree):
    rules = replace(LINE, q=0.01, p_gen=0.004, p_cons=0.002, qubits=1, cutoff=25)
    assert is_mostly_idle(engine.model_of(rules)) and not is_mostly_idle(tree)


@pytest.mark.parametrize("p_gen", [1e-5, 1e-9, 1e-12])
@pytest.mark.filterwarnings("ignore:.*no effect without")
def test_small_probabilities_are_honoured(p_gen):
    """Links are too rare to meet or to fill a register."""
    rules, slots = replace(LINE, q=0, p_gen=p_gen, p_cons=0, cutoff=100), min(1e9, 10 / p_gen)
    samples = 128 * max(1, round(2 / (p_gen * slots)))
    result = engine.steady(rules, skip=True, samples=samples, slots=int(slots))
    assert (result.channel_load_se < p_gen / 10).all()
    assert_agrees(result.channel_load, result.channel_load_se, p_gen, slack=0)
    assert_agrees(result.k, result.k_se, np.array([100, 200, 100]) * p_gen, slack=0)


@pytest.mark.parametrize("split", [{"threads": 1}, pytest.param({"block_size": 48}, marks=slow)])
def test_same_numbers_however_split(split):
    whole, parts = (engine.steady(LINE, True, 300, 500, **x) for x in ({"threads": 3}, split))
    assert whole.equals(parts)


@slow
@engine.EITHER_WAY
@pytest.mark.parametrize("rows", [23, 5])
def test_evolve_follows_the_exact_transient(skip, rows, monkeypatch):
    monkeypatch.setattr(limits, "TRACE_VALUES", rows * LINE.nodes)
    with engine.skipping(skip):
        result = jaxcd.evolve(engine.model_of(LINE), 20_000, 23, measure="served")
    assert len(result.slot) == rows and result.slot[-1] == 23
    expected = exact.transient(LINE, 23)
    assert_matches(result, {name: x[result.slot.values - 1] for name, x in expected.items()})


def disrupted(rules, flushed, outage, duration, slots):
    """The measures from the last slot before a disruption on, with the rules of its outage."""
    usual = exact.Chain(rules)
    steady = usual.stationary()
    weights = np.zeros_like(steady)
    for state, weight in zip(usual.states, steady, strict=True):
        kept = tuple(link for link in state.links if flushed not in pair_of(link))
        weights[usual.number[state._replace(links=kept)]] += weight
    weights, during = exact.Chain(outage, usual.states).follow(weights, duration)
    rows = [steady @ usual.readings, *during, *usual.follow(weights, slots)[1]]
    return measures(rules, np.array(rows))


@slow
@engine.EITHER_WAY
def test_recovery_follows_the_exact_transient(skip):
    with engine.skipping(skip):
        result = jaxcd.recovery(
            engine.model_of(LINE), flush=[0], down=[(1, 2)], duration=5, slots=15, samples=20_000
        )
    assert result.slot.values.tolist() == list(range(21))
    assert_matches(result, disrupted(LINE, 0, replace(LINE, p_gen=[0.3, 0]), 5, 15))


def test_a_hub_does_not_give_its_many_coins_to_every_node():
    model = jaxcd.Model(jaxcd.Network.load("star:300"), policy="many-swaps")
    built = build_engine(model, model.cutoff, skipping=True)

    def jump_and_score(state):
        params = slot_parameters(built, jaxcd.prepare(model)[1])
        jump = next_jump(built, params, state, state.slot + 9)
        events = run_slot(built, params, state, jump.rng, jump.slots)[1]
        return SCORES["q"](built, params, events, jump)

    steps = jax.make_jaxpr(jump_and_score)(empty_state(built, 0, 0, 1)).eqns
    assert max(x.aval.size for step in steps for x in step.outvars) < 10 * built.layout.qubits
