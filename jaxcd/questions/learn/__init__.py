"""A swap policy trained by policy gradient."""

from jaxcd.questions import flags
from jaxcd.questions.command import Command, switch

COMMAND = Command(
    "learn",
    "a swap policy that is trained to serve the users best",
    (
        "tree:2,3 --users leaves --out policy.nc",
        "ring:6 --demand 0,3,0.1 --metric service",
    ),
    {
        "the training": [
            switch("per_node", "give each node its own weights, not each degree"),
            *flags.search_limits(0.01),
        ],
        "the goal": [flags.USERS, flags.metric("v"), *flags.OBJECTIVE],
        "minimums": flags.MINIMUMS,
        **flags.of_a_run(),
    },
    function="learn",
)
