import subprocess
import sys

import numpy as np
import pytest

import jaxcd
from tests.support.stats import assert_agrees

METRICS = {"v", "v_se", "k", "k_se"}


def test_steady_prints_the_numbers_of_python(command, tree):
    result = jaxcd.steady_state(tree.replace(q=[0.9, 0.2, 0.6, 0, 0, 0, 0]), seed=4)
    line = "steady tree:2,3 --q-per-node 0.9,0.2,0.6,0,0,0,0 --seed 4"
    output = command(f"{line} --json")
    assert output["nodes"] == list("0123456") and output["converged"] is True
    assert all(output[name] == result[name].values.tolist() for name in METRICS)
    assert f"{result.v[0]:.3f} ± {2 * result.v_se[0]:.3f}" in command(line)


def test_evolve_starts_after_slot_one(command):
    output = command("evolve tree:2,3 --q 0 --p-gen 1 --p-cons 0 --samples 5 --slots 3 --json")
    assert np.array_equal(output["k"], np.outer([1, 2, 3], [2, 3, 3, 1, 1, 1, 1]))


def test_sweep_includes_stop_and_marks_points(command):
    hardware = "--f-app 0.9,0.6 --f-new 0.8875 --coherence-time 2000"
    output = command(
        f"sweep tree:2,3 --q 0.1:0.7:0.2 {hardware} --users 1,3 --min-v 3.2,1.6 --json"
    )
    invalid, valid = output["points"][::2], output["points"][1::2]
    assert [point["q"] for point in valid] == [0.1, 0.3, 0.5, 0.7]
    assert [point["optimal"] for point in valid] == [False, False, True, False]
    assert all(point["v"] == [None] * 7 and not point["valid"] for point in invalid)


@pytest.mark.slow
def test_optimize(command):
    output = command("optimize tree:2,3 --users leaves --per-node --json --tolerance 0.02")
    assert len(output["q"]) == 7 and output["objective"] == pytest.approx(sum(output["v"][3:]))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        (
            "steady tree:2,3 --measure served,fidelity,pairs --f-new .9 --coherence-time 99",
            "connected",
        ),
        ("evolve tree:2,3 --samples 200", "k(6)"),
        ("sweep tree:2,3 --q 0:1:.25 --p-cons .1:.4:.1 --tolerance .05 --users 1,3,4", "pareto"),
        ("sweep tree:2,3", "v(0)"),
        ("optimize tree:2,3 --max-work 3e5 --group degree", "objective ="),
        ("frontier tree:2,3 --users 1,3 --points 2 --max-work 3e5", "optimal"),
        ("sensitivity tree:2,3 --wrt q,p_gen --slots 500", "d_p_gen"),
        ("recovery tree:2,3 --down 0,1 --duration 9", "Recovery time"),
    ],
)
@pytest.mark.slow
def test_every_result_prints_plots_saves_and_shows_again(command, tmp_path, line, expected):
    table = command(f"{line} --out a.nc --plot a.png")
    assert expected in table and command("show a.nc --out a.csv") == table
    assert command("show a.nc --json")["nodes"] == list("0123456")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "run_id" in (tmp_path / "a.csv").read_text()


DEMANDS = "--demand 3,4,0.1 --demand 2,1,0.2 --queue 2 --f-new 0.99 --coherence-time 500"


@pytest.mark.parametrize(
    "line",
    [
        "steady tree:2,3",
        "sweep tree:2,3 --q log:0.1:1:3 --metric key-rate",
        *(
            pytest.param(line, marks=pytest.mark.slow)
            for line in (
                "evolve tree:2,3 --samples 200 --slots 30",
                "optimize tree:2,3 --metric service --objective log --per-node --max-work 3e5",
                "frontier tree:2,3 --metric rate --per-node --points 2 --max-work 3e5",
                "sensitivity tree:2,3 --metric wait --wrt p_gen --slots 500",
                "recovery tree:2,3 --flush 1",
            )
        ),
    ],
)
def test_every_command_reports_demands_in_the_order_given(command, line):
    table = command(f"{line} {DEMANDS} --out a.nc --plot a.png")
    assert command("show a.nc --out a.csv") == table
    output = command("show a.nc --json")
    demands = output.get("points", [output])[0]["demands"]
    assert [demand["nodes"] for demand in demands] == [["3", "4"], ["2", "1"]]
    fields = "rate", "service", "wait", "fidelity", "key_rate"
    assert {name + end for name in fields for end in ("", "_se")} <= demands[0].keys()


