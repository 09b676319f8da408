"""Progress on standard error: a bar in a terminal, an occasional line in a log."""

import contextlib
import sys
import threading
import time
from typing import Any

_QUIET_SECONDS = 1.5
_LOG_SECONDS = 15


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


class Progress:
    """The total grows as an adaptive run finds that it needs more."""

    def __init__(self, label: str, enabled: bool) -> None:
        self.label, self._enabled = label, enabled
        self._done = self._total = 0.0
        self._start = self._logged = time.monotonic()
        self._first: tuple[float, float] | None = None  # the time and work of the first advance
        self._lock = threading.Lock()
        self._bar: Any = None

    def expect(self, work: float) -> None:
        with self._lock:
            self._total += work

    def advance(self, work: float) -> None:
        with self._lock:
            self._done += work
            now = time.monotonic()
            if self._first is None and work:
                self._first = now, self._done
            if not self._is_shown(now):
                return
            if self._bar is not None or sys.stderr.isatty():
                self._draw()
            elif now - self._logged > _LOG_SECONDS:
                self._logged = now
                share = min(1, self._done / max(1, self._total))
                elapsed = _duration(now - self._start)
                self._print(f"{share:.0%} after {elapsed}{self._time_left(now)}")

    def say(self, reason: str) -> None:
        """One line, such as why the run starts over. A short run stays silent."""
        with self._lock:
            if self._is_shown(time.monotonic()):
                self._print(reason)

    def _is_shown(self, now: float) -> bool:
        return self._enabled and now - self._start >= _QUIET_SECONDS

    def _time_left(self, now: float) -> str:
        """By the pace since the first advance, which holds compiling or a checkpoint's work."""
        since, done_then = self._first or (now, self._done)
        if not done_then < self._done < self._total:
            return ""
        seconds = (now - since) * (self._total - self._done) / (self._done - done_then)
        return f", about {_duration(max(1, seconds))} left"

    def _print(self, text: str) -> None:
        with contextlib.suppress(OSError):  # a log on a full disk must not end the run
            print(f"{self.label}: {text}", file=sys.stderr)

    def _draw(self) -> None:
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeRemainingColumn(),
                console=console.Console(stderr=True),
                transient=True,
                refresh_per_second=4,
                redirect_stdout=False,
            )
            self._bar.add_task(self.label)
            self._bar.start()
        task = self._bar.task_ids[0]
        self._bar.update(task, description=self.label, completed=self._done, total=self._total)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.stop()
