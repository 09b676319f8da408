import pytest

import jaxcd

STUDY = """
[network]
topology = "fibres.csv"
[model]
q = 0.3
f_new = 0.95
f_app = 0.8
coherence_time = 4000
[fibre]
efficiency = 0.5
[nodes.b]
coherence_time = 2000
[[channels]]
between = ["c", "b"]
length = 100
qubits = 2
[[pairs]]
between = ["a", "c"]
p_cons = 0.01
min_links = 0.2
[requirements]
users = ["a", "c"]
min_v = 1
"""


@pytest.fixture
def study(file):
    file("from,to,km\na,b,50\nb,c,", "fibres.csv")
    return file(STUDY, "study.toml", "utf-8-sig")


def test_a_scenario_holds_everything(study):
    scenario = jaxcd.Scenario.load(study)
    model = scenario.model
    assert model.p_gen == pytest.approx([0.05, 0.005])
    assert (model.q, model.cutoff, model.qubits.tolist()) == (0.3, 17, [5, 2])
    assert sorted(set(model.p_cons.table.flat)) == [0.01, 0.225]
    assert scenario.requirements == {
        "users": ["a", "c"],
        "min_v": 1,
        "min_links": {("a", "c"): 0.2},
    }


def test_overrides_win(study):
    model = jaxcd.Scenario.load(study, p_gen=0.7, cutoff=9, qubits=1).model
    assert (model.p_gen, model.cutoff, model.qubits) == (0.7, 9, 1)
    assert jaxcd.Scenario.load(study, efficiency=1).model.p_gen == pytest.approx([0.1, 0.01])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("f_new", "f_nwe", "did you mean 'f_new'"),
        ("[requirements]", "[requirments]", "did you mean 'requirements'"),
        ("efficiency", "cutoff", r"belongs under \[model\]"),
        ("[nodes.b]", "[nodes.z]", "unknown node 'z'"),
        ("q = 0.3", "q = 0,3", "not valid TOML.*line 5"),
        ("q = 0.3", "p_gen = 0.3", "either p_gen, or lengths"),
        ("[network]", "format_version = 99\n[network]", "upgrade"),
    ],
)
def test_mistakes_are_named(study, file, old, new, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.Scenario.load(file(STUDY.replace(old, new), "study.toml"))


def test_a_node_named_default_is_only_a_node(file):
    text = '[network]\nedges = [["A", "default"], ["default", "B"]]\n[nodes.default]\np_swap = 0.1'
    model = jaxcd.Scenario.load(file(text, "study.toml")).model
    assert model.p_swap.tolist() == [1, 0.1, 1]
    assert model.replace(q={"default": 0.1, None: 0.4}).q.tolist() == [0.4, 0.1, 0.4]
    with pytest.raises(jaxcd.InputError, match="key None"):
        model.replace(q={"default": 0.1})


def test_fibre_columns_are_used_or_named(file):
    path = file("from,to,km,loss_db,efficiency\na,b,10,10,0.5")
    with pytest.warns(jaxcd.JaxcdWarning, match="loss, efficiency only with use_lengths") as seen:
        jaxcd.Scenario.load(path)
    assert len(seen) == 1
    assert jaxcd.Scenario.load(path, use_lengths=True).model.p_gen == pytest.approx(0.05)


def test_lengths_and_columns_that_a_parameter_names_need_no_notice(file):
    path = file("from,to,km,efficiency\na,b,10,0.5")
    assert jaxcd.Scenario.load(path, p_gen="efficiency").model.p_gen == 0.5


def test_hardware_that_was_left_is_named_once(file):
    with pytest.warns(jaxcd.JaxcdWarning, match="not use 'dark counts'") as seen:
        jaxcd.Scenario.load(file("from,to,dark counts\na,b,5"))
    assert len(seen) == 1


def test_a_notice_names_the_whole_file_that_an_option_did_not_fit(tmp_path):
    network, demands = tmp_path / "net.txt", tmp_path / "plan b: demands.csv"
    network.write_text("0 1\n1 2\n")
    demands.write_text("0,2,0.1\n")
    with pytest.warns(jaxcd.JaxcdWarning) as notices:
        model = jaxcd.Scenario.load(network, delimiter="space", demands=demands).model
    assert model.by_demand.rate.tolist() == [0.1]
    expected = f"{demands}: read without delimiter, which does not fit it"
    assert expected in [str(x.message) for x in notices]
