"""A command's time limit, on a clock that stands still while the command waits for the compiler."""

import math
import time

from jaxcd.engine.running import compiler
from jaxcd.errors import option, warn

_GRACE = 0.2  # the share of its limit by which a command may be late without notice


def clock() -> float:
    """Seconds, in which compiling does not count."""
    return time.monotonic() - compiler.seconds_compiling()


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s" if seconds >= 9.5 else f"{seconds:.2g} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


class Deadline:
    """It is `seconds` after the start of a command, which has already `taken` some of them."""

    def __init__(self, seconds: float = math.inf, taken: float = 0) -> None:
        self.seconds, self._start = seconds, clock() - taken
        self._has_warned = False

    @property
    def left(self) -> float:
        """Negative once it has passed."""
        return self._start + self.seconds - clock()

    def foresee(self, seconds: float, what: str) -> None:
        """Warn, once, if `what` cannot do with less than these further seconds, and ends late."""
        if self._has_warned or seconds <= self.left + _GRACE * self.seconds:
            return
        self._has_warned = True
        warn(
            f"the {option('time_limit')} of {duration(self.seconds)} cannot be kept: {what} will "
            f"take {duration(clock() - self._start + seconds)} or more"
        )
