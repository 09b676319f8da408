"""Which parameters a model states, and which of their needs it meets."""

from collections.abc import Collection, Sequence

import numpy as np

from jaxcd.model.model import Model
from jaxcd.model.precedence import asks_for_lengths
from jaxcd.needs import Need
from jaxcd.network.fibre import channel_lengths
from jaxcd.no_effect import note_no_effect
from jaxcd.parameters import PARAMETERS
from jaxcd.policies.built_in import built_in_name, is_planned

_BASELINES = "q", "purify_links", "purify_ends", "rounds", "delay"


def note_idle_parameters(models: Sequence[Model], granted: Collection[Need] = ()) -> None:
    """Of those that have no effect at any of these points. The run itself meets `granted`."""
    met: dict[Need, bool] = {}
    for model in models:
        met |= {x: met.get(x, False) or bool(y) for x, y in _met(model, granted).items()}
    note_no_effect((x for x in PARAMETERS if any(_states(each, x) for each in models)), met)


def _states(model: Model, name: str) -> bool:
    """A default number asks for nothing, and a network's own column is no request."""
    parameter = PARAMETERS[name]
    if not parameter.needs or model._given[name] is None:
        return False
    if name == "policy":
        return built_in_name(model.policy) != parameter.default
    if name == "q" and not np.any(model.q):  # it asks for no swaps
        return False
    return isinstance(parameter.default, str) or model.is_set(name)


def _met(model: Model, granted: Collection[Need]) -> dict[Need, object]:
    given, is_own_policy = model.arguments(), not built_in_name(model.policy)
    junctions = model.network.degrees > 1
    # A value of 0 that is asked for is the baseline of a comparison, as in a script's loop over q.
    at_zero = {x for x in _BASELINES if given[x] is not None and not np.any(getattr(model, x))}
    swaps = (junctions & (Need.SWAPS in granted or "q" in at_zero or np.asarray(model.q) > 0)).any()
    purifies = model.purifies or Need.ROUNDS in granted
    guaranteed = model.f_app is not None
    is_read = Need.FIDELITY_READ in granted or model.demands is not None or is_own_policy
    is_read = is_read or purifies or model.has_thresholds or guaranteed
    # Alone, default_length also stands for use_lengths.
    lacks_length = model.default_length is not None and (
        not asks_for_lengths(given | {"default_length": None})
        or np.isnan(channel_lengths(given["network"])).any()
    )
    return {
        Need.JUNCTION: junctions.any(),
        Need.SWAPS: swaps,
        Need.F_APP: guaranteed,
        Need.FIDELITY_READ: is_read,
        Need.FIDELITY_KNOWN: is_read and (model.has_fidelity or purifies),
        Need.GATES_READ: is_read and (swaps or purifies or guaranteed),
        Need.DEMANDS: model.demands is not None,
        Need.DELIVERY: Need.DELIVERY in granted,
        Need.QUEUE: model.queue or given["queue"] is None,
        Need.ROUNDS: purifies or at_zero & {"purify_links", "purify_ends", "rounds"},
        Need.ROUNDS_ON_PATHS: model.rounds is not None,
        Need.PLAN: is_planned(model.policy) or is_own_policy or Need.PLAN in granted,
        Need.SEVERAL_QUBITS: np.any(model.qubits > 1),
        Need.DELAYED_ATTEMPTS: model.use_lengths and (model.is_set("delay") or "delay" in at_zero),
        Need.MISSING_LENGTH: lacks_length,
        Need.LONG_CHANNEL: len(model.network.nodes) > len(given["network"].nodes),
    }
