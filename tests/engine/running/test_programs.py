import os
import subprocess
import sys
import threading
import uuid
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxcd
from jaxcd.engine.running import compiler, program_cache

pytestmark = pytest.mark.newest_jax


@pytest.fixture
def compiles(tmp_path, monkeypatch):
    """Whether a program that multiplies by a factor has to be compiled."""
    monkeypatch.setattr(program_cache, "_folder", lambda: tmp_path)

    def run(factor):
        compiled = []

        def compile_it():
            compiled.append(factor)

            def multiply(x):
                return x * factor

            multiply.__name__ += uuid.uuid4().hex  # so that JAX's own cache never answers
            return jax.jit(multiply).lower(np.int32(0)).compile()

        assert (
            program_cache.kept(str(factor), jax.devices()[0], compile_it)(np.int32(5)) == 5 * factor
        )
        return bool(compiled)

    return run


def test_a_program_is_kept_by_its_identity_and_surroundings(compiles, monkeypatch):
    assert [compiles(2), compiles(3), compiles(2)] == [True, True, False]
    monkeypatch.setattr(program_cache, "_surroundings", lambda: "another processor")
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


def test_the_folder_is_named_by_the_environment_and_gives_way_to_that_of_jax(monkeypatch):
    def folder(of_jax=None, **variables):
        monkeypatch.setattr(os, "environ", variables)
        monkeypatch.setattr(jax, "config", SimpleNamespace(jax_compilation_cache_dir=of_jax))
        found = program_cache._folder()
        monkeypatch.undo()
        return found

    assert folder(HOME="/home/a") == Path("/home/a/.cache/jaxcd")
    assert folder(XDG_CACHE_HOME="/caches") == Path("/caches/jaxcd")
    assert folder(JAXCD_CACHE="/own", XDG_CACHE_HOME="/caches") == Path("/own")
    assert folder(JAXCD_CACHE="") is None and folder("/jax", JAXCD_CACHE="/own") is None


def test_the_programs_used_longest_ago_go_and_other_files_stay(compiles, tmp_path, monkeypatch):
    compiles(2)
    [size] = (x.stat().st_size for x in tmp_path.iterdir())
    monkeypatch.setattr(program_cache, "MOST_BYTES", 2.5 * size)
    (other := tmp_path / "notes.program").write_bytes(bytes(10 * size))
    assert [compiles(x) for x in (3, 2, 4)] == [True, False, True]
    assert [compiles(x) for x in (2, 4, 3)] == [False, False, True] and other.exists()


@pytest.mark.slow
def test_a_second_run_of_a_script_compiles_nothing(tmp_path):
    script = (
        "import jaxcd; from jaxcd.engine.running import compiler; "
        "model = jaxcd.Model(jaxcd.Network.load('chain:2')); "
        "print(jaxcd.steady_state(model, samples=8, slots=50).k.values, compiler.compiling.seconds)"
    )
    variables = os.environ | {"JAXCD_CACHE": str(tmp_path / "new")}
    variables.pop("JAX_COMPILATION_CACHE_DIR", None)
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], env=variables).rsplit(maxsplit=1)
        for _ in range(2)
    )
    assert first[0] == second[0] and float(first[1]) > 0 == float(second[1])


def test_a_folder_that_cannot_be_written_only_costs_time(compiles, tmp_path):
    tmp_path.rmdir()
    tmp_path.touch()
    assert [compiles(2), compiles(2)] == [True, True]


def test_the_programs_of_a_sweep_are_made_side_by_side(tree, monkeypatch):
    """Each point waits for its program until the other has asked for its own."""
    executable, asked, both = compiler._executable, set(), threading.Event()

    def waiting(*program):
        asked.add(program)
        if len(asked) == 2:
            both.set()
        assert both.wait(60)
        return executable(*program)

    monkeypatch.setattr(compiler, "_executable", waiting)
    result = jaxcd.sweep(tree, policy=["srs", "spare-first"], samples=512, slots=20, threads=1)
    assert len(asked) == 2 and (result.v > 0).all()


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
