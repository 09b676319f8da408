"""The cutoff of a model that gives none: from f_app, from its network, or the paper's."""

import bisect
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxcd import limits
from jaxcd.errors import InfeasibleError, InputError, option
from jaxcd.model import bell, units
from jaxcd.network.graph import Network
from jaxcd.parameters import DEFAULTS, PARAMETERS
from jaxcd.werner import safe_cutoff

_ROUNDS = "purify_links", "purify_ends", "rounds"
_BEYOND_WERNER = "dephasing_time", "phase_flip", "gate_fidelity", "measurement_fidelity", "delay"


def usual_cutoff(network: Network, slot_time: float | None) -> int:
    """Links have one cutoff, so that of the strictest node counts."""
    seconds = network.node_data.get(PARAMETERS["cutoff"].in_seconds, np.nan)
    if slot_time is None or not np.isfinite(seconds).any():
        return int(DEFAULTS["cutoff"])
    return int(units.whole_slots("the network's cutoff", f"{np.nanmin(seconds)}s", slot_time))


def worst_fidelity(values: Mapping[str, Any], hops: int, age: float) -> float:
    """Of a link that is made of the worst parts, each stored for `age` slots."""

    def least(name: str, otherwise: float = np.inf) -> float:
        return float(np.min(otherwise if values[name] is None else values[name], initial=otherwise))

    new = bell.new_link(least("f_new", 1), np.max(values["phase_flip"], initial=0))
    rates = bell.decay_rates(least("coherence_time"), least("dephasing_time"))
    swap = bell.swap_noise(least("gate_fidelity", 1), least("measurement_fidelity", 1))
    stored = np.exp(-2 * np.array(rates) * (age + np.max(values["delay"], initial=0)))
    return float(bell.fidelity((new * stored) ** hops * np.array(swap) ** (hops - 1)))


def guaranteeing_cutoff(values: Mapping[str, Any]) -> int:
    """The largest at which no link is ever below f_app."""
    f_app, hops = values["f_app"], values["max_length"]
    if any(np.any(np.nan_to_num(values[x] if values[x] is not None else 0)) for x in _ROUNDS):
        raise InputError(
            f"no cutoff guarantees f_app once links are purified; give {option('cutoff')}, with "
            f"{option('discard_below')} or a fidelity for each demand"
        )
    needed = ["f_new"] + ["coherence_time"] * (values["dephasing_time"] is None)
    if missing := [name for name in needed if values[name] is None]:
        raise InputError(f"deriving the cutoff from f_app also needs {' and '.join(missing)}")
    if all(np.all(values[name] == DEFAULTS[name]) for name in _BEYOND_WERNER):
        f_new, time = np.min(values["f_new"], initial=1.0), np.min(values["coherence_time"])
        return safe_cutoff(f_new, f_app, time, hops)

    def count_safe(most: int, fidelity: Any) -> int:
        return bisect.bisect(range(1, most + 1), False, key=lambda x: fidelity(x) < f_app)

    if cutoff := count_safe(limits.SLOTS, lambda age: worst_fidelity(values, hops, age)):
        return cutoff
    longest = count_safe(hops, lambda length: worst_fidelity(values, length, 1))
    remedy = f"max_length (M) = {longest} or less" if longest else "no max_length (M)"
    raise InfeasibleError(
        f"no cutoff keeps links of length {hops} at f_app = {f_app:g} with this noise; "
        f"{remedy} would work"
    )
