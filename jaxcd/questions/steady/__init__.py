"""The steady state of one model."""

from jaxcd.questions import flags
from jaxcd.questions.command import Command, Flag

COMMAND = Command(
    "steady",
    "the partners (v) and links (k) of each node, or what each demand gets, in the steady state",
    (
        "tree:2,3 --q 0.65",
        "chain:4 --demand 0,3,0.1 --queue 2 --policy plan",
        "scenario.toml --relative-tolerance 0.02 --plot result.png",
    ),
    {
        "precision": flags.PRECISION,
        "what to measure": [flags.metric("v and the shares served"), flags.USERS, *flags.MEASURES],
        **flags.of_a_run(
            Flag("plot_links", "draw the entangled links of one sample", metavar="FILE")
        ),
    },
    function="steady_state",
    kind="steady_state",
)
