"""Derivatives in the probabilities against those of exact chains."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxcd
from tests.support import engine, exact
from tests.support.cases import BUSY_LINE, LINE, QUEUED_LINE
from tests.support.stats import assert_agrees

pytestmark = pytest.mark.slow
OBJECTIVES = {
    "service": lambda service: service[0],
    "wait": lambda wait: wait[0],
    "demand_fidelity": lambda fidelity: fidelity[0],
    "key_rate": lambda key_rate: key_rate[0],
}


def assert_exact(found, expected):
    """And precise enough to tell from 0."""
    assert np.max(found.gradient_se) < np.max(np.abs(expected)) / 8
    assert_agrees(found.gradient, found.gradient_se, expected)


def assert_exact_for_v(rules, name, skip):
    with engine.skipping(skip):
        smooth = jaxcd.relax(engine.model_of(rules), slots=12_000, horizon=16)
        found = smooth.gradient(lambda v, k: v[0] + k[1], name)
    indices = range(2) if name == "p_gen" else [()]
    slopes = [exact.derivatives(rules, name, index) for index in indices]
    assert_exact(found, np.squeeze([x["v"][0] + x["k"][1] for x in slopes]))


@pytest.mark.parametrize("name", ["q", "p_gen", "p_swap", "p_cons"])
def test_with_skipping(name):
    assert_exact_for_v(replace(LINE, q=0.5), name, skip=True)


@pytest.mark.parametrize(("name", "skip"), [("q", False), ("q", True), ("p_swap", False)])
def test_many_swaps(name, skip):
    assert_exact_for_v(replace(BUSY_LINE, q=0.4, policy="many-swaps"), name, skip)


@pytest.fixture(scope="module")
def by_demand():
    return exact.derivatives(QUEUED_LINE, "q")


@engine.EITHER_WAY
def test_measures_by_demand(by_demand, skip):
    with engine.skipping(skip):
        smooth = jaxcd.relax(engine.model_of(QUEUED_LINE), slots=12_000)
        found = {name: smooth.gradient(objective) for name, objective in OBJECTIVES.items()}
        slopes = jax.jacfwd(smooth.measures)(QUEUED_LINE.q)
    for name, each in found.items():
        assert_exact(each, by_demand[name][0])
        assert np.isclose(slopes[name][0], each.gradient, rtol=1e-2)
