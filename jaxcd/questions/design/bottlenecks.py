"""What keeps each demand of a plan from getting more, from what a run measured."""

import numpy as np

from jaxcd.estimates.rounds import Estimate
from jaxcd.network.graph import channel_labels
from jaxcd.planning.fidelity import least_fidelities
from jaxcd.planning.flow_problem import FlowProblem
from jaxcd.planning.plan import plan_of

_NEARLY_ALL = 0.97
_BUSY = 0.8  # a channel that makes less of what it could spends the rest with full registers
_BARELY_ABOVE = 0.01  # links that are served so near their least fidelity are lost to it


def bottlenecks(estimate: Estimate, for_key: bool) -> list[str]:
    """The greatest loss of each demand: "fidelity", "channel A - B", "memory" or "no path".

    It is "requests" if nearly all of those are served.
    """
    model, values = estimate.measure_set.model, estimate.values
    traffic, labels = FlowProblem.of(model), channel_labels(model.network)
    busy = values["channel_load"] / np.maximum(traffic.capacity, 1e-30)
    service, least = values["service"], least_fidelities(model)
    by_fidelity = np.zeros(len(service), bool)
    if model.has_fidelity:
        ample = values["demand_fidelity"] > least + _BARELY_ABOVE
        by_fidelity = (least > 0) & ~ample & (service < _NEARLY_ALL)
        by_fidelity |= for_key & (
            values["key_rate"] < np.minimum(service, _NEARLY_ALL) * values["rate"]
        )

    def limit(demand: int) -> str:
        if not (paths := plan_of(model).paths[demand]):
            return "no path"
        if by_fidelity[demand] or service[demand] >= _NEARLY_ALL:
            return "fidelity" if by_fidelity[demand] else "requests"
        busiest = max((x for path in paths for x in traffic.channels(path)), key=busy.__getitem__)
        return f"channel {labels[busiest]}" if busy[busiest] > _BUSY else "memory"

    return list(map(limit, range(len(service))))
