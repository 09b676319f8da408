"""No interval leaves the range of its measure, and none is 0 ± 0 by accident."""

import numpy as np
import pytest

import jaxcd
from jaxcd.results.quantities import quantity

pytestmark = pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")

# A fresh link gives key, and an old one none.
HARDWARE = {"p_gen": 0.1, "qubits": 1, "f_new": 0.95, "coherence_time": 30, "cutoff": 40}


def pair(rate, **changes):
    return jaxcd.Model(jaxcd.Network.load("chain:2"), demands={(0, 1): rate}, **HARDWARE | changes)


def ends(result, name):
    interval = quantity(result, name).interval(result)
    return interval["low"], interval["high"]


def test_a_key_rate_of_zero_is_exact_only_if_the_fidelity_is_surely_too_low():
    runs = [jaxcd.steady_state(pair(0.002), samples=128, slots=30, seed=x) for x in range(12)]
    unsure = [x for x in runs if x.key_rate == 0 and not ends(x, "demand_fidelity")[1] < 0.85]
    assert unsure and all(x.key_rate_se > 0 for x in unsure)
    for run in runs:
        low, high = ends(run, "demand_fidelity")
        assert not (low < 0 or high > 1 or run.demand_fidelity_se > 0.5)
    sure = jaxcd.steady_state(pair(0.002, f_new=0.7), samples=128, slots=3000)
    assert sure.key_rate == sure.key_rate_se == 0


@pytest.mark.slow
def test_a_share_served_stays_within_one():
    model = pair(0.002, p_gen=0.9, queue=2)
    runs = [jaxcd.steady_state(model, samples=128, slots=300, seed=x) for x in range(8)]
    assert any(x.rate > 0.002 for x in runs)
    assert all(x.service <= 1 and ends(x, "service")[1] <= 1 and x.service_se > 0 for x in runs)


@pytest.mark.slow
def test_traces_objectives_and_deliveries_too():
    trace = jaxcd.evolve(pair(0.02), 128, 40)
    assert (trace.key_rate == 0).any() and (trace.key_rate_se > 0).all()
    assert np.nanmax(trace.demand_fidelity_se) <= 0.5
    for objective in ("sum", "min"):
        settings = {"objective": objective, "samples": 128, "slots": 30, "wrt": "q"}
        result = jaxcd.sensitivities(pair(0.002), metric="key_rate", **settings)
        assert result.objective == 0 < result.objective_se
    chain = jaxcd.Model(jaxcd.Network.load("chain:3"), q=1, **HARDWARE | {"p_gen": 0.99})
    delivery = jaxcd.delivery_time(chain, (0, 2), samples=8)
    assert delivery.time == 1 and delivery.time_se > 0 and delivery.fidelity_se > 1e-3
