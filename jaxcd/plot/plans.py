"""The map of a plan."""

from __future__ import annotations

from collections import Counter

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxcd.errors import InputError
from jaxcd.network.graph import Nodes
from jaxcd.plot import style
from jaxcd.plot.arguments import documented
from jaxcd.plot.canvas import Canvas, network_at_point
from jaxcd.results.plan_record import plan_in
from jaxcd.results.requested import requested_rate
from jaxcd.results.tables.plan_table import ceiling_as_rate

_LANE = 0.009  # between two demands on one channel, as a share of the map
_WIDEST = 7
_LIMITING: style.Look = {"color": "gold", "linewidth": 11, "alpha": 0.55}

Hops = list[tuple[int, int]]


@documented
def plan(result: xr.Dataset, ax: Axes | None = None, *, labels: Nodes | None = None) -> Axes:
    """Draw each demand's planned paths, and the channels and nodes that set the ceiling.

    With many demands, a channel is as wide as the number whose paths cross it.

    Args:
        result: a result at one point, under the policy "plan".

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("ring:6"), demands=[(0, 3, 0.2)], policy="plan")
        >>> jaxcd.plot.plan(jaxcd.steady_state(model.replace(policy="plan")))  # doctest: +SKIP
    """
    style.require(result, ["plan"], "the policy plan")
    graph, record = network_at_point(result, "v", ["node"]), plan_in(result)
    if record is None:
        raise InputError("this point has no plan; select one with the policy plan")
    canvas = Canvas(style.axes_or_new(ax), graph)

    def hops(paths: list[list[str]]) -> Hops:
        nodes = [list(map(graph.index, path)) for path in paths]
        return sorted({(min(x), max(x)) for y in nodes for x in zip(y, y[1:], strict=False)})

    crossed = {
        " – ".join(each["nodes"]): hops(each["paths"] + each.get("other_routes", []))
        for each in record["demands"]
    }
    few = len(crossed) <= style.MOST_NAMED
    legend = _side_by_side(canvas, crossed) if few else _as_widths(canvas, crossed)
    limiting, busy = hops(record["limiting_channels"]), record.get("limiting_nodes", [])
    if busy:
        x, y = canvas.place[list(map(graph.index, busy))].T
        canvas.ax.scatter(x, y, s=700, color="gold", alpha=0.55, linewidths=0, zorder=0.5)
    if limiting:
        lines = list(canvas.place[np.array(limiting)])
        canvas.ax.add_collection(LineCollection(lines, zorder=0.5, capstyle="round", **_LIMITING))
    if limiting or busy:
        multiple = f"{style.number(float(result['ceiling']))} × the demands"
        is_saturated = requested_rate(result).isnull().all()
        ceiling = ceiling_as_rate(result) if is_saturated else multiple
        legend[f"sets the ceiling of {ceiling}"] = _LIMITING

    ends = sorted({graph.index(name) for each in record["demands"] for name in each["nodes"]})
    is_end = np.isin(np.arange(len(graph.nodes)), ends)
    canvas.sizes = canvas.sizes * np.where(is_end, 1 if few else 0.5, 0.25)
    canvas.dots(c=np.where(is_end, "black", "white").tolist())
    canvas.ax.autoscale_view()
    canvas.name(labels, ends)
    canvas.ax.set_title("planned paths")
    style.legend(canvas.ax, {}, legend | canvas.show_cut(result), below=True)
    return canvas.ax


def _side_by_side(canvas: Canvas, crossed: dict[str, Hops]) -> dict[str, style.Look]:
    lanes, drawn = Counter(x for each in crossed.values() for x in each), Counter[object]()
    gap, legend = _LANE * np.ptp(canvas.place, axis=0).max(), {}
    for number, (name, hops) in enumerate(crossed.items()):
        lines = []
        for hop in hops:
            start, end = line = canvas.place[list(hop)]
            across = (end - start)[::-1] * [-1, 1] / (np.linalg.norm(end - start) or 1)
            lines.append(line + across * gap * (drawn[hop] - (lanes[hop] - 1) / 2))
            drawn[hop] += 1
        legend[style.as_text(name)] = look = {"color": f"C{number}", "linewidth": 2}
        canvas.ax.add_collection(LineCollection(lines, zorder=2, capstyle="round", **look))
    return legend


def _as_widths(canvas: Canvas, crossed: dict[str, Hops]) -> dict[str, style.Look]:
    demands = Counter(hop for each in crossed.values() for hop in each)
    if not demands:
        return {}
    most = max(demands.values())
    lines, widths = list(canvas.place[np.array(list(demands))]), np.array(list(demands.values()))
    canvas.ax.add_collection(
        LineCollection(lines, color="C0", linewidths=_WIDEST * widths / most, zorder=2)
    )
    return {f"the paths of {most} demands": {"color": "C0", "linewidth": _WIDEST}}
