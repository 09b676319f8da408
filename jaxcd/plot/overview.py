"""The figure that `--plot` draws for each kind of result."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from jaxcd.network.graph import Network
from jaxcd.plot import maps, scans, series
from jaxcd.results.datasets import point_dims
from jaxcd.results.files import atomically

_Panel = Callable[..., Any]


def _both(plot: _Panel, **for_k: Any) -> list[_Panel]:
    return [plot, partial(plot, metric="k", **for_k)]


def _panels(result: xr.Dataset | Network) -> list[_Panel]:
    if isinstance(result, Network):
        return [maps.network]
    kind = result.attrs["kind"]
    if kind == "evolve":
        return _both(series.trace)
    if kind == "recovery":
        return [series.recovery]
    if kind == "optimize":
        q = (
            partial(maps.network, metric="q")
            if result["q"].dims
            else partial(series.convergence, metric="q")
        )
        return [series.convergence, q, maps.network]
    if kind == "sensitivities":
        by_node: list[_Panel] = [
            partial(maps.network, metric=name) for name in ("d_q", "d_p_swap") if name in result
        ]
        return (
            [series.upgrades, *by_node]
            if result.sizes.get("channel")
            else by_node or [maps.network]
        )
    if kind == "frontier":
        return [scans.pareto]
    if not point_dims(result):
        return _both(maps.network)
    dims = scans.swept(result)
    plane = len(dims) > 1 and result.sizes[dims[1]] > 3
    panels: list[_Panel] = (
        [scans.heatmap, scans.curve] if plane else _both(scans.curve, peaks=False)
    )
    return panels + [scans.pareto] * ("pareto" in result)


def _figure(subject: Any, panels: list[_Panel]) -> Figure:
    figure = Figure((6.2 * len(panels), 4.8), layout="constrained")
    for panel, ax in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0], strict=True):
        panel(subject, ax)
    return figure


def figure_of(subject: xr.Dataset | Network) -> Figure:
    return _figure(subject, _panels(subject))


def links_figure(result: xr.Dataset) -> Figure:
    return _figure(result, [partial(maps.links, seed=result.attrs["seed"])])


def save(figure: Figure, path: Path) -> None:
    # Drawn in memory, since not every backend of matplotlib reports a failed write cleanly.
    figure.savefig(picture := io.BytesIO(), format=path.suffix[1:].lower(), dpi=130)
    with atomically(path) as temporary:
        temporary.write_bytes(picture.getvalue())
