"""Any model and problem survive being saved as a scenario and loaded."""

import random

import numpy as np
import pytest

import jaxcd
from jaxcd.model.scenario import BOUNDS
from jaxcd.model.spread import PairValues
from jaxcd.parameters import PARAMETERS
from jaxcd.questions.arguments import problem_arguments, requirements_of
from jaxcd.results.provenance import plain
from jaxcd.results.scenarios import scenario_text
from jaxcd.search.problem import Problem
from jaxcd.search.requirements import bound_names

pytestmark = pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")

VALUES = {
    "q": [0.2, 0.7, "300Hz"], "p_gen": [0.2, 0.6, "100Hz"], "p_swap": [0.5, 1],
    "p_cons": [0, 0.1], "qubits": [3, 4], "max_length": [6, 8], "cutoff": [30, "50ms"],
    "f_new": [0.97, 0.99], "f_app": [0.5], "coherence_time": [9000, "8s"],
    "policy": ["plan", "route", "spare-first"], "memory": ["pool"], "queue": [2],
    "slot_time": ["1ms", 0.002], "use_lengths": [True], "efficiency": [0.4],
    "attenuation": [0.17, 0.3], "attempts": [3], "default_length": [12], "max_span": [20],
    "directed": [True], "total_rate": [0.3], "modes": [1, 2], "gate_fidelity": [0.999, 1],
    "measurement_fidelity": [0.999, 1], "dephasing_time": [7000, "9s"], "phase_flip": [0, 0.01],
    "discard_below": [0.6], "purify_links": [0, 1], "purify_ends": [0, 1],
    "purification": ["bbpssw"], "delay": [0, 1.5, "1ms"], "use_delays": [True], "flights": [2],
    "stock": [0, 2], "rounds": [0, 1], "serve": ["youngest"], "request_size": [1, 2],
    "burst": [1, 3], "deadline": [5, "20ms"],
    "cut": ["A,Zürich", [("default", "Zürich"), ("Zürich", "A")]],
}  # fmt: skip
NAMES = ["A", 'b "1"', "default", "Zürich"]
CHANNELS = [(NAMES[a], NAMES[b]) for a, b in [(0, 1), (2, 1), (2, 3), (3, 0)]]
PAIRS = [(NAMES[0], NAMES[2]), (NAMES[3], NAMES[1])]
PLACES = {"node": NAMES, "channel": CHANNELS, "pair": PAIRS, "demand": PAIRS}


def random_value(rng, name):
    by, pick = PARAMETERS[name].by, lambda: rng.choice(VALUES[name])
    form = rng.choice(["one", "list", "mapping", "exception"]) if by else "one"
    if form == "one" or (form, by) == ("list", "pair"):
        return pick()
    if form == "list":
        return [pick() for _ in PLACES[by]]
    rest = name if form == "exception" and name in ("p_gen", "delay", "p_swap") else pick()
    return {rng.choice(PLACES[by]): pick(), None if by == "node" else "default": rest}


def random_model(rng):
    """Draws again while the arguments contradict each other."""
    while True:
        network = jaxcd.Network(
            tuple(NAMES),
            np.array([[NAMES.index(x) for x in pair] for pair in CHANNELS]),
            "ring",
            rng.choice([{}, {"p_swap": np.array([0.9, 0.8, 0.7, 0.6])}]),
            {"length": np.array([10, 35, 15, rng.choice([5, np.nan])])}
            | rng.choice([{}, {"p_gen": np.full(4, 0.3)}, {"loss": np.full(4, 3.0)}]),
        )
        given = {x: random_value(rng, x) for x in VALUES if rng.random() < 0.2}
        given |= {x: random_value(rng, x) for x in ("slot_time", "f_new") if rng.random() < 0.8}
        if rng.random() < 0.8:
            given["demands"] = [(*PAIRS[0], rng.choice([0.1, "20Hz"])), (*PAIRS[1], 0.2, 0.6)]
            given["paths"] = rng.choice([None, [NAMES[:3]]])
        try:
            return jaxcd.Model(network, **given)
        except jaxcd.InputError:
            continue


def problem_of(model, users="all", metric="v", objective="sum", weights=None, **bounds):
    return Problem(model, requirements_of(model, users, metric, bounds), objective, weights)


def random_problem(rng, model):
    forms = {"min_v": [0.5, [0.1, 0.2], {"default": 1}], "min_links": [{PAIRS[1]: 0.2}]}
    metrics = ["v", "k"]
    if model.demands is not None:
        forms |= {"min_service": [0.5, [0.1, 0.2], {PAIRS[0][::-1]: 0.3}], "max_wait": [4]}
        metrics += ["service", "rate"]
    bounds = {name: rng.choice(x) for name, x in forms.items() if rng.random() < 0.5}
    objective = rng.choice(["sum", "log", "min"])
    weights = None if objective == "min" else rng.choice([None, [1, 2.5]])
    users, metric = [NAMES[3], NAMES[2]], rng.choice(metrics)
    return problem_of(model, users, metric, objective, weights, **bounds), bounds


def facts(problem):
    model, stated = problem.model, problem.requirements
    values = {name: getattr(model, name) for name in PARAMETERS}
    if isinstance(model.p_cons, PairValues):
        values["p_cons"] = model.p_cons.table[np.ix_(model.p_cons.kind, model.p_cons.kind)]
    # Those that act through another are in its value.
    values = {name: x for name, x in values.items() if not PARAMETERS[name].sets}
    minimums = sorted((x.metric, sorted(x.nodes), x.value) for x in stated.minimums)
    goal = stated.users, stated.metric.name, minimums, problem.kind, problem.weights
    return plain(values | {"goal": goal, "graph": (model.network.nodes, model.network.edges)})


def test_every_parameter_and_bound_is_covered():
    assert {*VALUES, "demands", "paths"} == set(PARAMETERS)
    assert set(BOUNDS) == set(bound_names())


def test_random_models_and_problems_come_back(file):
    for seed in range(150):
        rng = random.Random(seed)
        problem, bounds = random_problem(rng, random_model(rng))
        text = scenario_text(problem.model, problem_arguments(problem, bounds))
        read = jaxcd.Scenario.load(file(text, "saved.toml"))
        again = problem_of(read.model, **read.requirements)
        np.testing.assert_equal(facts(again), facts(problem), f"seed {seed}:\n{text}")


@pytest.mark.parametrize(
    ("derived", "own"),
    [("", "p_gen = 0.2"), ('[model]\nuse_delays = true\nslot_time = "1ms"', "delay = 3")],
)
def test_one_channels_value_survives_beside_derived_ones(file, derived, own):
    text = f"""{derived}
        [network]
        edges = [["A", "B"], ["B", "C"]]
        [fibre]
        default_length = 20
        [[channels]]
        between = ["A", "B"]
        {own}"""
    model = jaxcd.Scenario.load(file(text, "a.toml")).model
    read = jaxcd.Scenario.load(file(scenario_text(model, {}), "b.toml")).model
    name, value = own.split(" = ")
    assert getattr(read, name)[0] == float(value) != getattr(read, name)[1]
    np.testing.assert_equal(facts(problem_of(read)), facts(problem_of(model)))
