"""A design beats the plan where a better protocol is known, and keeps what it is given."""

import json
import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import jaxcd
from experiments.one_repeater import Case
from jaxcd.cli import main
from jaxcd.engine.running.runner import Runner
from jaxcd.questions import reports
from jaxcd.questions.arguments import requirements_of
from jaxcd.questions.design.comparisons import Comparisons
from jaxcd.questions.design.protocols import CUTOFF, POLICY, Protocols
from jaxcd.results.plan_record import plan_in
from jaxcd.results.provenance import describe
from jaxcd.results.scenarios import scenario_text
from jaxcd.search.problem import Problem
from tests.support.programs import programs_used

pytestmark = pytest.mark.filterwarnings("ignore:.*few events")

# Three channels of 0.93 give a fidelity of 0.81, and so no key without purification.
NOISY = {"p_gen": 0.5, "qubits": 4, "f_new": 0.93, "coherence_time": 1000}
CHAIN = jaxcd.Model(jaxcd.Network.load("chain:4"), demands=[(0, 3, 0.1)], **NOISY)
RING = jaxcd.Model(
    jaxcd.Network.load("ring:5"), demands=[(0, 2, 0.1), (1, 3, 0.1)], policy="plan", **NOISY
)


@pytest.fixture(scope="module")
def designed(tmp_path_factory):
    path = tmp_path_factory.mktemp("design") / "best.toml"
    return jaxcd.design(CHAIN, metric="key-rate", save_scenario=path), path


@pytest.mark.slow
def test_it_reaches_the_best_of_a_grid(designed):
    result, _ = designed
    plan = CHAIN.replace(policy="plan")
    axes = {"purify_links": [1, 2, 3], "cutoff": [20, 40, 80, 160], "stock": [1, 2]}
    grid = jaxcd.sweep(plan, samples=128, slots=1000, **axes)
    assert result.objective > grid.key_rate.max() - 3 * grid.key_rate_se.max() - 0.001
    assert result.rival_objective.sel(rival=["plan", "route"]).values.tolist() == [0, 0]
    assert plan_in(result)["demands"][0]["rounds"] >= 1


@pytest.mark.slow
def test_its_scenario_and_its_model_give_its_numbers(designed, capsys, monkeypatch, tmp_path):
    result, path = designed
    monkeypatch.chdir(tmp_path)
    assert main(["steady", str(path), "--json", "--seed", "5"]) == 0
    [again] = json.loads(capsys.readouterr().out)["demands"]
    error = np.hypot(again["key_rate_se"], result.key_rate_se.item())
    assert abs(again["key_rate"] - result.objective) < 4 * error
    same = jaxcd.steady_state(jaxcd.model_of(result), 0.005, metric="service")
    assert same.key_rate.item() == result.key_rate.item()


@pytest.mark.slow
def test_it_is_shown_stored_and_drawn(designed, capsys, tmp_path):
    result, _ = designed
    jaxcd.save(result, tmp_path / "a.nc")
    jaxcd.save(result, tmp_path / "a.csv")
    assert main(["show", str(tmp_path / "a.nc")]) == 0
    assert "untuned plan" in capsys.readouterr().out
    assert main(["show", str(tmp_path / "a.nc"), "--json"]) == 0
    shown = json.loads(capsys.readouterr().out)
    assert shown["objective"] == result.objective and shown["rivals"] == ["design", "plan", "route"]
    assert shown["demands"][0]["limited_by"] == result.limited_by.item() == "queue"
    bars = reports.figure_of(result).axes[0].patches
    assert [x.get_width() for x in bars] == result.rival_key_rate.values.ravel().tolist()


@pytest.mark.slow
def test_a_minimum_out_of_reach_gives_the_nearest():
    model = CHAIN.replace(demands=[(0, 3, 1)], p_gen=0.2, f_new=None, coherence_time=None, stock=3)
    with pytest.warns(jaxcd.JaxcdWarning, match="infeasible.*short of its minimum 0.5"):
        result = jaxcd.design(model, min_rate=0.5)
    assert not result.feasible and 0.15 < result.rate.item() < 0.2
    assert result.limited_by.item().startswith("channel")


@pytest.fixture(scope="module")
def on_slow_links():
    """Only a cutoff ten times as long as `auto` lets the fidelity fall to its minimum."""
    model = jaxcd.Model(
        jaxcd.Network.load("ring:12"), p_gen=2e-3, qubits=1, f_new=0.95, coherence_time=4000,
        demands=[(0, 2, 1)],
    )  # fmt: skip
    with programs_used() as programs, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the policy route did better")
        return jaxcd.design(model, metric="rate", min_fidelity=0.87), programs


