"""Running a plan's channels apart from the rest gives the same numbers as the whole network."""

import numpy as np
import pytest

import jaxcd
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.estimates import rounds, steady
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.rounds import simulation_for
from jaxcd.estimates.simulation import simulation_of
from jaxcd.estimates.unused_channels import UnusedChannels
from jaxcd.identity import identity, shapes_of
from jaxcd.planning.plan import plan_of
from jaxcd.planning.subnetwork import used_part

GRID = jaxcd.Network.load("grid:3,4")
CHANNELS = len(GRID.edges)


def planned(**changes):
    p_gen = np.resize([0.2, 0.3, 0.3, 0.1, 0.25], CHANNELS)
    usual = {"demands": [(0, 2, 0.15)], "policy": "plan", "queue": 1, "cutoff": 9, "qubits": 2}
    usual |= {} if changes.get("policy") else {"paths": [[0, 1, 2]]}
    return jaxcd.Model(GRID, **usual | {"p_gen": p_gen} | changes)


def test_only_the_planned_channels_are_kept():
    part = used_part(planned())
    assert part.model.network.channels == (("0", "1"), ("1", "2"))
    assert [GRID.channels[x] for x in part.channels] == [("0", "1"), ("1", "2")]


def test_a_channel_between_nodes_that_swaps_join_is_kept():
    ring = [(x, x + 1) for x in range(11)] + [(11, 0), (0, 2)]
    model = jaxcd.Model(
        jaxcd.Network.from_edges(ring), demands=[(0, 2, 0.1)], policy="plan", paths=[[0, 1, 2]]
    )
    assert set(used_part(model).model.network.channels) == {("0", "1"), ("1", "2"), ("0", "2")}


def test_the_part_keeps_a_tree_that_avoids_an_unused_channel():
    paths = [["Delft", "Utrecht", "Breukelen", "Amsterdam"]]
    demands, network = [("Delft", "Amsterdam", 1)], jaxcd.Network.load("zoo:Surfnet")
    p_gen = {"default": 0.3, ("Delft", "Utrecht"): 0.01}
    model = jaxcd.Model(network, p_gen=p_gen, demands=demands, policy="plan", paths=paths)
    part = used_part(model)
    assert part.nodes[np.array(plan_of(part.model).swaps)].tolist() == list(
        map(list, plan_of(model).swaps)
    )


@pytest.mark.parametrize("changes", [{"memory": "pool"}, {"policy": "srs"}])
def test_channels_that_depend_on_each_other_stay_together(changes):
    assert used_part(planned(**changes)) is None


def test_a_size_that_only_the_part_cannot_hold_is_no_error():
    assert used_part(planned(request_size=3)).model.request_size == 3


NOISY = {"f_new": np.linspace(0.85, 0.99, CHANNELS), "coherence_time": 40, "p_cons": 0.05}


@pytest.mark.parametrize(
    ("changes", "measure"),
    [
        ({}, ()),
        pytest.param(NOISY | {"delay": 1, "purify_links": 1}, "fidelity", marks=pytest.mark.slow),
        pytest.param({"policy": "route", "q": 0.8}, (), marks=pytest.mark.slow),
    ],
)
def test_every_field_agrees_with_the_whole_network(changes, measure, monkeypatch):
    def run(threshold):
        monkeypatch.setattr(steady, "_WORTH_DIVIDING", threshold)
        return jaxcd.steady_state(planned(**changes), samples=256, slots=500, measure=measure)

    apart, whole = run(0), run(np.inf)
    assert apart.data_vars.keys() == whole.data_vars.keys() and not apart.v.equals(whole.v)
    for name in (x for x in whole.data_vars if f"{x}_se" in whole):
        errors = apart[f"{name}_se"], whole[f"{name}_se"]
        assert (abs(apart[name] - whole[name]) <= 4.5 * np.hypot(*errors)).all(), name
        assert 0.4 * errors[1].sum() <= errors[0].sum() <= 2.5 * errors[1].sum(), name


@pytest.mark.parametrize(("unused_qubits", "programs"), [(1, 1), (3, 2)])
def test_unused_channels_take_the_program_of_the_used_if_they_fit(unused_qubits, programs):
    qubits = {"default": unused_qubits, (0, 1): 2, (1, 2): 2}
    whole = MeasureSet(model := planned(qubits=qubits))
    part = used_part(model)
    host = simulation_of(whole.of_model(part.model), 0, skipping=False)
    budget = Budget(samples=128, slots=100)
    jobs = list(UnusedChannels(whole, part, host, budget).jobs(budget, 0))
    simulations = [host, *(x.simulation or simulation_for(x, {}, False) for x in jobs)]
    assert len({identity(shapes_of(x[:3])) for x in simulations}) == programs


def test_a_brief_run_of_unused_channels_starts_over_if_it_drifts(monkeypatch):
    def drifting_at_first(measure_set, engine, run, means, *_):
        burn_ins.append(run.recipe.burn_in)
        return ["v"] * (len(burn_ins) == 1), means

    burn_ins = []
    monkeypatch.setattr(steady, "_WORTH_DIVIDING", 0)
    monkeypatch.setattr(rounds, "judge_drift", drifting_at_first)
    result = jaxcd.steady_state(planned(p_gen=0.3), samples=256, slots=500)
    assert result.converged and burn_ins[1] > burn_ins[0]


def test_the_tolerance_holds_for_the_sum_of_the_parts(monkeypatch):
    monkeypatch.setattr(steady, "_WORTH_DIVIDING", 0)
    result = jaxcd.steady_state(planned(), tolerance=0.004)
    assert result.converged and 0.001 < 2 * result.v_se.max() <= 0.004
