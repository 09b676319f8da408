import itertools

import numpy as np
import pytest

import jaxcd
from jaxcd import Network

CLEAN = "source,target,length\nZürich,Den Haag,12.5\nDen Haag,Köln,1030\n"
PATH = (("0", "1"), ("1", "2"), ("2", "3"))
pytestmark = pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(x) for x in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Fibres, as of May\n\n" + CLEAN + ",,\n\n",
        "# a comment\n" + CLEAN.replace("12.5", "12.5\n% measured"),
        "# " + CLEAN,
        CLEAN.replace("source,target,length", "FROM,To,Distance (km)"),
        CLEAN.replace("source,target", "Node A,Node B"),
        CLEAN.replace("source,target", "Node A,Node Z"),
        CLEAN.replace(",", " | ").replace("length", "length\n---|---|--:").join(["```\n", "```"]),
        CLEAN.replace("source,target", "van,naar"),
        CLEAN.replace("1030", '"1,030.0"').replace("12.5", "12500 m"),
        "id,length [m],dst,src\n1,12500,Den Haag,Zürich\n2,1030000,Köln,Den Haag\n",
        "Zürich;Den Haag;x\nDen Haag;Köln;y".replace("x", "12,5")
        .replace("y", "1.030,0")
        .join(["a;b;km\n", ""]),
        """Zürich "Den Haag" {'length': 12.5}\n"Den Haag" Köln {'length': 1030}""",
    ],
    ids=range(23),
)
def test_files_as_people_save_them(file, content):
    network = Network.load(file(content))
    assert network.channels == (("Zürich", "Den Haag"), ("Den Haag", "Köln"))
    assert network.channel_data["length"].tolist() == [12.5, 1030]


@pytest.mark.parametrize(
    "content",
    [
        "0 1\n1 2\n2 3",
        "My network\n0 1\n1 2\n2 3",
        "u,v\n0,1\n1,2\n2,3",
        "0 1 5\n1 2 7\n2 3 9",
        "0 1 0 0\n1 0 1 0\n0 1 0 1\n0 0 1 0",
        "A title\n0;1,0;0;0\n1,0;0;1,0;0\n0;1,0;0;1,0\n0;0;1,0;0",
        ",0,1,2,3\n0,0,1,0,0\n1,1,0,1,0\n2,0,1,0,1\n3,0,0,1,0",
        "0,1,2,3\n0,1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0",
        "node,0,1,2,3\n0,,1\n1,1,,1\n2,,1,,1\n3,,,1",
    ],
    ids=range(9),
)
def test_edge_lists_and_matrices(file, content):
    assert Network.load(file(content, "network.txt")).channels == PATH


@pytest.mark.parametrize(
    "content", ["a b\nb c", "A,B\nC,D", "node1 node2\nnode3 node4", "source x\nx target"]
)
def test_nodes_that_look_like_a_header_are_kept(file, content):
    assert len(Network.load(file(content)).edges) == 2


@pytest.mark.parametrize(
    ("content", "flag", "options", "length"),
    [
        ("from;to;km\na;b;1.234", "decimal=", {"decimal": "comma"}, 1234),
        ("from,to,length,distance\na,b,1,2", "length_column", {"length_column": "distance"}, 2),
        ("0 1 2\n1 0 3\n2 3 0", "format=", {"format": "edges", "length_column": "column3"}, 2),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(file, content, flag, options, length):
    with pytest.raises(jaxcd.InputError, match=flag):
        Network.load(file(content))
    assert Network.load(file(content), **options).channel_data["length"][0] == length


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0 1 0\n0 0 1\n0 0 0", "not symmetric"),
        ("0 1 0 0\n1 0 1 0\n0 1 0 1", "must be square"),
        ("0 1\n1 2\n3", "line 3: expected two node names"),
        ("from,to,km\na,b,far", "line 2: 'far' is not a number"),
        ("from,to,km\na,b,1,5", "line 2 has 4 cells"),
        ("Den Haag Delft\nDelft Den Bosch", "quote names"),
    ],
)
def test_broken_tables(file, content, message):
    with pytest.raises(jaxcd.InputError, match=message):
        Network.load(file(content))


def test_a_code_page_is_never_guessed_silently(file):
    path = file("from,to\nМосква,Санкт-Петербург\nМосква,Новосибирск\n", encoding="cp1251")
    with pytest.warns(jaxcd.JaxcdWarning, match="encoding"):
        assert Network.load(path).nodes[0] == "Москва"


def test_hardware_sheets_feed_the_model(file):
    network = Network.load("chain:3")
    network = network.with_hardware(file("Node;P swap\n0;1\n2;0,5\n1;80%"))
    network = network.with_hardware(file("from,to,p_gen,r\n2,1,0.3,2\n0,1,0.6,4"))
    model = jaxcd.Model(network)
    assert np.array_equal(
        [*model.p_swap, *model.p_gen, *model.qubits], [1, 0.8, 0.5, 0.6, 0.3, 4, 2]
    )
    assert jaxcd.Model(network, p_gen=0.1).p_gen == 0.1


@pytest.mark.parametrize(
    "content",
    [
        ",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0",
        ",c,a,b\na,0,0,1\nb,1,1,0\nc,0,0,1",
        '"a" "b" "c"\n"a" 0 1 0\n"b" 1 0 1\n"c" 0 1 0',
        "a,b,c\n0,1,0\n1,0,1\n0,1,0",
        ',from,to,note\n0,a,b,"two\nlines"\n1,b,c,',
    ],
)
def test_names_along_a_matrix_are_no_header_of_an_edge_list(file, content):
    assert Network.load(file(content)).channels == (("a", "b"), ("b", "c"))


def test_every_small_edge_list_reads_as_itself(file):
    pairs = list(itertools.permutations(range(4), 2))
    for edges in itertools.chain(*(itertools.permutations(pairs, size) for size in (1, 2, 3))):
        mirrored = edges == (edges[0], edges[0][::-1])  # "0 2 / 2 0" is also a matrix
        for names in ("abcd",) if mirrored else ("0123", "abcd"):
            text = "\n".join(f"{names[a]} {names[b]}" for a, b in edges)
            expected = {frozenset((names[a], names[b])) for a, b in edges}
            assert set(map(frozenset, Network.load(file(text)).channels)) == expected, text


def test_an_edge_list_saved_by_numpy(tmp_path):
    np.savetxt(tmp_path / "edges.txt", [[0, 1], [1, 2], [2, 3]])
    assert Network.load(tmp_path / "edges.txt").channels == PATH
