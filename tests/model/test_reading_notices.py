"""Values that are given for only some places, or with no unit, and what the user hears of them."""

import numpy as np
import pytest
import xarray as xr

import jaxcd
from jaxcd.model.notices import READING_NOTICES
from jaxcd.model.spread import IF_LEFT_OUT
from jaxcd.parameters import PARAMETERS, differing_by
from jaxcd.questions import notices
from jaxcd.results.provenance import describe
from jaxcd.results.scenarios import scenario_text

pytestmark = pytest.mark.filterwarnings("ignore:.*(using its own|took the demands)")
LINE = '[network]\nedges = [["A", "R"], ["R", "B"]]\n'
# A value, and what the others then have.
SOME = {
    "coherence_time": (400, np.inf),
    "dephasing_time": (400, np.inf),
    "p_swap": (0.5, 1),
    "gate_fidelity": (0.9, 1),
    "measurement_fidelity": (0.9, 1),
    "f_new": (0.9, 1),
    "phase_flip": (0.1, 0),
    "delay": (2, 0),
    "modes": (2, 1),
    "purify_links": (1, 0),
}


def heard(model):
    return " ".join(filter(None, (notice(model) for notice in READING_NOTICES)))


def test_every_parameter_by_node_or_channel_is_decided():
    local = differing_by("node") | differing_by("channel")
    assert local.keys() - {"q", "p_gen", "qubits"} == IF_LEFT_OUT.keys() == {"cutoff", *SOME}


@pytest.mark.parametrize("name", SOME)
def test_the_others_lack_what_is_given_for_some(name, file):
    value, rest = SOME[name]
    if PARAMETERS[name].by == "node":
        entry, table, key = "[nodes.R]", f"node,{name}\nR,{value}", "R"
        expected, others = [rest, value, rest], "A, B"
    else:
        entry, key = '[[channels]]\nbetween = ["A", "R"]', ("A", "R")
        table, expected, others = f"source,target,{name}\nA,R,{value}", [value, rest], "R - B"
    written = jaxcd.Scenario.load(file(f"{LINE}{entry}\n{name} = {value}", "a.toml")).model
    listed = jaxcd.Scenario.load(file(LINE, "b.toml"), hardware=file(table)).model
    for model in (written, listed, jaxcd.Model(written.network, **{name: {key: value}})):
        saved = jaxcd.Scenario.load(file(scenario_text(model, {}), "saved.toml")).model
        stored = jaxcd.model_of(xr.Dataset(attrs=describe("steady_state", model, 0)))
        assert [getattr(x, name).tolist() for x in (model, saved, stored)] == [expected] * 3
    assert f"{name} is not given for {others}" in heard(listed)
    assert bool(heard(written)) == (name == "f_new")


def test_a_column_with_no_neutral_value_must_be_complete(file):
    scenario = file(f"{LINE}[nodes.A]\nq = 0.1", "a.toml")
    with pytest.raises(jaxcd.InputError, match="missing for nodes B; .* fill in the column 'q'"):
        _ = jaxcd.Scenario.load(scenario, hardware=file("node,q\nR,0.3")).model


def test_a_time_may_come_from_three_places_at_once(file):
    scenario = file(f'{LINE}[nodes.A]\ncoherence_time = "1s"', "a.toml")
    table = file("node,coherence_time_ms,coherence_time_slots\nR,20,\nB,,30")
    model = jaxcd.Scenario.load(scenario, hardware=table, slot_time="1ms").model
    assert model.coherence_time.tolist() == [1000, 20, 30] and not heard(model)


def test_a_repeater_decays_only_between_two_nodes_that_do():
    chain = jaxcd.Network.load("chain:3")
    model = jaxcd.Model(chain, dephasing_time={0: 100, 1: 300}, default_length=20, max_span=10)
    assert model.dephasing_time.tolist() == [100, 300, np.inf, 200, np.inf]


def test_nodes_with_no_cutoff_get_a_long_one_and_are_named(file):
    table = file("node,cutoff_ms\n2,5")
    model = jaxcd.Scenario.load("chain:3", hardware=table, slot_time="1ms", p_gen=0.01).model
    automatic = model.replace(cutoff="auto").cutoff
    assert automatic > 100 and model.cutoff.tolist() == [automatic, automatic, 5]
    with pytest.warns(jaxcd.JaxcdWarning, match=f"given for 0, 1, .* so it is {automatic:,} slots"):
        notices.before([model])
    assert model.replace(cutoff={0: 10**6, 1: 7, 2: np.inf}).cutoff.tolist() == [10**6, 7, 10**6]
    assert not heard(model.replace(cutoff=100))


