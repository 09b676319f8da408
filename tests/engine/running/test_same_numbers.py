import functools
import os
import subprocess
import sys

import numpy as np
import pytest

import jaxcd
from jaxcd.engine.running import work
from jaxcd.engine.vector import mapping


@pytest.mark.newest_jax
def test_block_size_and_threads_do_not_show(tree):
    for run in (
        functools.partial(jaxcd.steady_state, tree),
        functools.partial(jaxcd.evolve, tree, 301, 40),
    ):
        assert run().identical(run(block_size=24, threads=3))
        assert not run().v.equals(run(seed=1).v)


@pytest.mark.parametrize("base", [3, 2**40, 2**62 - 4])
def test_sums_stay_exact_past_64_bits(base):
    halves = [
        work.Sums(2, (np.array([sum(part)], object), np.array([sum(x * x for x in part)])))
        for part in ([base, base + 1], [base + 2, base + 3])
    ]
    samples, (total, squares), *_ = halves[0].plus(halves[1])
    assert total == 4 * base + 6
    variance = work.covariance(total, total, squares, samples)
    assert variance == pytest.approx(np.var(range(4), ddof=1) / 4)


@pytest.mark.slow
@pytest.mark.usefixtures("tight")
def test_tiles_do_not_show(monkeypatch):
    model = jaxcd.Model(jaxcd.Network.load("ring:11"), qubits=2)
    run = functools.partial(
        jaxcd.steady_state, model, samples=32, slots=50, measure=["served", "pairs"]
    )
    whole = run(block_size=16)
    monkeypatch.setattr(mapping, "_MOST_WORDS_UNTILED", 0)
    monkeypatch.setattr(mapping, "_TILE_WORDS", 3 * 4 * 32)  # three nodes, which do not divide 11
    assert whole.identical(run(block_size=32))  # another size, so that it is traced anew


@pytest.mark.slow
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


@pytest.mark.slow
def test_many_swaps_runs_in_blocks_of_one():
    model = jaxcd.Model(jaxcd.Network.load("chain:4"), policy="many-swaps")
    result = jaxcd.steady_state(model, samples=2, slots=4000, block_size=1)
    assert (result.v > 0).all()
