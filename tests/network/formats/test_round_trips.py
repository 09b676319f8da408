"""Random graphs, written by other libraries, come back equal or are refused."""

import datetime
import decimal
import json
import random
import re
import warnings

import networkx as nx
import numpy as np
import pytest
from scipy import io, sparse

import jaxcd
from jaxcd import Network

AWKWARD = [
    *["#1", "%a", "//b", "Lab #A", "#", "New York", "Den Haag", "a,b", "Washington, DC", "a;b"],
    *["a|b", "O'Hare", 'say "hi"', "(x", "y)", "{z}", "[1]", "Zürich", "東京", "NA", "nan", "Inf"],
    *["1.5", "3.0", "3", "007", "1e3", "-1", "source", "target", "length", "a:", "=1+1", "<b>"],
    *["AT&T", "a\\b", "*Edges", "graph", "--", "12 km"],
]
NAMES = {
    "integers": lambda rng, size: rng.sample(range(2 * size), size),
    "words": lambda rng, size: rng.sample(["Ash", "Elm", "Fir", "Oak", "Yew", *"abuvxy"], size),
    "awkward": lambda rng, size: rng.sample(AWKWARD, size),
    "tuples": lambda rng, size: [(np.int64(i), rng.choice([i, "a b", (1,)])) for i in range(size)],
    "floats": lambda rng, size: [i / 2 for i in rng.sample(range(20), size)],
}
CLUTTER = [None, "it's {a}, #1: b", [1, (2,)], {"length": 1}, np.eye(2), datetime.date.min, object]
NUMBERS = [float, np.float64, np.array, lambda x: decimal.Decimal(str(x))]
SEEDS = range(12)
TREES = "Ash", "Elm", "Fir", "Oak", "Yew", "Box", "Fig", "Gum", "Bay"


def random_graph(kind, seed):
    rng = random.Random(f"{kind} {seed}")
    size = rng.randint(2, 9)
    names = NAMES[kind](rng, size)
    graph = nx.Graph()
    for node in range(1, size):
        for other in rng.sample(range(node), min(node, rng.randint(1, 2))):
            values = {"length": rng.randint(1, 9999) / 8, "p_gen": rng.randint(1, 64) / 64}
            graph.add_edge(*rng.sample([names[node], names[other]], 2), **values)
    return graph


def edgelist(**options):
    return lambda graph, path: nx.write_edgelist(graph, path, **options)


def cluttered_edgelist(graph, path):
    rng, copy = random.Random(len(graph)), nx.Graph()
    for a, b, values in graph.edges(data=True):
        wrapped = {name: rng.choice(NUMBERS)(value) for name, value in values.items()}
        copy.add_edge(a, b, note=rng.choice(CLUTTER), **wrapped)
    nx.write_edgelist(copy, path)


def table(**options):
    return lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path, **options)


def as_text(write):
    return lambda graph, path: write(nx.relabel_nodes(graph, str), path)


def node_link(graph, path):
    path.write_text(json.dumps(nx.node_link_data(graph, edges="links")))


def pajek(graph, path):
    for *_, values in graph.edges(data=True):
        values.update({name: str(value) for name, value in values.items()})
    nx.write_pajek(graph, path)


BOTH = ("length", "p_gen")
WRITERS = {
    "dictionaries.txt": (edgelist(), BOTH),
    "dictionaries.txt.gz": (edgelist(), BOTH),
    "commas.txt.bz2": (edgelist(delimiter=","), BOTH),
    "tabs.txt": (edgelist(delimiter="\t"), BOTH),
    "cluttered.txt": (cluttered_edgelist, BOTH),
    "bare.txt": (edgelist(data=False), ()),
    "columns.txt": (edgelist(data=["length"]), ()),
    "pandas.csv": (table(index=False), BOTH),
    "indexed.tsv": (table(sep="\t"), BOTH),
    "spaces.txt": (table(sep=" ", index=False), BOTH),
    "european.csv": (table(sep=";", decimal=",", index=False, quoting=2), BOTH),
    "matrix.csv": (lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path), ()),
    "book.xlsx": (as_text(lambda graph, path: nx.to_pandas_edgelist(graph).to_excel(path)), BOTH),
    "graph.gml": (as_text(nx.write_gml), BOTH),
    "graph.graphml": (nx.write_graphml, BOTH),
    "graph.gexf": (nx.write_gexf, BOTH),
    "graph.net": (as_text(pajek), BOTH),
    "graph.json": (as_text(node_link), BOTH),
}


