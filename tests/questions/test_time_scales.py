"""The same physical model gives the same answer at about the same cost, whatever the slot."""

import contextlib

import numpy as np
import pytest

import jaxcd
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.progress import Stages
from jaxcd.estimates.simulation import simulation_of
from jaxcd.model.timescales import is_mostly_idle

CHAIN = jaxcd.Network.load("chain:3")


def repeater(slot_time="250us", rate="max", **changes):
    usual = {"p_gen": "8Hz", "f_new": 0.97, "coherence_time": "1s", "cutoff": "100ms"}
    return jaxcd.Model(CHAIN, demands=[(0, 2, rate)], slot_time=slot_time, **usual | changes)


@pytest.fixture
def cost(monkeypatch):
    """A function that gives the cost of the runs since it was last called."""
    charged, charge = [], Stages.charge

    def record(self, amount, since):
        charged.append(amount)
        charge(self, amount, since)

    def total():
        found, charged[:] = sum(charged), []
        return found

    monkeypatch.setattr(Stages, "charge", record)
    return total


def per_second(name):
    return lambda result, slot: [float(result[name + x].max()) / slot for x in ("", "_se")]


QUESTIONS = {
    "steady": (jaxcd.steady_state, per_second("key_rate")),
    "sweep": (lambda x: jaxcd.sweep(x, cutoff=["50ms", "100ms"]), per_second("rate")),
    "optimize": (lambda x: jaxcd.optimize(x, metric="rate"), per_second("objective")),
    "design": (
        lambda x: jaxcd.design(x.replace(cutoff=None), metric="key-rate"),
        per_second("key_rate"),
    ),
    "sensitivity": (
        lambda x: jaxcd.sensitivities(x, metric="rate", wrt="p_gen", samples=64),
        per_second("gain"),
    ),
    "delivery": (
        lambda x: jaxcd.delivery_time(x, (0, 2)),
        lambda result, slot: [float(result.time) * slot, float(result.time_se) * slot],
    ),
}


@pytest.mark.parametrize(
    "name", [x if x == "steady" else pytest.param(x, marks=pytest.mark.slow) for x in QUESTIONS]
)
def test_a_slot_fifty_times_shorter_changes_neither_answer_nor_cost(name, cost):
    ask, read = QUESTIONS[name]
    (long, long_error, long_cost), (short, short_error, short_cost) = (
        (*read(ask(repeater(slot)), slot), cost()) for slot in (250e-6, 5e-6)
    )
    assert abs(long - short) < 4 * np.hypot(long_error, short_error) + 0.01 * long
    assert max(long_error, short_error) < 0.04 * long
    assert 0.4 < short_cost / long_cost < 2.5


def test_with_no_tolerance_a_small_rate_is_known_to_a_twentieth():
    result = jaxcd.steady_state(repeater(cutoff="2ms"))
    assert result.converged and result.rate < 1e-4 and 2 * result.rate_se <= 0.05 * result.rate


@pytest.mark.slow
def test_a_rate_near_zero_ends_as_an_upper_bound(cost, command):
    line = "steady chain:3 --demand 0,2,max --p-gen 8Hz --slot-time 250us --cutoff 100ms --q 1e-12"
    assert "known only as an upper bound: rate of 0 - 2 is at most" in command(line)
    assert cost() < 5e9


@pytest.mark.slow
def test_a_fixed_budget_that_says_nothing_has_not_converged():
    with pytest.warns(jaxcd.JaxcdWarning) as heard:
        result = jaxcd.steady_state(repeater(), samples=4, slots=400)
    assert not result.converged and "too few events" in str(heard[-1].message)


def test_a_time_limit_ends_a_run_with_true_error_bars():
    exact = jaxcd.steady_state(repeater(), relative_tolerance=0.01)
    with pytest.warns(jaxcd.JaxcdWarning, match="raise time_limit"):
        result = jaxcd.steady_state(repeater(), relative_tolerance=1e-6, time_limit="0.5s")
    assert not result.converged and result.run_id != exact.run_id
    assert abs(result.rate - exact.rate) < 4 * np.hypot(result.rate_se, exact.rate_se)


@pytest.mark.slow
@pytest.mark.parametrize("ask", [jaxcd.optimize, jaxcd.learn, jaxcd.design])
def test_a_search_with_no_time_is_cut_short(ask):
    with pytest.warns(jaxcd.JaxcdWarning):
        result = ask(repeater(), metric="rate", time_limit=1e-3)
    assert result.cut_short and not result.converged and "time_limit" in result.problem


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"time_limit": "5Hz"}, "positive time"), ({"time_limit": 5, "samples": 8}, "got both")],
)
def test_a_time_limit_that_makes_no_sense(arguments, message):
    with pytest.raises(jaxcd.InputError, match=message):
        jaxcd.steady_state(repeater(), **arguments)


@pytest.mark.parametrize(("qubits", "p_gen", "skips"), [(5, 0.03, True), (5, 0.3, False)])
def test_a_short_run_decides_whether_to_skip(qubits, p_gen, skips):
    model = jaxcd.Model(CHAIN, 1, p_gen, qubits=qubits, cutoff=400, demands=[(0, 2, 1)])
    assert not is_mostly_idle(model)
    assert simulation_of(MeasureSet(model), 0, sample_slots=1e9).engine.skipping == skips


def test_max_is_a_request_in_every_slot_and_has_no_share_served(command, file):
    table = file("source,target,rate\n0,2,max\n", "demands.csv")
    assert jaxcd.Model(CHAIN, demands=table).demands.rates.tolist() == [1]
    shown = command("steady chain:3 --demand 0,2,max --samples 64 --slots 100")
    assert "rate" in shown and "service" not in shown and "requested" not in shown
    with pytest.raises(jaxcd.InputError, match="none of them can be max"):
        jaxcd.Model(CHAIN, demands=table, total_rate=0.1)


@pytest.mark.parametrize(
    ("changes", "flag"),
    [
        ({"cutoff": None}, "cutoff='auto'"),
        ({"rate": "1Hz"}, "queue=5"),
        ({"rate": "1Hz", "queue": 0}, None),
        ({"cutoff": 56}, None),
    ],
)
def test_a_ruinous_default_is_named(changes, flag):
    with pytest.warns(jaxcd.JaxcdWarning, match=flag) if flag else contextlib.nullcontext():
        assert jaxcd.steady_state(repeater(**changes)).rate > 0
