"""One short definition is enough for a measure to appear everywhere."""

import json

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd.cli import main
from jaxcd.engine.measures import catalogue
from jaxcd.engine.measures.by_node import PARTNERS
from jaxcd.engine.measures.definition import NODES, Measure, Reading
from tests.support.stats import assert_agrees

READ = []
SWAPS = Reading("swaps", NODES, lambda slot: READ.append(1) or slot.events.swaps.made)
BUSY = Measure("busy", "swaps for each partner", (SWAPS, PARTNERS), lambda _, swaps, v: swaps / v)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(catalogue.MEASURES, "busy", BUSY)


@pytest.mark.slow
def test_it_costs_nothing_unless_asked_for(tree):
    READ.clear()
    assert "busy" not in jaxcd.steady_state(tree.replace(max_length=3)) and not READ


@pytest.mark.slow
def test_it_is_averaged_printed_saved_and_drawn(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    line = "sweep tree:2,3 --q 0,0.5,1 --metric busy --users 0,1"
    assert main(f"{line} --out a.nc --plot a.png".split()) == 0
    assert "busy(0)" in capsys.readouterr().out
    assert main(["show", "a.nc", "--json", "--out", "a.csv"]) == 0
    points = json.loads(capsys.readouterr().out)["points"]
    assert points[0]["busy"] == [0] * 7 and points[2]["busy_se"][0] > 0
    assert [point["pareto"] for point in points] == [False, False, True]
    assert "busy_se" in (tmp_path / "a.csv").read_text()


@pytest.mark.slow
def test_it_is_traced_differentiated_and_optimized(tree):
    scan = jaxcd.sweep(tree, q=[0.45, 0.5, 0.55], measure="busy", tolerance=0.002).isel(node=0)
    last = jaxcd.evolve(tree, 4000, 200, measure="busy").isel(slot=-1, node=0)
    assert_agrees(last.busy, last.busy_se, scan.busy[1], scan.busy_se[1])

    difference = (scan.busy[2] - scan.busy[0]) / 0.1, np.hypot(*scan.busy_se.values[::2]) / 0.1
    found = jaxcd.sensitivities(tree, [0], metric="busy", wrt="q", slots=4000)
    error = np.linalg.norm(found.d_q_se)
    assert_agrees(found.d_q.sum(), error, *difference)
    smooth = jaxcd.relax(tree, slots=4000, measure="busy")
    assert_agrees(jax.grad(lambda q: smooth.measures(q)["busy"][0])(0.5), error, *difference)

    assert jaxcd.optimize(tree, [0], metric="busy", tolerance=0.02).q == 1
