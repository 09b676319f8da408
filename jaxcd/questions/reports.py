"""Any result as the tables, the JSON or the figure of the command that gave it.

A kind of result that is not listed is shown as a steady state is.

The imports wait, since a network is shown without JAX, and tables are printed without matplotlib.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxcd.lazy import xr
from jaxcd.network.graph import Network
from jaxcd.results.tables import topology

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def as_tables(result: xr.Dataset | Network, full: bool = False) -> str:
    if isinstance(result, Network):
        return "\n\n".join(topology.topology_tables(result, full))
    from jaxcd.results.tables import events, hardware, over_time, searches, steady, sweep

    by_kind = {
        "evolve": over_time.evolve_tables,
        "events": events.events_tables,
        "sweep": sweep.sweep_tables,
        "optimize": searches.optimize_tables,
        "frontier": sweep.sweep_tables,
        "learn": searches.learn_tables,
        "design": searches.design_tables,
        "least-hardware": hardware.least_hardware_tables,
        "delivery": over_time.delivery_tables,
        "sensitivities": hardware.sensitivity_tables,
        "recovery": over_time.recovery_tables,
    }
    tables = by_kind.get(result.attrs["kind"], steady.steady_tables)
    return "\n\n".join(tables(result, full))


def as_json(result: xr.Dataset | Network) -> str:
    if isinstance(result, Network):
        return topology.topology_json(result)
    from jaxcd.results import json_output
    from jaxcd.results.tables import events, hardware

    own = {"events": events.events_json, "least-hardware": hardware.least_hardware_json}
    return own.get(result.attrs["kind"], json_output.render)(result)


def figure_of(result: xr.Dataset | Network, full: bool = False) -> Figure:
    from jaxcd.plot import events, figures, hardware, maps, over_time, searches, sweeps

    if isinstance(result, Network):
        return figures.arranged(result, [maps.network])
    by_kind = {
        "evolve": over_time.evolve_panels,
        "events": events.events_panels,
        "sweep": sweeps.sweep_panels,
        "optimize": searches.optimize_panels,
        "frontier": sweeps.frontier_panels,
        "learn": searches.learn_panels,
        "design": searches.design_panels,
        "least-hardware": hardware.least_hardware_panels,
        "delivery": over_time.delivery_panels,
        "sensitivities": hardware.sensitivity_panels,
        "recovery": over_time.recovery_panels,
    }
    panels = by_kind.get(result.attrs["kind"], sweeps.steady_panels)
    figure = figures.arranged(result, panels(result, full))
    if result.attrs["kind"] == "events":
        figure.set_size_inches(events.figure_size(result))
    return figure
