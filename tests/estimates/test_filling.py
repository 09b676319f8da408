"""An accelerator gets more and shorter samples, and keeps a search's chains."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd import limits
from jaxcd.engine.kernels import scores
from jaxcd.engine.kernels.stepping import Wide
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.devices import Shape, accelerator_path
from jaxcd.engine.running.runner import Runner, batch_key
from jaxcd.estimates import filling, rounds
from jaxcd.estimates.likelihood_ratio import build_pairing
from jaxcd.estimates.persistent_chains import PolicyGradientChains, ScoreChains
from jaxcd.estimates.short_runs import CANDIDATES, REMEDIES, ShortRuns
from jaxcd.estimates.simulation import simulation_of
from tests.support.stats import assert_agrees

CHAIN = jaxcd.Model(jaxcd.Network.load("chain:3"), qubits=2)


class Asked(Exception):
    pass


def first_call(monkeypatch, owner, method, question):
    """Its arguments on an accelerator. Nothing is compiled or run."""

    def stop(*arguments):
        raise Asked(*arguments)

    monkeypatch.setattr(owner, method, stop)
    with accelerator_path(), pytest.raises(Asked) as caught:
        question()
    return caught.value.args


def first_requests(monkeypatch, question):
    return first_call(monkeypatch, Runner, "run", question)[1]


def test_the_samples_follow_the_model_and_not_the_memory():
    small = simulation_of(MeasureSet(CHAIN), 0)
    large = simulation_of(MeasureSet(jaxcd.Model(jaxcd.Network.load("grid:30,30"))), 0)
    assert filling.filling_samples(small, Shape(128), 128) == 128
    for shape in Shape(16, 1, for_cpu=False), Shape(128, 1024, for_cpu=False):
        assert filling.filling_samples(small, shape, 128) == 8192
        assert filling.filling_samples(large, shape, 128) == 256
        assert filling.filling_samples(small, shape, 128, most=1000) == 512
        assert filling.filling_samples(small, shape, 128, runs=10_000) == 128


def test_the_points_of_a_sweep_fill_the_device_together(monkeypatch):
    axes = {"q": np.linspace(0.1, 0.9, 16), "cutoff": [3, 9, 20, 56]}
    requests = first_requests(monkeypatch, lambda: jaxcd.sweep(CHAIN, **axes))
    assert [x.samples for x in requests] == [1024] * 64
    assert len(set(map(batch_key, requests))) == 1


def test_points_that_cannot_share_a_batch_each_fill_the_device(monkeypatch):
    axes = {"q": np.linspace(0.1, 0.9, 8), "qubits": [1, 2]}
    requests = first_requests(monkeypatch, lambda: jaxcd.sweep(CHAIN, **axes))
    assert len(set(map(batch_key, requests))) == 2
    assert [x.samples for x in requests] == [8192] * 16


def test_a_pilot_leaves_most_of_a_limit_to_later_rounds(monkeypatch):
    [pilot] = first_requests(monkeypatch, lambda: jaxcd.steady_state(CHAIN, max_work=3e6))
    assert pilot.samples > 128 and pilot.samples * pilot.recipe.length <= 3e6 / 8


def test_the_scan_of_q_is_one_batch(monkeypatch):
    requests = first_requests(monkeypatch, lambda: jaxcd.optimize(CHAIN))
    assert len(requests) > 5 and len(set(map(batch_key, requests))) == 1
    assert all(x.samples > 128 and x.recipe.slots >= 2 * x.recipe.burn_in for x in requests)


def test_short_runs_average_as_much_in_more_samples():
    def size(effort, most=None):
        with Runner(progress=False) as runner, runner.stages.part("", max_work=most):
            return ShortRuns(effort, MeasureSet(CHAIN), runner).size(4, 100, 2**20)

    usual, remedies = size(CANDIDATES), size(REMEDIES)
    with accelerator_path():
        assert size(CANDIDATES) == (2048, 100, 512) and usual == (128, 100, 8192)
        assert size(REMEDIES) == remedies
        limited = size(CANDIDATES._replace(runs=4), 4.4 * 2**20)
    assert limited.samples > 128 and limited.work <= 1.1 * 2**20


def tunable(node, weights):
    first = node.pick(logits=node.weigh(weights, [node.age, node.shared]), none=0.0)
    return first, node.pick(node.joinable(first))


def test_a_gradient_fills_the_device_unless_its_size_is_given():
    usual = jaxcd.relax(CHAIN)
    with accelerator_path():
        wide, *given = (jaxcd.relax(CHAIN, **x) for x in ({}, {"samples": 256}, {"slots": 20_000}))
        of_policy = jaxcd.relax(CHAIN.replace(policy=jaxcd.Policy(tunable, np.zeros(2))))
    assert wide.samples == 8192 and wide.samples * wide.slots == usual.samples * usual.slots
    assert [(x.samples, x.slots) for x in given] == [(usual.samples, usual.slots)] * 2
    assert of_policy.slots >= 64 * of_policy.horizon > wide.slots


@pytest.mark.parametrize(("max_work", "samples"), [(None, 8192), (1e6, 256)])
def test_training_fills_the_device_if_the_work_pays_for_all_steps(monkeypatch, max_work, samples):
    chains, *_ = first_call(
        monkeypatch, PolicyGradientChains, "advance", lambda: jaxcd.learn(CHAIN, max_work=max_work)
    )
    assert chains.samples == samples


def test_readings_are_merged_into_groups_exactly():
    values = np.random.default_rng(0).integers(2**32, size=(3, 64), dtype=np.uint32)
    start = np.full((3, 8), 2**32 - 5, np.uint32)
    low, high = jax.jit(scores._added)(Wide(start, 0 * start), values)
    total = np.asarray(high, np.int64) * 2**32 + np.asarray(low)
    np.testing.assert_array_equal(total, values.reshape(3, 8, 8).sum(1, np.int64) + start)


@pytest.mark.slow
def test_samples_lengthen_when_events_are_rare(monkeypatch):
    model = CHAIN.replace(p_gen=1e-4, cutoff=200, qubits=1, demands=[("0", "2", "max")])
    usual = jaxcd.steady_state(model)
    # The rounds of a small accelerator, by the program that a CPU runs fast.
    monkeypatch.setattr(rounds, "filling_samples", lambda *_: 512)
    wide = jaxcd.steady_state(model)
    assert wide.converged and usual.samples < wide.samples < 20 * 512
    assert wide.slots > 10 * wide.burn_in
    assert_agrees(wide.rate, wide.rate_se, usual.rate, usual.rate_se)


@pytest.mark.slow
def test_chains_stay_on_the_device_and_sum_as_on_a_cpu(monkeypatch):
    measure_set = MeasureSet(CHAIN)
    simulation = simulation_of(measure_set, 0)
    pairing = build_pairing("q", measure_set, simulation, None, 3)

    def two_steps():
        with Runner(progress=False) as runner:
            chains = ScoreChains(measure_set, simulation, {"q": pairing}, 128, runner)
            earlier, _ = chains.advance(chains.start(5), simulation.parameters, runner, 16, 16, 16)
            later, found = chains.advance(earlier, simulation.parameters, runner, 0, 32, 16)
        return earlier, later, found

    *_, usual = two_steps()
    with accelerator_path():
        [earlier], [later], found = two_steps()
    assert earlier.state[1]["q"].is_deleted() and later.slot == 64
    assert all(isinstance(x, jax.Array) for x in jax.tree.leaves(later.state))
    np.testing.assert_allclose(found.mean, usual.mean, rtol=1e-12)
    slopes = (x.by_entry("q", pairing).sum(-1) for x in (found, usual))
    np.testing.assert_allclose(*slopes, atol=1e-2)

    monkeypatch.setattr(limits, "SLOTS", 64)  # so that the clock starts anew
    with accelerator_path():
        _, [rewound], _ = two_steps()
    assert rewound.slot == 32


@pytest.mark.slow
def test_a_climb_on_two_devices_resumes_with_the_same_numbers(tmp_path):
    program = f"""
