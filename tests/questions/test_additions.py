"""Where to add a repeater or a qubit, and how a budget of them is spent."""

import itertools
import json
from functools import partial

import numpy as np
import pytest

import jaxcd
from experiments.one_repeater import Case
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.room import room_for
from jaxcd.engine.running.compiler import programs_made
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates import steady
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.steady import estimate_steady
from jaxcd.model.additions import Addition
from jaxcd.network.plain import with_column
from jaxcd.planning.subnetwork import used_part
from jaxcd.questions import reports
from jaxcd.questions.sweep_budget import best_addition
from jaxcd.questions.sweep_points import Grid
from jaxcd.questions.sweep_runs import PointOutcome, spares_the_demands
from tests.support.stats import assert_agrees

# The demand runs from A through B to C, and has no use for D.
FIBRES = [("A", "B"), ("B", "D"), ("B", "C")]
LINE = with_column(jaxcd.Network.from_edges(FIBRES), "channel", "length", np.array([80, 30, 50.0]))
HARDWARE = {"q": 1, "qubits": 1, "cutoff": 20, "efficiency": 0.8, "policy": "plan"}
MODEL = jaxcd.Model(LINE, demands=[("A", "C", "max")], slot_time="1ms", **HARDWARE)


def test_additions_add_up_and_leave_the_rest_as_it_is():
    model = MODEL.replace(qubits={"B,C": 3, "default": 1}, paths=["A,B,C"], max_length=5)
    for add in ("repeater", "qubit", "repeater"):
        model = Addition(add, ("A", "B")).made_to(model)
    assert model.paths == (("A", "A~B.1", "A~B.2", "B", "C"),)
    assert model.qubits.tolist() == [2, 2, 2, 1, 3]
    np.testing.assert_allclose(model.p_gen, 0.8 * 10 ** (-0.02 * np.array([80 / 3] * 3 + [30, 50])))
    spanned = Addition("repeater", ("B", "C")).made_to(MODEL.replace(max_span=40, max_length=6))
    assert spanned.network.nodes[4:] == ("A~B.1", "B~C.1", "B~C.2")


def test_only_an_addition_that_the_plan_has_no_use_for_needs_no_run():
    def spared(model):
        grid = Grid(model, {}, add="repeater,qubit")
        points = zip(grid.additions, grid.shown_points(), strict=True)
        return [label for label, x in points if spares_the_demands(x, grid.differences[x])]

    assert spared(MODEL) == spared(MODEL.replace(max_span=60)) == ["repeater B,D", "qubit B,D"]
    assert spared(MODEL.replace(policy="srs")) == spared(MODEL.replace(memory="pool")) == []
    # A repeater makes the fibre from A to C better than the way through B.
    network = jaxcd.Network.from_edges([("A", "B"), ("B", "C"), ("A", "C"), ("C", "D")])
    network = with_column(network, "channel", "length", np.array([30, 30, 50, 5.0]))
    rare = MODEL.replace(network=network, demands=[("A", "D", 0.001)], queue=1)
    assert spared(rare) == ["qubit A,C"]


def test_the_best_addition_is_clear_and_keeps_the_minimums():
    grid = Grid(MODEL, {}, add="qubit")

    def best(*values, feasible=(True,) * 4, sign=1):
        outcomes = (PointOutcome(None, x, y) for x, y in zip(values, feasible, strict=True))
        chosen = best_addition(grid, dict(zip(grid.points, outcomes, strict=True)), sign)
        return chosen and "".join(chosen.addition.fibre)

    values = (10, 0.1), (12, 0.1), (15, 2), (11, 0.1)
    assert best(*values) == "AB"
    assert best(*values, feasible=[True, False, True, True]) == "BC"
    assert best(*values, feasible=[False, False, False, True]) == "BC"
    assert best(*values, feasible=[False] * 4) == "AB"
    assert best(*values, feasible=[True, False, True, False]) is None
    assert best(*values, sign=-1) is None and best(*values[::-1], sign=-1) == "BC"
    assert best((-np.inf, np.nan), (-np.inf, np.nan), (-3, 0.1), (-np.inf, np.nan)) == "BD"


