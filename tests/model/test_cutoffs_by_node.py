"""Cutoffs that differ by node: the ways to give them, and what is made of them without a run."""

import json

import numpy as np
import pytest
import xarray as xr

import jaxcd
from jaxcd.model.more_repeaters import one_more_repeater
from jaxcd.model.notices import MODEL_NOTICES
from jaxcd.planning.plan import plan_of
from jaxcd.planning.subnetwork import used_part
from jaxcd.results.provenance import describe
from jaxcd.results.scenarios import scenario_text

pytestmark = pytest.mark.filterwarnings("ignore:.*using its own")
LINE = '[network]\nedges = [["A", "R"], ["R", "B"]]\n[model]\nslot_time = "1ms"\n'
CHAIN = jaxcd.Network.from_edges([("A", "R"), ("R", "B")])
PLANNED = {"policy": "plan", "q": 1, "qubits": 1}


def test_every_way_to_give_them_is_saved_and_stored(file):
    given = [[30, 5, 30], ["30ms", 5, 30], np.array([30, 5, 30]), {"R": "5ms", "default": 30}]
    models = [jaxcd.Model(CHAIN, slot_time="1ms", cutoff=x) for x in given]
    texts = 'cutoff = 30\n[nodes.R]\ncutoff = "5ms"', 'cutoff = {R = 5, default = "30ms"}'
    models += [jaxcd.Scenario.load(file(LINE + x, "a.toml")).model for x in texts]
    for table in ("node,cutoff_ms\nA,30.4\nR,4.5\nB,30", "node,cutoff\nA,30\nR,5\nB,30"):
        models.append(jaxcd.Scenario.load(file(LINE, "b.toml"), hardware=file(table)).model)
    for model in models:
        saved = jaxcd.Scenario.load(file(scenario_text(model, {}), "saved.toml")).model
        stored = jaxcd.model_of(xr.Dataset(attrs=describe("steady", model, 0)))
        assert [x.cutoff.tolist() for x in (model, saved, stored)] == [[30, 5, 30]] * 3
        assert model.longest_cutoff == 30 and model.replace(cutoff=9).cutoff == 9


@pytest.mark.parametrize("cutoff", [7, 7.0, np.int64(7), [7, 7, 7], {"R": 7, "default": "7ms"}])
def test_one_cutoff_is_a_plain_integer(cutoff):
    model = jaxcd.Model(CHAIN, slot_time="1ms", cutoff=cutoff)
    assert type(model.cutoff) is int and model.cutoff == 7
    assert jaxcd.prepare(model)[1].cutoff.shape == ()


def test_a_scenario_gives_the_others_the_default_or_auto(file):
    own = "p_gen = 0.01\n[nodes.R]\ncutoff = 900"
    model = jaxcd.Scenario.load(file(LINE + own, "a.toml")).model
    assert model.cutoff.tolist() == [56, 900, 56]
    automatic = model.replace(cutoff="auto").cutoff
    path = file(f'{LINE}cutoff = "auto"\n{own}', "b.toml")
    assert jaxcd.Scenario.load(path).model.cutoff.tolist() == [automatic, 900, automatic]
    assert jaxcd.Scenario.load(path, cutoff="auto").model.cutoff == automatic != 56
    slow = model.replace(p_gen=0.001, demands={"A,B": 0.001}, queue=5)
    assert any("default cutoff of 56" in notice(slow) for notice in MODEL_NOTICES)


def test_a_repeater_takes_the_mean_of_its_ends():
    model = jaxcd.Model(CHAIN, cutoff=[10, 5, 30], default_length=20, max_span=10)
    assert model.cutoff.tolist() == [10, 5, 30, 8, 18]
    own = model.replace(cutoff=[10, 5, 30, 7, 9])
    assert own.replace(**one_more_repeater(own, "A,R")).cutoff.tolist() == [10, 5, 30, 7, 7, 9]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cutoff": [5, 2.5, 5]}, "whole number .* got 2.5 for node R"),
        ({"cutoff": [5, 5]}, r"one per node \(3\), got 2"),
        ({"cutoff": {"R": 0, "default": 5}}, "cutoff of 'R' must be"),
        ({"cutoff": {"Z": 5}}, "unknown node 'Z'"),
        ({"cutoff": {"R": "5ms", "default": 5}}, "needs the length of a slot"),
        ({"cutoff": {"R": 5}, "f_app": 0.6}, "either cutoff, or f_app"),
        ({"cutoff": [9, 9, 2], "demands": {"A,B": 0.1}, "request_size": 3}, "the cutoff of 2;"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.Model(CHAIN, **arguments)


def test_a_cutoff_under_a_slot_is_refused_only_if_it_is_used(file):
    network = CHAIN.with_hardware(file("node,cutoff_us\nA,9000\nR,100\nB,9000"))
    with pytest.raises(jaxcd.InputError, match="cutoff of node R is less than a slot"):
        jaxcd.Model(network, slot_time="1ms")
    assert jaxcd.Model(network, slot_time="1ms", cutoff=4).cutoff == 4


def test_a_result_of_an_earlier_format_keeps_the_model_that_it_ran(tmp_path):
    attributes = describe("steady", jaxcd.Model(CHAIN, slot_time="1ms"), 0)
    network = json.loads(attributes["network"])
    network["node_data"] = {"cutoff_seconds": [0.5, 0.005, np.nan], "cutoff": [1, 2, 3]}
    network["channel_data"] = {"repeaters": [1, 0], "length": [10, 10]}
    attributes |= {"network": json.dumps(network), "format_version": 4}
    xr.Dataset(attrs=attributes).to_netcdf(tmp_path / "old.nc", engine="h5netcdf")
    model = jaxcd.model_of(jaxcd.load(tmp_path / "old.nc"))
    assert (model.cutoff, model.network.nodes) == (5, CHAIN.nodes)


def test_a_short_memory_off_the_plan_leaves_its_channels_one_cutoff():
    network = jaxcd.Network.from_edges([("A", "R"), ("R", "B"), ("R", "X")])
    model = jaxcd.Model(network, cutoff={"X": 5, "default": 500}, demands={"A,B": 1}, **PLANNED)
    assert used_part(model).model.cutoff == 500
    assert used_part(model.replace(cutoff=[9, 8, 7, 5])).model.cutoff.tolist() == [9, 8, 7]


@pytest.mark.parametrize(("short", "long"), ["13", "31"])
def test_the_plan_avoids_a_short_memory(short, long):
    ring, cutoff = jaxcd.Network.load("ring:4"), {short: 2, "default": 500}
    model = jaxcd.Model(ring, p_gen=0.01, cutoff=cutoff, demands={"0,2": 1e-3}, queue=5, **PLANNED)
    assert plan_of(model).paths == (((0, int(long), 2),),)
    assert plan_of(model.replace(cut=(0, long))).paths == (((0, int(short), 2),),)


@pytest.mark.parametrize("short", [1, 2])
def test_a_tree_swaps_first_at_a_memory_that_could_not_wait_for_a_herald(short):
    cutoff = {short: 3, "default": 100}
    chain = jaxcd.Network.load("chain:4")
    model = jaxcd.Model(chain, delay=4, cutoff=cutoff, demands={"0,3": 0.1}, **PLANNED)
    assert plan_of(model).swaps == tuple(sorted([(short, short - 1, short + 1), (3 - short, 0, 3)]))
