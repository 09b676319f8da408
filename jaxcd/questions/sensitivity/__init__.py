"""The derivatives of an objective in the hardware."""

from jaxcd.parameters import NOISE
from jaxcd.questions import flags
from jaxcd.questions.command import Command, Flag
from jaxcd.questions.flag_values import number, quantity

COMMAND = Command(
    "sensitivity",
    "what the users gain from improving each piece of hardware",
    (
        "tree:2,3 --users leaves --plot upgrades.png",
        "ring:6 --demand 0,3,0.5 --metric service --wrt p_gen",
    ),
    {
        "the derivatives": [
            Flag(
                "wrt",
                "the parameters: any of q, p_gen, p_swap and p_cons (default: these four), and of "
                f"efficiency, {', '.join(NOISE)}",
                metavar="NAMES",
            ),
            Flag("samples", "the number of samples (default: 256)", number, "N"),
            Flag(
                "slots",
                "the slots, or the time, to average over "
                "(default: 20000 slots, or with slow "
                "links 100 mixing times as far as the cost allows)",
                quantity,
                "T",
            ),
            Flag(
                "burn_in",
                "the slots, or the time, to leave out at the start "
                "(default: chosen from the model)",
                quantity,
                "T",
            ),
            Flag(
                "horizon",
                "the slots, or the time, for which a random draw is taken to have an effect "
                "(default: two mixing times)",
                quantity,
                "T",
            ),
            Flag(
                "reach",
                "the hops over which a random draw is taken to have an effect "
                "(default: any number, or 2·M above 256 nodes)",
                number,
                "HOPS",
            ),
        ],
        "the goal": [flags.USERS, flags.metric("v"), *flags.OBJECTIVE],
        **flags.of_a_run(),
    },
    function="sensitivities",
    kind="sensitivities",
)
