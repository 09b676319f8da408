"""JAX's settings hold for a whole process, so most runs here have a process of their own."""

import os
import subprocess
import sys

import jax
import pytest

import jaxcd

pytestmark = pytest.mark.newest_jax

START = """
import warnings
warnings.filterwarnings("error", category=DeprecationWarning, module="jaxcd")
import jax, jaxcd
model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
"""
TINY_RUN = "print(jaxcd.evolve(model, 128, 5).v.values.tolist())"


def printed_by(program, **settings):
    command = [sys.executable, "-c", START + program]
    return subprocess.check_output(command, env=os.environ | settings, text=True).splitlines()


@pytest.fixture
def usual(tree):
    return str(jaxcd.evolve(tree, 128, 5).v.values.tolist())


@pytest.mark.slow
def test_the_default_device_does_all_the_work(usual):
    program = f"""
from jaxcd.engine.running import compiler, devices
used, executable = set(), compiler._executable

def recording(*key):
    def run(*leaves):
        results = executable(*key)(*leaves)
        used.update(device.id for result in results for device in result.devices())
        return results
    return run

compiler._executable = recording
with jax.default_device(jax.devices()[1]):
    {TINY_RUN}
print(used)
for chosen in (None, "cpu", jax.devices()[2]):
    jax.config.update("jax_default_device", chosen)
    print([device.id for device in devices.local_devices()])
"""
    printed = printed_by(program, JAX_NUM_CPU_DEVICES="3", JAX_PLATFORMS="cpu")
    assert printed == [usual, "{1}", "[0, 1, 2]", "[0, 1, 2]", "[2]"]


def test_jit_disabled_for_a_block(tree, usual):
    with jax.disable_jit():
        assert str(jaxcd.evolve(tree, 128, 5).v.values.tolist()) == usual


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "value"), [("JAX_DISABLE_JIT", "1"), ("JAX_NUMPY_RANK_PROMOTION", "raise")]
)
def test_a_setting_changes_no_number(usual, name, value):
    further = """
measures = ["served", "fidelity", "pairs"]
other = model.replace(policy="spare-first", memory="pool", f_new=0.9, coherence_time=99)
print(jaxcd.steady_state(other, samples=16, burn_in=8, slots=8, measure=measures).v.shape)
print(jax.grad(lambda q: jaxcd.relax(model, 16, 32, burn_in=16)(q)[0].sum())(0.5).shape)
"""
    assert printed_by(TINY_RUN + further, **{name: value}) == [usual, "(7,)", "()"]
