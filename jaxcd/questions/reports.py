"""Any result as the tables, the JSON or the figure of the command that gave it.

A kind of result that is not listed is shown as a steady state is.

The imports wait, since a network is shown without JAX, and tables are printed without matplotlib.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxcd.display import Part, Report
from jaxcd.errors import InputError
from jaxcd.lazy import xr
from jaxcd.model.model import Model
from jaxcd.model.overview import model_tables
from jaxcd.network.graph import Network
from jaxcd.results.tables import topology

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOT_WHOLE = "the tables need a whole result, or some points of a sweep"


def summary(result: xr.Dataset | Model | Network, full: bool = False) -> Report:
    """Give the tables that the command prints for a result.

    Rates and times are in Hz and seconds if the model has a slot time. The result stays as it is.

    Args:
        result: a dataset from jaxcd, or one point of a sweep. A `Network` gives the tables of
            `jaxcd topology`, and a `Model` its parameters and demands.
        full: whether to show every demand, and the nodes and channels too (default: False).

    Returns:
        The tables. `print` and `str` give them as text, and a notebook shows them as HTML.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> print(jaxcd.summary(jaxcd.steady_state(model)))  # doctest: +SKIP
    """
    if isinstance(result, Network):
        return Report(topology.topology_tables(result, full))
    if isinstance(result, Model):
        return Report(model_tables(result, full))
    _check_is_whole(result)
    try:
        return Report(_tables(result, full))
    except KeyError as error:
        raise InputError(f"{_NOT_WHOLE}, and this one lacks a variable") from error


def _check_is_whole(result: object) -> None:
    if not isinstance(result, xr.Dataset):
        raise InputError(f"expected a result, a Model or a Network, got {type(result).__name__}")
    if not {"kind", "model"} <= result.attrs.keys():
        raise InputError("this dataset is no jaxcd result, or it has lost its attributes")
    from jaxcd.results.focus import requested_rates

    for dim in ("node", "channel", "demand"):
        if dim in result.coords and dim not in result.dims:
            raise InputError(f"{_NOT_WHOLE}, and not one {dim} of it")
    # The rates requested are those of the stored model, in its order. Cases may have their own.
    is_short = 0 < result.sizes.get("demand", 0) < len(requested_rates(result))
    if is_short and "case" not in result.coords:
        raise InputError(f"{_NOT_WHOLE}, with all of its demands")


def as_tables(result: xr.Dataset | Network, full: bool = False) -> str:
    return str(summary(result, full))


def _tables(result: xr.Dataset, full: bool) -> list[Part]:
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
    return tables(result, full)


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
