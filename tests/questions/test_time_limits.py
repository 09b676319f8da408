"""Time limits, on a clock that goes by the work done and not by this machine's speed."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import jaxcd
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running import deadline, progress
from jaxcd.engine.running.progress import Progress
from jaxcd.estimates import rounds, simulation
from jaxcd.estimates.averages import Average
from jaxcd.model.model import Model
from jaxcd.questions.session import preparing

pytestmark = pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")


@pytest.fixture
def machine(monkeypatch):
    """It is twenty times slower than jaxcd guesses, until a test says otherwise."""
    machine = SimpleNamespace(now=0.0, compiling=0.0, speed=1e7, interrupt_at=np.inf)
    advance = Progress.advance

    def working(self, work):
        machine.now += work / machine.speed
        if machine.now > machine.interrupt_at:
            raise KeyboardInterrupt
        advance(self, work)

    monkeypatch.setattr(Progress, "advance", working)
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: machine.now))
    compiler = SimpleNamespace(seconds_compiling=lambda: machine.compiling)
    monkeypatch.setattr(deadline, "compiler", compiler)
    monkeypatch.setattr(progress, "_CHEAP", 1e6)
    monkeypatch.setattr(rounds, "_LEAST_IN_TIME", 1e6)
    monkeypatch.setattr(rounds, "_LEAST_OF_EACH", 3e5)
    return machine


def notices_of(call):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        call()
    return [str(x.message) for x in heard if "cannot be kept" in str(x.message)]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


COMMANDS = {
    "steady": lambda x, **more: jaxcd.steady_state(x, 1e-5, **more),
    "a long burn-in": lambda x, **more: jaxcd.steady_state(
        x.replace(p_cons=1e-4, cutoff=900), **more
    ),
    "sweep": lambda x, **more: jaxcd.sweep(x, q=np.linspace(0, 1, 40), tolerance=1e-5, **more),
    "sweep with an objective": lambda x, **more: jaxcd.sweep(
        x, q=np.linspace(0, 1, 70), tolerance=1e-5, objective="sum", **more
    ),
    "delivery": slow(
        lambda x, **more: jaxcd.delivery_time(x, (3, 4), relative_tolerance=1e-5, **more)
    ),
    "optimize": slow(lambda x, **more: jaxcd.optimize(x, "leaves", tolerance=1e-4, **more)),
    "frontier": slow(
        lambda x, **more: jaxcd.trace_frontier(x, [0, 3], points=2, tolerance=1e-4, **more)
    ),
    "learn": slow(lambda x, **more: jaxcd.learn(x, "leaves", **more)),
    "sensitivity": slow(lambda x, **more: jaxcd.sensitivities(x, wrt="q", **more)),
}


@pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
def test_a_command_uses_its_time_and_no_more(machine, tree, command):
    assert not notices_of(lambda: command(tree, time_limit=10, threads=1))
    assert 7 < machine.now < 11


@pytest.mark.slow
def test_a_climb_that_is_cut_short_has_had_most_of_the_time(machine, tree):
    result = jaxcd.optimize(tree, "leaves", per_node=True, time_limit=20, threads=1)
    assert result.cut_short and 16 < machine.now < 22


def test_compiling_does_not_count(machine):
    limit = deadline.Deadline(10, taken=1)
    machine.now, machine.compiling = 32, 30
    assert limit.left == 7


def test_a_resumed_run_keeps_its_work_and_its_limit(machine, tree, tmp_path):
    options = {"time_limit": 10, "threads": 1, "out": tmp_path / "result.nc"}
    machine.interrupt_at = 8.5
    with pytest.raises(KeyboardInterrupt):
        jaxcd.steady_state(tree, 1e-5, **options)
    machine.now, machine.interrupt_at = 0, 11
    resumed = jaxcd.steady_state(tree, 1e-5, **options)
    machine.now = 0
    unbroken = jaxcd.steady_state(tree, 1e-5, time_limit=10, threads=1)
    assert resumed.samples * resumed.slots > 1.5 * unbroken.samples * unbroken.slots


def test_a_burn_in_that_cannot_fit_is_announced_before_it_is_run(machine, tree):
    machine.interrupt_at = 1

    def run():
        with pytest.raises(KeyboardInterrupt):
            jaxcd.steady_state(tree, burn_in=10**6, time_limit=10, threads=1)

    [notice] = notices_of(run)
    assert "the time_limit of 10 s cannot be kept: the shortest run will take" in notice


def test_a_sweep_with_too_many_points_says_so_while_it_builds_them(machine, tree, monkeypatch):
    replace = Model.replace

    def building(self, **changes):
        machine.now += 0.1
        if machine.now > 1:
            raise KeyboardInterrupt
        return replace(self, **changes)

    def run():
        with pytest.raises(KeyboardInterrupt):
            jaxcd.sweep(tree, q=np.linspace(0, 1, 1001), time_limit=10)

    monkeypatch.setattr(Model, "replace", building)
    [notice] = notices_of(run)
    assert "1,001 points will take 105 s or more" in notice


def test_the_trial_of_skipping_takes_a_small_share(machine, monkeypatch):
    chain = jaxcd.Network.load("chain:3")
    model = jaxcd.Model(chain, 1, 0.03, qubits=5, cutoff=400, demands=[(0, 2, 1)])
    jumping, lengths = simulation.simulation_of(MeasureSet(model), 0, skipping=True), []

    def run(recipe, batch):
        lengths.append(recipe.burn_in)
        machine.now += recipe.length * 1e-4
        return [None]

    monkeypatch.setattr(Average, "run", run)
    monkeypatch.setattr(simulation, "measured_pace", lambda *_: 0.1)
    with preparing(10, False):
        simulation._pace_in_a_trial(jumping, 10**6, 0)
    assert 0.1 < machine.now < 0.5
    simulation._pace_in_a_trial(jumping, 10**6, 0)
    assert lengths[-1] == 10**6


def test_the_forecast_is_never_more_than_the_limit_leaves(machine, monkeypatch, capsys):
    monkeypatch.setattr(progress, "time", deadline.time)
    shown = Progress("simulating", True)
    shown.deadline = deadline.Deadline(150)
    shown.expect(1e5)
    shown.advance(1)
    for machine.now in (50, 160):
        shown.advance(1000)
        shown.show()
    assert capsys.readouterr().err.splitlines() == [
        "simulating: 1% after 50 s, about 100 s left",
        "simulating: 2% after 3 min, past the time limit",
    ]


def test_sensitivity_takes_a_time_limit_in_place_of_slots(tree):
    with pytest.raises(jaxcd.InputError, match="either time_limit or slots"):
        jaxcd.sensitivities(tree, slots=100, time_limit=5)


def test_a_flag_for_the_size_displaces_a_scenarios_time_limit(command, file):
    text = '[network]\ntopology = "tree:2,3"\n[requirements]\ntime_limit = "1min"\n'
    assert "128 samples" in command(f"steady {file(text, 'timed.toml')} --samples 128")


def test_a_loose_tolerance_shortens_a_dear_pilot(tree, monkeypatch):
    usual = jaxcd.steady_state(tree, relative_tolerance=0.1)
    monkeypatch.setattr(rounds, "_DEAR", 0)
    quick = jaxcd.steady_state(tree, relative_tolerance=0.1)
    assert quick.converged and quick.burn_in == usual.burn_in
    assert quick.samples * (quick.burn_in + quick.slots) < usual.samples * usual.slots / 2
    assert (abs(quick.v - usual.v) < 4 * np.hypot(quick.v_se, usual.v_se)).all()
