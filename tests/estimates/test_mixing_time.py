"""Queues remember for as long as a run shows, not for as long as their size suggests."""

import numpy as np
import pytest

import jaxcd
from jaxcd.model import timescales
from tests.support.stats import assert_agrees

pytestmark = pytest.mark.filterwarnings("ignore:.*(nearly always full|few events)")


def pair(rate, queue):
    network = jaxcd.Network.load("chain:2")
    return jaxcd.Model(network, p_gen=0.3, cutoff=1, demands={(0, 1): rate}, queue=queue)


def exact_wait(rate, queue, p_gen=0.3):
    """A link lasts for one slot, so the queue is a birth-death chain."""
    chances = (rate * (1 - p_gen) / (p_gen * (1 - rate))) ** np.arange(queue + 1.0)
    chances /= chances.sum()
    return chances @ np.arange(queue + 1) / (p_gen * (1 - chances[0] * (1 - rate)))


def test_a_long_and_nearly_empty_queue_costs_no_more_than_a_short_one():
    long, short = (jaxcd.steady_state(pair(0.2, queue)) for queue in (65535, 200))
    assert long.converged and long.burn_in == short.burn_in < 1000 and long.samples == short.samples
    assert_agrees(long.wait, long.wait_se, 7)


@pytest.mark.parametrize("budget", [{}, {"samples": 128, "slots": 2000}], ids=["free", "fixed"])
@pytest.mark.parametrize(("rate", "queue"), [(0.5, 200), (0.31, 100), (0.3, 30), (0.28, 1000)])
def test_a_slow_queue_does_not_pass_early(rate, queue, budget):
    result = jaxcd.steady_state(pair(rate, queue), **budget)
    assert result.converged
    assert_agrees(result.wait, result.wait_se, exact_wait(rate, queue))


@pytest.mark.slow
def test_rare_requests_cost_a_long_burn_in_only_if_they_have_to_wait():
    served = jaxcd.steady_state(pair(1e-3, 4), 0.05)
    assert served.converged and served.burn_in <= 2000
    assert_agrees(served.wait, served.wait_se, exact_wait(1e-3, 4))
    starved = jaxcd.steady_state(pair(1e-3, 4).replace(p_gen=1e-3), 0.05)
    assert starved.converged and starved.burn_in >= 12_000
    assert_agrees(starved.wait, starved.wait_se, exact_wait(1e-3, 4, 1e-3))


@pytest.mark.filterwarnings("ignore:no request of 0 - 1 can be served")
def test_a_queue_that_is_never_served_is_full_and_holds_nothing_up():
    result = jaxcd.steady_state(pair(1e-3, 4).replace(p_gen=0))
    assert result.converged and result.burn_in <= 2000 and result.waiting.item() == 4


def test_a_given_burn_in_is_held_against_the_memory_that_was_seen():
    with pytest.warns(jaxcd.JaxcdWarning, match="shorter than the mixing time.*burn_in"):
        assert not jaxcd.steady_state(pair(0.5, 200), burn_in=100).converged


@pytest.mark.slow
def test_the_last_slot_waits_for_the_queue_or_says_that_it_has_not():
    settings = {"estimator": "last-slot", "samples": 2000}
    result = jaxcd.steady_state(pair(0.5, 200), **settings)
    assert result.converged and exact_wait(0.5, 200) == pytest.approx(664, abs=0.5)
    assert_agrees(result.wait, result.wait_se, 664)
    with pytest.warns(jaxcd.JaxcdWarning, match="a queue still grows after 10 slots"):
        assert not jaxcd.steady_state(pair(0.5, 200), slots=10, **settings).converged


def slope_of_wait(**settings):
    return jaxcd.sensitivities(pair(0.3, 30), metric="wait", wrt="p_gen", **settings)


@pytest.mark.slow
def test_the_horizon_follows_the_memory_that_was_seen():
    truth = (exact_wait(0.3, 30, 0.30001) - exact_wait(0.3, 30, 0.29999)) / 2e-5
    result = slope_of_wait(samples=1024)
    assert result.converged and truth == pytest.approx(-1385, abs=1) and result.d_p_gen_se < 40
    assert_agrees(result.d_p_gen, result.d_p_gen_se, truth)
    assert jaxcd.relax(pair(0.3, 30)).horizon > 2000


@pytest.mark.slow
def test_a_horizon_that_proves_too_short_is_lengthened_or_reported(monkeypatch):
    with pytest.warns(jaxcd.JaxcdWarning, match="horizon of 600 slots; raise horizon"):
        assert not slope_of_wait(horizon=600).converged
    monkeypatch.setattr(timescales, "_SHORT_QUEUE", 30)  # so that the guess is 600 slots
    result = slope_of_wait()
    assert result.converged
    assert_agrees(result.d_p_gen, result.d_p_gen_se, -1385, slack=0)
    assert result.d_p_gen < -1200
