"""Padding changes no number, and lets models that are alike share a program."""

import pytest

import jaxcd
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.padding import Sizes, padded_engine, sizes_of
from jaxcd.engine.room import room_for
from jaxcd.engine.running import compiler, program_choice
from jaxcd.engine.running.runner import kernel_key
from jaxcd.engine.running.work import Request
from jaxcd.estimates.averages import Average
from jaxcd.estimates.simulation import simulation_of
from jaxcd.identity import identity, shapes_of
from tests.support.engine import padded_to, skipping

pytestmark = pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")

# A hub with a tail and a triangle, so that its nodes lie in two groups.
HUB = jaxcd.Network.from_edges(
    [(0, 1), (0, 2), (0, 3), (0, 4), (0, 5), (1, 2), (5, 6), (6, 7), (7, 8)]
)
DEMANDS = [
    ("1", "6", 0.1, 0.7),
    ("3", "4", 0.2, None),
    ("5", "6", 0.1, None),
    ("5", "8", 0.1, None),
]
NOISY = {"f_new": 0.97, "coherence_time": 500, "delay": 1, "qubits": 4, "cutoff": 30}
CASES = {
    "plain": ({}, False),
    "skipping": (
        {"p_gen": 0.05, "q": 0.3, "modes": 2, "p_cons": {(0, 1): 0.3, "default": 0.02}},
        True,
    ),
    "many swaps": ({"policy": "many-swaps", "qubits": 2, "p_gen": 0.2}, True),
    "route": (
        {"policy": "route", "demands": DEMANDS, "memory": "pool", "purify_links": 1, **NOISY},
        False,
    ),
    "plan": (
        {"policy": "plan", "demands": DEMANDS, "purify_links": 1, "purify_ends": 1, "queue": 3}
        | {"request_size": 2, "burst": 2, "deadline": 9, "serve": "youngest", **NOISY},
        True,
    ),
}


def tight_and_rounded(run):
    results = []
    for choice in (lambda needed: None, Sizes.rounded):
        with padded_to(choice):
            results.append(run())
    return results


@pytest.mark.parametrize(
    "case", [pytest.param(x, marks=() if x == "plain" else pytest.mark.slow) for x in CASES]
)
def test_a_steady_state_is_the_same_when_padded(case):
    arguments, skip = CASES[case]
    model = jaxcd.Model(HUB, **arguments)
    measure = ["load", "pairs", *(["fidelity", "quantiles"] if model.demands else [])]
    with skipping(skip):
        tight, rounded = tight_and_rounded(
            lambda: jaxcd.steady_state(model, samples=128, slots=200, measure=measure)
        )
    assert tight.v.min() > 0 and (model.demands is None or tight.rate.max() > 0)
    assert rounded.identical(tight)


@pytest.mark.slow
def test_traces_and_delivery_times_are_the_same_when_padded():
    model = jaxcd.Model(HUB, p_gen=0.05, qubits=2)
    with skipping():
        for run in (
            lambda: jaxcd.evolve(model, slots=100, samples=128),
            lambda: jaxcd.delivery_time(model, ("3", "4"), samples=128),
        ):
            tight, rounded = tight_and_rounded(run)
            assert rounded.identical(tight)


def program_of(simulation):
    return identity(shapes_of((simulation.engine, simulation.reader)))


def test_a_room_gives_different_models_one_program():
    plain = {"policy": "plan", "f_new": 0.97}
    models = [
        jaxcd.Model(HUB, demands=DEMANDS, **plain),
        jaxcd.Model(jaxcd.Network.load("chain:4"), demands={(0, 3): 0.1}, purify_links=1, **plain),
        jaxcd.Model(jaxcd.Network.load("ring:12"), demands={(0, 3): 0.1}, cutoff=5000, **plain),
        jaxcd.Model(HUB, demands=DEMANDS[:2], qubits=7, serve="youngest", delay=2, **plain),
    ]
    room, measures = room_for(models, skipping=False), MeasureSet(models[0]).measures
    measure_sets = [MeasureSet(x, measures, only=True) for x in models]
    assert len({program_of(simulation_of(x, 0)) for x in measure_sets}) == 4
    assert len({program_of(simulation_of(x, 0, room=room)) for x in measure_sets}) == 1


def test_sizes_that_are_joined_or_rounded_hold_their_parts():
    networks = ["chain:2", "star:7", "tree:2,3", "grid:3,3", "ring:9", "zoo:Belnet2010"]
    engines = [
        simulation_of(MeasureSet(jaxcd.Model(jaxcd.Network.load(x))), 0).engine for x in networks
    ]
    every = [sizes_of(x, 56) for x in engines]
    for engine, sizes in zip(engines, every, strict=True):
        for larger in (sizes.rounded(), sizes.in_groups(1), *map(sizes.joined, every)):
            assert larger.holds(sizes) and larger.groups <= 4
            assert sizes_of(padded_engine(engine, larger), 56).degrees == larger.degrees
        assert all(sizes.joined(x).holds(x) for x in every)


class TestChoice:
    """Which sizes a run gets. Nothing is compiled."""

    @pytest.fixture(autouse=True)
    def as_a_new_process(self, monkeypatch):
        for name in ("_used", "_histories"):
            monkeypatch.setattr(program_choice, name, type(getattr(program_choice, name))())

    def sizes(self, model, slots):
        request = Request(simulation_of(MeasureSet(model), 0), Average(0, slots, 16), 0, 128)
        return program_choice.sizes_for([request], [kernel_key(request)], 0)[0]

    def test_a_short_run_is_rounded_and_a_long_one_is_tight(self, tree):
        assert self.sizes(tree, 1000).nodes == 8
        assert self.sizes(tree, 10**7) is None
        assert self.sizes(tree, 1000) is None

    def test_many_short_runs_end_up_tight(self, tree):
        chosen = [self.sizes(tree, 10**4) for _ in range(100)]
        assert chosen[0] is not None and chosen[-1] is None

    def test_a_smaller_model_takes_a_program_that_is_there(self, tree):
        assert self.sizes(tree, 1000) == self.sizes(
            jaxcd.Model(jaxcd.Network.load("chain:3")), 1000
        )

    def test_a_short_run_on_a_national_network_has_few_groups(self):
        assert self.sizes(jaxcd.Model(jaxcd.Network.load("zoo:Surfnet")), 4000).groups <= 2


def test_the_number_of_samples_makes_no_new_program(tree, tight):
    jaxcd.steady_state(tree, samples=128, slots=20)
    made = compiler.programs_made()
    for samples in (64, 100, 129, 1000):
        jaxcd.steady_state(tree, samples=samples, slots=20)
    assert compiler.programs_made() == made
