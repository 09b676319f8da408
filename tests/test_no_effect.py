"""A parameter or an option that has no effect gets a notice, which goes once its need is met."""

import warnings

import pytest

import jaxcd
from jaxcd.cli import main
from jaxcd.engine.running.runner import Runner
from jaxcd.needs import OPTION_NEEDS
from jaxcd.parameters import PARAMETERS

DEMAND = {"demands": [(0, 2, 0.1)]}
NO_SWAPS, SWAPS = {"network": "chain:2"}, {"network": "chain:3"}
READ = {"measure": "fidelity"}
LENGTHS = jaxcd.Network(
    ("0", "1", "2"), jaxcd.Network.load("chain:3").edges, channel_data={"length": [10.0, 20.0]}
)
# The arguments with which it is idle, and a change that gives it an effect.
PARAMETER_CASES = {
    "q": ({"q": 0.3, "network": "chain:2"}, {"network": "chain:3"}),
    "p_swap": ({"p_swap": 0.5, "q": [0.5, 0, 0.5]}, {"q": 0.1}),
    "max_length": ({"max_length": 2, **NO_SWAPS}, SWAPS),
    "policy": ({"policy": "spare-first", **NO_SWAPS}, SWAPS),
    "f_new": ({"f_new": 0.9}, READ),
    "coherence_time": ({"coherence_time": 50, **DEMAND}, {"f_new": 0.9}),
    "gate_fidelity": ({"gate_fidelity": 0.9, **NO_SWAPS, **READ}, {"purify_links": 1}),
    "measurement_fidelity": ({"measurement_fidelity": 0.9}, DEMAND),
    "dephasing_time": ({"dephasing_time": 50}, READ),
    "phase_flip": ({"phase_flip": 0.1}, {"discard_below": 0.6}),
    "default_length": (
        {"default_length": 5, "use_lengths": True, "network": LENGTHS}, {"network": "chain:3"}
    ),
    "max_span": ({"max_span": 30, "network": LENGTHS}, {"max_span": 15}),
    "directed": ({"directed": True}, DEMAND),
    "total_rate": ({"total_rate": 0.5}, DEMAND),
    "modes": ({"modes": 2, "qubits": 1}, {"qubits": 2}),
    "purification": ({"purification": "bbpssw"}, {"purify_links": 1}),
    "flights": ({"flights": 4, "default_length": 40}, {"delay": 1}),
    "stock": ({"stock": 0, "queue": 1, **DEMAND}, {"policy": "plan"}),
    "request_size": ({"request_size": 2}, DEMAND),
    "serve": ({"serve": "youngest"}, DEMAND),
    "deadline": ({"deadline": 5, "queue": 0, **DEMAND}, {"queue": None}),
    "paths": ({"paths": [[0, 1, 2]], **DEMAND}, {"rounds": 1}),
}  # fmt: skip
OPTION_CASES = [
    ("users", "steady chain:3 --users 0", "--relative-tolerance 0.1"),
    ("users", "optimize chain:3 --demand 0,2,0.1 --metric rate --users 0", "--min-v 0.1"),
    ("strict", "sweep chain:3 --q 0.1,0.2 --strict", "--users leaves"),
    pytest.param(
        "per-node", "learn chain:4 --per-node --users 0,1", "--users leaves", marks=pytest.mark.slow
    ),
    ("overwrite", "evolve chain:3 --overwrite", "--out a.nc"),
    ("full", "steady chain:3 --json --full", "--plot a.png"),
    ("rate-column", "steady chain:3 --rate-column rate", "--demands asked.csv"),
    ("encoding", "steady chain:3 --encoding cp1250", "--demands asked.csv"),
    ("length-unit", "steady chain:3 --length-unit m", "--demands asked.csv"),
    ("purification", "sweep chain:3 --purification bbpssw --q 0.1,0.2", "--purify-links 0,1"),
    (
        "purification",
        "design chain:3 --demand 0,2,0.1 --f-new 0.9 --purification bbpssw",
        "--metric key-rate",
    ),
]


class StartedError(Exception):
    """The notices come before the first simulation."""


@pytest.fixture(autouse=True)
def no_simulation(monkeypatch):
    def stop(*_, **__):
        raise StartedError

    monkeypatch.setattr(Runner, "run", stop)
    monkeypatch.setattr(Runner, "checkpointed", stop)


def idle(function, *given, **named):
    with warnings.catch_warnings(record=True) as seen, pytest.raises(StartedError):
        warnings.simplefilter("always")
        function(*given, **named)
    return [str(x.message).split()[0] for x in seen if "no effect" in str(x.message)]


def idle_in_steady(network="chain:3", measure=(), **settings):
    network = jaxcd.Network.load(network) if isinstance(network, str) else network
    return idle(jaxcd.steady_state, jaxcd.Model(network, **settings), measure=measure)


def test_every_need_of_a_parameter_has_a_case():
    assert {x for x in PARAMETERS if PARAMETERS[x].needs} == set(PARAMETER_CASES)
    assert not OPTION_NEEDS.keys() & PARAMETERS.keys()


@pytest.mark.parametrize("name", PARAMETER_CASES)
def test_an_idle_parameter_is_named(name):
    settings, remedy = PARAMETER_CASES[name]
    assert idle_in_steady(**settings) == [name]
    assert idle_in_steady(**settings | remedy) == []


@pytest.mark.parametrize(
    "settings",
    [
        {"q": 0, "p_swap": 0.5, "max_length": 2, "policy": "spare-first"},
        {"q": 0.0, "gate_fidelity": 0.9, **DEMAND},
        {"purify_links": 0, "purification": "bbpssw"},
        {"delay": 0, "flights": 4, "default_length": 40},
    ],
)
def test_the_zero_in_a_scripts_own_loop_leaves_nothing_idle(settings):
    assert idle_in_steady(**settings) == []


@pytest.mark.parametrize(("flag", "command", "remedy"), OPTION_CASES)
def test_an_idle_flag_is_named(flag, command, remedy, capsys, monkeypatch, file):
    monkeypatch.chdir(file("a,b,rate\n0,2,0.1\n", "asked.csv").parent)
    for line, is_idle in ((command, True), (f"{command} {remedy}", False)):
        with pytest.raises(StartedError):
            main(line.split())
        assert (f"--{flag} has no effect" in capsys.readouterr().err) == is_idle


@pytest.mark.slow
def test_learning_chooses_its_own_policy_and_q():
    model = jaxcd.Model(jaxcd.Network.load("chain:4"), q=0.2, policy="spare-first")
    assert idle(jaxcd.learn, model) == ["policy", "q"]


def test_a_frontiers_own_weights_leave_its_points_idle():
    model = jaxcd.Model(jaxcd.Network.load("chain:3"), q=0, p_swap=0.5)  # the search raises q
    assert idle(jaxcd.trace_frontier, model, points=3, weights=[[1, 1, 1]]) == ["points"]
    assert idle(jaxcd.trace_frontier, model, points=3) == []
