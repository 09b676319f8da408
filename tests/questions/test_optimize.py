import jax.numpy as jnp
import numpy as np
import pytest

import jaxcd
from tests.support.stats import assert_agrees


@pytest.mark.parametrize("start", [0.05, 0.95])
def test_the_leaves_peak_from_either_side(tree, start):
    result = jaxcd.optimize(tree.replace(q=start), users="leaves")
    assert result.converged and abs(result.q - 0.63) < 0.05
    assert_agrees(result.objective, result.objective_se, 4 * 1.6805, 0.004)
    # The reported values are a plain run at that q.
    assert np.array_equal(result.v, jaxcd.steady_state(jaxcd.model_of(result), 0.005).v)


def test_the_grid_agrees(tree):
    assert abs(jaxcd.optimize(tree, "leaves", method="grid", tolerance=0.01).q - 0.63) < 0.05


@pytest.mark.slow
def test_it_reaches_zero_and_one(tree):
    assert jaxcd.optimize(tree, objective=lambda v, k: jnp.sum(k)).q == 0
    assert jaxcd.optimize(tree.replace(policy="spare-first"), "leaves").q == 1


def test_the_worst_user(tree):
    """Levels 0 and 2 cross near q = 0.68, just past the leaves' peak; then the root is worse."""
    result = jaxcd.optimize(tree.replace(q=0.9), users=[0, 3], objective="min")
    assert 0.55 < result.q < 0.69 and result.objective == result.v[[0, 3]].min()


def test_groups_beat_one_q_and_leave_other_nodes_alone(tree):
    result = jaxcd.optimize(tree, "leaves", groups=[[0], "1,2"])
    assert result.q[1] == result.q[2] != result.q[0] and (result.q[3:] == 0.5).all()
    assert result.objective - 5 * result.objective_se > 4 * 1.681


def test_a_minimum_binds(tree):
    """v of level 1 is 3.6 at q = 0.50, and the leaves would like more."""
    result = jaxcd.optimize(tree, "leaves", min_v={1: 3.6})
    assert result.feasible and result.v[1] > 3.595 and 0.46 < result.q < 0.51


@pytest.mark.slow
def test_a_minimum_on_a_pair_binds(tree):
    result = jaxcd.optimize(tree, [0], min_links={(3, 4): 0.5}, tolerance=0.01)
    assert result.feasible and 0.495 < result.links.sel(node_a="3", node_b="4") < 0.53


def test_an_infeasible_problem_says_so(tree):
    with pytest.warns(jaxcd.JaxcdWarning, match=r"infeasible.*reaches 1\.6\d+, 0\.3\d* short"):
        result = jaxcd.optimize(tree, "leaves", min_v=2)
    assert not result.feasible and abs(result.q - 0.63) < 0.07


@pytest.mark.slow
def test_the_traced_frontier_lies_on_the_scanned_one(tree, q_sweep):
    traced = jaxcd.trace_frontier(tree, [1, 3], weights=[[1, 0], [1, 3], [0, 1]])
    assert (
        traced.pareto.all() and abs(traced.q[0] - 0.36) < 0.05 and abs(traced.q[-1] - 0.63) < 0.06
    )
    for weights, point in zip(traced.weights.values, traced.objective.values, strict=True):
        scanned = (q_sweep.v.sel(node=["1", "3"]).values @ weights).max()
        assert abs(point - scanned) < 0.008 * weights.sum()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"users": "9"}, "unknown node '9'"),
        ({"users": "leaves", "min_v": [1, 2]}, r"one per user \(4\)"),
        ({"objective": lambda v, k: v}, "one number"),
        ({"groups": [[0, 1], [1]]}, "two groups"),
        ({"per_node": True, "method": "grid"}, "one q"),
    ],
)
def test_bad_problems(tree, arguments, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.optimize(tree, **arguments)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
@pytest.mark.parametrize("per_node", [False, True])
def test_a_search_that_is_cut_short_calls_no_q_flat(tree, per_node):
    result = jaxcd.optimize(tree, "leaves", per_node=per_node, max_work=1e4)
    assert result.cut_short and result.q_flat.dims == result.q.dims and not result.q_flat.any()
