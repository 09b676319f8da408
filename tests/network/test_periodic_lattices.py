import networkx as nx
import pytest

import jaxcd


@pytest.mark.parametrize(
    ("name", "shells"),
    [("periodic-honeycomb:8,16", [1, 3, 6, 9]), ("periodic-triangular:7,7", [1, 6, 12, 18])],
)
def test_every_node_sees_the_infinite_lattice(name, shells):
    graph = jaxcd.Network.load(name).to_networkx()
    for node in graph:
        assert [len(layer) for layer in nx.bfs_layers(graph, node)][:4] == shells


@pytest.mark.parametrize(
    "name", ["periodic-honeycomb:7,8", "periodic-honeycomb:4,2", "periodic-triangular:2,5"]
)
def test_a_size_that_cannot_close_is_an_error(name):
    with pytest.raises(jaxcd.InputError, match="or more"):
        jaxcd.Network.load(name)