def test_a_slot_time_changes_the_table_and_not_the_json(command):
    timed = DEMANDS.replace("0.1 ", "50Hz ").replace("500", "1s") + " --slot-time 2ms"
    [first, _] = command(f"steady tree:2,3 {DEMANDS} --json")["demands"]
    assert command(f"steady tree:2,3 {timed} --json")["demands"][0] == first
    table = command(f"steady tree:2,3 {timed}")
    assert "Hz" in table and f"{first['rate'] * 500:.2f}" in table


def test_delivery(command):
    line = "delivery chain:2 --between 0,1 --p-gen 0.25 --qubits 1 --p-cons 0"
    assert "95" in command(f"{line} --out a.nc --plot a.png")
    output = command("show a.nc --json")
    assert_agrees(output["time"], output["time_se"], 4)
    assert 2 * output["time_se"] <= 0.01 * output["time"]


def test_a_saved_sweep_answers_new_requirements(command, q_sweep):
    jaxcd.save(q_sweep, "a.nc")
    points = command("show a.nc --users 0 --min-v 2.53 --json")["points"]
    assert [point["q"] for point in points if point["feasible"]] == [0.2, 0.25, 0.3]


def test_a_scenario_stands_for_a_topology_and_flags_win(command, file):
    file(
        '[network]\ntopology = "tree:2,3"\n[model]\nq = 0.2\n[requirements]\nusers = "leaves"',
        "s.toml",
    )
    assert command("steady s.toml --json") == command("steady tree:2,3 --q 0.2 --json")
    assert command("sweep s.toml --q 0.6,1 --json")["points"][0]["optimal"]


def test_names_stay_text(command, file):
    file("from,to\n[bold]a[/],$x_$\n$x_$,\x1b[2Jb", "n.csv")
    assert command("topology n.csv --json")["edges"] == [["[bold]a[/]", "$x_$"], ["$x_$", "[2Jb"]]
    assert "[bold]a[/]" in command("topology n.csv --plot a.png")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("steady tree:2,3 --q 1.5", "probability"),
        ("steady tree:2,3 --q nan", "probability"),
        ("steady tree:2,3 --q 0:1:0.1", "for jaxcd sweep"),
        ("steady tree:2,3 --q-per-node 0.5", "one per node"),
        ("steady tree:2,3 --pgen 1", "did you mean '--p-gen'"),
        ("steady tree:2,3 --f-new 0.9 --f-app 0.8 --coherence-time 2000", "(M) = 2"),
        ("steady tree:2,3 --use-lengths", "--default-length"),
        ("steady tree:2,3 --plot no/a.png", "no folder"),
        ("steady blob:3", "unknown topology"),
        ("sweep tree:2,3 --q 1:0:0.1", "START:STOP:STEP"),
        ("recovery tree:2,3 --down 0,1", "duration"),
        ("steady", "TOPOLOGY"),
        ("steady tree:2,3 --demand 3,9,0.1", "unknown node '9'"),
        ("steady tree:2,3 --demand 3,3,0.1", "itself"),
        ("steady tree:2,3 --policy route", "needs demands"),
        ("optimize tree:2,3 --metric service", "needs demands"),
        ("delivery chain:7 --between 0,6", "--max-length 6"),
        ("learn tree:2,3 --out a.csv", "cannot hold the policy"),
    ],
)
def test_bad_input_exits_2_with_one_line(command, line, message):
    [printed] = command(line, status=2).splitlines()
    assert message in printed


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "jaxcd", "sweep", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--min-v" in done.stdout and "numpy" not in done.stderr


@pytest.mark.slow
@pytest.mark.newest_jax
def test_the_cache_is_reused_and_damage_is_repaired(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    monkeypatch.setenv("JAXCD_CACHE", str(tmp_path))

    def run():
        command = [sys.executable, "-m", "jaxcd", "steady", "chain:2", "--json", "--quiet"]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert done.stderr == ""
        return done.stdout, {path: path.stat().st_ino for path in tmp_path.iterdir()}

    printed, stored = run()
    assert len(stored) == 1
    assert run() == (printed, stored)
    for path in stored:
        path.write_bytes(path.read_bytes()[:100])
    again, repaired = run()
    assert again == printed and all(path.stat().st_size > 100 for path in repaired)
    assert run() == (printed, repaired)
