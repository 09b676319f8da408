"""The names that a user's measure may have: it must not take the place of another value."""

import re
from collections.abc import Collection

from jaxcd.errors import InputError
from jaxcd.parameters import PARAMETERS

# The variables, coordinates, columns and JSON fields of results.
_IN_RESULTS = """
    axes best burn_in ceiling channel converged cut_short demand edges empty_region feasible feature
    features format_version gain gain_is_clear jaxcd_version kind kinds limited_by network node
    node_a node_b nodes objective optimal pair_nodes pareto period periods plan point points
    policy_weights problem rival rivals run_id samples searched seed share shares simulated slot
    slots source step target tied time_s user user_links users users_v valid variable weights
"""
_OF_ANOTHER_VALUE = (
    r".*(_se|_few|few_events|_uncertain|objective)"
    r"|(d|rival|uncut|steady|summed|period|step|demand)_(?P<after>.*)"
    r"|(?P<before>.*)_(loss|start|widening|flat|cdf|up_to|low|high|source|target)"
)
_IN_PARTS = {"source", "target", "work", "shortfall", "feasible"}


def check_name(name: object, measures: Collection[str]) -> None:
    """`measures` are the names of the built-in measures, and of the user's others."""
    if not isinstance(name, str) or not re.fullmatch(r"[^\W\d]([\w -]*\w)?", name):
        raise InputError(
            "the name of a measure starts with a letter, and goes on with letters, digits, "
            f"spaces, - or _; got {name!r:.60}"
        )
    taken = {*measures, *PARAMETERS, *_IN_RESULTS.split()}
    derived = re.fullmatch(_OF_ANOTHER_VALUE, name)
    if name.replace("-", "_") in taken or (
        derived and (derived[1] or (derived["after"] or derived["before"]) in taken | _IN_PARTS)
    ):
        raise InputError(
            f"{name!r} already means something in a result; give the measure another name"
        )
