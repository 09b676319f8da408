"""The way from an empty network to the steady state."""

from jaxcd.questions import flags
from jaxcd.questions.command import Command, Flag
from jaxcd.questions.flag_values import number, quantity

COMMAND = Command(
    "evolve",
    "the partners (v) and links (k) of each node after each slot, starting from a network with "
    "no links",
    (
        "tree:2,3 --q 0.65 --plot trace.png",
        "chain:5 --slots 100 --samples 1000",
    ),
    {
        "the trace": [
            Flag("samples", "the number of samples (default: 10000)", number, "N"),
            Flag("slots", "the slots, or the time, to follow (default: 10 cutoffs)", quantity, "T"),
            *flags.MEASURES,
        ],
        **flags.of_a_run(),
    },
    function="evolve",
)
