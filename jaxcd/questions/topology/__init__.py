"""A network, as jaxcd reads it."""

from jaxcd.parameters import PARAMETERS
from jaxcd.questions import flags
from jaxcd.questions.command import Command

COMMAND = Command(
    "topology",
    "the nodes and channels of a network, as jaxcd reads them",
    (
        "zoo:Surfnet --plot surfnet.png",
        "fibres.csv --length-unit m --max-span 50",
    ),
    {
        "repeaters": [flags.of_parameter(PARAMETERS[x]) for x in ("max_span", "default_length")],
        "reading files": flags.READING,
        "output": flags.PRINTING,
    },
)
