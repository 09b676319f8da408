import numpy as np
import pytest

import jaxcd
from tests.support.stats import assert_agrees

EVERYTHING = ("pairs", "served", "fidelity")


@pytest.mark.slow
def test_measuring_more_changes_nothing_and_adds_up(tree):
    model = tree.replace(f_new=0.95, coherence_time=500)
    result = jaxcd.steady_state(model, 0.02, measure=EVERYTHING, estimator="plain")
    assert np.array_equal(result.v, jaxcd.steady_state(tree, 0.02, estimator="plain").v)
    assert np.allclose(result.links.sum("node_b"), result.k)
    assert np.allclose(result.connected.sum("node_b"), result.v)
    assert result.links.sel(node_a="3", node_b="1") > 10 * result.links.sel(node_a="3", node_b="6")


@pytest.mark.slow
def test_served_rate_without_swaps(tree):
    result = jaxcd.steady_state(
        tree.replace(q=0, p_gen=0.2, p_cons=0.3, cutoff=5000), measure="served"
    )
    empty = jaxcd.no_swaps.distribution(0.2, 0.3, 5)[0]
    assert_agrees(result.served, result.served_se, tree.network.degrees * 0.3 * (1 - empty * 0.8))


def test_fidelity_of_one_channel_by_hand():
    """A link is consumed at age a with probability ∝ (1 - p_cons)^a, for a below the cutoff."""
    model = jaxcd.Model(
        jaxcd.Network.load("chain:2"), 0, 0.5, 1, 0.2, 1, 4, 8, f_new=0.9, coherence_time=[10, 40]
    )
    ages = np.arange(8)
    fidelities = 0.25 + 0.65 * np.exp(-ages * (1 / 10 + 1 / 40) / 2)
    result = jaxcd.steady_state(model, 0.002, measure="fidelity", estimator="plain")
    assert result.fidelity_se.max() < 5e-4
    assert_agrees(result.fidelity, result.fidelity_se, np.average(fidelities, weights=0.8**ages))
    assert np.allclose(result.fidelity_min, fidelities[-1], atol=1e-6)


@pytest.mark.slow
def test_a_swap_multiplies_the_werner_parameters():
    model = jaxcd.Model(
        jaxcd.Network.load("chain:3"), 1, 1, 1, 1, f_new=[0.9, 0.8], coherence_time=5
    )
    result = jaxcd.steady_state(model, measure="fidelity")
    assert np.allclose(
        result.fidelity[[0, 2]], jaxcd.werner.fidelity_after_swap(0.9, 0.8), atol=2e-5
    )
    assert np.isnan(result.fidelity[1])


@pytest.mark.slow
def test_the_derived_cutoff_keeps_every_delivered_link_above_f_app(tree):
    hardware = {"f_new": [0.95, 0.96, 0.95, 0.97, 0.95, 0.95], "coherence_time": [100] * 6 + [120]}
    model = tree.replace(q=0.7, p_cons=0.05, f_app=0.7, **hardware)
    lowest = [
        jaxcd.steady_state(each, measure=EVERYTHING).fidelity_min.min()
        for each in (model, model.replace(cutoff=3 * model.cutoff))
    ]
    assert lowest[0] >= 0.7 > lowest[1]


def test_fidelity_needs_its_hardware(tree):
    with pytest.raises(jaxcd.InputError, match="needs f_new"):
        jaxcd.steady_state(tree, measure="fidelity")
