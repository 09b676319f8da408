"""The way back to the steady state after a disruption."""

from jaxcd.questions import flags
from jaxcd.questions.command import Command, Flag
from jaxcd.questions.flag_values import number, quantity

COMMAND = Command(
    "recovery",
    "the time that the network takes to recover from a disruption",
    (
        "tree:2,3 --flush 0 --plot recovery.png",
        "ring:6 --down 0,1 --duration 50",
    ),
    {
        "the disruption": [
            Flag(
                "flush",
                "remove every link of these nodes (default: of all, unless channels go down)",
                metavar="NODES",
            ),
            Flag(
                "down",
                "a channel that makes no links for a while (repeat it), or all",
                metavar="A,B",
                action="append",
            ),
            Flag(
                "duration",
                "the slots, or the time, for which those channels stay down",
                quantity,
                "T",
            ),
            Flag(
                "margin",
                "the users' mean v counts as back within this share of its steady value "
                "(default: 0.05)",
                number,
            ),
            Flag("samples", "the number of samples (default: 10000)", number, "N"),
            Flag(
                "slots",
                "the slots, or the time, to follow after the disruption "
                "(default: chosen from the model)",
                quantity,
                "T",
            ),
            flags.USERS,
        ],
        **flags.of_a_run(),
    },
    function="recovery",
)
