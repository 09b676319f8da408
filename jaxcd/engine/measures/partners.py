"""The paper's virtual neighbourhood size, v (partners), and virtual node degree, k (links)."""

from typing import Any

from jaxcd.engine.measures.control_terms import NODE_CONTROL_VARIATES
from jaxcd.engine.measures.definition import NODES, Measure, Reading
from jaxcd.model.timescales import link_lifetime
from jaxcd.planning import reach

_HELD: dict[str, Any] = {
    "lasts": True,
    "additive": True,
    "event": link_lifetime,
    "possible": lambda model, rows: reach.linked_nodes(model) & reach.links_can_stay(model),
    "controls": NODE_CONTROL_VARIATES,
}
PARTNERS = Reading("v", NODES, lambda slot: slot.events.consumption.v, **_HELD)
LINKS = Reading("k", NODES, lambda slot: slot.events.consumption.k, **_HELD)

MEASURES = [
    Measure("v", "partners, v", (PARTNERS,), given=lambda model: True, bounded=True),
    Measure("k", "links, k", (LINKS,), given=lambda model: True),
]
