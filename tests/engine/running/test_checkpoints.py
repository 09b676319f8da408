import signal
import subprocess
import sys
import time

import pytest

import jaxcd
from jaxcd.engine.running import runner
from jaxcd.engine.running.progress import Progress
from tests.support.engine import small_design


def interrupt_after(monkeypatch, limit):
    """Returns the list of work done, which is cut off by Ctrl-C past `limit`."""
    done = []

    def advance(self, work):
        done.append(work)
        if sum(done) > limit:
            raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "advance", advance)
    return done


@pytest.mark.parametrize(
    "run",
    [
        lambda model, **options: jaxcd.sweep(model, q=[0.2, 0.5, 0.8], tolerance=0.005, **options),
        lambda model, **options: jaxcd.evolve(model, 20_000, 100, **options),
        lambda model, **options: jaxcd.optimize(model, "leaves", tolerance=0.02, **options),
        pytest.param(small_design, marks=pytest.mark.slow),
    ],
    ids=["sweep", "evolve", "optimize", "design"],
)
def test_an_interrupted_run_continues_to_the_same_numbers(tree, tmp_path, monkeypatch, run):
    whole = interrupt_after(monkeypatch, float("inf"))
    unbroken = run(tree)
    interrupt_after(monkeypatch, 0.8 * sum(whole))
    with pytest.raises(KeyboardInterrupt):
        run(tree, out=tmp_path / "a.nc")
    with pytest.raises(jaxcd.InputError, match="other settings"):
        run(tree.replace(p_gen=0.5), out=tmp_path / "a.nc")
    rest = interrupt_after(monkeypatch, float("inf"))
    with pytest.warns(jaxcd.JaxcdWarning, match="continuing"):
        assert run(tree, out=tmp_path / "a.nc").identical(unbroken)
    assert sum(rest) < 0.7 * sum(whole)


@pytest.mark.slow
def test_one_long_block_continues_midway(tree, tmp_path, monkeypatch):
    budget = {"samples": 128, "slots": 70_000, "block_size": 128, "out": tmp_path / "a.nc"}
    monkeypatch.setattr(runner, "_CHECKPOINT_SECONDS", 0)
    interrupt_after(monkeypatch, 4e8)
    with pytest.raises(KeyboardInterrupt):
        jaxcd.steady_state(tree, **budget)
    rest = interrupt_after(monkeypatch, float("inf"))
    with pytest.warns(jaxcd.JaxcdWarning, match="continuing"):
        resumed = jaxcd.steady_state(tree, **budget)
    assert rest[0] > 0 and resumed.identical(jaxcd.steady_state(tree, samples=128, slots=70_000))


@pytest.mark.slow
def test_kill_9(tree, tmp_path):
    out, checkpoint = tmp_path / "a.nc", tmp_path / "a.nc.checkpoint"
    command = [sys.executable, "-m", "jaxcd", "sweep", "tree:2,3", "--q", "0:1:0.05", "--out", out]
    with subprocess.Popen([*command, "--tolerance", "0.006"]) as process:
        while process.poll() is None and not (
            checkpoint.exists() and checkpoint.stat().st_size > 40_000
        ):
            time.sleep(0.02)
        time.sleep(0.2)
        with pytest.raises(jaxcd.InputError, match="another run is using it"):
            jaxcd.evolve(tree, out=out, overwrite=True)
        process.kill()
    assert process.returncode == -signal.SIGKILL and not out.exists()
    settings = {"q": [step / 20 for step in range(21)], "tolerance": 0.006}
    with pytest.warns(jaxcd.JaxcdWarning, match="continuing"):
        jaxcd.sweep(tree, out=out, **settings)
    assert jaxcd.load(out).identical(jaxcd.sweep(tree, **settings)) and not checkpoint.exists()
