"""A link goes at the smaller cutoff of its two nodes, also right after a swap."""

import json
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd.results.json_output import render
from jaxcd.results.tables.events import listed
from jaxcd.results.tables.steady import run_summary
from tests.support import engine, exact, sampling
from tests.support.cases import LINE, MIXED
from tests.support.rules import Rules, at, pair_of
from tests.support.stats import assert_agrees, assert_matches, differing

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore:each attempt holds a qubit", "ignore:the queue")

# An old link between 1 and 2 is too old for node 0.
UNEVEN = replace(LINE, q=0.6, cutoff=[2, 5, 4])
EVERYTHING = replace(
    MIXED,
    q=0.7,
    qubits=3,
    cutoff=[7, 16, 14, 6, 16, 9, 4, 1],
    demands={(0, 1): 0.3, (2, 5): 0.2, (2, 4): 0.1},
    queue=1,
    f_new=0.95,
    coherence_time=400,
    purify_links=[1, 0, 0, 1, 0, 0, 1, 0],
    purify_ends=1,
    delay=[0.5, 1, 0, 1.25, 0.5, 2, 1, 0.25],
)


@pytest.fixture(scope="module")
def stepped():
    return engine.steady(UNEVEN)


def test_exact_stationary_distribution(stepped):
    assert_matches(stepped, exact.steady(UNEVEN))


@slow
def test_skipping_has_the_same_distribution():
    assert_matches(engine.steady(UNEVEN, skip=True), exact.steady(UNEVEN))


class LargerCutoffHolds(Rules):
    def is_too_old(self, link):
        return all(link.age >= at(self.cutoff, node) for node in pair_of(link))


class OldLinksLastTheSlot(Rules):
    def drop_long(self, links, chance):
        return Rules.drop_long(Rules(**vars(self) | {"cutoff": 99}), links, chance)


@pytest.mark.parametrize("changed", [LargerCutoffHolds, OldLinksLastTheSlot])
def test_a_changed_rule_is_noticed(changed, stepped):
    assert differing(stepped, exact.steady(changed(**vars(UNEVEN))))


def test_a_result_tells_the_cutoffs(stepped):
    assert "cutoff 2 to 5, by node." in run_summary(stepped, full=False)
    assert json.loads(render(stepped))["cutoff"] == [2, 5, 4]


@slow
@pytest.mark.parametrize(("policy", "skip"), [("srs", True), ("many-swaps", False)])
def test_with_purification_and_delays(policy, skip):
    rules = replace(EVERYTHING, policy=policy)
    assert_matches(engine.steady(rules, skip, slots=1000), sampling.steady(rules, burn_in=64))


def test_step_takes_them_in_place_of_one_cutoff_and_a_policy_sees_its_own():
    def after_two_slots_at_a_long_memory(node):
        first = node.pick((node.age >= 2) & (node.cutoff == 9))
        return first, node.pick(node.joinable(first))

    chain = jaxcd.Network.load("chain:3")
    model = jaxcd.Model(chain, 1, 1, 1, 0, qubits=1, policy=after_two_slots_at_a_long_memory)
    prepared, parameters = jaxcd.prepare(model, max_cutoff=60)

    def partners(cutoffs):
        state = jaxcd.initial_state(prepared, 1)
        for _ in range(3):
            state, info = jaxcd.step(prepared, parameters._replace(cutoff=np.array(cutoffs)), state)
        return info.v[:, 0].tolist()

    assert partners([8, 9, 7]) == [1, 0, 1]
    assert partners([9, 8, 9]) == [1, 2, 1]  # no swap
    assert partners([2, 9, 7]) == [0, 0, 0]  # the swapped link is too old for node 0
    with pytest.raises(jaxcd.InputError, match="higher max_cutoff"):
        partners([2, 61, 7])
    with pytest.raises(jaxcd.InputError, match="cutoff must be one value or 3"):
        partners([2, 7])


def test_one_cutoff_reads_no_table():
    def gathers(rules):
        prepared, parameters = jaxcd.prepare(engine.model_of(rules))
        state = jaxcd.initial_state(prepared, 1)
        return str(jax.make_jaxpr(jaxcd.step)(prepared, parameters, state)).count("gather")

    assert gathers(replace(UNEVEN, cutoff=[4, 4, 4])) == gathers(LINE) < gathers(UNEVEN)


@slow
def test_events_tell_each_expiry_at_its_own_cutoff():
    found = listed(jaxcd.events(engine.model_of(replace(UNEVEN, p_cons=0)), slots=400))
    swaps = {x["gives"]: x["slot"] for x in found if x["kind"] == "swap"}
    ages, at_once = {}, set()
    for event in (x for x in found if x["kind"] == "expired"):
        if swaps.get(event["takes"][0]) == event["slot"]:
            at_once.add(event["age"])
        else:
            ages.setdefault("".join(event["nodes"]), set()).add(event["age"])
    assert ages == {"01": {2}, "12": {4}, "02": {2}} and at_once == {2, 3}
    assert not any(x["kind"] == "discarded" for x in found)


@slow
@pytest.mark.filterwarnings("ignore:.*using its own")
def test_a_short_memory_beside_a_repeater_costs_it_nothing(file):
    scenario = jaxcd.Scenario.load(
        file("source,target,p_gen\nA,R,0.01\nR,B,0.01\nR,X,0.01", "links.csv"),
        hardware=file("node,cutoff_ms\nA,500\nR,500\nB,500\nX,5", "nodes.csv"),
        slot_time="1ms",
        qubits=1,
        policy="plan",
        demands={"A,B": "max"},
    )
    result = jaxcd.steady_state(scenario.model, samples=512, slots=200_000)
    # With the least cutoff for all, the rate would be 0.85 Hz.
    assert_agrees(1000 * result.rate, 1000 * result.rate_se, 6.663, slack=5e-4)
