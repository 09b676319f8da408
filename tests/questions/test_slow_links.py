"""The best q is of the order of p_gen, with a plateau above it."""

import pytest

import jaxcd
from tests.support.stats import assert_agrees

pytestmark = pytest.mark.slow


def slow_chain(nodes, p_gen):
    network = jaxcd.Network.load(f"chain:{nodes}")
    return jaxcd.Model(network, p_gen=p_gen, p_cons=p_gen / 10, cutoff=round(10 / p_gen))


@pytest.mark.parametrize("method", ["gradient", "grid"])
@pytest.mark.parametrize(
    ("nodes", "p_gen", "best"), [(3, 1e-3, 5.19), (3, 1e-6, 5.19), (5, 1e-2, 10.99)]
)
def test_both_methods_find_a_small_q(method, nodes, p_gen, best):
    result = jaxcd.optimize(slow_chain(nodes, p_gen), method=method, tolerance=0.01)
    assert result.converged and result.objective > 0.99 * best and result.q < 2 * p_gen


def test_a_q_that_does_not_matter_is_marked():
    result = jaxcd.optimize(slow_chain(3, 1e-3), per_node=True, tolerance=0.02)
    assert result.q_flat.values.tolist() == [True, False, True]


def test_a_derivative_is_right_or_unknown():
    """For a channel that made no link in the whole run, 0 ± 0 would be wrong."""
    model = jaxcd.Model(jaxcd.Network.load("chain:3"), q=0, p_gen=[0.1, 1e-9], p_cons=0.5)
    with pytest.warns(jaxcd.JaxcdWarning) as notices:
        found = jaxcd.sensitivities(model, wrt="p_gen", samples=128, slots=3000)
    assert any("1 of d_p_gen are unknown" in str(each.message) for each in notices)
    ends = [2 * jaxcd.no_swaps.metrics(p, 0.5, 5)[0] for p in (0.099, 0.101)]
    assert_agrees(found.d_p_gen[0], found.d_p_gen_se[0], (ends[1] - ends[0]) / 0.002)
    assert found.d_p_gen[1].isnull() and found.gain_is_clear.values.tolist() == [True, False]
