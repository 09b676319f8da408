"""Requests of several links, bursts and deadlines, against exact values and the plain rules."""

import functools
import json
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd.model.values import ModelValues
from tests.support import engine, exact, planned, sampling
from tests.support.cases import CHAIN, QUEUED_LINE
from tests.support.rules import Rules
from tests.support.stats import DATA, assert_agrees, assert_matches, differing

slow = pytest.mark.slow
EXACT = json.loads((DATA / "requests.json").read_text())
PAIR = jaxcd.Network.load("chain:2")
# One demand has a deadline and the other has none.
EVERYTHING = replace(
    QUEUED_LINE,
    q=0.4,
    p_cons=0,
    request_size=[1, 2],
    serve="youngest",
    burst=[2, 1],
    deadline=[2, None],
    queue=3,
    demands={(2, 0): 0.3, (0, 1): 0.05},
)


def arguments(case):
    return {name: x for name, x in case.items() if name in ModelValues.__annotations__}


@pytest.mark.parametrize("case", EXACT["window"])
def test_the_time_until_several_links_exist(case):
    model = jaxcd.Model(PAIR, p_gen=case["p_gen"], cutoff=case["cutoff"], p_cons=0, qubits=10)
    with engine.skipping(False):
        result = jaxcd.delivery_time(model, (0, 1), request_size=case["request_size"])
    assert_agrees(result.time, result.time_se, case["delivery_time"])


@functools.cache
def on_one_channel(kind, number):
    case = EXACT[kind][number]
    model = jaxcd.Model(PAIR, demands={(0, 1): case["requests"]}, **arguments(case))
    return jaxcd.steady_state(model, samples=256, slots=8000)


@slow
@pytest.mark.parametrize(
    ("kind", "number"), [("one_channel", 2), ("one_channel", 3), ("queue", 1), ("queue", 2)]
)
def test_exact_values_on_one_channel(kind, number):
    expected = {
        name.replace("fidelity", "demand_fidelity"): [x] for name, x in EXACT[kind][number].items()
    }
    assert_matches(on_one_channel(kind, number), expected)


@slow
def test_everything_at_once_meets_the_exact_chain():
    expected = exact.steady(EVERYTHING)
    for skip in (False, True):
        assert_matches(engine.steady(EVERYTHING, skip), expected)


class DeadlineComesBeforeService(Rules):
    def move_queue(self, queue, arrived, servable, deadline):
        return super().move_queue([x for x in queue if x != deadline], arrived, servable, deadline)


class TheQueueFitsBeforeTheDeadline(Rules):
    def move_queue(self, queue, arrived, servable, deadline):
        served, queue = super().move_queue(queue, arrived, servable, None)
        return served, [x for x in queue if x != deadline]


class TheNewestIsServed(Rules):
    def move_queue(self, queue, arrived, servable, deadline):
        queue = queue + arrived
        served = [queue.pop()] if queue and servable else []
        return served, super().move_queue(queue, [], 0, deadline)[1]


@slow
@pytest.mark.parametrize(
    "changed", [DeadlineComesBeforeService, TheQueueFitsBeforeTheDeadline, TheNewestIsServed]
)
def test_a_changed_order_is_noticed(changed):
    rules = Rules(2, [(0, 1)], p_cons=0, demands={(0, 1): 0.2}, **arguments(EXACT["queue"][2]))
    assert_matches(on_one_channel("queue", 2), exact.steady(rules))
    assert differing(on_one_channel("queue", 2), exact.steady(changed(**vars(rules))))


@slow
def test_a_plan_with_purification_and_delays_meets_the_sampled_rules():
    rules = Rules(3, CHAIN, 1, 0.25, 0.9, 0, 5, 2, 40, demands={(0, 2): 0.03}, queue=4)
    rules = replace(rules, f_new=0.93, coherence_time=200, purify_links=1, delay=1)
    rules = replace(rules, request_size=2, serve="youngest", burst=2, deadline=20)
    model, rules = planned.following(rules, stock=1)
    with engine.skipping():
        result = jaxcd.steady_state(model, samples=128, slots=3000)
    assert_matches(result, sampling.steady(rules, burn_in=200, slots=600))


def test_the_pure_step_refuses_what_its_engine_has_no_room_for():
    model = jaxcd.Model(PAIR, demands={(0, 1): 0.1}, queue=2)
    plain, timed = jaxcd.prepare(model), jaxcd.prepare(model.replace(deadline=5))
    changes = [(plain, name, 2) for name in ("request_size", "burst", "deadline")]
    for (prepared, parameters), name, value in [*changes, (timed, "queue", 100)]:
        state = jaxcd.initial_state(prepared, 2)
        with pytest.raises(jaxcd.InputError, match=f"prepared for {name}"):
            jaxcd.step(prepared, parameters._replace(**{name: value}), state)


def test_a_model_without_them_has_no_further_arrays():
    """A user's policy is known by a trace over these, which stored results hold."""
    prepared, parameters = jaxcd.prepare(jaxcd.Model(PAIR, demands={(0, 1): 0.1}, queue=2))
    assert len(jax.tree.leaves(parameters)) == 19
    assert jaxcd.initial_state(prepared, 2).arrivals is None


@slow
def test_the_gradient_of_the_wait_with_a_deadline():
    rules = Rules(2, [(0, 1)], p_gen=0.3, p_cons=0, cutoff=2, demands={(0, 1): 0.2}, queue=3)
    rules = replace(rules, deadline=3, burst=2)
    result = jaxcd.sensitivities(
        engine.model_of(rules), metric="wait", wrt="p_gen", samples=256, slots=20_000
    )
    expected = exact.derivatives(rules, "p_gen")["wait"]
    assert_agrees(result.d_p_gen, result.d_p_gen_se, expected)
    assert np.all(result.d_p_gen_se < 0.1 * abs(expected))
