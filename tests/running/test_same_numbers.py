import functools
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd.estimates.steady import Budget, estimate_steady
from jaxcd.lanes import tiles
from jaxcd.running import averaging, sums, work
from jaxcd.running.runner import Runner


def test_block_size_and_threads_do_not_show(tree):
    for run in (
        functools.partial(jaxcd.steady_state, tree),
        functools.partial(jaxcd.evolve, tree, 301, 40),
    ):
        assert run().identical(run(block_size=24, threads=3))
        assert not run().v.equals(run(seed=1).v)


def test_the_accelerator_path_gives_the_same_numbers(tree):
    """No fences, and several points in one vmapped call."""
    models = [tree.replace(q=0.2), tree.replace(q=0.9, cutoff=9), tree.replace(p_cons=0.5)]
    found = []
    for accelerator in (False, True):
        with Runner(accelerator_path=accelerator) as runner:
            estimates = estimate_steady(models, Budget(samples=140, slots=30), 0, runner)
        found.append([estimate.values for estimate in estimates])
    assert jax.tree.all(jax.tree.map(np.array_equal, *found))


def test_it_lowers_for_cuda_with_no_fence_and_no_host_call(tree):
    simulation = work.simulation_of(tree, 0)
    engine, parameters, probe, _ = simulation
    carry = (
        work.stacked([work.empty_state(simulation, 0, 128)] * 4),
        averaging.blank_totals(engine, probe, 4, 128),
    )
    arguments = (
        carry,
        engine,
        probe,
        work.stacked([parameters] * 4),
        np.zeros((4, 4), np.uint32),
        np.int32(1),
    )
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *x: jax.tree.leaves(averaging.average_blocks(*structure.unflatten(x))))
    cuda, cpu = (
        jax.export.export(flat, platforms=[x])(*leaves).mlir_module() for x in ("cuda", "cpu")
    )
    assert cuda.count("stablehlo.while") == 2  # the scan, and the loop that repeats it
    assert "optimization_barrier" in cpu and "optimization_barrier" not in cuda
    assert "custom_call" not in cuda


def test_accelerator_blocks_follow_its_memory(tree):
    class Device:
        platform = "gpu"

        def __init__(self, memory):
            self.memory_stats = lambda: {"bytes_limit": memory}

    engine = work.simulation_of(tree.replace(network=jaxcd.Network.load("grid:30,30")), 0).engine
    small, large = (work.shape_for(engine, Device(gigabytes * 2**30)) for gigabytes in (2, 16))
    assert large.blocks == 8 * small.blocks and not large.fenced


def test_several_devices_share_the_work(tree):
    program = """
import jaxcd
from jaxcd.running import averaging
used, bind = set(), averaging.bind
averaging.bind = lambda kernel, device, *rest: used.add(device) or bind(kernel, device, *rest)
model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
print(jaxcd.steady_state(model, samples=1000, slots=3000).v.values.tolist(), len(used))
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert (
        printed.strip()
        == f"{jaxcd.steady_state(tree, samples=1000, slots=3000).v.values.tolist()} 3"
    )


@pytest.mark.parametrize("base", [3, 2**40])
def test_sums_stay_exact_past_64_bits(base):
    values = np.array([[[base, base + 1, base + 2, base + 3]]])
    halves = [
        sums.moments("x", part) | {"samples": np.array([2])} for part in np.split(values, 2, -1)
    ]
    mean, error = sums.combination(sums.add(*halves), "x", [1000])
    assert mean == 1000 * (base + 1.5) and error == pytest.approx(
        1000 * np.std(range(4), ddof=1) / 2
    )


def test_tiles_do_not_show(monkeypatch):
    model = jaxcd.Model(jaxcd.Network.load("ring:11"), qubits=2)
    run = functools.partial(
        jaxcd.steady_state, model, samples=32, slots=50, measure=["served", "pairs"]
    )
    whole = run(block_size=16)
    monkeypatch.setattr(tiles, "_MOST_WORDS_UNTILED", 0)
    monkeypatch.setattr(tiles, "_TILE_WORDS", 3 * 4 * 32)  # three nodes, which do not divide 11
    assert whole.identical(run(block_size=32))  # another size, so that it is traced anew


def test_jax_in_64_bit_mode_gives_the_same_numbers():
    program = """
import jax, jaxcd
model = jaxcd.Model(jaxcd.Network.load("chain:3"), qubits=2, memory="pool", policy="spare-first")
smooth = jaxcd.relax(model, samples=16, slots=50)
print(jaxcd.evolve(model, 16, 9).v.sum().item(), f"{jax.grad(lambda q: smooth(q)[0][0])(0.5):.4f}")
"""
    printed = [
        subprocess.check_output(
            [sys.executable, "-c", program], env=os.environ | {"JAX_ENABLE_X64": x}
        )
        for x in "01"
    ]
    assert printed[0] == printed[1]