@pytest.mark.slow
def test_it_finds_the_cutoff_at_which_a_minimum_is_just_met(on_slow_links):
    result, _ = on_slow_links
    today = {"p_gen": 2e-3, "f_new": 0.95, "coherence_time": 4000, "gate_fidelity": 1}
    exact = partial(Case(today, (0, 0), 0, 0).rate_and_fidelity, np.ones(4))
    best = max(rate for rate, fidelity in map(exact, range(10, 2000, 5)) if fidelity >= 0.87)
    rate, fidelity = exact(jaxcd.model_of(result).cutoff)
    assert result.converged and result.feasible and result.demand_fidelity >= 0.87
    assert rate > 0.97 * best and fidelity > 0.8695
    assert result.rival_rate.sel(rival="plan") < 0.9 * rate


@pytest.mark.slow
def test_a_design_needs_three_programs_at_most(on_slow_links):
    result, programs = on_slow_links
    assert result.candidates > 20 and result.limited_by.item() == "channel 0 - 1, 1 - 2"
    assert 2 <= len(programs) <= 3
    # The channels that the search left out are in the result all the same.
    assert (result.channel_load > 0).all() and (result.v > 0).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*raise max_work")
def test_all_work_keeps_the_limit(monkeypatch):
    work, run = [], Runner.run

    def counted(runner, requests, *rest):
        work.extend(x.samples * x.recipe.length for x in requests)
        return run(runner, requests, *rest)

    monkeypatch.setattr(Runner, "run", counted)
    result = jaxcd.design(CHAIN, metric="key-rate", max_work=2e6)
    assert result.candidates > 10 and 1e6 < sum(work) <= 2e6


@pytest.mark.slow
def test_a_search_that_the_usual_limit_ends_is_not_called_converged(monkeypatch):
    monkeypatch.setattr("jaxcd.estimates.short_runs._USUAL_LIMIT", 0.01)
    with pytest.warns(jaxcd.JaxcdWarning, match="search was cut short after"):
        result = jaxcd.design(CHAIN, metric="key-rate")
    assert result.cut_short and not result.converged and result.sizes["step"] > 0
    text = reports.as_tables(result)
    assert "Converged" not in text and "cut short" in text
    assert "cut short" in reports.figure_of(result).get_suptitle()


@pytest.mark.parametrize(
    "given, fixed",
    [
        ({}, set()),
        ({"cutoff": 56}, {("cutoff", None)}),
        ({"f_app": 0.5}, {("cutoff", None), ("rounds", 0), ("rounds", 1)}),
        ({"serve": "random"}, {("serve", None)}),
        ({"request_size": 2}, set()),
        ({"purify_links": 0}, {("rounds", 0), ("rounds", 1)}),
        ({"q": 0.9}, {("q", None)}),
        ({"stock": {(1, 3): 3}, "rounds": {(0, 2): 1}}, {("stock", 1), ("rounds", 0), POLICY}),
        ({"paths": [[2, 3, 4, 0]]}, {("paths", 0), POLICY}),
    ],
)
def test_a_choice_that_is_given_stays(given, fixed):
    protocols = Protocols(RING.replace(**given), fidelity_matters=True, about_fidelity=True)
    now = protocols.untuned
    starts = [x for cutoff in protocols.cutoffs for x in protocols.starts(cutoff).values()]
    offers = [x for x in starts if x[POLICY] in protocols.policies]
    for policy in ("plan", "route"):
        offers += [x for _, x in protocols.changes(now | {POLICY: policy}, np.ones(2))]
    assert {x for offer in offers for x in offer if offer[x] != now[x]} == now.keys() - fixed
    widest = protocols.widest(bool)
    for choice in (x for x in now if x.name in ("cutoff", "rounds")):  # these shape the engine
        offered = [(now | offer)[choice] for offer in offers]
        if choice in fixed:
            assert {*offered} == {widest[choice]}
        else:
            assert min(offered) < max(offered) <= widest[choice]


@pytest.mark.parametrize(
    ("metric", "share", "expected"),
    [("service", 0.995, True), ("service", 0.95, False), ("wait", 1, False)],
)
def test_a_search_can_end_early_only_if_nothing_is_left_to_gain(metric, share, expected):
    model = RING.replace(demands=[(0, 2, 0.1), (1, 3, 0.02)], queue=2)
    problem = Problem(model, requirements_of(model, "all", metric, {}), "sum", None)
    means = {
        x: SimpleNamespace(value=share * model.by_demand.rate, unseen=0)
        for x in problem.measure_set.readings
    }
    estimate = SimpleNamespace(means=means)
    assert Comparisons(problem, None, None).serves_all(estimate) == expected


