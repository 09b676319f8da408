"""What happened in one sample."""

from jaxcd.questions import flags
from jaxcd.questions.command import Command, Flag
from jaxcd.questions.flag_values import quantity

_SLOTS = Flag("slots", "the slots, or the time, to follow (default: 2 cutoffs)", quantity, "T")
_OUTPUT = {
    "plot": Flag(
        "plot",
        "draw a timeline of the links to a .png, .pdf or .svg file, or play the sample on the "
        "network's map in a .gif or .html file",
        metavar="FILE",
    ),
    "full": Flag("full", "list every event, not only the first 100", action="store_true"),
    "out": Flag("out", "save the events to this .nc or .csv file", metavar="FILE"),
}
_SHARED = flags.of_a_run(table=False)

COMMAND = Command(
    "events",
    "what happened in one sample: each link made, swapped and used, and each request",
    (
        "chain:4 --slots 10 --p-gen 0.5 --f-new 0.95",
        "chain:4 --demand 0,3,0.2 --p-gen 0.3 --qubits 1 --slots 40 --plot sample.gif",
    ),
    {
        "the sample": [_SLOTS],
        **_SHARED,
        "output": [_OUTPUT.get(x.name, x) for x in _SHARED["output"]],
    },
    function="events",
)
