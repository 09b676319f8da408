"""How far a command has come: its stages, and the display of its progress.

The stages share out its progress, its work and its time. Progress goes to standard error, as a bar
in a terminal and as an occasional line in a log.
"""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from jaxcd.custom_types import Floats
from jaxcd.engine.running import compiler
from jaxcd.engine.running.compiler import compiling

if TYPE_CHECKING:
    import rich.progress

_QUIET_SECONDS = 1.5
_LOG_SECONDS = 15
_TICK_SECONDS = 0.25

_GUESSED_SPEED = 2e8  # cost in a second, until a run has shown the true speed
_SHORTEST_TIMED = 0.05  # seconds; a shorter run shows only the overhead


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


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
        self._named_compiling = False
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._ticker = threading.Thread(target=self._keep_showing, daemon=True)
        self._bar: rich.progress.Progress | None = None

    def expect(self, work: float) -> None:
        """All that is left of the stage, as far as is known."""
        with self._lock:
            self._expected, self._first = work, None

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
        elif now >= self._next_line or (note == "compiling" and not self._named_compiling):
            self._next_line = now + _LOG_SECONDS
            self._named_compiling |= note == "compiling"
            done = f"{self.share:.0%} after {_duration(now - self._start)}"
            self._print(", ".join(filter(None, [done, note, self._time_left(now)])))

    def _is_shown(self) -> bool:
        shown = self._enabled and sys.stderr is not None
        return shown and time.monotonic() - self._start >= _QUIET_SECONDS

    def _time_left(self, now: float) -> str:
        """By the pace since the first advance, which holds compiling or a checkpoint's work."""
        since, then = self._first or (now, self.share)
        if not then < self.share < 1:
            return ""
        seconds = (now - since) * (1 - self.share) / (self.share - then)
        return f"about {_duration(max(1, seconds))} left"

    def _print(self, text: str) -> None:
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
    were run or came from a checkpoint. The third is wall time.
    """

    def __init__(self, progress: Progress) -> None:
        self.spent, self.cost, self._progress = 0, 0.0, progress
        self._limits, self.unshared, self._labels = np.full(3, math.inf), 1.0, list[str]()
        self._speed = _GUESSED_SPEED
        self.limit = "max_work"  # the option to raise if the work runs out

    def _used(self) -> Floats:
        return np.array([self.spent, self.cost, time.monotonic()])

    def _left(self) -> Floats:
        return np.maximum(0, self._limits - self._used())

    @property
    def is_limited(self) -> bool:
        return bool(np.isfinite(self._limits).any())

    @property
    def work_left(self) -> float:
        """To the stage that is open; infinite if it has no limit."""
        return float(self._left()[0])

    @property
    def cost_left(self) -> float:
        """Likewise, and no more than its time allows."""
        _, cost, seconds = self._left()
        return float(min(cost, seconds * self._speed))

    def affordable(self, cost_of_one: float) -> float:
        """The sample-slots that all three limits leave."""
        return min(self.work_left, self.cost_left / cost_of_one)

    def clock(self) -> float:
        """Seconds, in which compiling does not count."""
        return time.monotonic() - compiler.seconds_compiling()

    def charge(self, cost: float, since: float) -> None:
        """For a run that began when the `clock` read `since`."""
        self.cost += cost
        if (seconds := self.clock() - since) > _SHORTEST_TIMED:
            self._speed = cost / seconds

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
        yield
        progress.expect(0)
        progress.note = ""
        self._limits, self.unshared, self._labels = outer
        progress.label, progress.stage_end = shown
