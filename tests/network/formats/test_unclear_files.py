"""Files that could be misread: each gives the right network, a notice, or an error."""

from pathlib import Path

import networkx as nx
import pytest

import jaxcd
from jaxcd import Network, limits
from jaxcd.network.fibre import channel_lengths
from jaxcd.network.formats import table_size

SAMPLES = Path(__file__).parents[2] / "data" / "misread"


def joined(network):
    return ", ".join("-".join(channel) for channel in network.channels)


@pytest.mark.parametrize(
    ("name", "channels", "columns"),
    [
        ("hash_quoted.csv", "#1-Hub, %a-Hub, Hub-X", {}),
        ("hash_one.csv", "Hub-Lab #A, Hub-X", {}),
        ("numpy_scalars.edgelist", "0-1, 1-2, 2-3", {"length": [12.5] * 3, "p_gen": [0.3] * 3}),
        ("inf_matrix.csv", "0-1, 1-2, 1-4, 2-3", {"weight": [12.5, 40, 22, 7]}),
        ("tabs_and_spaces.txt", "1-2, 2-3, 3-4", {"length": [10, 20, 30]}),
        ("percent_header.csv", "A-B, B-C", {"p_gen": [0.1, 0.2]}),
        ("pajek.net", "Ash-Birch, Birch-Cedar", {}),
        (
            "attributes.gexf",
            "Ash-Birch, Birch-Cedar, Birch-Elm, Cedar-Dale",
            {"length": [12.5, 40, 22, 7], "p_gen": [0.3, 0.1, 0.4, 0.6]},
        ),
    ],
)
def test_samples_that_need_no_notice_whatever_their_suffix(file, name, channels, columns):
    network = Network.load(file((SAMPLES / name).read_bytes(), "network"))
    assert joined(network) == channels
    assert {key: x.tolist() for key, x in network.channel_data.items()} == columns


@pytest.mark.parametrize(
    ("name", "notice", "channels", "km"),
    [
        ("count_line.txt", "as counts", "0-1, 1-2, 2-3, 3-4, 4-5", None),
        ("two_count_lines.txt", "as counts", "1-2, 2-3, 3-4", None),
        ("prefixed_headers.csv", "length_unit='m'", "1-2, 2-3", [12000, 30000]),
        ("osmnx_metres.graphml", "metres|undirected", "101-102, 102-103", [0.1001, 0.2002]),
        ("position_string.gml", "longitude", "Ash-Birch, Birch-Cedar", [55.6, 67.7]),
    ],
)
def test_samples_with_a_notice(name, notice, channels, km):
    with pytest.warns(jaxcd.JaxcdWarning, match=notice):
        network = Network.load(SAMPLES / name)
    assert joined(network) == channels
    assert km is None or channel_lengths(network) == pytest.approx(km, rel=1e-3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((SAMPLES / "error_cell.tsv").read_text(), "'#DIV/0!' is not a number"),
        ((SAMPLES / "graphviz.dot").read_text(), "DOT.*gv2gml"),
        ((SAMPLES / "squidasm.yaml").read_text(), "YAML.*CSV"),
        ((SAMPLES / "sndlib_native.txt").read_text(), "SNDlib.*sndlib:NAME"),
        ('<?xml version="1.0"?>\n<network xmlns="http://sndlib.zib.de/network"/>', "SNDlib"),
        ("Topology: ( 2 Nodes, 1 Edges )\nModel (1 - RTWaxman): 2", "BRITE"),
        ("// two hosts\nnetwork Net\n{\n  submodules:\n    a: Host;\n}", "NED"),
        ('{"type": "FeatureCollection", "features": []}', "GeoJSON"),
        ('<?xml version="1.0"?><svg/>', "<svg>"),
        ("*Vertices 3\n*Edgeslist\n1 2 3", "Edgeslist"),
        ("*Vertices 2\n*Edges\n1 3", "'3', which is not among the nodes"),
        ("from,to,km\na,b,1 # measured", "a line of its own"),
        ("from to km p_gen\na b 1 0.5\nb c 0.5", "line 3 has 3 cells"),
        ("New York Den Haag {}", "cannot tell the two names"),
        (",a,b,c", "header of a matrix"),
        (",a,b", "header of a matrix"),
        (b"\x80\x04\x95", "pickle"),
    ],
    ids=range(17),
)
def test_errors_name_the_cause(file, content, message):
    with pytest.raises(jaxcd.InputError, match=message):
        Network.load(file(content, "network.txt"))


