"""Why an estimate is not yet good, as a value. Code decides by its remedy, never by its words."""

import enum
from typing import NamedTuple

from jaxcd.errors import option


class Remedy(enum.Enum):
    NONE = enum.auto()
    MORE_WORK = enum.auto()
    MORE_WORK_OR_TOLERANCE = enum.auto()
    MORE_WORK_OR_RELATIVE_TOLERANCE = enum.auto()
    MORE_SAMPLES = enum.auto()
    LONGER_BURN_IN = enum.auto()
    SHORTER_QUEUE = enum.auto()
    LONGER_TRACE = enum.auto()


class Cause(NamedTuple):
    """`str` gives it in the words of the front end: with flags, or with Python's arguments."""

    fact: str
    remedy: Remedy
    limit: str = "max_work"  # the option that bounds the work
    burn_in: int = 0  # one that would do
    may_oscillate: bool = False  # then no burn-in is long enough

    @property
    def is_lack_of_work(self) -> bool:
        return self.remedy in (
            Remedy.MORE_WORK,
            Remedy.MORE_WORK_OR_TOLERANCE,
            Remedy.MORE_WORK_OR_RELATIVE_TOLERANCE,
        )

    def __str__(self) -> str:
        ways = [] if self.remedy is Remedy.NONE else [self._advice()]
        if self.may_oscillate:
            ways.append(
                "look at its course over time with evolve (near p_gen = 1 it can oscillate for "
                "a long time, and at 1 for ever, so that only a time average exists)"
            )
        return f"{self.fact}; {', or '.join(ways)}"

    def _advice(self) -> str:
        more_work, average = f"raise {option(self.limit)}", option("estimator", "average")
        return {
            Remedy.MORE_WORK: more_work,
            Remedy.MORE_WORK_OR_TOLERANCE: f"{more_work} or {option('tolerance')}",
            Remedy.MORE_WORK_OR_RELATIVE_TOLERANCE: (
                f"{more_work} or {option('relative_tolerance')}"
            ),
            Remedy.MORE_SAMPLES: f"raise {option('samples')} or {option('slots')}",
            Remedy.LONGER_BURN_IN: f"set {option('burn_in')} to {self.burn_in:,} or more",
            Remedy.SHORTER_QUEUE: f"shorten {option('queue')}",
            Remedy.LONGER_TRACE: f"raise {option('slots')}, or use the time average ({average})",
        }[self.remedy]


def not_converged(cause: Cause | None) -> str:
    """The attribute `problem` of a result."""
    return "" if cause is None else f"not converged: {cause}"
