"""The figure that `--plot` draws: the panels that commands share, and their arrangement."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcd.engine.measures.definition import CHANNELS, DEMANDS, PAIRS, Measure, Range
from jaxcd.network.graph import Network
from jaxcd.plot import demand_plots, maps, pairs, plans, scales
from jaxcd.plot.finishing import finish_figure
from jaxcd.results.datasets import measures_in
from jaxcd.results.files import atomically
from jaxcd.results.focus import leading_measure, ranges_shown, usual_measure
from jaxcd.results.plan_record import plan_in

Panel = Callable[..., Axes]
q_map: Panel = partial(maps.network, metric="q")
_MANY_NODES = 200


def measures_shown(result: xr.Dataset, full: bool) -> list[Measure]:
    """The study's own metric, then the demands' measures, then the others that were asked for."""
    listed = [x for over in ranges_shown(result, full) for x in measures_in(result, over)]
    # Without a queue nothing waits.
    others = [x for x in listed if x.over is not DEMANDS or scales.finite(result[x.name]).any()]
    others.sort(key=lambda x: (x.over is not DEMANDS, not x.bounded))
    return list(dict.fromkeys([leading_measure(result), *others]))


def at_one_point(result: xr.Dataset, measures: list[Measure]) -> list[Panel]:
    """Only the demands' first measure is on the map, which also has the channels' load."""
    first, load = next((x for x in measures if x.over is DEMANDS), None), usual_measure(CHANNELS)
    if first and load.name in result:
        on_its_own = [] if demand_plots.fit_on_a_map(result) else [load]
        measures = [x for x in measures if x is not load] + on_its_own
    if result.sizes.get("demand") == 1:  # a single bar says no more than the table
        measures = [x for x in measures if x is first or x.over is not DEMANDS]
    kinds: dict[Range, Panel] = {PAIRS: pairs.matrix, DEMANDS: demand_plots.chart}
    panels: list[Panel] = [
        partial(maps.network if x is first else kinds.get(x.over, maps.network), metric=x)
        for x in measures
    ]
    return panels[:1] + [plans.plan] * bool(plan_in(result)) + panels[1:]


def of_an_optimum(result: xr.Dataset) -> list[Panel]:
    shown = [leading_measure(result), *[usual_measure(DEMANDS)] * ("demand" in result.dims)]
    return at_one_point(result, list(dict.fromkeys(shown)))


def arranged(subject: xr.Dataset | Network, panels: list[Panel]) -> Figure:
    nodes = len(subject.nodes) if isinstance(subject, Network) else subject.sizes.get("node", 0)
    has_map = any(getattr(x, "func", x) in (maps.network, maps.links, plans.plan) for x in panels)
    zoom = 1.5 if has_map and nodes > _MANY_NODES else 1
    rows = -(-len(panels) // 3)
    columns = -(-len(panels) // rows)
    figure = Figure((6.2 * zoom * columns, 4.8 * zoom * rows), layout="constrained")
    # Subfigures, so that one panel's legend leaves no gap beside the panels above and below it.
    cells = figure.add_gridspec(rows, columns)
    for number, panel in enumerate(panels):
        panel(subject, figure.add_subfigure(cells[number]).subplots())
    finish_figure(figure, subject)
    return figure


def of_links(result: xr.Dataset) -> Figure:
    return arranged(result, [partial(maps.links, seed=result.attrs["seed"])])


def save(figure: Figure, path: Path) -> None:
    # Drawn in memory, since not every backend of matplotlib reports a failed write cleanly.
    figure.savefig(picture := io.BytesIO(), format=path.suffix[1:].lower(), dpi=130)
    with atomically(path) as temporary:
        temporary.write_bytes(picture.getvalue())
