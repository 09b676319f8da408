"""Regressing out the controls cuts the noise, and changes nothing else."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import jaxcd
from jaxcd.estimates import summary
from tests.support import engine, exact
from tests.support.cases import BUSY_LINE, QUEUED_LINE
from tests.support.stats import assert_agrees

slow = pytest.mark.slow
CASES = [
    pytest.param(BUSY_LINE, ["v", "k"], id="nodes"),
    pytest.param(QUEUED_LINE, ["service", "wait", "key_rate"], id="demands", marks=slow),
]


@pytest.mark.parametrize(("rules", "names"), CASES)
def test_the_error_is_below_the_plain_one(rules, names):
    cut, plain = (engine.steady(rules, estimator=x) for x in ("average", "plain"))
    for name in names:
        assert (cut[f"{name}_se"] <= plain[f"{name}_se"]).all()
    bounded = f"{names[0]}_se"  # what a tolerance is for
    assert cut[bounded].max() < 0.9 * plain[bounded].max()


@slow
@pytest.mark.filterwarnings("ignore:not converged")  # among many runs, one may seem to drift
@pytest.mark.parametrize(("rules", "names"), CASES)
def test_short_runs_are_unbiased_and_their_errors_cover(rules, names):
    """A bias from fitting the coefficients would be largest in short runs."""
    truth, seeds = exact.steady(rules), 200
    runs = [engine.steady(rules, samples=192, slots=48, seed=seed) for seed in range(seeds)]
    for name in names:
        means, errors = (np.array([run[x] for run in runs]) for x in (name, f"{name}_se"))
        assert_agrees(means.mean(0), means.std(0, ddof=1) / seeds**0.5, truth[name])
        for covered in (abs(means - truth[name]) <= 2 * errors).sum(0):
            assert stats.binomtest(int(covered), seeds, 0.952).pvalue > 1e-4


@pytest.mark.parametrize("split", [{"threads": 1}, pytest.param({"block_size": 48}, marks=slow)])
def test_same_numbers_however_split(split):
    whole, parts = (engine.steady(BUSY_LINE, False, 300, 500, **x) for x in ({"threads": 3}, split))
    assert whole.equals(parts)


def test_the_neighbours_controls_cut_the_error_further(tree, monkeypatch):
    run = partial(jaxcd.steady_state, tree.replace(q=0.3), samples=256, slots=500)
    wide = run()
    monkeypatch.setattr(summary, "_MOST_HOPS", 0)
    assert wide.v_se[0] < 0.8 * run().v_se[0]
