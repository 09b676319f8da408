"""The figure that `--plot` draws: the panels that commands share, and their arrangement."""

import io
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, PAIRS, Measure
from jaxcd.network.graph import Network
from jaxcd.plot import demand_plots, fibre_plots, maps, style
from jaxcd.plot.finishing import finish_figure
from jaxcd.results.datasets import measures_in
from jaxcd.results.files import atomically
from jaxcd.results.focus import is_saturated, leading_measure, ranges_shown, usual_measure
from jaxcd.results.plan_record import plan_in

Panel = Callable[..., Axes]  # draws a result, or a network, on the Axes that it is given
q_map: Panel = partial(maps.network, metric="q")
_MAPS = maps.network, maps.links, maps.plan, fibre_plots.cuts, fibre_plots.additions
_MANY_NODES = 200
_MOST_ARCS = 4  # more demands would tangle on the map, and the chart has their numbers


def measures_shown(result: xr.Dataset, full: bool) -> list[Measure]:
    """The study's own metric, then the demands' measures, then the others that were asked for."""
    listed = [x for over in ranges_shown(result, full) for x in measures_in(result, over)]
    # Without a queue nothing waits.
    others = [x for x in listed if x.over is not DEMANDS or style.finite(result[x.name]).any()]
    others.sort(key=lambda x: (x.over is not DEMANDS, not x.bounded))
    measures = list(dict.fromkeys([leading_measure(result), *others]))
    if "demand" in result.dims and is_saturated(result).any():  # it has no share served
        rate, service = MEASURES["rate"], MEASURES["service"]
        measures = list(dict.fromkeys(rate if x is service else x for x in measures))
    return measures


def at_one_point(result: xr.Dataset, measures: list[Measure]) -> list[Panel]:
    """Maps, and below them the demands' chart. The demands' map has the channels' load too."""
    first, load = next((x for x in measures if x.over is DEMANDS), None), usual_measure(CHANNELS)
    on_the_map = first if first and result.sizes["demand"] <= _MOST_ARCS else None
    if first and load.name in result:
        measures = [x for x in measures if x is not load]
        if not on_the_map:
            measures.append(load)
    panels: list[Panel] = [
        partial(maps.matrix if x.over is PAIRS else maps.network, metric=x)
        for x in measures
        if x is on_the_map or x.over is not DEMANDS
    ]
    if plan_in(result):
        panels.insert(1, maps.plan)
    panels += demand_plots.distribution_panels(result)
    if first:
        panels.append(demand_plots.demand_chart)
    return panels


def of_an_optimum(result: xr.Dataset) -> list[Panel]:
    first, *others = measures_shown(result, full=False)
    return at_one_point(result, [first, *[x for x in others if x.over is DEMANDS][:1]])


def arranged(subject: xr.Dataset | Network, panels: list[Panel]) -> Figure:
    """Rows of up to three panels, which share out the width. The demands' chart has its own row."""
    nodes = len(subject.nodes) if isinstance(subject, Network) else subject.sizes.get("node", 0)
    has_map = any(getattr(x, "func", x) in _MAPS for x in panels)
    zoom = 1.5 if has_map and nodes > _MANY_NODES else 1
    small = [x for x in panels if x is not demand_plots.demand_chart]
    places = np.array_split(np.arange(len(small)), -(-len(small) // 3)) if small else []
    rows = [[small[i] for i in row] for row in places]
    sizes = [(6.2 * zoom * len(row), 4.8 * zoom) for row in rows]
    if len(small) < len(panels):
        assert isinstance(subject, xr.Dataset)
        rows, sizes = [*rows, [demand_plots.demand_chart]], [*sizes, demand_plots.size_of(subject)]
    widths, heights = zip(*sizes, strict=True)
    figure = Figure((max(widths), sum(heights)), layout="constrained")
    # Subfigures, so that one panel's legend leaves no gap beside the panels above and below it.
    columns = math.lcm(*map(len, rows))
    cells = figure.add_gridspec(len(rows), columns, height_ratios=heights)
    for number, row in enumerate(rows):
        span = columns // len(row)
        for place, panel in enumerate(row):
            cell = cells[number, place * span : (place + 1) * span]
            panel(subject, figure.add_subfigure(cell).subplots())
    finish_figure(figure, subject)
    return figure


def of_links(result: xr.Dataset) -> Figure:
    return arranged(result, [partial(maps.links, seed=result.attrs["seed"])])


def save(figure: Figure, path: Path) -> None:
    # Drawn in memory, since not every backend of matplotlib reports a failed write cleanly.
    figure.savefig(picture := io.BytesIO(), format=path.suffix[1:].lower(), dpi=130)
    with atomically(path) as temporary:
        temporary.write_bytes(picture.getvalue())
