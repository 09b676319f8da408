import numpy as np
import pytest
from scipy import stats

import jaxcd
from jaxcd.estimates.traces import algorithm_2
from tests.support.stats import assert_agrees


def test_the_tolerance_is_met_at_every_node(tree):
    for tolerance in (0.03, 0.004):
        result = jaxcd.steady_state(tree, tolerance)
        assert result.converged and tolerance / 3 < 2 * result.v_se.max() <= tolerance


@pytest.mark.slow
def test_a_fixed_budget_averages_exactly_its_slots(tree):
    result = jaxcd.steady_state(tree, samples=50, burn_in=101, slots=37, estimator="plain")
    assert np.allclose(result.k, jaxcd.evolve(tree, 50, 138).k[101:].mean("slot"), rtol=1e-14)


@pytest.mark.slow
def test_intervals_cover_the_truth(tree):
    model = tree.replace(q=0, p_gen=0.3, p_cons=0.3, cutoff=10**6)
    truth, seeds = jaxcd.no_swaps.metrics(0.3, 0.3, 5)[0], 120
    leaves = [
        jaxcd.steady_state(model, seed=seed).sel(node=["3", "4", "5", "6"]) for seed in range(seeds)
    ]
    covered = sum(int((abs(each.v - truth) <= 2 * each.v_se).sum()) for each in leaves)
    assert stats.binomtest(covered, 4 * seeds, 0.952).pvalue > 0.001


@pytest.mark.parametrize(
    ("changes", "budget", "advice"),
    [
        ({}, {"samples": 200, "burn_in": 2, "slots": 10}, "set burn_in to 136"),
        ({"p_cons": 0, "cutoff": 10**9}, {"max_work": 1e5}, "shorter than the mixing time"),
        ({}, {"tolerance": 1e-7}, "raise max_work or tolerance"),
        ({}, {"tolerance": 1e-3, "max_work": 1e6}, "raise max_work or tolerance"),
        (
            {"q": 0.2, "p_gen": 0.99, "p_cons": 0.01, "cutoff": 20},
            {"samples": 5000, "burn_in": 20, "slots": 16},
            "still changes with time",
        ),
    ],
)
def test_it_says_when_it_has_not_converged(tree, changes, budget, advice):
    with pytest.warns(jaxcd.JaxcdWarning, match=f"not converged.*{advice}"):
        assert not jaxcd.steady_state(tree.replace(**changes), **budget).converged


def test_a_slow_oscillation_lengthens_the_burn_in(tree):
    result = jaxcd.steady_state(tree.replace(q=0.03, p_gen=1, p_cons=0, cutoff=60))
    assert result.converged and result.burn_in > 4 * 60


@pytest.mark.slow
def test_a_channel_that_runs_by_the_clock_widens_its_own_error_only():
    """Off the route, a full register waits for the cutoff and refills at once, over and over."""
    network = jaxcd.Network.load("chain:4")
    model = jaxcd.Model(network, p_gen=0.95, cutoff=40, demands={(0, 1): 0.1}, policy="route")
    result = jaxcd.steady_state(model)
    assert result.converged and result.burn_in <= 640
    # After its last expiry a link takes 1/p_gen slots to replace, a little more in a crowd.
    load, error = result.channel_load[-1], result.channel_load_se[-1]
    assert 5 / 40.5 - 2 * error < load < 5 / 40 + 2 * error and error < 0.02 * load


@pytest.mark.slow
def test_the_papers_estimator(tree, q_sweep):
    result = jaxcd.steady_state(tree, estimator="last-slot", samples=2000)
    assert np.array_equal(result.v, jaxcd.evolve(tree, 2000, 560).v[-1])
    assert result.converged and 1 < result.k_start.median() < 100
    assert_agrees(result.v, result.v_se, q_sweep.v.sel(q=0.5), q_sweep.v_se.sel(q=0.5))


def test_algorithm_2_finds_widens_and_aborts():
    """With b = 10 and 100 samples, means must stay within 0.5 of each other."""
    means = np.array([[0, 2, 2.6, 3, 3.1, 2.9], [0, 0, 0, 0, 0.6, 0], [0, 1, 2, 3, 4, 9]]).T
    start, widening = algorithm_2(means, np.full(3, 10.0), 100, window=3, max_widening=2)
    assert np.array_equal([start, widening], [[3, 1, np.nan], [1, 2, np.nan]], equal_nan=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tolerance": 0}, "positive"),
        ({"tolerance": 0.1, "samples": 10}, "either a tolerance"),
        ({"samples": 1}, "from 2"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_budgets(tree, arguments, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.steady_state(tree, **arguments)
