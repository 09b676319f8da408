"""The Pareto frontier, traced by gradient."""

from jaxcd.questions import flags
from jaxcd.questions.command import Command, Flag
from jaxcd.questions.flag_values import number

COMMAND = Command(
    "frontier",
    "the users' Pareto frontier, traced by gradient",
    (
        "tree:2,3 --users 0,3 --plot frontier.png",
        "chain:5 --users 0,2 --per-node --points 5",
    ),
    {
        "the search": [
            Flag("points", "the number of points on the frontier (default: 9)", number, "N"),
            *flags.VARIABLES,
            *flags.search_limits(0.005),
        ],
        "the goal": [flags.USERS, flags.metric("v")],
        "minimums": flags.MINIMUMS,
        **flags.of_a_run(),
    },
    function="trace_frontier",
)
