"""Sizes, bursts and deadlines, as a model takes them from arguments, tables and scenarios."""

import numpy as np
import pytest
import xarray as xr
from scipy.stats import binom

import jaxcd
from jaxcd.planning.ceiling import ceiling_of
from jaxcd.planning.obstacles import obstacles
from jaxcd.planning.plan import plan_of
from jaxcd.results.provenance import describe
from jaxcd.results.scenarios import scenario_text

CHAIN = jaxcd.Network.load("chain:4")
MODEL = jaxcd.Model(CHAIN, demands={(0, 3): 0.01, (1, 2): 0.2})
TABLE = "a,b,rate,Request size,burst,deadline (ms)\n0,3,0.01,2,,50\n1,2,0.2,,4,\n0,1,0.1,1,1,0.1 s"


@pytest.mark.parametrize(("burst", "deadline"), [(1, 1), (1, 6), (5, 300), (1, 100_000)])
def test_a_deadline_brings_a_queue_that_is_hardly_ever_full(burst, deadline):
    bursts = MODEL.replace(burst=burst, deadline=deadline).queue // burst
    full = binom.sf([bursts - 1, bursts - 2], deadline - 1, 0.2 / burst)
    assert full[0] < 1e-5 <= full[1]


def test_a_queue_that_is_given_stays():
    assert MODEL.replace(deadline=100, queue=2).queue == 2
    assert MODEL.replace(deadline=0).queue == 0


def test_a_sweep_of_deadlines_remembers_that_no_queue_was_given():
    attributes = describe("sweep", MODEL, 0, axes={"deadline": [5, 50]})
    point = xr.Dataset(coords={"deadline": 50}, attrs=attributes)
    assert jaxcd.model_of(point).queue == MODEL.replace(deadline=50).queue > 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"request_size": 6}, "'0' has 5 qubits"),
        ({"request_size": [1, 6], "max_length": 2}, "'1' has 5 qubits"),
        ({"request_size": 4, "purify_ends": 2}, "purifying the last link takes 2 more"),
        ({"request_size": 3, "cutoff": 2}, "at most 2 of them within the cutoff"),
        ({"request_size": 256}, "255"),
        ({"burst": 0}, "burst"),
        ({"deadline": -1}, "deadline"),
        ({"deadline": "5ms"}, "length of a slot"),
        ({"deadline": 10**6}, "shorten deadline"),
        ({"deadline": 5, "demands": None}, "is for demands"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(changes, cause):
    with pytest.raises(jaxcd.InputError, match=cause):
        MODEL.replace(**changes)


def test_a_size_that_just_fits_is_taken():
    assert MODEL.replace(request_size=5, cutoff=5).request_size == 5
    assert MODEL.replace(request_size=4, cutoff=2, modes=2).request_size == 4
    ring = MODEL.replace(network=jaxcd.Network.load("ring:4"), request_size=10)
    assert ring.request_size == 10


@pytest.mark.filterwarnings("ignore:.*took the demands")
def test_columns_of_a_table_come_back_from_scenarios_and_results(file):
    path = file(TABLE, "requests.csv")
    model = jaxcd.Scenario.load("chain:4", demands=path, slot_time="1ms").model
    saved = jaxcd.Scenario.load(file(scenario_text(model, {}), "saved.toml")).model
    stored = jaxcd.model_of(xr.Dataset(attrs=describe("steady_state", model, 0)))
    for each in (model, saved, stored, jaxcd.Model(CHAIN, demands=path, slot_time="1ms")):
        found = [each.request_size, each.burst, each.deadline]
        np.testing.assert_equal(np.array(found), [[2, 1, 1], [1, 4, 1], [50, np.nan, 100]])
        assert each.queue == model.queue
    assert model.replace(slot_time="2ms").deadline[0] == 25
    assert model.replace(burst=3).burst == 3
    assert model.replace(demands={(0, 3): 0.1}).deadline is None


@pytest.mark.parametrize(
    ("text", "slots"),
    [
        ("a,b,rate,deadline\n0,3,0.1,20", 20),
        ("a,b,rate,deadline_slots\n0,3,0.1,20", 20),
        ("a,b,rate,deadline_s\n0,3,0.1,2e-2", 20),
        ("a;b;rate;Deadline [s]\n0;3;0,1;0,02", 20),
        ("a,b,deadline in ms,rate\n0,3,20,0.1", 20),
    ],
)
def test_the_unit_of_a_column_of_deadlines(text, slots, file):
    model = jaxcd.Model(CHAIN, demands=file(text, "a.csv"), slot_time="1ms")
    assert model.deadline.tolist() == [slots] and model.demands.rates.tolist() == [0.1]


def test_two_directions_with_different_deadlines_cannot_be_added(file):
    path = file("a,b,rate,deadline\n0,3,0.1,20\n3,0,0.1,30", "a.csv")
    with pytest.raises(jaxcd.InputError, match="cannot be added"):
        jaxcd.Model(CHAIN, demands=path, directed=True)


def test_the_plan_and_its_ceiling_count_links():
    single = jaxcd.Model(CHAIN, demands={(0, 3): 0.01}, qubits=8, policy="plan")
    triple = single.replace(request_size=3)
    assert plan_of(triple).stock[0] in (3, 6)
    assert ceiling_of(triple).factor == pytest.approx(ceiling_of(single).factor / 3)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"stock": 2, "request_size": 3}, "keeps only 2"), ({"request_size": 6}, "only 5 qubits")],
)
def test_a_plan_that_cannot_gather_a_request_says_why(changes, cause):
    ring = jaxcd.Network.load("ring:4")
    model = jaxcd.Model(ring, demands={(0, 2): 0.01}, policy="plan", paths=[[0, 1, 2]], **changes)
    assert cause in obstacles(model, model.demands.pairs)[0]


@pytest.mark.parametrize(
    "header",
    [
        "source,target,rate （Hz）,burst,deadline （ms）",
        "SOURCE,TARGET,RATE (HZ),BURST,DEADLINE (MS)",
        "source,target,rate,burst,deadline\n,,Hz,-,ms",
    ],
)
def test_a_deadline_keeps_its_unit_however_that_is_written(header, file):
    table = file(f"{header}\n0,2,20,2,50\n", "demands.csv")
    model = jaxcd.Model(jaxcd.Network.load("chain:3"), demands=table, slot_time="2ms")
    assert (model.demands.rates, model.burst, model.deadline) == (0.04, 2, 25)


def test_a_column_that_is_not_plainly_the_deadline_is_named(file):
    table = file("source,target,rate,old deadline\n0,2,0.1,50\n", "demands.csv")
    with pytest.warns(jaxcd.JaxcdWarning, match="do not use 'old deadline'"):
        assert jaxcd.Model(jaxcd.Network.load("chain:3"), demands=table).deadline is None
