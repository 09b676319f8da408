"""Running a plan."""

import json
from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd.cli import main
from jaxcd.engine.build import build_engine
from jaxcd.engine.vector import few_nodes
from tests.support import engine, planned, sampling
from tests.support.rules import Rules
from tests.support.stats import assert_agrees, assert_matches

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore:.*(nearly always full|few events)")
# Both ends of the channels 1-2 and 2-3 have swaps that take their links.
DEMANDS = {(0, 4): 0.15, (1, 3): 0.1, (0, 3): 0.05}
CHAIN = [(0, 1), (1, 2), (2, 3), (3, 4)]
CROSSING = Rules(5, CHAIN, 1, 0.4, 0.9, 0, 3, 4, 20, demands=DEMANDS, queue=2)
REAL = replace(CROSSING, delay=0.8, f_new=0.9, purify_ends=1, qubits=4, p_swap=0.7)
SLOW = replace(CROSSING, q=0.5, p_gen=0.15, demands={x: y / 3 for x, y in DEMANDS.items()})
RUN = {"samples": 256, "slots": 1000, "estimator": "plain"}


@pytest.mark.parametrize(
    ("rules", "stock", "skip"),
    [
        pytest.param(CROSSING, [2, 0, 1], False, id="stocks"),
        pytest.param(CROSSING, 0, False, id="on demand", marks=slow),
        pytest.param(SLOW, [1, 0, 0], True, id="skipping", marks=slow),
        pytest.param(REAL, 1, True, id="delays and purification", marks=slow),
    ],
)
def test_it_follows_the_plain_rules(rules, stock, skip):
    model, plain = planned.following(rules, stock=stock)
    with engine.skipping(skip):
        result = jaxcd.steady_state(model, **RUN)
    assert_matches(result, sampling.steady(plain, runs=30, slots=300))


@pytest.mark.filterwarnings("ignore:with a stock of 0", "ignore:.*few events")
def test_on_demand_nothing_is_swapped_before_a_request():
    model, _ = planned.following(replace(CROSSING, demands=dict.fromkeys(DEMANDS, 1e-12)), stock=0)
    result = jaxcd.steady_state(model, **RUN | {"burn_in": 500})
    assert (result.v <= model.network.degrees).all()
    assert (result.v > 0.99 * model.network.degrees).all()


def test_a_sweep_holds_each_plan_and_ceiling(tmp_path):
    model, _ = planned.following(CROSSING)
    jaxcd.sweep(model, p_gen=[0.2, 0.4], stock=[0, 2], out=tmp_path / "scan.nc", **RUN)
    scan = jaxcd.load(tmp_path / "scan.nc")
    load = 0.15 / 0.81 + 0.1 / 0.9 + 0.05 / 0.81  # of the channel 1-2
    np.testing.assert_allclose(scan.ceiling, np.outer([0.2, 0.4], [1, 1]) / load, rtol=1e-6)
    assert (scan.service.min("demand") < scan.ceiling).all()
    plan = json.loads(scan.plan.sel(p_gen=0.4, stock=2).item())
    assert plan["limiting_channels"] == [["1", "2"]]
    assert plan["demands"][1] == {
        "nodes": ["1", "3"], "paths": [["1", "2", "3"]], "stock": 2, "rounds": 0
    }  # fmt: skip


def test_other_pairs_and_choices_share_a_program():
    model = jaxcd.Model(jaxcd.Network.load("zoo:Surfnet"), p_gen=0.3, max_length=8)
    changes = [
        {"demands": {"Delft,Enschede": 0.1}},
        {"demands": {"Leiden,Maastricht": 1}, "stock": 7},
        {"demands": {"Amsterdam,Utrecht": 0.01}},
    ]
    engines = [build_engine(model.replace(policy="plan", **x), 56) for x in changes]
    assert len({str(jax.tree.map(np.shape, each)) for each in engines}) == 1


def test_a_demand_s_rounds_reach_the_engine():
    model, _ = planned.following(replace(CROSSING, f_new=0.9), rounds={(1, 3): 2})
    assert jaxcd.prepare(model)[1].purify_links.tolist() == [0, 2, 2, 0]


@slow
def test_a_policy_of_your_own_can_do_what_a_plan_does():
    def on_demand(node):
        short = node.links_between(0, 2) < 1 + node.waiting[0]
        first, second = (node.pick(node.most(-node.age, among=node.far == x)) for x in (0, 2))
        return first, second.only_if(short)

    model = jaxcd.Model(
        jaxcd.Network.load("chain:3"), 1, 0.3, demands={(0, 2): 0.2}, queue=3, stock=1, cutoff=9
    )
    own, wrapped, plan = (
        jaxcd.steady_state(model.replace(policy=x), **RUN)
        for x in (on_demand, lambda node: jaxcd.policies.plan(node), "plan")
    )
    for name in ("k", "wait"):
        np.testing.assert_array_equal(wrapped[name], plan[name])
        assert_agrees(own[name], own[f"{name}_se"], plan[name], plan[f"{name}_se"])


@slow
def test_a_long_chain_does_not_jam():
    model = jaxcd.Model(
        jaxcd.Network.load("chain:9"), None, 0.3, 1, None, 6, 8, 1000, demands={(0, 8): 1}
    )
    result = jaxcd.steady_state(model.replace(policy="plan"), burn_in=2000, **RUN)
    assert result.rate + 3 * result.rate_se > 0.25


def test_the_command_prints_and_draws_the_plan(tmp_path, capsys):
    model, _ = planned.following(CROSSING, paths=["3,2,1"])
    jaxcd.steady_state(model, out=tmp_path / "run.nc", **RUN)
    assert jaxcd.model_of(jaxcd.load(tmp_path / "run.nc")).paths == model.paths
    show = ["show", str(tmp_path / "run.nc")]
    assert main([*show, "--plot", str(tmp_path / "map.png"), "--out", str(tmp_path / "a.csv")]) == 0
    text = capsys.readouterr().out
    assert "0 - 1 - 2 - 3 - 4" in text and "1.12 times" in text and "set by 1 - 2." in text
    assert "paths" not in (tmp_path / "a.csv").read_text()
    assert main([*show, "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert shown["ceiling"] == pytest.approx(1.117, abs=1e-3)
    assert shown["plan"]["demands"][2]["paths"] == [["0", "1", "2", "3"]]


@slow
@pytest.mark.parametrize("policy", ["plan", "route"])
@pytest.mark.usefixtures("tight")
def test_asking_only_the_nodes_that_can_swap_changes_no_number(policy, monkeypatch):
    network = jaxcd.Network.load("grid:4,5")
    model = jaxcd.Model(network, policy=policy, demands={(0, 4): 0.2, (5, 7): 0.1}, cutoff=12)
    assert build_engine(model, 12).tables["swappers"].tiles >= 1
    few = jaxcd.steady_state(model, samples=16, slots=200)
    monkeypatch.setattr(few_nodes, "_MOST_OF_THE_QUBITS", -1)
    assert build_engine(model, 12).tables["swappers"] is None
    assert few.rate.min() > 0.05 and few.equals(jaxcd.steady_state(model, samples=16, slots=200))
