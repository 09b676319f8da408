"""The best protocol for a network's demands."""

from jaxcd.questions import flags
from jaxcd.questions.command import Command, Flag

COMMAND = Command(
    "design",
    "the paths, stocks, purification and cutoff that serve the demands best",
    (
        "ring:6 --demand 0,3,0.2 --demand 1,4,0.2 --queue 2",
        "scenario.toml --metric key-rate --save-scenario designed.toml",
    ),
    {
        "the goal": [flags.metric("service"), *flags.OBJECTIVE, flags.USERS],
        "minimums": flags.MINIMUMS,
        "the search": flags.search_limits(0.005),
        **flags.of_a_run(
            Flag(
                "save_scenario",
                "write the designed model and its goal to this .toml file",
                metavar="FILE",
            )
        ),
    },
    function="design",
)