@pytest.mark.slow
def test_one_repeater_gains_what_the_exact_formula_says():
    fibre = jaxcd.Model(
        jaxcd.Network.load("chain:2"), default_length=100, demands=[(0, 1, "max")], **HARDWARE
    )
    [point] = json.loads(reports.as_json(jaxcd.sweep(fibre, add="repeater")))["points"]
    perfect = {"efficiency": 0.8, "f_new": 1, "coherence_time": 1e9, "gate_fidelity": 1}
    rate, _ = Case(perfect, (10, 10), 0, 0).rate_and_fidelity([1] * 4, cutoff=20)
    assert (point["add"], point["fibre"]) == ("repeater", ["0", "1"])
    [demand] = point["demands"]
    assert_agrees(demand["rate"], demand["rate_se"], rate)
    assert_agrees(point["objective_gain"], point["objective_gain_se"], rate - 0.8 * 10**-2)
    assert 2 * point["objective_se"] <= 0.02 * point["objective"]


@pytest.fixture(scope="module")
def spent(tmp_path_factory):
    folder, before = tmp_path_factory.mktemp("budget"), programs_made()
    files = {"out": folder / "spent.nc", "save_scenario": folder / "spent.toml"}
    jaxcd.sweep(MODEL, add=["repeater", "qubit"], budget=2, progress=False, **files)
    assert programs_made() - before <= 1
    return jaxcd.load(files["out"]), jaxcd.Scenario.load(files["save_scenario"])


