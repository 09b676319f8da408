"""Progress on standard error: a bar in a terminal, an occasional line in a log."""

import sys
import threading
import time
from typing import Any

_QUIET_SECONDS = 1.5
_LOG_SECONDS = 15


class Progress:
    """The total grows as an adaptive run finds that it needs more."""

    def __init__(self, label: str, enabled: bool) -> None:
        self.label, self._enabled = label, enabled
        self._done = self._total = 0.0
        self._start = self._logged = time.monotonic()
        self._lock = threading.Lock()
        self._bar: Any = None

    def expect(self, work: float) -> None:
        self._total += work

    def advance(self, work: float) -> None:
        with self._lock:
            self._done += work
            now = time.monotonic()
            if not self._enabled or now - self._start < _QUIET_SECONDS:
                return
            if sys.stderr.isatty():
                self._draw()
            elif now - self._logged > _LOG_SECONDS:
                self._logged = now
                share = min(1, self._done / max(1, self._total))
                print(f"{self.label}: {share:.0%} after {now - self._start:.0f} s", file=sys.stderr)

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
