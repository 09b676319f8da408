"""What no model may do, tried on random hardware. All of it runs in a few compiled programs."""

import numpy as np
import pytest

import jaxcd
from jaxcd.planning.ceiling import ceiling_of
from tests.support.stats import SIGMAS

pytestmark = pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
RING = jaxcd.Network.from_edges([(0, 1), (1, 2), (2, 3), (3, 0), (3, 4)])
LENGTH_KM, FLIGHT_SECONDS = 20, 1e-4


def random_model(seed, policy):
    random = np.random.default_rng(seed)
    pairs = [(0, 2), (1, 4), (2, 3)]
    return jaxcd.Model(
        RING,
        q=random.uniform(0.5, 1),
        p_swap=random.uniform(0.4, 1, 5),
        p_cons=0.05,
        qubits=2,
        cutoff=int(random.integers(20, 60)),
        policy=policy,
        demands=[(*x, random.uniform(0.05, 1), random.uniform(0.6, 0.93)) for x in pairs],
        f_new=random.uniform(0.88, 1, 5),
        coherence_time=10 ** random.uniform(1.5, 3, 5),
        discard_below=random.uniform(0.7, 0.92),
        slot_time=FLIGHT_SECONDS * 10 ** random.uniform(-0.7, 0.7),
        default_length=LENGTH_KM,
        attenuation=0.01,
        efficiency=random.uniform(0.3, 1),
        use_delays=True,
    )


@pytest.fixture(scope="module", params=["plan", pytest.param("srs", marks=pytest.mark.slow)])
def runs(request):
    models = [random_model(seed, request.param) for seed in range(12)]
    options = {"samples": 64, "slots": 600, "measure": "fidelity", "estimator": "plain"}
    return [(model, jaxcd.steady_state(model, **options)) for model in models]


def test_no_link_is_served_below_its_threshold(runs):
    assert sum(float(result.rate.sum()) > 0 for _, result in runs) > 6
    for model, result in runs:
        assert not (result.fidelity_min < model.discard_below - 1e-5).any()
        assert not (result.demand_fidelity < model.demands.fidelities - 1e-4).any()


def test_no_channel_makes_more_links_than_light_allows(runs):
    for model, result in runs:
        attempts = model.slot_time / FLIGHT_SECONDS
        most = attempts * model.efficiency * 10 ** (-0.01 * LENGTH_KM / 10)
        assert (result.channel_load <= most + SIGMAS * result.channel_load_se).all()


def test_the_worst_share_served_is_under_the_ceiling(runs):
    for model, result in runs:
        assert (result.service - SIGMAS * result.service_se).min() <= ceiling_of(model).factor


@pytest.mark.slow
def test_a_swap_that_ends_below_the_threshold_serves_nobody():
    hardware = {"f_new": 0.93, "coherence_time": 1000, "demands": [(0, 2, 0.1)], "policy": "plan"}
    model = jaxcd.Model(jaxcd.Network.load("chain:3"), **hardware)
    rates = [jaxcd.steady_state(model.replace(discard_below=x)).rate.item() for x in (0.9, 0.8)]
    assert rates[0] == 0 and rates[1] > 0.09