def as_float(name):
    return float(str(name).replace(",", "."))


def load(path):
    """The network, or None if it is refused, or has lines that only a flag can settle."""
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        try:
            network = Network.load(path)
        except jaxcd.InputError:
            return None
    doubts = "comments=False|delimiter|format='edges'"
    return None if any(re.search(doubts, str(each.message)) for each in notices) else network


@pytest.mark.parametrize("name", WRITERS)
def test_no_graph_comes_back_different(tmp_path, name):
    write, columns = WRITERS[name]
    for kind in NAMES:
        refused = 0
        for seed in SEEDS:
            graph = random_graph(kind, seed)
            write(graph.copy(), path := tmp_path / name)
            if (network := load(path)) is None:
                refused += 1
                continue
            # A table of whole numbers does not tell node 3 from node 3.0.
            spell = as_float if kind == "floats" else str
            found, expected = (
                {
                    frozenset((spell(a), spell(b))): [values.get(column) for column in columns]
                    for a, b, values in each.edges(data=True)
                }
                for each in (network.to_networkx(), graph)
            )
            assert found == expected, (kind, seed)
        assert refused <= most_refused(name, kind), kind


def most_refused(name, kind):
    if kind in ("awkward", "floats") and name in ("bare.txt", "columns.txt"):
        return len(SEEDS)  # nothing in these files says where a name ends, or that it is one
    if kind == "awkward" and not name.startswith("graph."):
        return len(SEEDS) // 3
    return 0


def assert_never_misread(write, seed, path):
    """A file may be refused only for its names: with plain ones, the same graph must come back."""
    write(graph := random_graph("awkward", seed), path)
    network = load(path)
    assert network is None or nx.utils.edges_equal(network.channels, graph.edges), seed
    write(graph := nx.relabel_nodes(graph, dict(zip(graph, TREES, strict=False))), path)
    network = load(path)
    assert network is not None and nx.utils.edges_equal(network.channels, graph.edges), seed


@pytest.mark.parametrize(
    ("write", "seeds"),
    [
        (edgelist(data=False), [102, 118, 121, 342]),
        (edgelist(data=["length"]), [17, 78, 82, 102, 118, 121, 234, 313, 331, 342, 388, 405]),
        (edgelist(data=False, delimiter=","), [102, 121, 313, 342, 405]),
        (edgelist(data=["length"], delimiter=","), [102, 121, 127, 138, 313, 342, 405]),
        (WRITERS["matrix.csv"][0], [214, 335, 369]),
    ],
)
def test_unquoted_names_that_hold_delimiters_are_never_misread_silently(tmp_path, write, seeds):
    for seed in seeds:
        assert_never_misread(write, seed, tmp_path / "a.txt")


def test_a_reader_that_refuses_every_file_fails(tmp_path, monkeypatch):
    def refuse(path):
        raise jaxcd.InputError("no")

    monkeypatch.setattr(Network, "load", refuse)
    with pytest.raises(AssertionError):
        assert_never_misread(edgelist(data=False), 102, tmp_path / "a.txt")
    with pytest.raises(AssertionError):
        test_no_graph_comes_back_different(tmp_path, "bare.txt")


MATRIX_WRITERS = {
    "a.npy": np.save,
    "a.npz": lambda path, x: np.savez_compressed(path, adjacency=x, seed=[1]),
    "sparse.npz": lambda path, x: sparse.save_npz(path, sparse.csr_array(x)),
    "a.mat": lambda path, x: io.savemat(path, {"A": x, "n": len(x)}, do_compression=True),
    "old.mat": lambda path, x: io.savemat(path, {"A": x}, format="4"),
    "sparse.mat": lambda path, x: io.savemat(path, {"A": sparse.csc_array(x)}),
    "a.txt": np.savetxt,
    "inf.csv": lambda path, x: np.savetxt(path, np.where(x, x, np.inf), "%g", ","),
    "inf.npy": lambda path, x: np.save(path, np.where(x, x, np.inf)),
}


@pytest.mark.parametrize("name", MATRIX_WRITERS)
def test_matrices_come_back_equal(tmp_path, name):
    for seed in SEEDS:
        matrix = nx.to_numpy_array(random_graph("integers", seed), weight="p_gen") * 64
        matrix[matrix > 0] += 0.5
        MATRIX_WRITERS[name](tmp_path / name, matrix)
        assert np.array_equal(nx.to_numpy_array(load(tmp_path / name).to_networkx()), matrix), seed
