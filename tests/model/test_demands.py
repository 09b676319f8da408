import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import jaxcd
from jaxcd import cli
from jaxcd.questions import dispatch

NETWORK = jaxcd.Network.from_edges([("A", "B"), ("B", "C"), ("C", "Washington, DC")])
NAMES = list(NETWORK.nodes)
MATRIX = np.array([[0, 0, 0.1, 0], [0, 0, 0, 0.2], [0.1, 0, 0, 0], [0, 0.2, 0, 0]])
ROWS = [("A", "C", 0.1), ("B", "Washington, DC", 0.2)]
TABLE = pd.DataFrame(ROWS, columns=["from", "to", "rate"])


def demands_of(value, network=NETWORK, **arguments):
    pairs, rates = jaxcd.Model(network, demands=value, **arguments).demands
    return pairs.tolist(), rates.tolist()


@pytest.mark.parametrize(
    "value",
    [
        {("A", "C"): 0.1, "B,Washington, DC": 0.2},
        ROWS,
        np.array(ROWS),
        TABLE,
        TABLE.set_index(["from", "to"]),
        TABLE.set_index(["from", "to"])["rate"],
        pd.DataFrame(ROWS),
        MATRIX,
        MATRIX.tolist(),
        np.triu(MATRIX),
        scipy.sparse.coo_array(MATRIX),
        pd.DataFrame(MATRIX),
        pd.DataFrame(MATRIX, columns=NAMES),
        pd.DataFrame(MATRIX, NAMES, NAMES),
        TABLE.pivot(index="from", columns="to", values="rate"),
        jaxcd.Model(NETWORK, demands=ROWS).demands,
    ],
)
def test_python_values(value):
    assert demands_of(value) == ([[0, 2], [1, 3]], [0.1, 0.2])


@pytest.mark.parametrize(
    "text",
    [
        'source,target,rate\nA,C,0.1\nA,B,0\nB,"Washington, DC",0.2',
        "A;C;0,1\nB;Washington, DC;0,2",
        'Traffic\n\nid,Rate (Hz),from,to\n1,100,A,C\n2,200,B,"Washington, DC"',
        'Alice,Bob,rate_kHz\nA,C,0.1\nB,"Washington, DC",200 Hz',
        'A C 100 Hz\nB "Washington, DC" 20%',
        ";A;B;C;Washington, DC\nA;;;0,1\nB;;;;0,2\nC\nWashington, DC",
        "Hz;C;Washington, DC\nA;100;\nB;;200",
        "A;B;C;Washington, DC\n0;0;0.1;0\n0;0;0;0.2\n0.1;0;0;0\n0;0.2;0;0",
        "0 0 0.1 0\n0 0 0 0.2\n0.1 0 0 0\n0 0.2 0 0",
    ],
)
def test_files(file, text):
    assert demands_of(file(text), slot_time="1ms") == ([[0, 2], [1, 3]], [0.1, 0.2])


