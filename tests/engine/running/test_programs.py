import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd.engine.running import compiler

pytestmark = pytest.mark.newest_jax


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Whether a program that multiplies by a factor has to be compiled."""
    monkeypatch.setattr(compiler, "_folder", tmp_path)

    def run(factor):
        compiled = []

        def compile_it():
            compiled.append(factor)

            def multiply(x):
                return x * factor

            multiply.__name__ += uuid.uuid4().hex  # so that JAX's own cache never answers
            return jax.jit(multiply).lower(np.int32(0)).compile()

        assert compiler.kept(str(factor), jax.devices()[0], compile_it)(np.int32(5)) == 5 * factor
        return bool(compiled)

    return run


def test_a_program_is_kept_by_its_identity_and_surroundings(compiles, monkeypatch):
    assert [compiles(2), compiles(3), compiles(2)] == [True, True, False]
    monkeypatch.setattr(compiler, "_surroundings", lambda: "another processor")
    assert compiles(2)


@pytest.mark.parametrize(
    "spoil",
    [lambda path: path.write_bytes(path.read_bytes()[:-1]), lambda path: path.chmod(0o666)],
    ids=["cut short", "open to others"],
)
def test_a_doubtful_file_is_replaced(compiles, tmp_path, spoil):
    compiles(2)
    [path] = tmp_path.iterdir()
    spoil(path)
    assert [compiles(2), compiles(2)] == [True, False] and list(tmp_path.iterdir()) == [path]


def test_it_gives_way_to_the_cache_of_jax(tmp_path):
    compiler.keep_compiled_in(tmp_path / "unused")
    assert jax.config.jax_compilation_cache_dir and compiler._folder is None


def test_a_folder_that_cannot_be_written_only_costs_time(compiles, tmp_path):
    tmp_path.rmdir()
    assert [compiles(2), compiles(2)] == [True, True]


def test_a_compiled_program_runs_while_another_compiles(tree):
    run = partial(jaxcd.steady_state, tree, samples=128, slots=20)
    alone = run()
    with ThreadPoolExecutor(1) as pool, compiler._one_at_a_time:
        assert pool.submit(run).result(timeout=120).identical(alone)


def test_a_run_starts_before_xarray_is_imported():
    program = "import sys, jaxcd; jaxcd.steady_state; sys.exit('xarray' in sys.modules)"
    assert subprocess.call([sys.executable, "-c", program]) == 0


def test_a_program_is_kept_by_the_settings_of_jax(compiles, monkeypatch):
    compiles(2)
    for setting in (jax.enable_x64(True), jax.default_prng_impl("rbg")):
        with setting:
            assert [compiles(2), compiles(2)] == [True, False]
    assert not compiles(2)
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=false")
    assert compiles(2)
