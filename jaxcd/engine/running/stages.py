"""The stages of a command, which share out its progress, its work and its time."""

import contextlib
import math
import time
from collections.abc import Iterator

import numpy as np

from jaxcd.engine.running import compiler
from jaxcd.engine.running.progress import Progress

_GUESSED_SPEED = 2e8  # cost in a second, until a run has shown the true speed
_SHORTEST_TIMED = 0.05  # seconds; a shorter run shows only the overhead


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

    def _used(self) -> np.ndarray:
        return np.array([self.spent, self.cost, time.monotonic()])

    def _left(self) -> np.ndarray:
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
        self.unshared, self._labels = 1, self._labels + [label] * bool(label)
        progress.label = ", ".join(self._labels) or progress.label
        progress.stage_end = progress.share + portion * (progress.stage_end - progress.share)
        yield
        progress.expect(0)
        progress.note = ""
        self._limits, self.unshared, self._labels = outer
        progress.label, progress.stage_end = shown
