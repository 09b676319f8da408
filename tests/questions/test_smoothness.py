"""Where a derivative does not exist or would mislead, nothing is ranked."""

import jax.numpy as jnp
import pytest

import jaxcd

pytestmark = pytest.mark.slow


def worst_leaf(p_gen, objective="min", **settings):
    model = jaxcd.Model(jaxcd.Network.load("chain:3"), q=0, p_gen=p_gen, p_cons=0.5, cutoff=20)
    return jaxcd.sensitivities(model, "leaves", objective=objective, wrt="p_gen", **settings)


@pytest.mark.parametrize("objective", ["min", lambda v, k: jnp.minimum(v[0], v[2])])
def test_a_tied_minimum_has_no_derivative(objective):
    with pytest.warns(jaxcd.JaxcdWarning, match="no derivative here"):
        result = worst_leaf(0.2, objective, slots=4000)
    assert result.d_p_gen.isnull().all() and not result.gain_is_clear.any()


def test_a_minimum_is_ranked_only_if_it_stays_the_worst():
    assert worst_leaf([0.2, 0.22], slots=4000).gain_is_clear.values.tolist() == [True, False]
    with pytest.warns(jaxcd.JaxcdWarning, match="past a kink"):
        result = worst_leaf([0.2, 0.2015], slots=80_000)
    assert result.d_p_gen[0] > 10 * result.d_p_gen_se[0] and not result.gain_is_clear.any()


def test_channels_are_not_ranked_if_an_upgrade_would_move_the_routes():
    model = jaxcd.Model(jaxcd.Network.load("ring:4"), 1, 0.2, demands=[(0, 2, 0.5)], cutoff=10)
    run = {"metric": "rate", "wrt": "p_gen", "slots": 4000}
    with pytest.warns(jaxcd.JaxcdWarning, match="would change the shortest paths"):
        assert not jaxcd.sensitivities(model.replace(policy="route"), **run).gain_is_clear.any()
    assert jaxcd.sensitivities(model.replace(policy="plan"), **run).gain_is_clear.all()