def test_equal_cutoffs_need_no_notice(file):
    table = file("node,cutoff_ms\n0,5\n1,5.1")
    assert not heard(jaxcd.Scenario.load("chain:2", hardware=table, slot_time="1ms").model)


def with_demands(path, **settings):
    return jaxcd.Scenario.load("chain:2", demands=path, slot_time="100us", **settings).model


def test_a_deadline_with_no_unit_is_told_in_slots_and_seconds(file):
    table = "source,target,rate (Hz),deadline\n0,1,1,3.0\n"
    told = "line 2: the deadline has no unit, so it is 3 slots (0.0003 s)"
    assert told in heard(model := with_demands(file(table)))
    assert told in heard(jaxcd.Model(model.network, demands=file(table), slot_time="100us"))
    assert not heard(with_demands(file(table), deadline=5))
    with pytest.warns(jaxcd.JaxcdWarning, match="no unit from 'deadlines in seconds'"):
        model = with_demands(file(f"{table}# deadlines in seconds"))
    assert model.deadline == 3 and told in heard(model)


@pytest.mark.parametrize(
    ("rest", "name", "value"),
    [
        ("deadline (slots)\n0,1,0.1,3", "deadline", 3),
        ("deadline [time slots]\n0,1,0.1,3", "deadline", 3),
        ("deadline\n0,1,0.1,3 slots", "deadline", 3),
        ("deadline (ms)\n,,,ms\n0,1,0.1,3", "deadline", 30),
        ("deadline_ms\n,,,[ms]\n0,1,0.1,3", "deadline", 30),
        ("Deadline in ms\n,,per slot,milliseconds\n0,1,0.1,3", "deadline", 30),
        ("deadline\n-,-,-,(seconds)\n0,1,0.1,3", "deadline", 30_000),
        ("deadlineMs\n0,1,0.1,3", "deadline", 30),
        ("Deadline per request (µs)\n0,1,0.1,300", "deadline", 3),
        ("Size (links)\n0,1,0.1,3", "request_size", 3),
        ("size\n,,,links\n0,1,0.1,3", "request_size", 3),
        ("Size [Bell pairs]\n,,,pairs\n0,1,0.1,3", "request_size", 3),
        ("request size (number of links)\n0,1,0.1,3 links", "request_size", 3),
        ("links per request\n0,1,0.1,3", "request_size", 3),
        ("Burst size (requests)\n,,,requests\n0,1,0.1,3", "burst", 3),
    ],
)
def test_a_column_of_requests_is_read_with_its_unit(rest, name, value, file):
    model = with_demands(file(f"source,target,rate,{rest}"))
    assert (getattr(model, name), model.demands.rates, heard(model)) == (value, 0.1, "")


def test_a_row_of_units_may_repeat_the_titles_but_not_contradict_them(file):
    table = "source,target,rate (Hz),fidelity (%),deadline (ms)\n,,Hz,%,{}\n0,1,10,80,3"
    model = with_demands(file(table.format("ms")), f_new=0.9)
    assert (model.demands.rates, model.demands.fidelities, model.deadline) == (0.001, 0.8, 30)
    with pytest.raises(jaxcd.InputError, match="has 2 units"):
        with_demands(file(table.format("s")), f_new=0.9)


@pytest.mark.parametrize("title", ["size (MB)", "timeout", "deadline met (%)"])
def test_a_column_that_only_sounds_like_one_of_requests_is_named(title, file):
    with pytest.warns(jaxcd.JaxcdWarning, match="the demands do not use"):
        model = with_demands(file(f"source,target,rate,{title}\n0,1,0.1,3"))
    assert (model.request_size, model.deadline) == (1, None)


def test_a_time_of_hardware_with_no_unit_is_told_in_slots_and_seconds(file):
    def load(title, **settings):
        return jaxcd.Scenario.load("chain:2", hardware=file(f"node,{title}\n0,2\n1,2"), **settings)

    assert "is 2 slots (0.002 s)" in heard(load("coherence_time", slot_time="1ms").model)
    assert not heard(load("coherence_time").model)
    assert not heard(load("coherence_time (slots)", slot_time="1ms").model)
