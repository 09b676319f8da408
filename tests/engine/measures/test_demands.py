"""Requests, their queues, and the measures by demand."""

from dataclasses import replace

import numpy as np
import pytest

import jaxcd
from tests.support import engine, exact, sampling
from tests.support.cases import MIXED, QUEUED_LINE, SLOW_MIXED, SQUARE
from tests.support.rules import Rules
from tests.support.stats import assert_agrees, assert_matches, differing

slow = pytest.mark.slow
BY_DEMAND = {"rate", "service", "wait", "waiting", "demand_fidelity", "key_rate"}


@pytest.fixture(scope="module")
def queued():
    return engine.steady(QUEUED_LINE)


@pytest.mark.newest_jax
def test_every_measure_meets_the_exact_chain(queued):
    assert {*BY_DEMAND, "channel_load", "served", "fidelity"} <= set(queued)
    assert (queued.key_rate > 50 * queued.key_rate_se).all()
    assert_matches(queued, exact.steady(QUEUED_LINE))


@slow
@engine.EITHER_WAY
@pytest.mark.parametrize(
    "changes",
    [
        {"p_gen": [0.2, 0.15], "demands": {(2, 0): 0.04, (0, 1): 0.1}},
        {"p_cons": 0, "queue": 1},
        {"queue": 0, "demands": {(2, 0): 1, (0, 1): 0.3}},
    ],
    ids=["idle", "no other consumption", "no queue"],
)
def test_other_queues_meet_the_exact_chain(changes, skip):
    rules = replace(QUEUED_LINE, **changes)
    assert_matches(engine.steady(rules, skip), exact.steady(rules))


class ServiceComesBeforeArrival(Rules):
    def move_queue(self, queue, arrived, servable, deadline):
        return super().move_queue(queue, arrived, min(servable, len(queue)), deadline)


class LossComesBeforeService(Rules):
    def move_queue(self, queue, arrived, servable, deadline):
        return super().move_queue((queue + arrived)[: self.queue], [], servable, deadline)


class SeveralAreServed(Rules):
    def move_queue(self, queue, arrived, servable, deadline):
        queue = queue + arrived
        return queue[:servable], queue[servable:][: self.queue]


@pytest.mark.parametrize("changed", [ServiceComesBeforeArrival, LossComesBeforeService])
def test_a_changed_queue_is_noticed(queued, changed):
    assert BY_DEMAND & set(differing(queued, exact.steady(changed(**vars(QUEUED_LINE)))))


@slow
def test_one_request_is_served_in_a_slot():
    """It shows only where a pair can gain two links at once."""
    rules = replace(QUEUED_LINE, policy="many-swaps", p_gen=0.8, demands={(0, 2): 0.5})
    result = engine.steady(rules)
    assert_matches(result, exact.steady(rules))
    assert BY_DEMAND & set(differing(result, exact.steady(SeveralAreServed(**vars(rules)))))


@slow
def test_sampled_rules():
    rules = replace(SLOW_MIXED, q=MIXED.q, p_gen=MIXED.p_gen, cutoff=9, queue=2)
    rules = replace(rules, demands={(5, 0): 0.1, (2, 3): 0.4, (4, 6): 0.2})
    assert_matches(engine.steady(rules, samples=128), sampling.steady(rules, slots=300))


@slow
def test_without_a_queue_a_demand_is_p_cons_by_pair():
    demanded = replace(QUEUED_LINE, queue=0)
    by_pair = replace(demanded, demands=None, p_cons={(0, 2): 0.2, (0, 1): 0.3, "default": 0.2})
    result = engine.steady(demanded)
    assert_matches(engine.steady(by_pair), {name: result[name].values for name in result})
    assert (result.wait == 0).all() and (result.wait_se == 0).all()


@slow
@engine.EITHER_WAY
def test_route_meets_the_sampled_rules(skip):
    demands = {(6, 0): 0.02, (2, 4): 0.03, (5, 2): 0.04}
    rules = replace(SLOW_MIXED, policy="route", p_gen=0.1, q=0.3, demands=demands)
    expected = sampling.steady(rules, burn_in=200, slots=500)
    assert_matches(engine.steady(rules, skip, samples=128, slots=2000), expected)


@slow
def test_route_avoids_the_lossy_side():
    """Node 3 never swaps, so its channels make a link only when one has expired."""
    rules = Rules(4, SQUARE, 1, [0.9, 0.9, 0.5, 0.5], 1, 0, 1, 2, 20, "route", demands={(0, 2): 1})
    result = jaxcd.steady_state(engine.model_of(rules), samples=128, burn_in=2000, slots=4000)
    assert_agrees(result.channel_load[2:], result.channel_load_se[2:], 1 / (19 + 1 / 0.5))
    assert np.all(result.service > 0.8)
