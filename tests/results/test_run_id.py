"""Anything that changes a result changes its run_id. Nothing is simulated here."""

import inspect
import sys

import pytest

import jaxcd
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import PAIRS
from jaxcd.parameters import PARAMETERS
from jaxcd.questions import searches
from jaxcd.questions.session import RunOptions
from jaxcd.results.provenance import with_settings
from jaxcd.search.requirements import bound_names

pytestmark = pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")

CHAIN = jaxcd.Network.load("chain:4")
MODEL = jaxcd.Model(CHAIN, demands=[(0, 2, 0.1), (1, 3, 0.1)], f_new=0.99, queue=1)
NEEDED = {"delivery_time": {"between": (0, 2)}, "sweep": {"q": [0.1, 0.2]}}
NEEDED["least_hardware"] = {"improve": "f_new", "min_fidelity": 0.95}
RUNS = [*NEEDED, "steady_state", "evolve", "optimize", "trace_frontier", "sensitivities"]
RUNS += ["recovery", "learn", "design", "events"]
# Another value for each argument, and what must be given beside it.
OTHER = {
    "model": MODEL.replace(p_gen=0.3), "seed": 1, "tolerance": 0.03, "relative_tolerance": 0.2,
    "metric": "k", "users": [0, 1], "samples": 77, "burn_in": 7, "slots": 99, "max_work": 1e7,
    "measure": {"held": lambda node: node.occupied.sum(0)},
    "pairs": [0, 1], "estimator": "plain", "objective": "log",
    "weights": [1, 2, 3, 4], "strict": True,
    "per_node": True, "groups": [[1], [2]], "method": "grid", "points": 5, "wrt": "q",
    "horizon": 9, "reach": 1, "flush": [1], "down": [(1, 2)], "duration": 4, "margin": 0.2,
    "between": (0, 3), "time_limit": 9, "request_size": 2, "improve": "p_gen",
    "cost_weights": [2], "cases": {"slow": {"p_gen": 0.1}}, "add": "qubit", "budget": 2,
}  # fmt: skip
DOWN = {"down": [(0, 1)], "duration": 3}
BESIDE = {"users": {"metric": "v"}, "weights": {"metric": "v"}, "strict": {"metric": "v"}}
BESIDE |= {"down": DOWN, "duration": DOWN, "budget": {"add": "qubit", "q": 0.1}}
NO_PART_OF_THE_RESULT = {"bounds", "axes", "save_scenario", *RunOptions._fields}


@pytest.fixture
def run_id(monkeypatch):
    def of(name, **arguments):
        function = getattr(jaxcd, name)
        is_search = "SearchCall" in inspect.unwrap(function).__code__.co_names
        module = searches if is_search else sys.modules[function.__module__]
        monkeypatch.setattr(
            module,
            "carry_out",
            lambda attributes, *_, time_limit=None: (
                with_settings(attributes, time_limit=time_limit) if time_limit else attributes
            )["run_id"],
        )
        return function(**{"model": MODEL} | NEEDED.get(name, {}) | arguments)

    return of


def test_every_function_that_saves_is_listed():
    functions = {x: getattr(jaxcd, x) for x in jaxcd.__all__}
    code = {x: inspect.unwrap(y).__code__ for x, y in functions.items() if inspect.isfunction(y)}
    assert {x for x in code if "carry_out" in code[x].co_names} == {*RUNS}


@pytest.mark.parametrize("name", RUNS)
def test_every_argument_counts(name, run_id):
    accepted = inspect.signature(getattr(jaxcd, name)).parameters
    for argument in accepted.keys() - NO_PART_OF_THE_RESULT - bound_names().keys():
        beside = {x: y for x, y in BESIDE.get(argument, {}).items() if x in (*accepted, "q")}
        value = OTHER[argument]
        value = [value] if (name, argument) == ("trace_frontier", "weights") else value
        assert run_id(name, **beside) == run_id(name, **beside)
        assert run_id(name, **beside | {argument: value}) != run_id(name, **beside), argument
    if "pairs" in accepted:
        assert run_id(name, measure="served") != run_id(name)
    if "min_v" in accepted:
        model = MODEL.replace(purify_links=1)
        bounds = [
            {x: {(0, 2): value} if x in ("min_links", "min_connected") else value}
            for x in bound_names()
            for value in (0.1, 0.2)
        ]
        assert len({run_id(name, model=model, **x) for x in bounds}) == len(bounds)


@pytest.mark.parametrize("name", ["steady_state", "sweep"])
def test_every_further_measure_counts(name, run_id):
    further = [x for x, y in MEASURES.items() if y.over is not PAIRS and not y.given(MODEL)]
    asked = [x for x in further if x != "user_links"]
    assert "fidelity_min" in asked
    assert len({run_id(name), *(run_id(name, measure=x) for x in asked)}) == len(asked) + 1


def test_every_parameter_counts(run_id):
    fibre = {"default_length": 30, "slot_time": "1ms", "coherence_time": 9000}
    base = MODEL.replace(**fibre, delay=1, attempts=5, flights=0.1, max_length=6)
    other = {
        "q": 0.1, "p_gen": 0.1, "p_swap": 0.5, "p_cons": 0.1, "qubits": 2, "max_length": 3,
        "cutoff": 9, "f_new": 0.9, "f_app": 0.6, "coherence_time": 50, "policy": "route",
        "memory": "pool", "demands": [(0, 2, 0.1, 0.6), (1, 3, 0.1)], "queue": 2,
        "slot_time": "2ms", "use_lengths": False, "efficiency": 0.5, "attenuation": 0.3,
        "attempts": 2, "default_length": 5, "max_span": 20, "total_rate": 0.5, "modes": 2,
        "gate_fidelity": 0.9, "measurement_fidelity": 0.9, "dephasing_time": 50,
        "phase_flip": 0.1, "discard_below": 0.6, "purify_links": 1, "purify_ends": 1,
        "purification": "bbpssw", "delay": 0.5, "use_delays": True, "flights": 3, "stock": 1,
        "rounds": 1, "paths": [[0, 1, 2]], "cut": (0, 1), "request_size": 2, "serve": "youngest",
        "burst": 2, "deadline": 5,
    }  # fmt: skip
    # Without `directed`, demands in both directions are refused, so it changes no result.
    assert {*other, "directed"} == set(PARAMETERS)
    models = [base, *(base.replace(**{name: x}) for name, x in other.items())]
    assert len({run_id("steady_state", model=x) for x in models}) == len(models)
