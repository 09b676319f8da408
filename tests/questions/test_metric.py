"""Runs that answer what was asked. Those with a demand share one program."""

import csv
import warnings

import numpy as np
import pytest

import jaxcd
from tests.support.stats import DATA, assert_agrees

CHANNEL = "chain:2 --p-gen 0.1 --cutoff 5 --demand 0,1,50Hz --queue 1"
CLOCKS = f"sweep {CHANNEL} --slot-time 1ms,10ms"


@pytest.fixture(scope="module")
def model():
    network = jaxcd.Network.load("chain:2")
    return jaxcd.Model(
        network, p_gen=0.1, cutoff=5, demands={(0, 1): 0.05}, queue=1, slot_time=1e-3
    )


def flags(output, name):
    return [point[name] for point in output["points"]]


def save_as_of_old(path, unstored):
    jaxcd.save(jaxcd.load(path).drop_vars(unstored).assign_attrs(jaxcd_version="0.2.0"), "old.nc")


def test_the_tolerance_is_about_the_metric(model):
    usual = jaxcd.steady_state(model, metric="wait")
    assert usual.converged and 2 * usual.wait_se <= 0.05 * usual.wait
    timed = jaxcd.steady_state(model, "50us", metric="wait")
    assert timed.converged and 0.025 < 2 * timed.wait_se <= 0.05 < 2 * usual.wait_se
    rate = jaxcd.steady_state(model, "0.1Hz", metric="rate")
    assert rate.converged and 2 * rate.rate_se <= 1e-4 < 2 * rate.v_se.min()
    share = jaxcd.sweep(model, q=[0.5], metric="wait", relative_tolerance=0.01)
    assert 2 * share.wait_se <= 0.01 * share.wait
    assert len({x.attrs["run_id"] for x in (usual, timed, rate)}) == 3


def test_the_warnings_are_about_the_metric(model):
    with pytest.warns(jaxcd.JaxcdWarning, match=r"wait is known to ±\S+, not ±1e-06 s"):
        assert not jaxcd.steady_state(model, "1us", metric="wait", max_work=1e5).converged
    rare = model.replace(p_gen=0.5, demands={(0, 1): 0.002})
    with pytest.warns(jaxcd.JaxcdWarning, match="few events") as heard:
        jaxcd.steady_state(rare, metric="rate", samples=128, slots=50)
    assert "rate of 0 - 1 rests on few events" in str(heard[0].message)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        jaxcd.steady_state(rare, metric="k", samples=128, slots=50)


def test_a_tolerance_in_the_wrong_unit_is_refused(command):
    line = f"steady {CHANNEL} --slot-time 1ms --tolerance"
    assert "is a rate" in command(f"{line} 1Hz --metric wait", status=2)
    assert "tolerance must be" in command(f"{line} 1Hz", status=2)


@pytest.mark.parametrize("metric", ["rate", pytest.param("wait", marks=pytest.mark.slow)])
def test_slot_times_are_compared_in_seconds(command, metric):
    output = command(f"{CLOCKS} --metric {metric} --objective log --out a.nc --json")
    fast, slow = (point["demands"][0] for point in output["points"])
    assert slow["rate"] > fast["rate"] and flags(output, "slot_time") == [0.001, 0.01]
    assert flags(output, "optimal") == flags(output, "best") == [True, False]
    assert "Best: slot_time = 0.001 s" in command("show a.nc")


def test_a_bound_in_hertz_holds_at_each_slot_time_and_is_kept(command):
    table = command(f"{CLOCKS} --metric rate --min-rate 15Hz --out a.nc")
    [_, slow] = command("show a.nc --json")["points"]
    assert "rate(0,1), Hz" in table and f"{100 * slow['demands'][0]['rate']:.2f}"[:-1] in table
    for more, feasible in (("--strict", [True, False]), ("--min-rate 0.06", [False, True])):
        assert flags(command(f"show a.nc {more} --json"), "feasible") == feasible
    assert "short of its minimum 60 Hz" in command("show a.nc --min-rate 60Hz")


def test_stored_minimums_hold_until_they_are_given_anew(command, q_sweep):
    jaxcd.save(marked := jaxcd.pareto(q_sweep, "1,3", min_v=[3, 1.6], min_k=3), "a.nc")
    assert (
        flags(command("show a.nc --strict --json"), "feasible") == marked.feasible.values.tolist()
    )
    relaxed = jaxcd.pareto(q_sweep, "1,3", min_k=3).feasible
    assert (relaxed != marked.feasible).any() and not relaxed.all()
    assert flags(command("show a.nc --min-v 0 --json"), "feasible") == relaxed.values.tolist()


def test_each_point_has_its_own_parameters_also_in_an_old_file(command):
    line = f"{CLOCKS} --p-gen 100Hz --q 20Hz --cutoff 50ms --samples 128 --slots 100"
    table = command(f"{line} --out new.nc")
    assert "0.1 (100 Hz)" in table and "0.2 (20 Hz)" in table
    save_as_of_old("new.nc", ["p_gen", "q"])
    for name in ("new", "old"):
        output = command(f"show {name}.nc --out {name}.csv --json")
        assert flags(output, "p_gen") == [0.1, 1] and flags(output, "q") == [0.02, 0.2]
        with open(f"{name}.csv") as file:
            assert {x["p_gen"] for x in csv.DictReader(file) if x["slot_time"] == "0.01"} - {
                ""
            } == {"1.0"}


def test_a_sweep_names_the_best_feasible_point(tree, q_sweep):
    asked = {"q": [0.1, 0.25, 0.5], "users": [0, 3], "tolerance": 0.006}
    result = jaxcd.sweep(tree, weights=[2, 1], min_v=[0, 1.6], **asked)
    assert result.objective.values == pytest.approx(result.v.values[:, [0, 3]] @ [2, 1])
    assert result.objective.values.argmax() == 1 and result.best.values.tolist() == [
        False,
        False,
        True,
    ]
    assert (result.objective_se < result.v_se.values[:, [0, 3]] @ [2, 1]).all()
    assert jaxcd.pareto(result, [0, 3]).best.values.tolist() == [False, True, False]
    assert "objective" not in jaxcd.pareto(result, [0, 1])
    own = jaxcd.sweep(tree, objective=lambda k: -k[0], **asked)
    assert_agrees(own.objective, own.objective_se, -q_sweep.k.sel(q=own.q, node="0"), 0.01)


@pytest.mark.slow
def test_a_policy_file_brings_its_own_q(command):
    file = DATA / "release_0.2.0" / "learn.nc"
    line = f"sweep tree:2,3 --policy srs,{file} --samples 8 --slots 50"
    q = flags(command(f"{line} --out a.nc --json"), "q")
    assert np.all(np.array(q[0]) == 0.5) and q[1] == jaxcd.load(file).q.values.tolist() != 0.5
    save_as_of_old("a.nc", "q")
    assert flags(command("show old.nc --json"), "q") == [0.5, None]
