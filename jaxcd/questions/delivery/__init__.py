"""The time until two nodes first share a link."""

from jaxcd.questions import flags
from jaxcd.questions.command import Command, Flag
from jaxcd.questions.flag_values import number

COMMAND = Command(
    "delivery",
    "the time from an empty network until two nodes share a link",
    (
        "chain:5 --between 0,4 --p-gen 0.1 --q 1",
        "scenario.toml --between Delft,Leiden --plot delivery.png",
    ),
    {
        "the delivery": [
            Flag("between", "the two nodes", metavar="A,B"),
            Flag(
                "relative_tolerance",
                "run until the 95% interval of the mean time is within this share of it "
                "(default: 0.01)",
                number,
            ),
            Flag("samples", "run this number of samples, in place of a tolerance", number, "N"),
            Flag("max_work", "the most work to spend, in samples times slots", number, "N"),
            flags.TIME_LIMIT,
        ],
        **flags.of_a_run(table=False),
    },
    function="delivery_time",
)