@pytest.mark.parametrize(
    ("content", "channels"),
    [
        ("0 1 2 3\n1 4\n2 5\n3 6", "0-1, 1-4, 2-5, 3-6"),
        ("0.5 1.5\n2.5 3.5\n4.5 0.5", "0.5-1.5, 2.5-3.5, 4.5-0.5"),
        ("[0 1]\n[1 2]", "[0-1], [1-2]"),
        ("a,b,c", "a-b"),
        ("0 1 2\n1 2\n2 3", "0-1, 1-2, 2-3"),
    ],
)
def test_doubtful_edge_lists_are_read_only_on_request(file, content, channels):
    with pytest.raises(jaxcd.InputError, match="format='edges'"):
        Network.load(file(content))
    assert joined(Network.load(file(content), format="edges")) == channels


@pytest.mark.parametrize(
    ("content", "flag", "options", "guessed", "settled"),
    [
        ("from,to\n#1,b\nb,c", "comments=False", {"comments": False}, "b-c", "#1-b, b-c"),
        ("0 1\n# 1 2\n1 3", "comments=True", {"comments": True}, "0-1, 1-3", "0-1, 1-3"),
        ("3 2\n0 1\n1 2", "header=True", {"header": True}, "3-2, 0-1, 1-2", "0-1, 1-2"),
        ("a,b c 1.5", "delimiter='space'", {"delimiter": "space"}, "a-b c 1.5", "a,b-c"),
        ("x,a;b", "delimiter='comma'", {"delimiter": "comma"}, "x,a-b", "x-a;b"),
        ("x,y,z\nz,w,v", "format='edges'", {"format": "edges"}, "x-y, z-w", "x-y, z-w"),
        ("nr,van,naar\n1,7,8\n2,8,9", "ends=", {"ends": "van,naar"}, "1-7, 2-8", "7-8, 8-9"),
    ],
)
def test_a_guess_names_the_flag_that_settles_it(file, content, flag, options, guessed, settled):
    with pytest.warns(jaxcd.JaxcdWarning, match=flag):
        assert joined(Network.load(file(content))) == guessed
    assert joined(Network.load(file(content), **options)) == settled


@pytest.mark.parametrize(
    ("content", "channels"),
    [
        ("Den Haag 3.0", "Den-Haag"),
        ("Den Haag,Delft\nDelft,Den Bosch", "Den Haag-Delft, Delft-Den Bosch"),
        ("Lab 1,Lab 2", "Lab 1-Lab 2"),
        ("Den Haag, Delft, 12.5", "Den Haag-Delft"),
        ("Washington, DC;New York;1,5", "Washington, DC-New York"),
        ("Ash,Elm,fibre,12.5\nElm,Fir,air,3", "Ash-Elm, Elm-Fir"),
        ('"a;1",b\nb,"a;2"', "a;1-b, b-a;2"),
        ("1,2,3\n2,3,1", "1-2, 2-3"),
    ],
)
def test_ordinary_files_with_no_header_need_no_notice(file, content, channels):
    assert joined(Network.load(file(content))) == channels


@pytest.mark.parametrize("content", ["0 1 12.5\n1 2\n2 3 40", "Ash,Elm,12.5\nElm,Fir\nFir,Oak,40"])
def test_some_edges_may_lack_the_third_column(file, content):
    with pytest.warns(jaxcd.JaxcdWarning, match="line 2 has 2 cells.*format='edges'"):
        network = Network.load(file(content), length_column="column3")
    assert channel_lengths(network) == pytest.approx([12.5, float("nan"), 40], nan_ok=True)
    assert Network.load(file(content), format="edges").channels == network.channels


@pytest.mark.parametrize("content", ["0 1\n1 2\n3", "from,to,km\nAsh,Elm,1\nOak,,\nElm,Fir,2"])
def test_a_node_alone_on_a_line_is_read_on_request(file, content):
    with pytest.raises(jaxcd.InputError, match="line 3.*no channel.*format='edges'"):
        Network.load(file(content))
    assert Network.load(file(content), format="edges").degrees.tolist() == [1, 2, 1, 0]


