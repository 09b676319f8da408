"""Batches of many blocks, as an accelerator runs them."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcd
from jaxcd.engine.kernels.blocks import Tally
from jaxcd.engine.measures.catalogue import asked_for
from jaxcd.engine.measures.measure_set import NO_READER, MeasureSet
from jaxcd.engine.padding import Sizes
from jaxcd.engine.running import compiler, runner
from jaxcd.engine.running.devices import GPU, Accelerator, Shape, accelerator_path
from jaxcd.engine.running.runner import Runner
from jaxcd.engine.running.work import Batch, Request, Watch, by_group
from jaxcd.estimates.averages import Average
from jaxcd.estimates.first_passage import FirstLink
from jaxcd.estimates.likelihood_ratio import build_pairing
from jaxcd.estimates.persistent_chains import PolicyGradientChains, ScoreChains
from jaxcd.estimates.simulation import simulation_of
from jaxcd.estimates.traces import Trace
from jaxcd.identity import identity
from tests.engine.running.test_checkpoints import interrupt_after
from tests.support.engine import padded_to

CHAIN = jaxcd.Model(jaxcd.Network.load("chain:3"), qubits=2)
SLOW_LINKS = CHAIN.replace(
    p_gen=0.01, p_cons=0, cutoff=300, demands={(0, 2): 0.003}, queue=2, f_new=0.99
)


def request_of(model, samples, slots=16, first=0):
    return Request(simulation_of(MeasureSet(model), 0), Average(0, slots, 16), first, samples)


def groups_for(requests, assumed=GPU, **options):
    with accelerator_path(assumed), Runner(progress=False, **options) as each:
        return each._queues(requests, 0)


def test_blocks_cover_each_request_and_then_fill_the_batch():
    requests = [request_of(CHAIN, 9, first=5), request_of(CHAIN, 4)]
    blocks = Batch(requests, Shape(4, 6, False), jax.devices()[0], Watch()).blocks
    assert blocks.request.tolist() == [0, 0, 0, 1, 1, 1]
    assert blocks.first_sample.tolist() == [5, 9, 13, 0, 0, 0]
    assert blocks.samples.tolist() == [4, 4, 1, 4, 0, 0]


def test_the_device_adds_up_exactly_beyond_32_bits():
    batch = Batch([request_of(CHAIN, 1000)], Shape(1, 1024, False), jax.devices()[0], Watch())
    words = np.random.default_rng(0).integers(0, 2**32, (1024, 4), np.uint32)
    words[:, :3] = 2**32 - 1, 2**31, 2**31 - 1
    pool = np.arange(1024) % 3
    found = batch.add_up([Tally(words, x) for x in ("unsigned", "signed", "peak")], pool)
    for number in range(3):
        own = words[:1000][pool[:1000] == number]
        expected = own.astype(object).sum(0), own.view(np.int32).astype(object).sum(0), own.max(0)
        assert [x[number].tolist() for x in found] == [x.tolist() for x in expected]


@pytest.mark.parametrize(("first", "groups"), [(0, 3), (7, 3), (250, 256), (5, 1)])
def test_a_sample_goes_to_the_group_of_its_number(first, groups):
    values = 2**61 + np.arange(10)
    expected = [0] * groups
    for number, value in enumerate(values.tolist(), first):
        expected[number % groups] += value
    assert by_group(values, first, groups).tolist() == expected


def test_the_points_of_a_sweep_go_in_one_batch_in_any_order(tree):
    points = [tree.replace(q=q, policy=x) for q in (0.2, 0.5, 0.8) for x in ("srs", "spare-first")]
    groups = groups_for([request_of(x, 200) for x in points])
    owners = [[[owner for owner, _ in x] for x in runner._batches(group)] for group in groups]
    assert owners == [[[0, 2, 4]], [[1, 3, 5]]]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
def test_other_plans_and_networks_go_in_one_batch_and_keep_their_numbers(monkeypatch):
    ring = jaxcd.Model(
        jaxcd.Network.load("ring:5"), qubits=2, policy="plan", demands={(0, 2): 0.1}, queue=2
    )
    cases = {
        "as it is": {},
        "another pair": {"demands": {(0, 2): 0.4}, "p_gen": [0.01, 0.9, 0.9, 0.9, 0.9]},
        "uneven": {"qubits": [1, 2, 2, 1, 2]},
    }
    budget = {"samples": 140, "burn_in": 20, "slots": 60, "estimator": "plain", "metric": "v"}
    run = functools.partial(jaxcd.sweep, ring, cases=cases, **budget)
    batches, average = [], Average.run
    with padded_to(Sizes.rounded):
        usual = run()
        monkeypatch.setattr(Average, "run", lambda *x: batches.append(x[1]) or average(*x))
        with accelerator_path(Accelerator(speed=1)):
            assert run().identical(usual)
    [batch] = batches
    assert len({identity(x.simulation.engine) for x in batch.requests}) == 3


@pytest.mark.usefixtures("tight")
def test_only_a_long_run_gets_a_batch_of_its_own_size():
    model = jaxcd.Model(jaxcd.Network.load("zoo:Surfnet"))

    def samples_in_a_call(samples, slots, **options):
        card = Accelerator(GPU.speed, 2**36)
        [group] = groups_for([request_of(model, samples, slots)], card, **options)
        return group.shape.lanes * group.shape.blocks

    assert {samples_in_a_call(x, 500) for x in (2, 300, 5000, 70_000)} == {16_384}
    assert samples_in_a_call(10**7, 500) == 2**17 and samples_in_a_call(200, 10**7) == 256
    assert [samples_in_a_call(10**7, 500, block_size=x) for x in (24, 1000)] == [24, 896]


def test_threads_that_share_a_device_share_its_memory(tree):
    def blocks(threads):
        with accelerator_path(), Runner(threads=threads) as each:
            return each.device_shape(request_of(tree, 1).simulation).blocks

    assert blocks(1) == 4 * blocks(4) > 4


@pytest.mark.parametrize("block_size", [None, 1, 100, 1000])
def test_a_gradient_keeps_its_samples_at_any_block_size(block_size):
    measure_set = MeasureSet(CHAIN.replace(policy=jaxcd.Policy(picks_by_age, np.zeros(1))))
    simulation = simulation_of(measure_set, 0)
    pairing = build_pairing("q", measure_set, simulation, None, 3)
    with accelerator_path(GPU), Runner(block_size=block_size) as each:
        scores = ScoreChains(measure_set, simulation, {"q": pairing}, 1000, each)
        policy = PolicyGradientChains(measure_set, simulation, pairing, 1000, None, 8, runner=each)
    assert scores._group_lanes.sum() == 1000 and 990 <= policy.samples <= 1000


def picks_by_age(node, weights):
    first = node.pick(logits=node.weigh(weights, [node.age]), none=0.0)
    return first, node.pick(node.joinable(first))


def balance(node):
    return jnp.where(node.occupied, node.age - 100.25, 0).sum(axis=0)


@pytest.mark.slow
@pytest.mark.usefixtures("tight")
@pytest.mark.parametrize(
    ("recipe", "measures"),
    [
        (Average(70, 300, 256), ["fidelity", "pairs", "quantiles", {"balance": balance}]),
        (Trace(40, 3, 7), [{"balance": balance}]),
        (FirstLink((0, 2), 1, 500, 200), []),
    ],
    ids=["average", "trace", "first link"],
)
def test_every_kind_of_sum_is_that_of_the_cpu(recipe, measures):
    """Wide and signed sums, peaks, histograms and changes, of several requests in a batch."""
    simulation = simulation_of(MeasureSet(SLOW_LINKS, asked_for(measures), range(3)), 0)
    assert simulation.engine.skipping
    if not measures:
        simulation = simulation._replace(reader=NO_READER)
    requests = [Request(simulation, recipe, *x) for x in ((5, 700), (705, 30), (900, 900))]

    def sums():
        with Runner(progress=False) as each:
            return jax.tree.leaves(each.run(requests))

    usual = sums()
    with accelerator_path():
        for found, expected in zip(sums(), usual, strict=True):
            np.testing.assert_array_equal(found, expected)


@pytest.mark.slow
@pytest.mark.usefixtures("tight")
@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
def test_the_host_moves_less_than_a_word_for_each_sample(monkeypatch):
    moved, executable, device_get = [], compiler._executable, jax.device_get

    def counting(*program):
        def run(*leaves):
            moved.extend(x.nbytes for x in leaves if isinstance(x, np.ndarray))
            return executable(*program)(*leaves)

        return run

    def fetch(tree):
        moved.extend(x.nbytes for x in jax.tree.leaves(tree))
        return device_get(tree)

    counting.cache_info = executable.cache_info
    monkeypatch.setattr(compiler, "_executable", counting)
    monkeypatch.setattr(jax, "device_get", fetch)
    with accelerator_path(GPU):
        jaxcd.steady_state(CHAIN, samples=2**17, burn_in=2, slots=2, estimator="plain")
    assert 0 < sum(moved) < 4 * 2**17


@pytest.mark.slow
@pytest.mark.usefixtures("tight")
def test_a_batch_continues_midway(tmp_path, monkeypatch):
    run = functools.partial(jaxcd.steady_state, CHAIN, samples=300, slots=2000, estimator="plain")
    usual = run()
    monkeypatch.setattr(runner, "_CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(runner, "_WORTH_SAVING", 0)
    with accelerator_path():
        interrupt_after(monkeypatch, 3e6)
        with pytest.raises(KeyboardInterrupt):
            run(out=tmp_path / "a.nc")
        rest = interrupt_after(monkeypatch, float("inf"))
        with pytest.warns(jaxcd.JaxcdWarning, match="continuing"):
            assert run(out=tmp_path / "a.nc").identical(usual)
    assert rest[0] > 0
