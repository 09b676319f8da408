"""How far a command has come: its stages, and the display of its progress.

The stages share out its progress, its work and its time. Progress goes to standard error, as a bar
in a terminal, as one line that rewrites itself in a notebook, and as an occasional line in a log.
"""

import contextlib
import itertools
import math
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from jaxcd.custom_types import Floats
from jaxcd.engine.running.compiler import compiling
from jaxcd.engine.running.deadline import Deadline, clock, duration

if TYPE_CHECKING:
    import rich.progress

_QUIET_SECONDS = 1.5
_LOG_SECONDS = 15
_TICK_SECONDS = 0.25

_GUESSED_SPEED = 2e8  # cost in a second, until a run has shown the true speed
_SHORTEST_TIMED = 0.05  # seconds; a shorter run shows only the overhead
_WORST_GUESS = 20  # the factor by which a run of a new kind may be slower than expected
_CHEAP = 2e7  # a cost that is not worth a measurement
_SHORTEST_PROBE, _LONG_PROBE = 16, 0.25  # in slots, and in seconds
_ENOUGH_TO_FORECAST = 0.3  # seconds

_Item = TypeVar("_Item")


def _is_in_a_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


class Progress:
    """The share of a whole command that is done. It never goes back: when a stage finds that it
    needs more work, that is spread over the rest of its way.

    It is shown by the clock, so also while nothing advances.
    """

    def __init__(self, label: str, enabled: bool) -> None:
        self.label, self.note, self._enabled = label, "", enabled
        self.share, self.stage_end, self._expected = 0.0, 1.0, 0.0
        self._start = self._next_line = time.monotonic()
        self._first: tuple[float, float] | None = None  # the time and share at the first advance
        self._named_compiling, self.deadline = False, Deadline()
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._ticker = threading.Thread(target=self._keep_showing, daemon=True)
        self._bar: rich.progress.Progress | None = None
        self._line = ""  # that a notebook shows now

    def expect(self, work: float, goes_on: bool = False) -> None:
        """All that is left of the stage, as far as is known. If it `goes_on`, so does its pace."""
        with self._lock:
            self._expected, self._first = work, self._first if goes_on else None

    def advance(self, work: float) -> None:
        with self._lock:
            if work > 0 and self._expected > 0:
                self.share += (self.stage_end - self.share) * min(1, work / self._expected)
                self._expected -= work
                self._first = self._first or (time.monotonic(), self.share)

    def say(self, reason: str) -> None:
        """One line, such as why the run starts over. A short run stays silent."""
        if self._is_shown():
            self._print(reason)

    def open(self) -> None:
        if self._enabled:
            self._ticker.start()

    def _keep_showing(self) -> None:
        while not self._closed.wait(_TICK_SECONDS):
            self.show()

    def show(self) -> None:
        if not self._is_shown():
            return
        now, note = time.monotonic(), "compiling" if compiling.is_set() else self.note
        if self._bar is not None or sys.stderr.isatty():
            self._draw(", ".join(filter(None, [self.label, note, self._time_left(now)])))
        elif _is_in_a_notebook():
            self._rewrite(f"{self.label}: {self._status(now, note)}")
        elif now >= self._next_line or (note == "compiling" and not self._named_compiling):
            self._next_line = now + _LOG_SECONDS
            self._named_compiling |= note == "compiling"
            self._print(self._status(now, note))

    def _status(self, now: float, note: str) -> str:
        done = f"{self.share:.0%} after {duration(round(now - self._start))}"
        return ", ".join(filter(None, [done, note, self._time_left(now)]))

    def _rewrite(self, line: str) -> None:
        """An empty line erases it."""
        if line != self._line:
            end = "" if line else "\r"
            print(f"\r{line:{len(self._line) or 1}}", end=end, file=sys.stderr, flush=True)
            self._line = line

    def _is_shown(self) -> bool:
        shown = self._enabled and sys.stderr is not None
        return shown and time.monotonic() - self._start >= _QUIET_SECONDS

    def _time_left(self, now: float) -> str:
        """The stage goes by its pace since the first advance, which holds compiling or a
        checkpoint's work. Its share is a guess, so later stages go by the pace of all so far.
        """
        since, then = self._first or (now, self.share)
        if not then < self.share < 1:
            return ""
        pace = (now - since) / (self.share - then)
        seconds = pace * (self.stage_end - self.share)
        overall = (now - self._start + seconds) / self.stage_end
        seconds += min(pace, overall) * (1 - self.stage_end)
        if (allowed := self.deadline.left) <= 0:
            return "past the time limit"
        return f"about {duration(max(1, round(min(seconds, allowed))))} left"

    def _print(self, text: str) -> None:
        self._rewrite("")
        with contextlib.suppress(OSError):  # a log on a full disk must not end the run
            print(f"{self.label}: {text}", file=sys.stderr, flush=True)

    def _draw(self, text: str) -> None:
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                progress.BarColumn(20),
                progress.TaskProgressColumn(),
                progress.TextColumn("{task.description}", markup=False),
                console=console.Console(stderr=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
            )
            self._bar.add_task(text, total=1)
            self._bar.start()
        task = self._bar.task_ids[0]
        self._bar.update(task, description=text, completed=self.share, refresh=True)

    def close(self) -> None:
        self._closed.set()
        if self._ticker.is_alive():
            self._ticker.join()
        self._rewrite("")
        if self._bar is not None:
            self._bar.stop()


