"""The path that an accelerator takes, on host devices."""

import contextlib
import functools
import os
import subprocess
import sys

import pytest

import jaxcd
from jaxcd.engine.measures.catalogue import asked_for
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running import devices
from jaxcd.estimates.averages import Average
from jaxcd.estimates.simulation import simulation_of
from tests.support.stats import assert_agrees

CHAIN = jaxcd.Model(jaxcd.Network.load("chain:3"), qubits=2)


@pytest.fixture
def as_accelerator():
    with contextlib.ExitStack() as stack:
        yield lambda: stack.enter_context(devices.accelerator_path())


@pytest.mark.slow
def test_a_fixed_budget_gives_the_same_numbers(tree, as_accelerator):
    """No fences, and several points in one vmapped call."""
    budget = {"samples": 140, "burn_in": 130, "slots": 30}
    run = functools.partial(jaxcd.sweep, tree, q=[0.2, 0.9], cutoff=[9, 56], threads=1, **budget)
    usual = run()
    as_accelerator()
    assert run().identical(usual)


@pytest.mark.slow
def test_a_run_to_a_tolerance_takes_many_short_samples(as_accelerator):
    usual = jaxcd.steady_state(CHAIN, estimator="plain")
    as_accelerator()
    wide = jaxcd.steady_state(CHAIN, estimator="plain")
    assert wide.converged and wide.samples >= 16 * usual.samples and wide.slots < usual.slots
    assert_agrees(wide.v, wide.v_se, usual.v, usual.v_se)


def test_blocks_follow_the_memory_and_the_measures(tree):
    class Device:
        platform = "gpu"

        def __init__(self, gigabytes):
            self.memory_stats = lambda: {"bytes_limit": gigabytes * 2**30}

    def shape(gigabytes, *pairs):
        model = tree.replace(network=jaxcd.Network.load("grid:30,30"))
        simulation = simulation_of(MeasureSet(model, *pairs), 0)
        words = Average(1, 1, 1).words(simulation)
        return devices.shape_for(simulation.engine, Device(gigabytes), words=words)

    assert shape(16).blocks == 8 * shape(2).blocks and not shape(2).for_cpu
    assert shape(16, asked_for("pairs"), range(900)).blocks <= shape(16).blocks / 4


@pytest.mark.slow
@pytest.mark.parametrize("accelerator", [False, True])
def test_several_devices_share_the_work(accelerator):
    settings = {"q": [0.2, 0.5], "samples": 2048, "slots": 2000, "estimator": "plain"}
    program = f"""
import collections, contextlib, jaxcd
from jaxcd.engine.running.devices import accelerator_path
from jaxcd.estimates.averages import Average
blocks, run = collections.Counter(), Average.run
Average.run = lambda self, batch: blocks.update([batch.device] * batch.shape.blocks) or run(self, batch)
model = jaxcd.Model(jaxcd.Network.load("chain:3"), qubits=2)
with accelerator_path() if {accelerator} else contextlib.nullcontext():
    print(jaxcd.sweep(model, **{settings}).v.values.tolist())
print(*sorted(blocks.values()))
"""  # noqa: E501
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4"}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    v, shares = printed.splitlines()
    assert v == str(jaxcd.sweep(CHAIN, **settings).v.values.tolist())
    assert shares == "8 8 8 8" if accelerator else len(shares.split()) == 4