def by_hand(additions):
    counts = {add: [additions.count((add, x)) for x in FIBRES] for add in ("repeater", "qubit")}
    network = with_column(LINE, "channel", "repeaters", np.array(counts["repeater"], float))
    return MODEL.replace(network=network, qubits=1 + np.array(counts["qubit"]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
def test_a_budget_of_two_finds_the_best_of_every_pair(spent):
    result, scenario = spent
    singles = list(itertools.product(("repeater", "qubit"), FIBRES))
    pairs = list(itertools.combinations_with_replacement(singles, 2))
    models = list(map(by_hand, pairs))
    with Runner("", None, progress=False) as runner:
        measure_sets, budget = list(map(MeasureSet, models)), Budget(None, 128, 200, 2000)
        found = estimate_steady(measure_sets, budget, 7, runner, room=room_for(models))
    rates = {
        x: (y.values["rate"][0], y.values["rate_se"][0]) for x, y in zip(pairs, found, strict=True)
    }

    added = json.loads(reports.as_json(result))["added"]
    chosen = [(x["add"], tuple(x["fibre"])) for x in added]
    best = max(rates, key=rates.get)
    assert sorted(chosen) == sorted(best)
    assert_agrees(added[-1]["objective"], added[-1]["objective_se"], *rates[best])
    for single, label in zip(singles, result.addition.values, strict=True):
        point, pair = result.sel(scan=2, addition=label), (chosen[0], single)
        assert_agrees(point.objective, point.objective_se, *rates.get(pair) or rates[pair[::-1]])
        assert jaxcd.model_of(point).p_gen.tolist() == by_hand(pair).p_gen.tolist()
        assert np.all(jaxcd.model_of(point).qubits == by_hand(pair).qubits)
    for model in (jaxcd.model_of(result), scenario.model):
        assert model.p_gen.tolist() == by_hand(best).p_gen.tolist()
    assert scenario.requirements == {"metric": "rate"}
    # The objective of an addition is not that of the run which chose it.
    assert added[0]["objective"] == result.objective_before[1, 0] != result.objective[0].max()


@pytest.mark.slow
def test_an_interrupted_budget_continues_to_the_same_result(spent, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    run = partial(jaxcd.sweep, MODEL, add="repeater,qubit", budget=2, out=tmp_path / "a.nc")
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr("jaxcd.questions.sweep_budget.best_addition", interrupt)
        run()
    with pytest.warns(jaxcd.JaxcdWarning, match="continuing from"):
        run()
    assert jaxcd.load(tmp_path / "a.nc").identical(spent[0])


@pytest.mark.slow
def test_the_reports_put_the_largest_gain_first(spent):
    result, _ = spent
    scan = result.sel(scan=1)
    lines = reports.as_tables(scan).splitlines()
    gains = [float(line.split()[2]) for line in lines[3:7]]
    assert lines[3].split()[:2] == ["repeater", "A,B"] and gains == sorted(gains, reverse=True)
    assert gains[0] == pytest.approx(1000 * scan.objective_gain.max().item(), abs=0.06)
    assert "2 of the 6 additions cannot affect any demand" in lines[7]
    assert "Made 2 of the 2 additions" in reports.as_tables(result)

    spared = scan.sel(addition="repeater B,D")
    assert spared.objective_gain == spared.objective_gain_se == 0 and not spared.simulated
    assert spared.rate == spared.rate_before
    assert set(spared.node[spared.v.notnull()].values) == {"A", "C"}
    rows = jaxcd.table(scan)
    assert (rows["add"][0], rows.fibre[0]) == ("repeater", "A,B")
    np.testing.assert_allclose(
        rows.rate_hz - rows.rate_before_hz, rows.objective_gain_hz, atol=1e-9
    )
    maps = reports.figure_of(scan).axes
    [coloured] = [x for x in maps[0].collections if x.get_array() is not None]
    expected = scan.objective_gain.sel(addition=["repeater A,B", "repeater B,C"])
    np.testing.assert_allclose(coloured.get_array(), 1000 * expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
def test_unused_channels_may_run_apart_from_the_additions(spent, monkeypatch):
    monkeypatch.setattr(steady, "_WORTH_DIVIDING", 0)
    monkeypatch.setattr(steady, "_FEWEST_APART", 1)
    parts = []
    monkeypatch.setattr(steady, "used_part", lambda *x: parts.append(used_part(*x)) or parts[-1])
    apart, whole = jaxcd.sweep(MODEL, add="qubit"), spent[0].sel(scan=1)
    assert all(len(x.channels) == 2 for x in parts)
    for label in ("qubit A,B", "qubit B,C"):
        one, other = (x.sel(addition=label, node=list("ABCD")) for x in (apart, whole))
        assert_agrees(one.rate, one.rate_se, other.rate, other.rate_se)
        assert_agrees(one.v, one.v_se, other.v, other.v_se)


@pytest.mark.slow
def test_a_budget_stops_if_no_gain_is_clear():
    with pytest.warns(jaxcd.JaxcdWarning, match="stopped after 0 additions of 2, since no"):
        result = jaxcd.sweep(MODEL, add="repeater,qubit", budget=2, metric="wait", samples=128)
    assert result.sizes["scan"] == 1 and json.loads(reports.as_json(result))["added"] == []
    assert "No addition has a gain that is clear" in reports.as_tables(result)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"add": "repeaters"}, "did you mean 'repeater'"),
        ({"add": []}, "names nothing"),
        ({"budget": 2}, "a budget counts additions"),
        ({"add": "qubit", "budget": 0}, "budget must be"),
        ({"add": "qubit", "budget": 10**6}, "too many points"),
        ({"add": "qubit", "budget": 1, "q": [0.5, 1]}, "q cannot be swept with it"),
        ({"add": "qubit", "save_scenario": "a.toml"}, "give add and budget"),
        ({"add": "qubit", "cut": "each"}, "either cuts or additions"),
        ({"add": "qubit", "network": [LINE]}, "needs a single network"),
    ],
)
def test_bad_additions(arguments, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.sweep(MODEL, **arguments)


def test_a_repeater_needs_the_length_of_its_fibre(tree):
    with pytest.raises(jaxcd.InputError, match="repeaters need the length of their fibre.*0 - 1"):
        jaxcd.sweep(tree, add="repeater")