def test_the_scan_covers_route_and_the_best_paths_at_cutoffs_far_apart():
    model = RING.replace(p_gen=1e-3, coherence_time=1e4, demands=[(0, 2, 1)], cutoff="auto")
    protocols = Protocols(model, fidelity_matters=False)
    assert min(protocols.cutoffs) < model.cutoff / 8 and max(protocols.cutoffs) > 2500
    starts = protocols.starts(max(protocols.cutoffs))
    assert {x[CUTOFF] for x in starts.values()} == {max(protocols.cutoffs)}
    route, plan, best = (protocols.model_with(starts[x]) for x in ("route", "plan", "best paths"))
    assert route.policy is jaxcd.policies.route and route.q == 1 and route.paths is None
    assert len(plan.paths) == 2 and best.paths == (("0", "1", "2"),)


def test_what_cannot_be_designed_or_saved_is_refused_before_the_work(file):
    kept = file("# mine", "mine.toml")
    for changes, options, cause in [
        ({"demands": None}, {}, "needs some"),
        ({"policy": "route"}, {}, "tunes the policy plan"),
        ({}, {"save_scenario": kept}, "pass overwrite=True"),
        ({}, {"save_scenario": kept.with_suffix(".txt")}, "must end in .toml"),
    ]:
        with pytest.raises(jaxcd.InputError, match=cause):
            jaxcd.design(CHAIN.replace(**changes), **options)
    assert kept.read_text() == "# mine"


ODD = jaxcd.Network.from_edges([("b", 'a "1", \\'), ("é\x7f", "b"), ("default", "é\x7f")])
TIMED = {"slot_time": "1ms", "default_length": 70, "max_span": 40, "max_length": 8}
SCENARIOS = {
    "named": RING.replace(stock={(1, 3): 3}, paths=[[2, 3, 4, 0]], purify_ends=[1, 0]),
    "odd names": jaxcd.Model(
        ODD, {"b": 0.5, None: 1}, p_cons={("b", "default"): 0.1, "default": 0}, policy="plan",
        demands=[("default", 'a "1", \\', 0.1, 0.7)], f_new=0.9, cutoff=9,
    ),
    "units and repeaters": CHAIN.replace(
        policy="plan", **TIMED, use_lengths=True, delay={(0, 1): "2ms", "default": 1},
        qubits={(1, 2): 2, "default": 3}, demands=[(0, 3, "20Hz")], cutoff="40ms",
    ),
    "volumes": jaxcd.Model(
        jaxcd.Network.load("sndlib:abilene"), policy="plan", demands="sndlib:abilene", total_rate=1
    ),
    "already split": jaxcd.Model(
        jaxcd.Network.load("zoo:Abilene").split(900), policy="plan",
        demands=[("Seattle", "Denver", 1)]
    ),
}  # fmt: skip


@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
@pytest.mark.parametrize("name", SCENARIOS)
def test_a_written_scenario_is_the_same_model(name, file):
    model = SCENARIOS[name]
    read = jaxcd.Scenario.load(file(scenario_text(model, {}), "a.toml")).model
    ours, theirs = (
        {x: json.loads(describe("", each, 0)[x]) for x in ("model", "network")}
        for each in (model, read)
    )
    for each, record in ((model, ours), (read, theirs)):
        if isinstance(record["model"]["p_cons"], dict):
            kind, table = each.p_cons
            record["model"]["p_cons"] = table[np.ix_(kind, kind)].tolist()
    np.testing.assert_equal(theirs, ours)


@pytest.mark.slow
def test_it_serves_the_youngest_link_where_fidelity_counts():
    """The exact fidelities are 0.805 at random, and 0.869 with the youngest link."""
    pair = jaxcd.Network.load("chain:2")
    model = jaxcd.Model(pair, p_gen=0.4, qubits=3, cutoff=12, demands={(0, 1): 0.1}, queue=0)
    model = model.replace(f_new=0.95, coherence_time=20, purify_links=0)
    result = jaxcd.design(model, metric="fidelity")
    assert jaxcd.model_of(result).serve == "youngest" and "serve" in result.attrs["searched"]
    assert abs(result.demand_fidelity.item() - 0.869044) < 4.5 * result.demand_fidelity_se.item()


@pytest.mark.slow
def test_a_max_demand_on_fibres_of_a_default_length(command):
    fibre = "--default-length 20 --slot-time 100us --use-delays --qubits 1 --cutoff 50"
    shown = command(f"design chain:3 --demand 0,2,max {fibre} --stock 1 --plot a.png --out a.nc")
    assert "worst rate, Hz" in shown and "service" not in shown
    assert command("show a.nc") == shown


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*raise max_work")
def test_a_minimum_may_lie_far_from_every_path():
    network = jaxcd.Network.load("ring:14")
    model = jaxcd.Model(network, p_gen=0.3, qubits=2, cutoff=10, demands=[(0, 2, 0.5)])
    result = jaxcd.design(model, min_links={(10, 11): 0.1}, max_work=3e5)
    assert result.feasible and result.links.sel(node_a="10", node_b="11") > 1
    assert result.limited_by.item() not in ("", "requests")
