import json

import pytest

import jaxcd
from jaxcd import Network

pytestmark = pytest.mark.lowest_versions
MESSY_GML = """Creator "x"
graph [ directed 1
  node [ id 0 label "Li&#232;ge" Latitude 50.6 Longitude 5.6 ]
  node [ id 1 label "None" ]  # a comment
  node [ id 2 label "None" ]
  node [ id 3 label "AT&T [west]" ]
  node [ id 4 ]
  edge [ source 0 target 1 id "e1" ] edge [ source 1 target 0 ] edge [ source 2 target 2 ]
  edge [ source 2 target 3 length 12.5 ]
]"""
GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="n" for="node" attr.name="label"/>
<key id="l" for="edge" attr.name="distance_m"><default>500</default></key>
<graph edgedefault="undirected">
<node id="a"><data key="n">Zürich</data></node><node id="b"/><node id="c"/>
<edge source="a" target="b"><data key="l">2000</data></edge><edge source="b" target="c"/>
</graph></graphml>"""


def test_a_messy_gml_file_loads_with_a_notice_for_each_repair(file):
    with pytest.warns(jaxcd.JaxcdWarning) as notices:
        network = Network.load(file(MESSY_GML, "messy.gml"))
    assert network.nodes == ("Liège", "None#1", "None#2", "AT&T [west]", "4")
    assert network.edges.tolist() == [[0, 1], [2, 3]] and network.channel_data["length"][1] == 12.5
    text = " ".join(str(notice.message) for notice in notices)
    assert all(word in text for word in ("repeated labels", "undirected", "self-loop", "parallel"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_graphml(file, encoding):
    network = Network.load(file(GRAPHML, "network.xml", encoding))
    assert network.channels == (("Zürich", "b"), ("b", "c"))
    assert network.channel_data["length"].tolist() == [2, 0.5]


@pytest.mark.parametrize(
    "data",
    [
        {"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": "a", "target": "b", "dist": 3}]},
        {"nodes": [{"name": "a"}, {"name": "b"}], "edges": [{"source": 0, "target": 1, "km": 3}]},
        {
            "nodes": [{"name": "a"}, {"name": "b"}],
            "qconnections": [{"node1": "a", "node2": "b", "distance": 3000, "attenuation": 2e-4}],
        },
    ],
)
def test_json(file, data):
    network = Network.load(file(json.dumps(data), "network.json"))
    assert network.channels == (("a", "b"),) and network.channel_data["length"].tolist() == [3]


def test_sequence_halves_meet_at_a_bsm_node(file):
    data = {
        "nodes": [{"name": "a"}, {"name": "m", "type": "BSMNode"}, {"name": "b"}],
        "qchannels": [
            {"source": "a", "destination": "m", "distance": 1000, "attenuation": 4e-4},
            {"source": "b", "destination": "m", "distance": 3000, "attenuation": 2e-4},
        ],
    }
    network = Network.load(file(json.dumps(data), "network.json"))
    assert network.nodes == ("a", "b") and jaxcd.fibre_p_gen(network) == pytest.approx([10**-0.1])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "a.graphml",
            '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>',
            "entity",
        ),
        ("a.graphml", "<a>" * 1000, "nesting"),
        ("a.graphml", GRAPHML[:-20], "not valid XML"),
        ("a.json", "[" * 100_000, "nesting"),
        ("a.json", '{"nodes": []}', "expected node-link JSON"),
        ("a.json", '{"nodes": [1], "links": [[1, 2]]}', "'2', which is not among the nodes"),
        ("a.gml", "a [ " * 1000, "nesting"),
        ("a.gml", MESSY_GML[:-1], "']' is missing"),
        ("a.gml", "graph [ node [ id 1 ] node [ id 1 ] ]", "two nodes have the id '1'"),
        ("a.csv", "", "empty"),
        ("a.csv", b"PK\x03\x04", "workbook"),
    ],
    ids=range(11),
)
def test_broken_files(file, name, content, message):
    with pytest.raises(jaxcd.InputError, match=f"{name}: .*{message}"):
        Network.load(file(content, name))


def test_a_huge_file_is_refused_unread(file):
    path = file("")
    with path.open("wb") as sparse:
        sparse.truncate(2**32)
    with pytest.raises(jaxcd.InputError, match="too many bytes"):
        Network.load(path)
