"""A saved result."""

from jaxcd.questions import flags
from jaxcd.questions.command import Command

COMMAND = Command(
    "show",
    "a saved result again: print it, plot it, convert it, or find its Pareto region",
    (
        "sweep.nc --plot sweep.png",
        "sweep.nc --users leaves --min-v 2",
        "result.nc --table demands.csv",
    ),
    {
        "output": [*flags.OUTPUT, flags.TABLE],
        "the Pareto region of a sweep": [
            flags.USERS,
            flags.metric("the result's own"),
            flags.STRICT,
            *flags.MINIMUMS,
        ],
    },
    subject="FILE",
)
