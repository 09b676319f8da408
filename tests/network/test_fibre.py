import networkx as nx
import numpy as np
import pytest

import jaxcd
from tests.support.stats import assert_agrees


@pytest.fixture
def network():
    graph = nx.Graph([("a", "b"), ("b", "c", {"length": 50, "attenuation": 0.4}), ("c", "d")])
    graph.add_node("a", lat=0, lon=0)
    graph.add_node("b", lat=1, lon=0)
    return jaxcd.Network.from_networkx(graph)


def test_a_missing_length_names_its_channel(network):
    with pytest.raises(jaxcd.InputError, match="1 channel: c - d.*default_length"):
        jaxcd.fibre_p_gen(network)


def test_lengths_from_coordinates_the_file_and_the_default(network):
    expected = [10 ** (-0.02 * 111.195), 0.01, 0.1]
    assert jaxcd.fibre_p_gen(network, default_length=50) == pytest.approx(expected, rel=1e-4)


def test_efficiency_attempts_and_a_given_attenuation(network):
    p_gen = jaxcd.fibre_p_gen(
        network, default_length=0, attenuation=0.2, efficiency=0.5, attempts=3
    )
    assert p_gen[1:] == pytest.approx([1 - 0.95**3, 1 - 0.5**3])


def test_lengths_are_used_only_on_request(network):
    assert jaxcd.Model(network).p_gen == 0.9


@pytest.mark.parametrize(("attempts", "p_gen"), [(0.1, 0.05), (1, 0.5), (2.5, 1 - 0.25 * 0.75)])
def test_a_fraction_of_an_attempt_is_the_chance_of_one_more(network, attempts, p_gen):
    fibre = {"default_length": 0, "attenuation": 0, "efficiency": 0.5, "attempts": attempts}
    assert jaxcd.fibre_p_gen(network, **fibre) == pytest.approx(p_gen)


def test_a_count_of_attempts_is_no_time(file):
    network = jaxcd.Network.load(file("from,to,attempts,attempt time (us)\nA,B,10,50"))
    assert network.channel_data["attempt_seconds"] == pytest.approx([50e-6])
    assert (
        "attempt_seconds" not in jaxcd.Network.load(file("from,to,attempts\nA,B,10")).channel_data
    )


def random_channel(seed, attempts_in_slot):
    """A model of one channel that is always in demand, and the links it makes in a second."""
    random = np.random.default_rng(seed)
    km, efficiency, flights = random.uniform(1, 20), random.uniform(0.3, 1), random.uniform(1, 4)
    least_seconds = 10 ** random.uniform(-5, -3)
    attempt_seconds = max(flights * km * 5e-6, least_seconds)
    graph = nx.Graph([("a", "b", {"length": km, "attempt_seconds": least_seconds})])
    model = jaxcd.Model(
        jaxcd.Network.from_networkx(graph),
        demands=[("a", "b", 1)],
        qubits=1,
        efficiency=efficiency,
        flights=flights,
        use_delays=True,
        slot_time=attempts_in_slot * attempt_seconds,
    )
    return model, efficiency * 10 ** (-0.02 * km) / attempt_seconds


@pytest.mark.parametrize("attempts_in_slot", [0.01, 0.3, 1, 1.5, 7.2])
def test_no_channel_makes_more_links_than_its_attempts_allow(attempts_in_slot):
    for seed in range(20):
        model, most = random_channel(seed, attempts_in_slot)
        hertz = model.p_gen.item() / model.slot_time
        assert hertz < most if attempts_in_slot > 1 else hertz == pytest.approx(most)


@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
@pytest.mark.slow
def test_a_rate_in_hertz_stays_when_the_slot_is_a_tenth_of_an_attempt():
    for seed in range(4):
        for attempts_in_slot in 1, 0.1:
            model, hertz = random_channel(seed, attempts_in_slot)
            result = jaxcd.steady_state(model, samples=64, slots=4000, estimator="plain", seed=seed)
            assert_agrees(result.rate.item(), result.rate_se.item(), hertz * model.slot_time)
