"""Noise, parallel attempts, purification and delays, against outside numbers and plain rules."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import jaxcd
from jaxcd.engine.build import build_engine
from jaxcd.model import bell
from tests.support import engine, exact, sampling
from tests.support.cases import CHAIN, MIXED
from tests.support.rules import Rules
from tests.support.stats import DATA, assert_agrees, assert_matches, differing

MAPS = json.loads((DATA / "bell_maps.json").read_text())["cases"]
CHAINS = json.loads((DATA / "noisy_chains.json").read_text().replace('"inf"', "Infinity"))["cases"]
STEADY = {case["name"]: case for case in json.loads((DATA / "physics.json").read_text())}
SIGNS = np.array([[1, -1, 1, -1], [1, -1, -1, 1], [1, 1, -1, -1]])
slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore:each attempt holds a qubit")

# One channel with every rule that it can have, small enough to solve exactly.
PAIR = Rules(
    2,
    [(0, 1)],
    p_gen=0.3,
    p_cons=0,
    qubits=3,
    cutoff=7,
    demands={(0, 1): 0.3},
    least={(0, 1): 0.84},
    f_new=0.9,
    phase_flip=0.01,
    coherence_time=[90, 60],
    dephasing_time=200,
    gate_fidelity=[0.99, 1],
    measurement_fidelity=0.995,
    modes=2,
    purify_links=1,
    discard_below=0.82,
    delay=1.5,
)
DELAYED_LINE = Rules(3, CHAIN, 0.6, 0.5, 0.7, 0.2, 1, 2, 6, f_new=0.95, delay=[2.5, 1])
EVERYTHING = replace(
    MIXED,
    q=0.7,
    qubits=[3, 4, 2, 4, 3, 4, 4, 3],
    modes=[1, 2, 1, 3, 2, 2, 1, 2],
    cutoff=16,
    demands={(0, 3): 0.3, (2, 5): 0.2, (4, 6): 0.1},
    least={(4, 6): 0.85},
    queue=1,
    f_new=0.95,
    coherence_time=[300, 900, 500, 400, 800, 600, 700, 100],
    dephasing_time=400,
    gate_fidelity=0.99,
    measurement_fidelity=[1, 0.99, 0.98, 1, 1, 0.99, 1, 1],
    purify_links=[1, 0, 0, 1, 0, 0, 1, 0],
    purify_ends=1,
    discard_below=0.75,
    delay=[0.5, 1, 0, 1.25, 0.5, 2, 1, 0.25],
)
LARGER = {
    "srs": EVERYTHING,
    "many-swaps": replace(EVERYTHING, policy="many-swaps", q=0.4, purification="bbpssw"),
    "pool": replace(EVERYTHING, memory="pool", modes=1),
}


def maps(*kinds):
    cases = [case for case in MAPS if case["op"] in kinds]
    return pytest.mark.parametrize("case", cases, ids=lambda case: case["op"])


@maps("swap")
def test_a_swap_matches_density_matrices(case):
    noise = bell.swap_noise(case["gate"], case["measurement"])
    state = (SIGNS @ case["a"]) * (SIGNS @ case["b"]) * noise
    assert state == pytest.approx(SIGNS @ case["out"], abs=1e-11)


@maps("dejmps", "bbpssw")
def test_purification_matches_density_matrices(case):
    both = np.prod(case["gate"]), np.prod(2 * np.array(case["measurement"]) - 1)
    chance, state = bell.purified(SIGNS @ case["kept"], SIGNS @ case["spent"], *both, case["op"])
    assert chance == pytest.approx(case["success"], abs=1e-11)
    assert state == pytest.approx(SIGNS @ case["out"], abs=1e-11)


@maps("dephasing", "depolarizing")
def test_storage_matches_density_matrices(case):
    state = SIGNS @ case["a"]
    for time in -1 / np.log(case["factor_each_end"]):
        times = (np.inf, time) if case["op"] == "dephasing" else (time / 2, np.inf)
        state = state * np.exp(-np.array(bell.decay_rates(*times)))
    assert state == pytest.approx(SIGNS @ case["out"], abs=1e-11)


@maps("key")
def test_the_key_matches_density_matrices(case):
    x, _, z = SIGNS @ case["a"]
    assert bell.secret_share(np.array(x), np.array(z)) == pytest.approx(case["bb84"], abs=1e-9)


@slow
@pytest.mark.parametrize("case", CHAINS, ids=lambda case: f"{case['source']} {case['time']}")
@pytest.mark.filterwarnings("ignore:.*no effect without")
def test_first_deliveries_match_published_code(case):
    last = case["nodes"] - 1
    network = jaxcd.Network.load(f"chain:{case['nodes']}")
    model = jaxcd.Model(network, q=1, p_cons=0, max_length=last, **case["model"])
    result = jaxcd.delivery_time(model, (0, last), samples=40_000)
    for name in ("time", "fidelity"):
        assert_agrees(result[name], result[f"{name}_se"], case[name], slack=1e-6)


@slow
@pytest.mark.parametrize("name", STEADY)
def test_steady_states_match_a_separate_c_loop(name):
    case = STEADY[name]
    network = jaxcd.Network.from_edges(case["edges"], range(len(case["v"])))
    model = jaxcd.Model(network, demands=list(map(tuple, case["demands"])), **case["model"])
    result = jaxcd.steady_state(model, samples=128, slots=200 * model.cutoff, estimator="plain")
    for measure in ("v", "k", "rate", "fidelity", "key_rate"):
        own = "demand_fidelity" if measure == "fidelity" else measure
        assert_agrees(result[own], result[f"{own}_se"], case[measure], case[f"{measure}_se"])


@cache
def simulated_pair(skip):
    return engine.steady(PAIR, skip)


@pytest.mark.parametrize("skip", [False, pytest.param(True, marks=slow)])
def test_one_channel_against_its_exact_chain(skip):
    assert_matches(simulated_pair(skip), exact.steady(PAIR))


@pytest.mark.parametrize(
    "change",
    [
        {"purification": "bbpssw"},
        {"modes": 1},
        {"delay": 2},
        {"discard_below": 0.7},
        {"least": {(0, 1): 0.8}},
        {"measurement_fidelity": 1},
    ],
    ids=str,
)
def test_a_changed_rule_is_noticed(change):
    assert differing(simulated_pair(False), exact.steady(replace(PAIR, **change)))


@slow
@engine.EITHER_WAY
def test_delayed_swaps_against_their_exact_chain(skip):
    assert_matches(engine.steady(DELAYED_LINE, skip), exact.steady(DELAYED_LINE))


@slow
@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
@pytest.mark.parametrize(
    ("name", "skip"), [("srs", False), ("srs", True), ("many-swaps", False), ("pool", False)]
)
def test_everything_together_against_the_plain_rules(name, skip):
    rules = LARGER[name]
    assert_matches(engine.steady(rules, skip, 128, 1000), sampling.steady(rules, slots=300))


@slow
def test_a_gradient_through_purification_is_exact():
    smooth = jaxcd.relax(engine.model_of(PAIR), slots=12_000)
    slopes = exact.derivatives(PAIR, "p_gen")
    for name, objective in (
        ("rate", lambda rate: rate[0]),
        ("key_rate", lambda key_rate: key_rate[0]),
    ):
        found = smooth.gradient(objective, "p_gen")
        assert found.gradient_se < abs(slopes[name][0]) / 8
        assert_agrees(found.gradient, found.gradient_se, slopes[name][0])


@slow
def test_decay_too_slow_for_float32_still_counts():
    hardware = {"qubits": 1, "p_cons": 1e-4, "cutoff": 100_000, "coherence_time": 1.4e8}
    model = jaxcd.Model(jaxcd.Network.load("chain:2"), f_new=0.9, **hardware)
    with engine.skipping(False):
        result = jaxcd.steady_state(model, samples=128, slots=400_000, measure="fidelity")
    assert result.fidelity_se[0] < 2e-6
    assert_agrees(result.fidelity[0], result.fidelity_se[0], 0.8999536, slack=2e-7)


@slow
def test_a_policy_reads_fidelity_and_rounds():
    def purified_only(node):
        good = (node.rounds == 1) & (node.fidelity > 0.92) & (node.fidelity < 0.93)
        first = node.pick(good)
        return first, node.pick(good & node.joinable(first))

    own = {"q": 1, "qubits": 2, "f_new": 0.9, "purify_links": 1, "demands": [(0, 2, 1)]}
    model = jaxcd.Model(jaxcd.Network.load("chain:3"), policy=purified_only, **own)
    ours, srs = (jaxcd.steady_state(x) for x in (model, model.replace(policy="srs")))
    assert_agrees(ours.rate, ours.rate_se, srs.rate, srs.rate_se)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, 1),
        ({"f_new": 0.9, "gate_fidelity": 0.99, "coherence_time": 9}, 3),
        ({"f_new": 0.9, "purify_links": 1, "purification": "bbpssw"}, 3),
        ({"f_new": 0.9, "dephasing_time": 9}, 5),
    ],
)
def test_werner_links_stay_one_number(tree, arguments, words):
    model = tree.replace(**arguments)
    assert build_engine(model, 56, model.has_fidelity).fields[-1].word + 1 == words


def test_the_cutoff_guarantees_f_app_under_all_noise():
    noise = {"dephasing_time": 900, "gate_fidelity": 0.99, "measurement_fidelity": 0.995}
    rules = Rules(3, CHAIN, max_length=2, f_new=0.98, coherence_time=700, phase_flip=0.01, **noise)
    cutoff = engine.model_of(replace(rules, delay=3)).replace(f_app=0.8).cutoff

    def worst(age):
        sampler = sampling.Sampler()
        links = [rules.stored(x, age + 3) for x in replace(rules, p_gen=1).generate([], sampler)]
        return rules.joined((), links, [1]).fidelity

    assert worst(cutoff) >= 0.8 > worst(cutoff + 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"modes": 2, "memory": "pool"}, "which a pool does not have"),
        ({"f_new": 0.99, "coherence_time": 900, "f_app": 0.8, "purify_links": 1}, "no cutoff guar"),
        ({"discard_below": 0.8}, "give f_new"),
        ({"use_delays": True, "default_length": 5}, "needs the length of a slot"),
        ({"use_delays": True, "delay": 1}, "either delay, or use_delays"),
    ],
)
def test_what_does_not_go_together_is_refused(tree, arguments, message):
    with pytest.raises(jaxcd.InputError, match=message):
        tree.replace(**arguments)
