"""The notices after a run speak of what its table shows. The estimates are made up."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import jaxcd
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.estimates.budget import Budget
from jaxcd.questions import notices


def estimate(rate, few=False):
    """Of a demand that gets 0.01 links in a slot, and whose queue is always full."""
    model = jaxcd.Model(jaxcd.Network.load("chain:2"), demands={(0, 1): rate}, queue=5)
    measure_set, values = MeasureSet(model), {}
    for name in (x.name for x in measure_set.measures):
        size = 2 if name in ("v", "k") else 1
        mean, error = {"waiting": (5, 0), "service": (0.01, 0.02)}.get(name, (0.01, 0))
        values |= {name: np.full(size, mean), f"{name}_se": np.full(size, error)}
        values[f"{name}_few"] = np.full(size, few)
    return SimpleNamespace(measure_set=measure_set, values=values, near_zero="")


def heard(found):
    with warnings.catch_warnings(record=True, action="always") as seen:
        notices.after([found])
    return " ".join(str(x.message) for x in seen)


def test_a_demand_for_the_most_may_keep_its_queue_full():
    assert "nearly always full" in heard(estimate(0.5))
    assert not heard(estimate("max"))


@pytest.mark.parametrize(("rate", "word"), [(0.5, "service"), ("max", "rate")])
def test_a_demand_for_the_most_has_a_rate_and_no_service(rate, word):
    found = estimate(rate, few=True)
    assert heard(found).startswith(f"{word} of ")
    for budget in (Budget(), Budget(relative_tolerance=0.1)):
        shortfall = budget.shortfall(found.measure_set, found.values, 1)
        assert shortfall.text.startswith(f"{word} is known to")