def test_prose_comments_need_no_notice(file):
    text = "# my network\nAsh Elm 1  # measured\n% by hand\nElm #2 2\n#2 Fir 3"
    assert joined(Network.load(file(text))) == "Ash-Elm, Elm-#2, #2-Fir"


def test_names_with_spaces_are_told_apart_by_other_lines(tmp_path):
    nx.write_edgelist(nx.path_graph(["Delft", "Gouda", "Den Haag", "Den Bosch"]), tmp_path / "a")
    with pytest.warns(jaxcd.JaxcdWarning, match="told names apart"):
        assert Network.load(tmp_path / "a").nodes == ("Delft", "Gouda", "Den Haag", "Den Bosch")


def test_counts_add_nodes_that_have_no_edge(file):
    with pytest.warns(jaxcd.JaxcdWarning, match="as counts"):
        assert Network.load(file("4\n2\n1 2\n2 3")).degrees.tolist() == [1, 2, 1, 0]


def test_pajek_keeps_vertices_that_share_a_label_or_have_none(file):
    with pytest.warns(jaxcd.JaxcdWarning, match="repeated labels"):
        network = Network.load(file('% c\n*Vertices 3\n1 "a"\n2 "a"\n*Edges\n1 2\n2 3 5'))
    assert joined(network) == "a#1-a#2, a#2-3"


@pytest.mark.parametrize(
    "content",
    [
        '<graphml><graph><node id="box"><graph><node id="a"/></graph></node><node id="b"/>'
        '<edge source="a" target="b"/></graph></graphml>',
        'graph [ node [ id "box" isGroup 1 ] node [ id "a" gid "box" ] node [ id "b" ]'
        ' edge [ source "a" target "b" ] ]',
        '{"nodes": [{"name": "a"}, {"name": "box", "type": "Controller"}, {"name": "b"}],'
        ' "qconnections": [{"node1": "a", "node2": "b"}]}',
    ],
    ids=range(3),
)
def test_groups_and_controllers_are_no_nodes(file, content):
    with pytest.warns(jaxcd.JaxcdWarning, match="left out .*'box'"):
        assert Network.load(file(content, "network.gexf")).nodes == ("a", "b")


def test_a_published_drawing_within_the_range_of_degrees_has_no_lengths():
    with pytest.warns(jaxcd.JaxcdWarning, match="no lengths"):
        assert "length" not in Network.load("sndlib:india35").channel_data


@pytest.mark.parametrize("line", ["{},{},1", '"x,{}","x,{}",1', "({}, 0) ({}, 0) {{}}", " {}  {}"])
def test_a_long_table_is_counted_before_it_is_read(monkeypatch, line):
    monkeypatch.setattr(limits, "CHANNELS", 20)
    monkeypatch.setattr(table_size, "_CHEAP_LINES", 5)
    both_ways = [line.format(*ends) for i in range(21) for ends in ((i, i + 1), (i + 1, i))]
    table_size.check_size("\n".join(both_ways[:40]), {})
    with pytest.raises(jaxcd.InputError, match="too many channels: 21"):
        table_size.check_size("\n".join(both_ways), {})
    with pytest.raises(jaxcd.InputError, match="too many repeated edges"):
        table_size.check_size("\n".join(both_ways[:1] * 22), {})


def test_too_many_lines_are_refused_unsplit(file):
    with pytest.raises(jaxcd.InputError, match="too many lines"):
        Network.load(file("a,b\n" * 2_200_000))


def test_a_mark_inside_some_names_is_no_delimiter(file):
    assert joined(Network.load(file("from to\na|1 b\nb c|1\nc|1 d"))) == "a|1-b, b-c|1, c|1-d"
    assert joined(Network.load(file("a|1 b"), delimiter="space")) == "a|1-b"


def test_a_matrix_may_have_nodes_named_source_and_target(file):
    text = ",source,x,target\nsource,0,1,0\nx,1,0,1\ntarget,0,1,0"
    assert joined(Network.load(file(text))) == "source-x, x-target"
