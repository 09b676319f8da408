import json

import numpy as np
import pytest

import jaxcd
from jaxcd.cli import main
from jaxcd.questions.arguments import requirements_of
from jaxcd.questions.learn import starting_policy
from jaxcd.search.problem import Problem
from tests.engine.running.test_checkpoints import interrupt_after
from tests.support.stats import assert_agrees

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def saved(tree, tmp_path_factory):
    path = tmp_path_factory.mktemp("learned") / "policy.nc"
    jaxcd.learn(tree, "leaves", out=path)
    return path


def test_it_beats_the_built_in_policies(saved):
    result = jaxcd.load(saved)
    assert result.objective > 10.6 and result.step_objective[0] < 9
    assert float(result.rival_objective.sel(rival="srs")) == pytest.approx(9.27, abs=0.1)


def test_the_file_runs_with_no_further_flag_and_shows_its_weights(saved, tmp_path, capsys):
    learned = jaxcd.load(saved)
    assert main(["steady", "tree:2,3", "--policy", str(saved), "--seed", "7", "--json"]) == 0
    again = json.loads(capsys.readouterr().out)
    assert_agrees(again["v"], again["v_se"], learned.v, learned.v_se)
    assert main(["show", str(saved), "--plot", str(tmp_path / "a.png")]) == 0
    assert (
        "spare-first" in (printed := capsys.readouterr().out)
        and "too long with the first" in printed
    )


def test_shared_weights_serve_another_tree(saved):
    model = jaxcd.Model(jaxcd.Network.load("tree:2,4"), policy=saved)
    rival = model.replace(policy="spare-first", q=1)
    ours, theirs = (jaxcd.steady_state(x, 0.02).v[7:].sum() for x in (model, rival))
    assert ours > theirs + 8 * 0.02


def test_too_little_training_returns_a_built_in_policy(tree):
    with pytest.warns(jaxcd.JaxcdWarning) as notices:
        result = jaxcd.learn(tree, "leaves", max_work=80_000)
    said = " ".join(str(each.message) for each in notices)
    assert "spare-first did better" in said and "too little to train or tune learned" in said
    assert result.cut_short and not result.converged and "cut short" in result.problem
    assert result.objective == result.rival_objective.max()
    again = jaxcd.steady_state(jaxcd.Model(tree.network, policy=result), seed=3)
    assert_agrees(again.v, again.v_se, result.v, result.v_se)


def test_interrupted_training_continues_to_the_same_numbers(tree, saved, tmp_path, monkeypatch):
    interrupt_after(monkeypatch, 2e8)
    with pytest.raises(KeyboardInterrupt):
        jaxcd.learn(tree, "leaves", out=tmp_path / "a.nc")
    interrupt_after(monkeypatch, float("inf"))
    with pytest.warns(jaxcd.JaxcdWarning, match="continuing"):
        resumed = jaxcd.learn(tree, "leaves", out=tmp_path / "a.nc")
    assert np.array_equal(resumed.policy_weights, jaxcd.load(saved).policy_weights)


@pytest.mark.filterwarnings("ignore:(route|plan) did better")
def test_slow_links_a_demand_and_a_minimum():
    rates = {"p_gen": 1e-4, "cutoff": 30_000, "demands": {(0, 3): 5e-5, (1, 2): 5e-5}}
    model = jaxcd.Model(jaxcd.Network.load("chain:4"), qubits=2, **rates)
    result = jaxcd.learn(model, metric="service", weights=[1, 0], min_service={(1, 2): 0.6})
    assert result.feasible and result.service[1] > 0.59
    assert result.rival_objective.sel(rival="learned") > result.rival_objective.sel(rival="srs")
    assert result.objective >= result.rival_objective.sel(rival="learned")


def test_a_policy_for_demands_is_refused_on_another_network():
    demands = {(0, 3): 0.1}
    model = jaxcd.Model(jaxcd.Network.load("chain:4"), demands=demands)
    problem = Problem(model, requirements_of(model, "all", "service", {}), "sum", None)
    policy = starting_policy(problem, per_node=False)
    with pytest.raises(jaxcd.InputError, match="learned for other nodes"):
        jaxcd.Model(jaxcd.Network.load("chain:5"), demands=demands, policy=policy)
