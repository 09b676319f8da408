"""The cheapest improvement of the hardware that meets some minimums."""

from jaxcd.parameters import IMPROVABLE
from jaxcd.questions import flags
from jaxcd.questions.command import Command, Flag
from jaxcd.questions.flag_values import numbers

COMMAND = Command(
    "least-hardware",
    "the least improvement of the hardware that meets the minimums",
    (
        "scenario.toml --improve efficiency,f_new,coherence_time --min-rate 1Hz "
        "--min-fidelity 0.85",
        "chain:3 --demand 0,2,max --p-gen 0.005 --improve p_gen --min-rate 0.02",
    ),
    {
        "the hardware": [
            Flag(
                "improve",
                f"the parameters that may improve: any of {', '.join(IMPROVABLE)}",
                metavar="NAMES",
            ),
            Flag(
                "cost_weights",
                "the weight of each of their factors in the cost, in the same order (default: 1)",
                numbers,
                "A,B,...",
            ),
        ],
        "minimums": [*flags.MINIMUMS, flags.USERS],
        "the search": flags.search_limits(0.005),
        **flags.of_a_run(
            Flag(
                "save_scenario",
                "write the improved model and its minimums to this .toml file",
                metavar="FILE",
            )
        ),
    },
    function="least_hardware",
    note="Each parameter gets one factor k, which takes a probability x to x^(1/k) and a time x "
    "to k·x. The cost is the sum of the factors.",
)
