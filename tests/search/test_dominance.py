import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxcd


def dataset(v, error=0.0):
    v = np.array(v, float)
    variables = {"v": (("q", "node"), v), "v_se": (("q", "node"), np.full(v.shape, error))}
    return xr.Dataset(variables, {"node": list(map(str, range(v.shape[1])))})


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.sampled_from([1, 7, 65, 2500]), st.integers(1, 6), st.integers(2, 40), st.booleans())
def test_the_frontier_is_its_definition(points, users, levels, strict):
    v = np.random.default_rng(points).integers(levels, size=(points, users))
    better, no_worse = v[None] > v[:, None], v[None] >= v[:, None]
    beats = no_worse.all(2) & better.any(2) if strict else better.all(2)
    assert np.array_equal(jaxcd.pareto(dataset(v), strict=strict).pareto, ~beats.any(1))


@pytest.mark.slow
def test_a_hundred_thousand_points_all_on_the_frontier():
    v = np.random.default_rng(0).dirichlet(np.ones(3), 100_000)
    v[0] *= 0.5
    assert jaxcd.pareto(dataset(v)).pareto.sum() == 99_999


def test_what_is_within_sampling_error():
    result = jaxcd.pareto(dataset([[2, 2], [1.99, 1.99], [1, 1], [3, 0.5]], 0.01), min_v=[0, 1.01])
    assert result.pareto_uncertain.values.tolist() == [True, True, False, False]
    assert result.feasible_uncertain.values.tolist() == [False, False, True, False]
    assert result.optimal_uncertain.values.tolist() == [True, True, False, False]


def test_a_point_that_only_a_tie_keeps_on_the_frontier_is_marked():
    result = jaxcd.pareto(dataset([[0, 1, 1], [0, 2, 3], [0, 3, 2], [0, 3, 2]]))
    assert result.pareto.all() and result.tied.values.tolist() == [True, False, False, False]


def test_the_papers_optimal_region(q_sweep):
    result = jaxcd.pareto(q_sweep, ["1", "3"], min_v=[3, 1.6])
    middle = {0.4, 0.45, 0.5, 0.55, 0.6}
    assert set(result.q[result.pareto].values) - {0.65} == middle | {0.35}
    assert set(result.q[result.optimal].values) - {0.65} == middle


@pytest.mark.parametrize(
    ("minimums", "message"),
    [
        ({"min_v": [3, 2]}, r"at best, v of 3 reaches 1.6(79|8)\d*, 0.3\d* short of its minimum 2"),
        ({"min_v": [3.67, 1.67]}, "no point meets all minimums at once"),
        ({"min_k": 4.5}, "no feasible point is on the frontier: at the closest, k of 3"),
    ],
)
def test_an_empty_region_says_why(q_sweep, minimums, message):
    with pytest.warns(jaxcd.JaxcdWarning, match=message):
        assert not jaxcd.pareto(q_sweep, "1,3", **minimums).optimal.any()


@pytest.mark.slow
def test_a_minimum_on_a_pairs_links(tree, q_sweep):
    result = jaxcd.sweep(tree, q=[0, 0.6], users="leaves", min_links={(4, 3): 0.05})
    assert result.feasible.values.tolist() == [False, True]
    with pytest.raises(jaxcd.InputError, match="pairs='3,4'"):
        jaxcd.pareto(q_sweep, min_links={(3, 4): 0.05})
