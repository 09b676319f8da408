"""Quantiles of the wait and the fidelity, from the run to the table, the files and the picture."""

import csv
import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxcd
from jaxcd.cli import main
from jaxcd.engine.measures.quantiles import SHARES, WAITS, _of_counts
from tests.support.stats import DATA

slow = pytest.mark.slow
PAIR = jaxcd.Network.load("chain:2")
QUEUED = jaxcd.Model(PAIR, p_gen=0.3, cutoff=1, demands={(0, 1): 0.2}, queue=5)
FLAGS = "chain:2 --p-gen 0.3 --cutoff 1 --demand 0,1,0.2 --queue 5 --measure quantiles --quiet"


def assert_right(result, name, expected, precision):
    value, low, high = (result[name + x].values[0] for x in ("", "_low", "_high"))
    assert (abs(value - expected) <= precision).all(), (value, expected)
    assert (np.maximum(high - value, value - low) <= precision).all()


@slow
def test_exact_quantiles_of_a_short_queue():
    expected = json.loads((DATA / "requests.json").read_text())["queue"][0]["wait_quantile"]
    result = jaxcd.steady_state(QUEUED, measure="quantiles").sel(share=list(map(float, expected)))
    assert result.converged and "fidelity_quantile" not in result
    assert_right(result, "wait_quantile", list(expected.values()), 1)


@slow
def test_slow_links_give_a_geometric_wait():
    """A link serves only in its own slot, so this is the Geo/Geo/1 queue."""
    p, rate = 1e-4, 3e-5
    model = jaxcd.Model(PAIR, p_gen=p, cutoff=1, demands={(0, 1): rate}, queue=15)
    result = jaxcd.steady_state(model, measure="quantiles")
    expected = np.log1p(-SHARES) / np.log((1 - p) / (1 - rate)) - 1
    assert result.converged
    assert_right(result, "wait_quantile", expected, 0.032 * expected)


@slow
def test_the_fidelity_follows_the_age_of_the_only_link():
    rate, cutoff, lifetime = 0.002, 1000, 2000
    model = jaxcd.Model(PAIR, p_gen=0.002, qubits=1, cutoff=cutoff, demands={(0, 1): rate})
    model = model.replace(f_new=0.95, coherence_time=lifetime)
    result = jaxcd.steady_state(model, measure="quantiles")
    ages = np.arange(cutoff)[::-1]
    weights = np.cumsum((1 - rate) ** ages)
    age = ages[np.searchsorted(weights / weights[-1], SHARES)]
    assert_right(result, "fidelity_quantile", 0.25 + 0.7 * np.exp(-age / lifetime), 0.002)
    assert (result.wait_quantile_high == 0).all()


def test_the_intervals_cover_when_events_come_in_clusters():
    random, covered = np.random.default_rng(0), []
    truth = np.ceil(np.log1p(-SHARES) / np.log1p(-1e-3))
    for _ in range(200):
        bins = np.searchsorted(WAITS.highest, random.geometric(1e-3, (32, 40)))
        counts = np.stack([10 * np.bincount(x, minlength=len(WAITS.lowest)) for x in bins], -1)
        found = _of_counts(WAITS, QUEUED, counts[None], 32)
        covered.append((found.low <= truth) & ~(truth > found.high))
    share = np.mean(covered, axis=0)
    assert (share > 0.9).all() and share.mean() < 0.99


def test_a_demand_that_is_never_served_has_none():
    found = _of_counts(WAITS, QUEUED, np.zeros((1, len(WAITS.lowest), 32), int), 128)
    assert np.isnan([found.value, found.low, found.high]).all()


@slow
def test_they_change_no_other_measure_and_depend_on_no_split():
    budget = {"samples": 70, "slots": 300}
    result = jaxcd.steady_state(QUEUED, measure="quantiles", **budget)
    split = jaxcd.steady_state(QUEUED, measure="quantiles", block_size=24, **budget)
    assert result.equals(split)
    assert result.wait.equals(jaxcd.steady_state(QUEUED, **budget).wait)


@slow
def test_tables_files_and_pictures(tmp_path, capsys):
    saved, table = tmp_path / "a.nc", tmp_path / "a.csv"
    assert main(f"steady {FLAGS} --json --out {saved}".split()) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["shares"] == SHARES.tolist() and printed["demands"][0]["wait_quantile"][2] == 4
    assert main(f"show {saved}".split()) == 0
    assert ["50%", "4"] in [line.split()[:2] for line in capsys.readouterr().out.splitlines()]

    result = jaxcd.load(saved)
    jaxcd.save(result, table)
    rows = csv.DictReader(table.read_text().splitlines())
    assert {row["wait_quantile_0.5"] for row in rows} == {"", "4.0"}
    ax = jaxcd.plot.distribution(result, Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_ydata()[1:], 1 - result.wait_cdf.values[0])

    assert main(f"sweep {FLAGS} --deadline 2,4 --json".split()) == 0
    points = json.loads(capsys.readouterr().out)["points"]
    assert [x["demands"][0]["wait_quantile"][-1] for x in points] == [2, 4]


def test_they_are_refused_where_they_would_be_left_out():
    with pytest.raises(jaxcd.InputError, match="of the steady state"):
        jaxcd.evolve(QUEUED, measure="quantiles")
    with pytest.raises(jaxcd.InputError, match="need demands"):
        jaxcd.steady_state(jaxcd.Model(PAIR), measure="quantiles")
