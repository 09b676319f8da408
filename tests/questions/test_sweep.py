import numpy as np
import pytest

import jaxcd
from jaxcd.engine.running import compiler


def test_each_point_is_a_steady_state_and_none_recompiles(tree, tight):
    jaxcd.steady_state(tree)
    compiled = compiler._executable.cache_info().misses
    result = jaxcd.sweep(tree, p_cons=[0.1, 0.3], cutoff=[5, 50, 500_000], p_swap=0.8)
    assert compiler._executable.cache_info().misses == compiled
    assert result.v.dims == ("p_cons", "cutoff", "node")
    assert result.converged.all() and (2 * result.v_se <= 0.01).all()
    point = result.sel(p_cons=0.3, cutoff=50)
    assert np.array_equal(point.v, jaxcd.steady_state(jaxcd.model_of(point)).v)
    assert jaxcd.model_of(point).p_swap == 0.8


def test_points_without_a_cutoff_are_marked(tree):
    model = tree.replace(f_new=0.95, coherence_time=2000)
    with pytest.warns(jaxcd.JaxcdWarning, match="1 of 3 points have no valid cutoff"):
        result = jaxcd.sweep(model, f_app=[0.9, 0.8, 0.5], users="leaves")
    assert result.cutoff.values.tolist() == [0, 17, 411]
    assert result.valid.values.tolist() == result.converged.values.tolist() == [False, True, True]
    assert result.v[0].isnull().all() and not result.pareto[0]
    assert jaxcd.model_of(result.sel(f_app=0.5)).cutoff == 411


@pytest.mark.slow
def test_networks_and_policies(tree):
    result = jaxcd.sweep(
        tree, network=["chain:2", tree.network], policy=["srs", "spare-first"], users=[0, 1]
    )
    assert result.v.sel(network="chain:2").count() == 4
    best = result.sel(network="tree:2,3", policy="spare-first")
    assert np.array_equal(best.v, jaxcd.steady_state(jaxcd.model_of(best)).v)
    assert best.pareto and result.pareto.sum() == 1


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"pgen": [1]}, "did you mean 'p_gen'"),
        ({"q": []}, "no values"),
        ({"q": [0, 2]}, "probability"),
    ],
)
def test_bad_axes(tree, axes, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.sweep(tree, **axes)


@pytest.mark.slow
def test_a_sweep_shows_every_measure_that_has_a_minimum(command):
    line = "sweep chain:3 --demand 0,2,max --qubits 1 --f-new 0.9 --p-gen 0.2,0.5 --cutoff 4"
    header = command(f"{line} --min-fidelity 0.8 --min-k 0 --min-links 0,1,0.01").split("\n")[0]
    assert "fidelity(0,2)" in header and "k(1)" in header and "links(0,1)" in header


def test_auto_is_refused_among_other_cutoffs(tree):
    with pytest.raises(jaxcd.InputError, match="auto cannot be one of several cutoffs"):
        jaxcd.sweep(tree, cutoff=["auto", 50])
