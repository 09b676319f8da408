"""The stages of a command, which share out its progress and the work that it may do."""

import contextlib
import math
from collections.abc import Iterator

from jaxcd.engine.running.progress import Progress


class Stages:
    """A command says what share of it each part is; estimates then keep within `work_left`.

        with runner.stages.part("", max_work=max_work):
            with runner.stages.part("scanning", 0.3):
                ...
            with runner.stages.part("checking"):
                ...

    Work is counted in sample-slots, and alike whether it was run or came from a checkpoint.
    """

    def __init__(self, progress: Progress) -> None:
        self.spent, self._progress = 0, progress
        self._limit, self.unshared, self._labels = math.inf, 1.0, list[str]()

    @property
    def work_left(self) -> float:
        """To the stage that is open; infinite if it has no limit."""
        return max(0, self._limit - self.spent)

    @contextlib.contextmanager
    def part(self, label: str, share: float = 1, max_work: float | None = None) -> Iterator[None]:
        """A stage that takes a share of the one around it; by default, all the rest.

        What it leaves, of the work and of the progress, goes to the stages after it.
        """
        progress = self._progress
        portion = share / max(share, self.unshared)
        outer = self._limit, self.unshared - share, self._labels
        shown = progress.label, progress.stage_end
        self._limit = self.spent + min(portion * self.work_left, max_work or math.inf)
        self.unshared, self._labels = 1, self._labels + [label] * bool(label)
        progress.label = ", ".join(self._labels) or progress.label
        progress.stage_end = progress.share + portion * (progress.stage_end - progress.share)
        yield
        progress.expect(0)
        progress.note = ""
        self._limit, self.unshared, self._labels = outer
        progress.label, progress.stage_end = shown