@pytest.mark.parametrize(
    "text",
    [
        "0,2,0.1",
        "0.0 2.0 1e-1",
        "0,2,0.1\n0,1,0\n1,2,0",
        "0,0,0.1\n0,0,0\n0.1,0,0",
        "0,1,2\n0,0,0.1\n0,0,0\n0.1,0,0",
        ",0,1,2\n0,0,0,0.1\n1,0,0,0\n2,0.1,0,0",
    ],
)
def test_numbered_nodes(file, text):
    assert demands_of(file(text), jaxcd.Network.load("chain:3")) == ([[0, 2]], [0.1])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({("A", "Z"): 0.1}, "unknown node 'Z'"),
        ({"A,A": 0.1}, "with itself"),
        ({"A,C": 0.1, "C,A": 0.1}, "given twice"),
        ({"A,C": 1.5}, "at most 1"),
        ({"A,C": -0.1}, "above 0"),
        ({"A,C": 0}, "above 0"),
        ({"A,C": "5Hz"}, "needs the length of a slot"),
        ({"A": 0.1}, "two node names and a rate"),
        (MATRIX + np.triu(MATRIX), "the other way"),
        (np.eye(4), "with itself"),
        (np.zeros((5, 5)), "must be 4 by 4"),
        ([("A", "C", 0.1)] * 100_001, "too many demands"),
        (0.1, "demands must be"),
    ],
)
def test_bad_demands_are_named(value, message):
    with pytest.raises(jaxcd.InputError, match=message):
        demands_of(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Z,C,0.1\nA,B,0.1", "line 1: unknown node 'Z'"),
        ("A,C,0,1", "4 cells"),
        (",a,b\nA,0,0.1\nB,0.1,0", "did you mean 'A'"),
        ("from,to,rate\nA,C,", "line 2: expected two node names and a rate"),
        ("from,to,rate (Gbps)\nA,C,0.1", "unit"),
        ("from,to,day,night\nA,C,0.1,0.2", "one column of rates"),
        (",A,B,C\nA,0,0.1,0\nB,0,0,0\nC,0.2,0,0", "the other way"),
    ],
)
def test_bad_files_are_named(file, text, message):
    with pytest.raises(jaxcd.InputError, match=message):
        demands_of(file(text))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("table.xlsx", lambda path: TABLE.to_excel(path, index=False)),
        ("matrix.xlsx", pd.DataFrame(MATRIX, NAMES, NAMES).to_excel),
        ("table.csv.gz", TABLE.to_csv),
        ("utf16.csv", lambda path: TABLE.to_csv(path, sep=";", decimal=",", encoding="utf-16")),
        ("a.npy", lambda path: np.save(path, MATRIX)),
        ("a.npz", lambda path: scipy.sparse.save_npz(path, scipy.sparse.coo_array(MATRIX))),
        ("a.mat", lambda path: scipy.io.savemat(path, {"rates": np.triu(MATRIX), "n": 4})),
    ],
)
def test_files_are_decoded_as_networks_are(tmp_path, name, write):
    write(tmp_path / name)
    assert demands_of(tmp_path / name) == ([[0, 2], [1, 3]], [0.1, 0.2])


def test_one_of_several_matrices_is_not_guessed(tmp_path):
    np.savez(tmp_path / "a.npz", day=MATRIX, night=MATRIX / 2)
    with pytest.raises(jaxcd.InputError, match="day, night; choose one"):
        demands_of(tmp_path / "a.npz")


def test_a_name_may_start_as_a_comment_does(file):
    network = jaxcd.Network.from_edges([("#1", "A"), ("A", "B")])
    assert demands_of(file("# requests\n#1,B,0.1\nA,B,0.2"), network)[1] == [0.1, 0.2]


def test_demands_turn_off_other_consumption_and_allow_a_queue():
    model = jaxcd.Model(NETWORK, demands=ROWS, queue=4)
    assert (model.p_cons, model.replace(p_cons=0.1).p_cons) == (0, 0.1)
    assert model.replace(demands=None, queue=0).p_cons == 0.225
    with pytest.raises(jaxcd.InputError, match="needs demands"):
        model.replace(demands=None)
    with pytest.raises(jaxcd.InputError, match="65,535"):
        model.replace(queue=65_536)


def test_demands_follow_their_names_to_another_network():
    other = jaxcd.Network.from_edges([("C", "B"), ("B", "A")])
    model = jaxcd.Model(NETWORK, demands={"A,C": 0.1}).replace(network=other)
    assert model.demands.pairs.tolist() == [[2, 0]]


def test_scenarios(file):
    head = '[network]\ntopology = "chain:3"\n[[pairs]]\nbetween = [0, 1]\np_cons = 0.3\n'
    file("2,0,0.1", "requests.csv")
    for tail in ("[[demands]]\nbetween = [2, 0]\nrate = 0.1", '[model]\ndemands = "requests.csv"'):
        model = jaxcd.Scenario.load(file(head + tail, "study.toml")).model
        assert model.demands.pairs.tolist() == [[2, 0]]
        assert set(model.p_cons.table.flat) == {0, 0.3}


def test_a_repeated_flag_is_an_error():
    parsed = cli.parse(["steady", "chain:3", *["--demand", "0,2,0.1"] * 2])
    with pytest.raises(jaxcd.InputError, match="given twice"):
        dispatch.run(parsed, print)


@pytest.mark.parametrize("least", [(), (0.8,)])
def test_demands_can_be_copied_with_other_rates(least):
    model = jaxcd.Model(jaxcd.Network.load("chain:3"), demands=[(0, 2, 0.1, *least)], f_new=0.9)
    changed = model.demands._replace(rates=np.array([0.3]))
    assert changed.rates == [0.3] and changed.fidelities is model.demands.fidelities
    for each in (changed, type(changed)._make(changed), pickle.loads(pickle.dumps(changed))):
        assert (each.fidelities is None) == (not least)
        assert model.replace(demands=each).demands.rates == [0.3]
