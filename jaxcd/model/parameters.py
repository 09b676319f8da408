"""The parameters of a model: their names, their defaults, and which displace which."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcd.base import checks
from jaxcd.base.checks import FIDELITY, POSITIVE, PROBABILITY
from jaxcd.base.errors import InputError
from jaxcd.model.spread import DEFAULT

BASELINE: dict[str, Any] = {"q": 0.5, "p_gen": 0.9, "p_swap": 1.0, "p_cons": 0.225, "qubits": 5}
BASELINE_CUTOFF = 56
MEMORIES = ("registers", "pool")
NODE_PARAMETERS = {"q": PROBABILITY, "p_swap": PROBABILITY, "coherence_time": POSITIVE}
CHANNEL_PARAMETERS = {"p_gen": PROBABILITY, "qubits": checks.whole(1), "f_new": FIDELITY}
FIBRE = ("efficiency", "attenuation", "attempts", "default_length")
FROM_LENGTHS = ("use_lengths", *FIBRE)
COHERENCE_SECONDS = "coherence_seconds"
CORE_PARAMETERS = (
    *("q", "p_gen", "p_swap", "p_cons", "qubits", "max_length", "cutoff"),
    *("f_new", "f_app", "coherence_time", "policy", "memory"),
)
PARAMETERS = (*CORE_PARAMETERS, "demands", "queue", "slot_time", *FROM_LENGTHS, "max_span")


def default_p_cons(has_demands: bool) -> float:
    return 0.0 if has_demands else float(BASELINE["p_cons"])


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`settings` with `changes`. Either way of fixing the cutoff, or p_gen, displaces the other."""
    rivals = {"cutoff": "f_app", "f_app": "cutoff"}
    displaced = {rival for name, rival in rivals.items() if changes.get(name) is not None}
    if _sets_p_gen(changes) or changes.get("use_lengths") is False:
        displaced |= {*FROM_LENGTHS}
    if asks_for_lengths(changes) and _sets_p_gen(settings):
        displaced.add("p_gen")
    return {name: x for name, x in settings.items() if name not in displaced} | dict(changes)


def asks_for_lengths(arguments: Mapping[str, Any]) -> bool:
    return bool(arguments.get("use_lengths")) or any(arguments.get(x) is not None for x in FIBRE)


def _sets_p_gen(arguments: Mapping[str, Any]) -> bool:
    """A mapping whose default is the column "p_gen" only makes exceptions to the derived values."""
    p_gen = arguments.get("p_gen")
    rest = p_gen.get(DEFAULT) if isinstance(p_gen, Mapping) else None
    return p_gen is not None and not (isinstance(rest, str) and rest == "p_gen")


def uses_lengths(given: Mapping[str, Any]) -> bool:
    if not isinstance(given["use_lengths"], bool | np.bool_ | None):
        raise InputError(f"use_lengths must be true or false, got {given['use_lengths']!r:.60}")
    if asks_for_lengths(given) and _sets_p_gen(given):
        raise InputError("give either p_gen, or lengths to derive it from; got both")
    return asks_for_lengths(given)
