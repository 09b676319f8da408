"""The least hardware, against one repeater that is solved exactly."""

import numpy as np
import pytest

import jaxcd
from experiments.laboratory import example
from experiments.one_repeater import CASES, CUTOFFS
from jaxcd.model.improvement import improved
from jaxcd.network.plain import with_column
from tests.support.programs import programs_used
from tests.support.stats import assert_agrees

FAST = CASES["fast links"]
MODEL = FAST.model()
FLAGS = (
    "chain:3 --demand 0,2,max --qubits 1 --p-gen 0.005 --f-new 0.9 --coherence-time 50ms "
    "--gate-fidelity 0.97 --slot-time 1ms"
)


@pytest.mark.parametrize(
    ("name", "cutoff", "cost"), [("fast links", 3, 6.11), ("long fibres", 285, 10.6)]
)
def test_the_exact_solution_is_that_of_an_independent_markov_chain(name, cutoff, cost):
    assert CASES[name].least_cost([cutoff]) == pytest.approx(cost, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_least_cost_is_found_and_meets_the_minimums(name):
    case = CASES[name]
    bounds = {"min_rate": case.min_rate, "min_fidelity": case.min_fidelity}
    with programs_used() as programs:
        result = jaxcd.least_hardware(case.model(), list(case.today), **bounds)
    assert 1 <= len(programs) <= 2
    assert (result.after >= result.bound).all()
    rate, fidelity = case.rate_and_fidelity(result.factor.values, jaxcd.model_of(result).cutoff)
    assert result.feasible and result.converged and result.binds.all()
    assert result.cost == pytest.approx(case.least_cost(CUTOFFS[::3]), rel=0.03)
    assert rate >= 0.99 * case.min_rate and fidelity >= case.min_fidelity - 0.001
    assert_agrees(result.rate, result.rate_se, rate)


@pytest.mark.slow
def test_weights_move_the_effort_and_a_given_cutoff_stays():
    result = jaxcd.least_hardware(
        MODEL.replace(cutoff=3),
        "f_new,gate_fidelity",
        cost_weights={"f_new": 100},
        min_fidelity=0.79,
    )
    assert result.feasible and jaxcd.model_of(result).cutoff == 3
    assert result.factor[0] == 1 and result.factor[1] > 1.5
    assert result.cost == pytest.approx(100 + result.factor[1])


@pytest.mark.slow
def test_the_command_prints_draws_and_saves(command, tmp_path):
    line = f"least-hardware {FLAGS} --improve p_gen,f_new,coherence_time --min-rate 20Hz"
    files = "--out least.nc --plot least.png --save-scenario least.toml --table least.csv"
    found = command(f"{line} --min-fidelity 0.87 {files} --json")
    p_gen, time = found["improved"]["p_gen"], found["improved"]["coherence_time"]
    assert p_gen["from"] == 0.005 and p_gen["to"] == pytest.approx(0.005 ** (1 / p_gen["factor"]))
    assert time["to"] == pytest.approx(50 * time["factor"])
    assert found["cost"] == pytest.approx(sum(x["factor"] for x in found["improved"].values()))
    assert found["feasible"] and {x["measure"] for x in found["minimums"]} == {"rate", "fidelity"}
    saved = jaxcd.Scenario.load(tmp_path / "least.toml")
    assert (saved.model.p_gen, saved.model.cutoff) == (p_gen["to"], found["cutoff"])
    assert saved.requirements["min_fidelity"] == [0.87]
    assert command("show least.nc --json") == found
    shown = command("show least.nc --out all.csv")
    assert "0.05 s" in shown and "at least 20" in shown and shown.count("binds\n") == 2


@pytest.mark.slow
def test_today_is_enough(command):
    shown = command(f"least-hardware {FLAGS} --improve p_gen,f_new --min-rate 0.1Hz")
    assert "Today's hardware is enough, so the cost is 2," in shown


@pytest.mark.slow
def test_today_is_enough_with_another_cutoff():
    """At the cutoff auto it serves 43%, and at one of 4 s it serves 99.8%."""
    model = example("repeater", demands=[("A", "B", "2Hz")], deadline="50ms")
    result = jaxcd.least_hardware(model, "efficiency,coherence_time", min_service=0.99)
    assert result.cost == 2 and result.feasible and result.converged


@pytest.mark.slow
@pytest.mark.parametrize(
    ("improve", "bounds", "reason"),
    [
        ("p_gen,f_new", {"min_fidelity": 0.99}, "fidelity of 0 and 2 .* gate_fidelity"),
        ("f_new", {"min_rate": 0.1}, "rate of 0 and 2 .* p_gen"),
    ],
)
def test_what_perfect_devices_cannot_reach_is_named(improve, bounds, reason):
    with pytest.warns(jaxcd.JaxcdWarning, match=f"out of reach even with perfect .*{reason}"):
        result = jaxcd.least_hardware(MODEL, improve, **bounds)
    assert not result.feasible and np.isinf(result.cost) and result.candidates < 40


@pytest.mark.slow
@pytest.mark.parametrize("limit", [{"time_limit": 1e-3}, {"max_work": 2e4}])
def test_a_search_that_is_cut_short_claims_nothing(limit):
    with pytest.warns(jaxcd.JaxcdWarning) as heard:
        result = jaxcd.least_hardware(
            MODEL, "p_gen,f_new", min_rate=0.02, min_fidelity=0.87, **limit
        )
    assert result.cut_short and not result.converged and not result.binds.any()
    assert "cut short" in str(heard[-1].message) and "out of reach" not in result.problem


def test_a_factor_applies_at_every_node_and_channel():
    network = with_column(MODEL.network, "channel", "efficiency", np.array([0.01, 0.04]))
    model = jaxcd.Model(
        network, default_length=50, max_span=25, f_new=0.9, coherence_time=[1, 2, 5]
    )
    better = improved(model, {"efficiency": 2, "coherence_time": 3})
    assert better.p_gen == pytest.approx(np.repeat([0.1, 0.2], 2) * 10**-0.5)
    assert better.coherence_time == pytest.approx(3 * model.coherence_time)


@pytest.mark.parametrize(
    ("changes", "arguments", "message"),
    [
        ({}, {"min_rate": None}, "meets a minimum; give one"),
        ({}, {"improve": "pgen"}, "did you mean 'p_gen'"),
        ({}, {"improve": []}, "must name some of"),
        ({}, {"improve": "f_new,f_new"}, "twice"),
        ({}, {"improve": "dephasing_time"}, "has no dephasing_time to improve"),
        ({}, {"improve": "efficiency"}, "does not come from lengths"),
        ({}, {"improve": "p_swap"}, "p_swap is 1, which no factor can change"),
        ({"p_gen": 0}, {}, "p_gen is 0, which no factor can change"),
        ({"efficiency": 0.1, "default_length": 1}, {"improve": "p_gen,efficiency"}, "only one"),
        ({}, {"cost_weights": [1, 2]}, "one for each improved parameter"),
        ({}, {"cost_weights": 0}, "cost_weights"),
    ],
)
def test_bad_input(changes, arguments, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.least_hardware(
            MODEL.replace(**changes), **{"improve": "p_gen", "min_rate": 0.1} | arguments
        )


@pytest.mark.parametrize(
    ("changes", "bounds", "message"),
    [
        ({}, {"min_fidelity": 1.2}, "1.2 on the fidelity of 0 and 2: it cannot be above 1"),
        ({}, {"min_rate": 2}, "cannot be above 1 per slot"),
        ({"slot_time": "1ms"}, {"min_rate": 2}, r"2000 Hz .* above 1 per slot \(1000 Hz\)"),
        ({"demands": [(0, 2, 0.1)]}, {"min_rate": 0.2}, "asks for only 0.1 per slot"),
        ({}, {"min_key_rate": 1.5}, "at most one bit"),
        ({"max_length": 1}, {"min_service": 0.1}, "no path of at most 1 working"),
        ({"q": 0}, {"max_wait": 5}, "nodes that swap"),
        ({"qubits": 4}, {"min_v": 2.5}, "4 hops number only 2"),
        ({}, {"min_k": {1: 2.5}}, "room for only 2"),
        ({}, {"min_links": {(0, 1): 1.5}}, "room for only 1"),
    ],
)
def test_a_minimum_beyond_any_hardware_is_refused_at_once(changes, bounds, message, monkeypatch):
    monkeypatch.delattr("jaxcd.questions.least_hardware.search.least_hardware")
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.least_hardware(MODEL.replace(**changes), "p_gen", **bounds)


@pytest.mark.parametrize("name", ["design", "optimize", "learn", "trace_frontier", "sweep"])
@pytest.mark.parametrize("bound", ["min_fidelity", "min_service", "min_rate"])
def test_every_command_refuses_a_minimum_beyond_its_measures_range(name, bound):
    with pytest.raises(jaxcd.InputError, match="bound of 90.* cannot be above 1"):
        getattr(jaxcd, name)(MODEL.replace(policy="srs"), **{bound: 90})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*few events")
def test_the_wait_under_a_deadline_is_that_of_the_requests_served():
    """Little's law, which counts the requests that give up too, would give about 40 slots."""
    network = jaxcd.Network.load("chain:2")
    model = jaxcd.Model(network, p_gen=0.01, cutoff=20, demands=[(0, 1, 0.05)], deadline=10)
    result, today = jaxcd.least_hardware(model, "p_gen", max_wait=8), jaxcd.steady_state(model)
    assert result.cost == 1 and result.feasible
    assert_agrees(result.wait, result.wait_se, today.wait, today.wait_se)
