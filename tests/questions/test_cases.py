"""Named sets of changes, as an axis of a sweep."""

import json

import numpy as np
import pytest

import jaxcd
from jaxcd.questions import reports
from jaxcd.questions.sweep_points import Grid
from jaxcd.results.provenance import plain

RUN = {"tolerance": 0.03, "progress": False}
CASES = {
    "as it is": {},
    "=slow": {"p_gen": {("0", "1"): 0.3, "default": 0.6}, "p_swap": 0.8},
    "good": {"f_new": 0.95, "f_app": 0.8, "coherence_time": 2000},
    "hopeless": {"f_new": 0.8, "f_app": 0.9, "coherence_time": 2000},
}


def values_of(model):
    return plain(
        {name: x for name, x in vars(model).items() if name not in ("_given", "by_demand")}
    )


@pytest.fixture(scope="module")
def swept(tree, tmp_path_factory):
    path = tmp_path_factory.mktemp("cases") / "cases.nc"
    with pytest.warns(jaxcd.JaxcdWarning, match="2 of 8 points have no valid cutoff"):
        jaxcd.sweep(tree, cases=CASES, q=[0.2, 0.6], users="leaves", out=path, **RUN)
    return jaxcd.load(path)


@pytest.mark.parametrize("name", list(CASES)[:3])
def test_a_saved_case_is_the_steady_state_of_its_changes(tree, swept, name):
    point, model = swept.sel(case=name, q=0.6), tree.replace(q=0.6, **CASES[name])
    assert swept.v.dims == ("case", "q", "node")
    assert values_of(jaxcd.model_of(point)) == values_of(model)
    np.testing.assert_array_equal(point.v, jaxcd.steady_state(model, **RUN).v)


def test_the_reports_give_each_case_its_own_values(swept):
    points = json.loads(reports.as_json(swept))["points"][::2]
    assert [x["case"] for x in points] == list(CASES)
    assert [x["p_gen"] for x in points] == [0.9, None, 0.9, None]
    assert [(x["p_swap"], x["cutoff"]) for x in points[:3]] == [(1, 56), (0.8, 56), (1, 17)]
    assert "no valid cutoff" in reports.as_tables(swept).splitlines()[8]
    assert list(jaxcd.table(swept).case.unique()) == list(CASES)
    labels = [x.get_text() for x in reports.figure_of(swept).axes[0].get_yticklabels()]
    assert labels == list(CASES)


def test_a_case_wins_over_a_single_value_and_takes_cuts_on_top(tree):
    cases = {"a": {"cutoff": 9, "cut": "0,1"}, "b": {}}
    fixed = {"f_new": 0.95, "f_app": 0.8, "coherence_time": 2000}
    grid = Grid(tree, fixed | {"cut": ["0,2"]}, cases)
    found = [(x.cutoff, x.cut) for x in grid.shown_points()]
    assert found == [(9, (("0", "1"), ("0", "2"))), (17, (("0", "2"),))]


@pytest.mark.slow
def test_a_scenario_has_cases_with_their_own_network_policy_and_slots(command, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "ring.csv").write_text("0,1\n1,2\n2,3\n3,0\n")
    (tmp_path / "study" / "cases.toml").write_text(
        '[network]\ntopology = "chain:3"\n'
        '[model]\nslot_time = "1ms"\ndemands = [[0, 2, "20Hz"]]\nqueue = 3\n'
        "[cases.line]\n"
        '[cases.ring]\nnetwork = "ring.csv"\npolicy = "route"\nslot-time = "2ms"\n'
        'p_gen = {"0,1" = 0.5, default = 0.8}\n'
    )
    line = "sweep study/cases.toml --metric rate --samples 128 --slots 400 --out a.nc"
    first, second = command(f"{line} --plot a.png --table a.csv --json")["points"]
    assert (first["policy"], first["slot_time"], first["v"][3]) == ("srs", 0.001, None)
    assert (second["policy"], second["slot_time"]) == ("route", 0.002)
    rows = jaxcd.table(jaxcd.load("a.nc"))
    np.testing.assert_allclose(rows.requested_hz, 20)
    np.testing.assert_allclose(rows.rate_hz, 20, atol=5 * rows.rate_hz_se.max() + 0.1)
    ring = jaxcd.model_of(jaxcd.load("a.nc").sel(case="ring"))
    assert ring.p_gen.tolist() == [0.5, 0.8, 0.8, 0.8] and ring.demands.rates == [0.04]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cases": {"a": {"pgen": 1}}}, "the case 'a': unknown parameter 'pgen'; did you mean"),
        ({"cases": {"a": {}, "b": {"q": 2}}}, "the case 'b': q must be a probability"),
        ({"cases": {"a": {"q": 1}}, "q": [0, 1]}, "q is swept, and the case 'a' sets it too"),
        ({"cases": {}}, "must map names to changes"),
        ({"cases": [{"q": 1}]}, "must map names to changes"),
        ({"cases": {"a": 0.5}}, "the case 'a' must be a mapping"),
        ({"cases": {1: {}, "1": {}}}, "two cases have the name '1'"),
        ({"cases": {"a": {"slot_time": "1ms"}, "b": {}}}, "every case has a slot_time"),
        ({"cases": {"a": {"slot_time": "1ms"}}, "cutoff": ["5ms"]}, "needs a single slot_time"),
        ({"cases": {"a": {"network": "ring:7"}}, "cut": "each"}, "needs a single network"),
        (
            {"cases": {x: {"demands": [(0, x, 0.1)]} for x in (3, 4)}, "metric": "rate"},
            "the same pairs of nodes",
        ),
    ],
)
def test_bad_cases(tree, arguments, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.sweep(tree, **arguments)


def test_a_scenario_names_the_case_with_an_unknown_key(file):
    path = file('[network]\ntopology = "chain:3"\n[cases.a]\npgen = 0.1\n', "a.toml")
    with pytest.raises(jaxcd.InputError, match=r"'pgen' in \[cases.a\]; did you mean 'p_gen'"):
        jaxcd.Scenario.load(path)


def test_a_policy_keeps_a_parameter_with_the_name_of_a_later_argument(tree, monkeypatch):
    policy = jaxcd.Policy(lambda node, own: jaxcd.policies.srs(node), {"budget": 1.0})
    monkeypatch.setattr("jaxcd.questions.sweep.carry_out", lambda attributes, *_, **__: attributes)
    attributes = jaxcd.sweep(tree.replace(policy=policy), budget=[1, 2])
    assert json.loads(attributes["settings"])["axes"] == {"budget": [1, 2]}
