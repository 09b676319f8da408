import re
import time
from types import SimpleNamespace

import pytest

import jaxcd
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running import progress
from jaxcd.engine.running.progress import Progress
from jaxcd.estimates.persistent_chains import PolicyGradientChains
from jaxcd.estimates.simulation import simulation_of


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    return clock


def test_more_work_slows_the_percentage_and_never_turns_it_back(clock, capsys):
    shown = Progress("simulating", True)
    shown.expect(1000)
    for clock.now, work, left in [(10, 500, 0), (30, 100, 0), (50, 100, 4000), (70, 100, 0)]:
        if left:
            shown.expect(left)
        shown.advance(work)
        shown.show()
    assert capsys.readouterr().err.splitlines() == [
        "simulating: 50% after 10 s",
        "simulating: 60% after 30 s, about 80 s left",
        "simulating: 61% after 50 s",
        "simulating: 62% after 70 s, about 13 min left",
    ]


def test_a_slow_little_stage_does_not_set_the_pace_of_all_later_ones(clock, capsys):
    shown = Progress("the baseline", True)
    shown.share, shown.stage_end = 0.48, 0.5
    shown.expect(100)
    for clock.now in (30, 40):
        shown.advance(25)
    shown.show()
    # The stage needs 20 s more, and so the first half takes 60 s in all.
    assert capsys.readouterr().err == "the baseline: 49% after 40 s, about 80 s left\n"


def test_a_notebook_has_one_line_that_is_rewritten_and_erased(clock, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_is_in_a_notebook", lambda: True)
    shown = Progress("run", True)
    for clock.now, shown.note in [(2, "waiting"), (3, ""), (3, "")]:
        shown.show()
    shown.close()
    lines = ["", "run: 0% after 2 s, waiting", f"{'run: 0% after 3 s':26}", " " * 17, ""]
    assert capsys.readouterr().err.split("\r") == lines


def test_a_log_hears_of_compiling_at_once_though_nothing_advances(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.01)
    shown, printed = Progress("learning", True), ""
    shown.show()
    monkeypatch.setattr(progress, "compiling", SimpleNamespace(is_set=lambda: True))
    shown.open()
    deadline = time.monotonic() + 10  # before the next line is due
    while "compiling" not in printed and time.monotonic() < deadline:
        time.sleep(0.02)
        printed += capsys.readouterr().err
    shown.close()
    assert re.fullmatch(r"learning: 0% after \d+ s\nlearning: 0% after \d+ s, compiling\n", printed)


@pytest.mark.parametrize(
    ("enabled", "seconds", "expected"),
    [(True, 5, "simulating: starting over\n"), (True, 1, ""), (False, 5, "")],
)
def test_a_reason_is_said_only_once_progress_shows(clock, capsys, enabled, seconds, expected):
    shown = Progress("simulating", enabled)
    clock.now = seconds
    shown.say("starting over")
    assert capsys.readouterr() == ("", expected)


def test_stages_share_out_the_progress_and_pass_on_the_work_that_they_leave():
    shown = Progress("simulating", False)
    whole = progress.Stages(shown)
    with whole.part("designing", max_work=1000):
        with whole.part("scanning", 0.2):
            assert (shown.label, whole.work_left) == ("designing, scanning", 200)
            whole.spent += 120
            shown.expect(1)
            shown.advance(1)
        with whole.part("climbing", 0.4):
            shown.expect(10)
            shown.advance(5)
            assert (shown.share, whole.work_left) == pytest.approx((0.4, 440))
        with whole.part("checking"):
            assert (shown.share, shown.stage_end, whole.work_left) == pytest.approx((0.4, 1, 880))


SEARCHES = {
    "optimize": jaxcd.optimize,
    "grid": lambda *given, **more: jaxcd.optimize(*given, method="grid", **more),
    "frontier": lambda *given, **more: jaxcd.trace_frontier(*given, points=2, **more),
    "learn": pytest.param(jaxcd.learn, marks=pytest.mark.slow),
}


@pytest.mark.filterwarnings("ignore::jaxcd.JaxcdWarning")
@pytest.mark.parametrize("most", [pytest.param(5e4, marks=pytest.mark.slow), 8e5])
@pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)
def test_max_work_bounds_a_whole_command(tree, monkeypatch, search, most):
    seen, advance = [], Progress.advance

    def recording(self, work):
        advance(self, work)
        seen.append((work, self.share))

    monkeypatch.setattr(Progress, "advance", recording)
    monkeypatch.setattr(PolicyGradientChains, "_COST", 1)
    result = search(tree, "leaves", max_work=most, tolerance=0.002, threads=1)
    work, shares = zip(*seen, strict=True)
    spent = sum(work) / simulation_of(MeasureSet(tree), 0).work(1, 1)
    assert most / 2 < spent <= most + 1 and not result.converged.any()
    assert list(shares) == sorted(shares) and shares[-1] > 0.95
