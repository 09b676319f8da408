"""A limit on the size of files stands in for a full disk."""

import contextlib
import errno
import json
import os
import resource
import stat
import subprocess
import sys
from unittest import mock

import pytest

import jaxcd
from jaxcd.cli import main
from jaxcd.engine.running import checkpoint
from jaxcd.errors import UnsavedError
from tests.support.stats import DATA

STORED = DATA / "release_0.1.0" / "recovery.nc"
needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no /dev/full")


@contextlib.contextmanager
def files_up_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        # Python would cache a module that is imported meanwhile cut short, and choke on it later.
        with mock.patch.object(sys, "dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def trace(tree):
    """Compiled beforehand, so that nothing but the files under test is written."""
    return jaxcd.evolve(tree, 128, 200)


@pytest.mark.newest_jax
@pytest.mark.parametrize("name", ["a.nc", "a.csv", "a.png", "a.pdf", "a.svg", "a.jpg"])
def test_a_failed_write_is_one_line_and_costs_nothing_else(name, file, capsys):
    flag = "--out" if name in ("a.nc", "a.csv") else "--plot"
    arguments = ["show", str(STORED), "--json", flag, name] + ["--overwrite"] * (flag == "--out")
    earlier = file("earlier", name)
    earlier.chmod(0o640)
    assert main(arguments) == 0 and stat.S_IMODE(earlier.stat().st_mode) == 0o640
    whole, printed = earlier.read_bytes(), capsys.readouterr().out
    assert len(whole) > 2000
    with files_up_to(2000):
        status = main(arguments)
    output, errors = capsys.readouterr()
    assert status == 2 and errors == f"jaxcd: error: cannot write {earlier}: File too large\n"
    assert output == printed and earlier.read_bytes() == whole and os.listdir() == [name]


def test_a_new_file_has_the_usual_permissions(file):
    jaxcd.save(jaxcd.load(STORED), "a.nc")
    assert os.stat("a.nc").st_mode == file("any").stat().st_mode


def test_an_unsaved_result_is_in_the_error_and_its_checkpoint_stays(tree, trace):
    full = mock.patch("os.fsync", side_effect=OSError(errno.ENOSPC, "No space left on device"))
    with full, pytest.raises(UnsavedError, match="cannot write .*a.csv") as caught:
        jaxcd.evolve(tree, 128, 200, out="a.csv")
    assert caught.value.result.identical(trace) and os.listdir() == ["a.csv.checkpoint"]
    with pytest.warns(jaxcd.JaxcdWarning, match="continuing"):
        assert jaxcd.evolve(tree, 128, 200, out="a.csv").identical(trace)


def test_a_short_run_outlives_its_checkpoint_and_is_printed(trace, capsys):
    line = "evolve tree:2,3 --samples 128 --slots 200 --json --quiet --out a.nc"
    with files_up_to(20_000):
        status = main(line.split())
    output, errors = capsys.readouterr()
    assert status == 2 and len(errors.splitlines()) == 1 and "cannot write" in errors
    assert json.loads(output)["v"] == trace.v.values.tolist() and os.listdir() == []


def test_a_failed_checkpoint_is_reported_though_the_result_is_saved(tree, trace, monkeypatch):
    monkeypatch.setattr(checkpoint, "_encoded", lambda arrays: memoryview(bytes(10**6)))
    with files_up_to(500_000), pytest.raises(UnsavedError, match="checkpoint.*itself is saved"):
        jaxcd.evolve(tree, 128, 200, out="a.nc")
    assert jaxcd.load("a.nc").identical(trace) and os.listdir() == ["a.nc"]


def test_no_room_for_a_checkpoint_is_reported_before_the_work(tree):
    with files_up_to(100), pytest.raises(jaxcd.InputError, match="cannot write the checkpoint"):
        jaxcd.evolve(tree, 10**9, 10**5, out="a.nc")
    assert os.listdir() == []


def test_a_long_run_stops_and_its_checkpoint_stays_whole(tmp_path, monkeypatch):
    with contextlib.closing(checkpoint.Checkpoint(tmp_path / "a", "run")) as kept:
        kept.put({"x": {"values": [1, 2]}})
        with files_up_to(50_000):
            kept.put({"x": None, "y": {"values": range(10**5)}})
        monkeypatch.setattr(checkpoint, "_GRACE_SECONDS", 0)
        with pytest.raises(jaxcd.InputError, match="cannot write the checkpoint"):
            kept.put({"z": {"values": [3]}})
    with contextlib.closing(checkpoint.Checkpoint(tmp_path / "a", "run")) as kept:
        assert kept.get("x", {"values": [0, 0]}) == {"values": [1, 2]}
        assert kept.get("y", None) is None


def run_into(output, line, errors=subprocess.PIPE):
    command = [sys.executable, "-m", "jaxcd", *line.split()]
    done = subprocess.run(command, stdout=output, stderr=errors, text=True, cwd=DATA.parents[1])
    return done.returncode, done.stderr


@needs_full_device
@pytest.mark.parametrize(
    "line", ["--help", pytest.param("topology chain:3", marks=pytest.mark.slow)]
)
def test_a_full_standard_output(line):
    message = "jaxcd: error: cannot write to standard output: No space left on device\n"
    with open("/dev/full", "w") as full:
        assert run_into(full, line) == (2, message)
        assert run_into(full, line, errors=full) == (2, None)


def test_a_reader_that_has_gone_is_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        assert run_into(pipe, "--help") == (0, "")
