import gc
import importlib.metadata
import os
import tempfile

import pytest

import jaxcd
from tests.support.engine import padded_to

gc.set_threshold(200_000)  # tracing and the plain rules make many objects, and few cycles
os.environ["MPLBACKEND"] = "agg"
# Compiling takes most of the tests' time, and these save a quarter of it. XLA ends the process at a
# flag that it does not know, so a later version goes without.
if importlib.metadata.version("jaxlib").startswith("0.10."):
    _QUICKLY = (
        "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true "
        "--xla_cpu_parallel_codegen_split_count=1"
    )
    os.environ.setdefault("XLA_FLAGS", _QUICKLY)
if "PYTEST_XDIST_WORKER" not in os.environ:
    # Workers and subprocesses inherit it, so each kernel is traced and compiled once in a run.
    _compiled = tempfile.TemporaryDirectory()
    os.environ["JAXCD_CACHE"] = _compiled.name


def pytest_runtest_setup(item):
    """Asked for by their marker, as CI does, the tests for an H100 never skip."""
    if item.get_closest_marker("h100") and item.config.getoption("markexpr") != "h100":
        pytest.importorskip("jax_cuda12_plugin", reason="run scripts/test -m h100")


@pytest.fixture(scope="session")
def tree():
    return jaxcd.Model(jaxcd.Network.load("tree:2,3"))


@pytest.fixture(scope="session")
def q_sweep(tree):
    return jaxcd.sweep(tree, q=[step / 20 for step in range(21)], tolerance=0.006)


@pytest.fixture
def tight():
    """No engine is padded, as in a long run."""
    with padded_to(lambda needed: None):
        yield


@pytest.fixture
def file(tmp_path):
    def write(content, name="network.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write
