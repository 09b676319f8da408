"""Progress on standard error: a bar in a terminal, an occasional line in a log."""

import contextlib
import sys
import threading
import time
from typing import Any

from jaxcd.engine.running.compiler import compiling

_QUIET_SECONDS = 1.5
_LOG_SECONDS = 15
_TICK_SECONDS = 0.25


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
        self._bar: Any = None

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
