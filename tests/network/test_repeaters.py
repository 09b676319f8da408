import json

import numpy as np
import pytest
import xarray as xr

import jaxcd
from jaxcd.model.more_repeaters import one_more_repeater, split_of
from jaxcd.model.notices import MODEL_NOTICES
from jaxcd.questions.sweep_points import Grid
from jaxcd.results.provenance import describe, networks_of
from jaxcd.results.scenarios import scenario_text


def model_notices(model):
    return [text for notice in MODEL_NOTICES if (text := notice(model))]


LINE = jaxcd.Network(
    ("a, x", "b", "c"),
    np.array([[0, 1], [1, 2]]),
    node_data={"x": np.array([0.0, 3, 4]), "p_swap": np.array([0.5, 1, 1])},
    channel_data={"length": np.array([150.0, 50]), "qubits": np.array([2.0, 3])},
)


def test_long_channels_are_split_evenly():
    network = LINE.split(50)
    assert network.nodes[3:] == ("a x~b.1", "a x~b.2")
    assert network.edges.tolist() == [[0, 3], [3, 4], [4, 1], [1, 2]]
    assert network.channel_data["length"].tolist() == [50] * 4
    assert network.channel_data["qubits"].tolist() == [2, 2, 2, 3]
    assert network.node_data["x"][3:].tolist() == [1, 2]
    assert network.node_data["p_swap"][3:].tolist() == [0.75, 0.75]
    assert (network.repeaters, network.users("all")) == (2, [0, 1, 2])
    assert LINE.split(150) is LINE


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LINE.split(50).users("a x~b.1"), "never users"),
        (lambda: jaxcd.Model(LINE, max_span=50, demands={"c,a x~b.1": 0.1}), "never users"),
        (lambda: LINE.split(1e-300), "too many nodes"),
        (lambda: LINE.split(0), "positive"),
        (lambda: jaxcd.Network.load("chain:2").split(5), "default_length"),
        (lambda: jaxcd.Model(LINE, p_gen=0.5, attempts=2), "either p_gen, or lengths"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(jaxcd.InputError, match=message):
        call()


def test_values_are_inherited():
    model = jaxcd.Model(
        LINE, q=[0, 0.5, 1], p_gen={("b", "a, x"): 0.2, "default": 0.4}, qubits=[1, 4], max_span=50
    )
    assert model.q.tolist() == [0, 0.5, 1, 0.25, 0.25]
    assert model.p_gen.tolist() == [0.2, 0.2, 0.2, 0.4]
    assert model.qubits.tolist() == [1, 1, 1, 4]
    assert model.replace(q={"a, x": 0, "b": 0.5, "c": 1}).q.tolist() == model.q.tolist()
    assert model.replace(q=[0.1] * 5).network is model.network


def test_p_gen_and_the_fibre_displace_each_other():
    model = jaxcd.Model(LINE, p_gen=0.3).replace(efficiency=0.5)
    assert model.p_gen == pytest.approx([0.0005, 0.05])
    assert model.replace(max_span=50).p_gen == pytest.approx([0.05] * 4)
    assert (model.replace(p_gen=0.2).p_gen, model.replace(p_gen=0.2).efficiency) == (0.2, None)


def test_a_scenario_keeps_its_own_channels_when_the_fibre_changes(file):
    text = '[network]\ntopology = "chain:3"\n[fibre]\ndefault_length = 100\n'
    text += "[[channels]]\nbetween = [0, 1]\np_gen = 0.3"
    scenario = jaxcd.Scenario.load(file(text, "study.toml"))
    assert scenario.network.channel_data["p_gen"] == pytest.approx([0.01, 0.01])
    assert jaxcd.Model(scenario.network, **scenario.settings).p_gen == pytest.approx([0.3, 0.01])
    changed = scenario.model.replace(efficiency=0.5, max_span=50)
    assert changed.p_gen == pytest.approx([0.3, 0.3, 0.05, 0.05])


def test_each_point_of_a_saved_sweep_gives_its_model(tmp_path):
    model = jaxcd.Model(
        LINE, q=[0, 0.5, 1], efficiency=0.5, cutoff="8ms", slot_time="1ms", demands={"b,c": "5Hz"}
    )
    grid = Grid(model, {"max_span": [50, 80, 200], "slot_time": ["1ms", "2ms"], "queue": [0, 2]})
    points = grid.points
    assert [network.repeaters for network in grid.networks] == [2, 1, 0]
    attributes = describe("sweep", points[0], 0, axes=grid.labels)
    jaxcd.save(xr.Dataset({"v": 0}, grid.labels, attributes), tmp_path / "sweep.nc")
    result = jaxcd.load(tmp_path / "sweep.nc")
    assert [each.nodes for each in networks_of(result)] == [each.nodes for each in grid.networks]
    for index, point in zip(np.ndindex(grid.shape), points, strict=True):
        restored = jaxcd.model_of(result.isel(dict(zip(grid.labels, index, strict=True))))
        assert describe("", restored, 0)["run_id"] == describe("", point, 0)["run_id"]


def test_channels_that_never_make_a_link_get_one_notice():
    geant = jaxcd.Model(jaxcd.Network.load("zoo:Geant2012"), use_lengths=True)
    (notice,) = model_notices(geant)
    assert "max_span" in notice
    assert not model_notices(geant.replace(max_span=100))
    assert not model_notices(jaxcd.Model(LINE, efficiency=1e-8, attenuation=0.02))


@pytest.mark.parametrize("is_split_before", [False, True])
def test_a_split_fibre_can_be_named_by_its_ends(is_split_before, file, monkeypatch):
    network = jaxcd.Network.load(file("a,b,length\nA,B,50\nB,C,10\n"))
    where = {"network": network, "max_span": 20}
    model = jaxcd.Model(
        **({"network": network.split(20)} if is_split_before else where),
        qubits={("A", "A~B.1"): 4, ("B", "A"): 2, "default": 3},
        delay={("A", "B"): 6, "default": 1},
        demands=[("A", "C", 0.1)],
        paths=["C,B,A"],
    )
    assert (model.qubits.tolist(), model.delay.tolist()) == ([4, 2, 2, 3], [2, 2, 2, 1])
    assert model.paths == (("C", "B", "A~B.2", "A~B.1", "A"),)
    monkeypatch.setattr("jaxcd.questions.recovery.carry_out", lambda attributes, *_: attributes)
    down = json.loads(jaxcd.recovery(model, down="A,B", duration=5)["settings"])["down"]
    assert down == [["A", "A~B.1"], ["A~B.1", "A~B.2"], ["A~B.2", "B"]]
    with pytest.raises(jaxcd.InputError, match="no channel joins"):
        jaxcd.recovery(model, down="A,C", duration=5)


def test_delays_of_zero_are_given_to_each_segment(file):
    network = jaxcd.Network.load(file("a,b,length\nA,B,50\nB,C,10\n"))
    model = jaxcd.Model(network, max_span=20, delay=[0, 0], use_lengths=True)
    assert np.broadcast_to(model.delay, 4).tolist() == [0] * 4


STATED = "source,target,km,Repeaters\na,b,90,2\nb,c,120,\nc,d,,0"


def test_a_column_states_the_repeaters_of_each_fibre(file):
    network = jaxcd.Network.load(file(STATED, "fibres.csv"))
    model = jaxcd.Model(network, p_gen={"a,b": 0.2, "default": 0.4}, delay=[3, 1, 0])
    assert model.network.nodes == ("a", "b", "c", "d", "a~b.1", "a~b.2")
    np.testing.assert_equal(model.network.channel_data["length"], [30, 30, 30, 120, np.nan])
    assert model.p_gen.tolist() == [0.2, 0.2, 0.2, 0.4, 0.4]
    assert model.delay.tolist() == [1, 1, 1, 1, 0]
    assert jaxcd.Model(model.network).network is model.network is network.split()
    assert split_of(model).fibre_of.tolist() == [0, 0, 0, 1, 2]


@pytest.mark.parametrize(("span", "pieces"), [(50, [3, 3, 1]), (25, [4, 5, 1]), (500, [3, 1, 1])])
def test_the_larger_count_holds(file, span, pieces):
    network = jaxcd.Network.load(file(STATED, "fibres.csv"))
    model = jaxcd.Model(network, max_span=span, default_length=10)
    assert split_of(model).pieces.tolist() == pieces
    assert model.p_gen[0] == pytest.approx(10 ** (-0.02 * 90 / pieces[0]))


def test_every_way_to_state_repeaters_gives_the_model_of_a_span(file):
    chain = jaxcd.Network.load("chain:2")
    expected = jaxcd.Model(chain, default_length=90, max_span=30, q={"0~1.2": 1, "default": 0})
    text = '[network]\ntopology = "chain:2"\n[fibre]\n[model]\nq = 0\n[nodes."0~1.2"]\nq = 1\n'
    text += "[[channels]]\nbetween = [1, 0]\nrepeaters = 2\nlength = 90"
    scenario = jaxcd.Scenario.load(file(text, "study.toml")).model
    saved = jaxcd.Scenario.load(file(scenario_text(scenario, {}), "saved.toml")).model
    stored = jaxcd.model_of(xr.Dataset(attrs=describe("steady", scenario, 0)))
    networks = [jaxcd.Network.load("chain:2", repeaters=x) for x in (2, {(1, 0): 2}, {"0,1": 2})]
    networks.append(chain.with_hardware(file("source,target,n_repeaters\n0,1,2", "sheet.csv")))
    loaded = [expected.replace(network=x, max_span=None) for x in networks]
    for model in (scenario, saved, stored, *loaded):
        assert model.network.channels == expected.network.channels
        assert (model.p_gen.tolist(), model.q.tolist()) == (expected.p_gen.tolist(), [0, 0, 0, 1])
        assert split_of(model).pieces.tolist() == [3]


def test_a_default_length_for_repeaters_may_stand_beside_p_gen(file):
    path = file("source,target,repeaters\na,b,1", "fibres.csv")
    model = jaxcd.Scenario.load(path, p_gen=0.3, default_length=10).model
    assert (model.p_gen, model.network.repeaters) == (0.3, 1)
    assert model.replace(p_gen=0.2).network.repeaters == 1


@pytest.mark.parametrize(
    ("repeaters", "message"),
    [
        ({"0,1": 1}, "repeaters need the length of their fibre: .* 1 channel: 0 - 1; give"),
        ({"0,2": 1}, "no channel joins '0' and '2'"),
        ({"0,1": -1}, "repeaters of '0,1' must be"),
        (1.5, "repeaters must be"),
    ],
)
def test_mistaken_repeaters_are_named(repeaters, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.Model(jaxcd.Network.load("chain:3", repeaters=repeaters))


def test_one_more_repeater_keeps_the_values_of_nodes_and_segments():
    model = jaxcd.Model(
        LINE,
        max_span=75,
        q=[0, 0.2, 0.4, 0.9],
        p_swap={"a x~b.1": 0.7, "default": 0.6},
        p_gen={("a x~b.1", "b"): 0.1, ("b", "c"): 0.3, "default": 0.5},
        qubits=[1, 2, 3],
        p_cons=np.full((4, 4), 0.1),
        demands={("a, x", "c"): 0.1},
        paths=[["a, x", "a x~b.1", "b", "c"]],
    )
    longer = model.replace(**one_more_repeater(model, ("b", "a, x")))
    assert longer.network.channel_data["length"].tolist() == [50] * 4
    assert longer.q.tolist() == [0, 0.2, 0.4, 0.9, 0.9]
    assert longer.p_swap.tolist() == [0.6, 0.6, 0.6, 0.7, 0.7]
    assert (longer.p_gen.tolist(), longer.qubits.tolist()) == ([0.5, 0.1, 0.1, 0.3], [1, 2, 2, 3])
    assert longer.paths == (("a, x", "a x~b.1", "a x~b.2", "b", "c"),)
    other = model.replace(**one_more_repeater(model, "b,c"))
    assert other.q.tolist() == pytest.approx([0, 0.2, 0.4, 0.9, 0.3])
    assert (other.p_gen.tolist(), other.qubits.tolist()) == ([0.5, 0.1, 0.3, 0.3], [1, 2, 3, 3])
    cut = model.replace(cut=("a x~b.1", "b"))
    assert cut.replace(**one_more_repeater(cut, ("a, x", "b"))).p_gen.tolist() == [0.5, 0.1, 0, 0.3]


def test_one_more_repeater_derives_p_gen_anew():
    model = jaxcd.Model(LINE, use_lengths=True)
    for count in (1, 2):
        model = model.replace(**one_more_repeater(model, "b,c"))
        assert model.p_gen == pytest.approx([1e-3, *[10 ** (-1 / (count + 1))] * (count + 1)])
    with pytest.raises(jaxcd.InputError, match="already split"):
        one_more_repeater(jaxcd.Model(model.network), "b,c")
