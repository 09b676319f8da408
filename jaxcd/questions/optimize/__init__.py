"""The best swap probability."""

from jaxcd.questions import flags
from jaxcd.questions.command import Command, Flag

COMMAND = Command(
    "optimize",
    "the swap probability q that serves the users best",
    (
        "tree:2,3 --users leaves",
        "tree:2,3 --users leaves --per-node --min-v 2",
        "ring:6 --demand 0,3,0.1 --metric service",
    ),
    {
        "the search": [
            *flags.VARIABLES,
            Flag(
                "method",
                "gradient (default) climbs from the best of q and a coarse scan; "
                "grid scans one q for all",
                metavar="NAME",
            ),
            *flags.search_limits(0.005),
        ],
        "the goal": [flags.USERS, flags.metric("v"), *flags.OBJECTIVE],
        "minimums": flags.MINIMUMS,
        **flags.of_a_run(),
    },
    function="optimize",
)
