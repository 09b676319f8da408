import networkx as nx
import pytest

import jaxcd


@pytest.fixture
def network():
    graph = nx.Graph([("a", "b"), ("b", "c", {"length": 50, "attenuation": 0.4}), ("c", "d")])
    graph.add_node("a", lat=0, lon=0)
    graph.add_node("b", lat=1, lon=0)
    return jaxcd.Network.from_networkx(graph)


def test_a_missing_length_names_its_channel(network):
    with pytest.raises(jaxcd.InputError, match="1 channel: c - d.*--default-length"):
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