import pathlib, numpy as np, jaxcd
from jaxcd.engine.running.checkpoint import Checkpoint
from jaxcd.engine.running.devices import accelerator_path
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates import filling
from jaxcd.estimates.persistent_chains import ScoreChains
from jaxcd.questions.arguments import requirements_of
from jaxcd.search.problem import Problem, Variables, group_index
from jaxcd.search.q_ascent import QAscent
filling._SAMPLES_OF_A_RUN, advance, places = 256, ScoreChains.advance, []

def watched(self, blocks, *others):
    places.append(tuple(x.device for x in blocks))
    if len(places) == 50:
        raise KeyboardInterrupt
    return advance(self, blocks, *others)

ScoreChains.advance = watched
model = jaxcd.Model(jaxcd.Network.load("chain:3"), qubits=2, cutoff=3)
problem = Problem(model, requirements_of(model, ["0", "2"], "v", {{}}, []), "sum", None)
variables = Variables(model, group_index(model.network, False, None))
checkpoint = Checkpoint(pathlib.Path({str(tmp_path / "checkpoint")!r}), "climb")

def climb(checkpoint):
    with accelerator_path(), Runner("", checkpoint, progress=False) as runner:
        return QAscent(problem, 0, runner, variables, 8).climb(variables.start, 0, 0.1, True)

try:
    climb(checkpoint)
except KeyboardInterrupt:
    assert len(set(places[1:])) == 1 and len(set(places[1]) - {{None}}) == 2
resumed, steps = climb(checkpoint), len(places) - 50
whole = climb(None)
assert len(places) - 50 - steps == steps + 40  # the first phase was not run again
assert whole.flat is not None and np.array_equal(resumed.steps, whole.steps)
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
