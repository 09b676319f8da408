"""The figure that `--plot` draws for each kind of result."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from jaxcd.measures.definition import CHANNELS, DEMANDS, PAIRS, Measure, Range
from jaxcd.network.graph import Network
from jaxcd.plot import (
    designs,
    grids,
    maps,
    pairs,
    plans,
    ranking,
    regions,
    scales,
    scans,
    searches,
    series,
    traffic,
)
from jaxcd.plot.finishing import finish_figure
from jaxcd.results.asked import leading_measure, ranges_shown, usual_measure
from jaxcd.results.datasets import measures_in, point_dims
from jaxcd.results.files import atomically
from jaxcd.results.plans import plan_in

_Panel = Callable[..., Any]
_MANY_NODES = 200


def _measures(result: xr.Dataset, full: bool) -> list[Measure]:
    """The study's own metric, then the demands' measures, then the others that were asked for."""
    listed = [x for over in ranges_shown(result, full) for x in measures_in(result, over)]
    # Without a queue nothing waits.
    others = [x for x in listed if x.over is not DEMANDS or scales.finite(result[x.name]).any()]
    others.sort(key=lambda x: (x.over is not DEMANDS, not x.bounded))
    return list(dict.fromkeys([leading_measure(result), *others]))


def _at_one_point(result: xr.Dataset, measures: list[Measure]) -> list[_Panel]:
    """Only the demands' first measure is on the map, which also has the channels' load."""
    first, load = next((x for x in measures if x.over is DEMANDS), None), usual_measure(CHANNELS)
    if first and load.name in result:
        on_its_own = [] if traffic.fit_on_a_map(result) else [load]
        measures = [x for x in measures if x is not load] + on_its_own
    if result.sizes.get("demand") == 1:  # a single bar says no more than the table
        measures = [x for x in measures if x is first or x.over is not DEMANDS]
    kinds: dict[Range, _Panel] = {PAIRS: pairs.matrix, DEMANDS: traffic.chart}
    panels: list[_Panel] = [
        partial(maps.network if x is first else kinds.get(x.over, maps.network), metric=x)
        for x in measures
    ]
    return panels[:1] + [plans.plan] * bool(plan_in(result)) + panels[1:]


def _search(result: xr.Dataset) -> list[_Panel]:
    panels: list[_Panel] = [searches.convergence]
    if "policy_weights" in result:
        panels.append(searches.weights)
    elif result["q"].dims:
        panels.append(partial(maps.network, metric="q"))
    elif "step_q" in result:
        panels.append(partial(searches.convergence, metric="q"))
    shown = [leading_measure(result), *[usual_measure(DEMANDS)] * ("demand" in result.dims)]
    return panels + _at_one_point(result, list(dict.fromkeys(shown)))


def _sensitivities(result: xr.Dataset) -> list[_Panel]:
    panels: list[_Panel] = [ranking.upgrades] if "d_p_gen" in result else []
    panels += [partial(maps.network, metric=x) for x in ("d_q", "d_p_swap") if x in result]
    return panels or [maps.network]


def _sweep(result: xr.Dataset, measures: list[Measure]) -> list[_Panel]:
    dims, (first, *others) = grids.swept(result), ["objective"] * ("best" in result) + measures
    panels: list[_Panel] = [partial(scans.curve, metric=first)]
    if len(dims) > 1 and result.sizes[dims[1]] > 3:
        panels.insert(0, partial(scans.heatmap, metric=first))
        panels += [partial(scans.heatmap, metric=x) for x in others]
    else:
        panels += [partial(scans.curve, metric=x, peaks=x is measures[0]) for x in others]
    # Two of many demands say nothing about their frontier.
    if "pareto" in result and (measures[0].over is not DEMANDS or traffic.fit_on_a_map(result)):
        panels.insert(2, regions.pareto)
    return panels


def _panels(result: xr.Dataset | Network, full: bool) -> list[_Panel]:
    if isinstance(result, Network):
        return [maps.network]
    match result.attrs["kind"]:
        case "evolve":
            return [partial(series.trace, metric=x) for x in _measures(result, full)]
        case "recovery":
            return [series.recovery]
        case "delivery":
            return [series.delivery]
        case "optimize" | "learn":
            return _search(result)
        case "design":
            return [designs.design, plans.plan]
        case "sensitivities":
            return _sensitivities(result)
        case "frontier":
            return [regions.pareto]
    return (_sweep if point_dims(result) else _at_one_point)(result, _measures(result, full))


def _figure(subject: xr.Dataset | Network, panels: list[_Panel]) -> Figure:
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


def figure_of(subject: xr.Dataset | Network, full: bool = False) -> Figure:
    return _figure(subject, _panels(subject, full))


def links_figure(result: xr.Dataset) -> Figure:
    return _figure(result, [partial(maps.links, seed=result.attrs["seed"])])


def save(figure: Figure, path: Path) -> None:
    # Drawn in memory, since not every backend of matplotlib reports a failed write cleanly.
    figure.savefig(picture := io.BytesIO(), format=path.suffix[1:].lower(), dpi=130)
    with atomically(path) as temporary:
        temporary.write_bytes(picture.getvalue())
