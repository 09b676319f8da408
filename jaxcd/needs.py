"""What a parameter or an option may need in order to have an effect, in the words of its notice."""

import re
from enum import Enum

from jaxcd.errors import option

_READ = "something that reads fidelity (a demand, {measure:fidelity}, a threshold or purification)"


class Need(Enum):
    """In its words, an option stands in braces, with a colon before any value."""

    # Of a model. `model/notices.py` says when each is met.
    JUNCTION = "a node that has two channels"
    SWAPS = "swaps (a node that has two channels and a q above 0)"
    F_APP = "{f_app}"
    FIDELITY_READ = _READ
    FIDELITY_KNOWN = "the fidelity of new links ({f_new}), and " + _READ
    GATES_READ = "swaps or purification, and " + _READ
    DEMANDS = "demands"
    DELIVERY = "the command delivery"
    QUEUE = "a {queue} above 0"
    ROUNDS = "rounds of purification ({purify_links}, {purify_ends} or {rounds})"
    ROUNDS_ON_PATHS = "{rounds}"
    PLAN = "{policy:plan}"
    SEVERAL_QUBITS = "more than one qubit at the end of a channel"
    DELAYED_ATTEMPTS = "p_gen from lengths ({use_lengths}), and a delay"
    MISSING_LENGTH = "a channel that has no length"
    LONG_CHANNEL = "a channel that is longer"
    # Of a run. The function that takes the option says whether it is met.
    BY_NODE = "a metric or a minimum by node, such as v"
    RELATIVE_V = "{relative_tolerance} in a model with no demands"
    REGION = "{users}, a metric, an objective or a minimum"
    SPREAD_WEIGHTS = "the default weights"
    SHARED_WEIGHTS = "a policy whose nodes would otherwise share their weights"
    LEARNED = "a learned policy to go on training"
    GIVEN_Q = "a run that starts from it; learn chooses its own"
    SAVING = "a file to save ({out})"
    TABLE_OR_PICTURE = "a table or a picture"
    PICTURE = "a picture ({plot})"
    FILE = "a file to read"
    LENGTHS = "a network that has lengths"
    DEMAND_FILE = "a file of demands"

    @property
    def words(self) -> str:
        return re.sub(r"\{(.*?)\}", lambda found: option(*found[1].split(":")), self.value)


# An option has an effect if any one of its needs is met. Those that are not listed always have one.
OPTION_NEEDS: dict[str, tuple[Need, ...]] = {
    "users": (Need.BY_NODE, Need.RELATIVE_V),
    "strict": (Need.REGION,),
    "points": (Need.SPREAD_WEIGHTS,),
    "per_node": (Need.SHARED_WEIGHTS,),
    "overwrite": (Need.SAVING,),
    "full": (Need.TABLE_OR_PICTURE,),
    "layout": (Need.PICTURE,),
    "rate_column": (Need.DEMAND_FILE,),
    **dict.fromkeys(("length_column", "length_unit"), (Need.LENGTHS, Need.FILE)),
    **dict.fromkeys(
        ("format", "encoding", "header", "delimiter", "comments", "ends", "part", "decimal"),
        (Need.FILE,),
    ),
}