class Stages:
    """A command says what share of it each part is; estimates then keep within what is left.

        with runner.stages.part("", max_work=max_work):
            with runner.stages.part("scanning", 0.3):
                ...
            with runner.stages.part("checking"):
                ...

    A stage can have three limits. *Work* counts sample-slots, skipped or not, as `--max-work` does.
    *Cost* counts the steps that were really taken, times the qubits. Both count alike whether they
    were run or came from a checkpoint. The third is time, without the compiling.
    """

    def __init__(self, progress: Progress) -> None:
        self.spent, self.cost, self._progress = 0, 0.0, progress
        self._limits, self.unshared, self._labels = np.full(3, math.inf), 1.0, list[str]()
        self.speed, self._kind_measured = _GUESSED_SPEED, ""
        self.has_resumed = False  # since the last charge, some work came from a checkpoint
        self.limit = "max_work"  # the option to raise if the work runs out

    def _used(self) -> Floats:
        return np.array([self.spent, self.cost, clock()])

    def _left(self) -> Floats:
        return np.maximum(0, self._limits - self._used())

    @property
    def is_limited(self) -> bool:
        return bool(np.isfinite(self._limits).any())

    @property
    def progress(self) -> Progress:
        return self._progress

    @property
    def is_timed(self) -> bool:
        """Only then may anything that decides a number depend on the clock."""
        return bool(np.isfinite(self._limits[2]))

    @property
    def seconds_left(self) -> float:
        return float(self._left()[2])

    @property
    def work_left(self) -> float:
        """To the stage that is open; infinite if it has no limit."""
        return float(self._left()[0])

    @property
    def cost_left(self) -> float:
        """Likewise, and no more than its time allows."""
        _, cost, seconds = self._left()
        return float(min(cost, seconds * self.speed))

    def affordable(self, cost_of_one: float) -> float:
        """The sample-slots that all three limits leave."""
        return min(self.work_left, self.cost_left / cost_of_one)

    def clock(self) -> float:
        """Seconds, in which compiling does not count."""
        return clock()

    def charge(self, cost: float, since: float) -> None:
        """For a run that began when the `clock` read `since`."""
        self.cost += cost
        seconds = clock() - since
        # A short run is mostly overhead, but still shows that the speed is no lower.
        if seconds > 0 and not self.has_resumed:
            speed = cost / seconds
            self.speed = speed if seconds > _SHORTEST_TIMED else max(speed, self.speed)
        self.has_resumed = False

    def measure_speed(
        self, probe: Callable[[int], object], kind: str, slots: int, cost: float, runs: int = 1
    ) -> None:
        """Before `runs` of so many `slots` and such a `cost` each, if time might be too short.

        `probe` makes a shorter one. That is left out if the last runs were of the same `kind`.
        """
        is_in_doubt = self.is_timed and 0 < self.cost_left < _WORST_GUESS * runs * cost
        if not is_in_doubt or cost < _CHEAP or kind == self._kind_measured:
            return
        used, self._kind_measured = (self.spent, self.cost), kind
        enough = min(max(self.seconds_left / 100, _SHORTEST_TIMED), _LONG_PROBE)
        with self.aside("measuring the speed"):
            # The first run also loads the program, so it is repeated unless it is dear.
            for number in itertools.count():
                length, start = _SHORTEST_PROBE * 4 ** max(0, number - 1), clock()
                probe(length)
                seconds = max(clock() - start, 1e-6)
                self.speed = cost * length / slots / seconds
                counts = number or cost * length / slots > 4 * _CHEAP
                is_done = counts and (seconds > enough or 16 * length > slots)
                if is_done or not self.seconds_left:
                    break
        self.spent, self.cost = used

    def foresee(self, cost: float, what: str) -> None:
        """Warn if this cost, which cannot be lowered, will overrun the command's time limit."""
        self._progress.deadline.foresee(cost / self.speed, what)

    def forecasting(
        self, items: Iterable[_Item], count: int, what: str, later: float = 0
    ) -> Iterator[_Item]:
        """The `count` items, with a warning if at their pace they will overrun the time limit.

        Each takes at least `later` seconds more afterwards. The first is not timed, since it loads.
        """
        start = 0.0
        for number, item in enumerate(items):
            if number == 1:
                start = clock()
            elif number and (taken := clock() - start) > _ENOUGH_TO_FORECAST:
                seconds = taken / (number - 1) * (count - number) + later * count
                self._progress.deadline.foresee(seconds, what)
            yield item

    @contextlib.contextmanager
    def aside(self, note: str, share: float = 1) -> Iterator[None]:
        """Preparatory work, which may take a share of the time left. It shows only as a note."""
        progress = self._progress
        outer = self._limits, progress.note, progress.stage_end
        if self.is_timed:
            self._limits = np.append(self._limits[:2], clock() + share * self.seconds_left)
        progress.note, progress.stage_end = note, progress.share
        try:
            yield
        finally:
            self._limits, progress.note, progress.stage_end = outer

    @contextlib.contextmanager
    def part(
        self,
        label: str,
        share: float = 1,
        max_work: float | None = None,
        max_cost: float | None = None,
        seconds: float | None = None,
    ) -> Iterator[None]:
        """A stage that takes a share of the one around it; by default, all the rest.

        What it leaves, of the limits and of the progress, goes to the stages after it.
        """
        progress = self._progress
        portion = share / max(share, self.unshared)
        outer = self._limits, self.unshared - share, self._labels
        shown = progress.label, progress.stage_end
        own = [x or math.inf for x in (max_work, max_cost, seconds)]
        self._limits = self._used() + np.minimum(portion * self._left(), own)
        self.unshared = 1
        if label:
            self._labels = [*self._labels, label]
        progress.label = ", ".join(self._labels) or progress.label
        progress.stage_end = progress.share + portion * (progress.stage_end - progress.share)
        token = _open.set(self)
        try:
            yield
        finally:
            _open.reset(token)
            progress.expect(0)
            progress.note = ""
            self._limits, self.unshared, self._labels = outer
            progress.label, progress.stage_end = shown


_open: ContextVar[Stages] = ContextVar("stages")


def open_stages() -> Stages:
    """Those of the command that this thread runs, for work that is done without its runner."""
    return _open.get(None) or Stages(Progress("", False))
