"""The distributions of the wait and of the fidelity that each demand gets."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from jaxcd import checks
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.errors import InputError
from jaxcd.plot import style
from jaxcd.results.datasets import ends_of, point_dims
from jaxcd.results.focus import worst_first
from jaxcd.results.quantities import quantity

_METRICS = ("wait", "fidelity")
_RAREST = 1e-3  # the share at which the tail of the waits is cut off


def distribution(result: xr.Dataset, ax: Axes | None = None, *, metric: str = "wait") -> Axes:
    """Draw the distribution of each demand's wait or fidelity, with its quantiles' intervals.

    The wait is drawn as the share of the requests served that waited longer, on a logarithmic
    scale that shows its tail. The fidelity is drawn as the share of the links at or below it. Of
    more than ten demands, only the worst are named.

    Args:
        result: of `steady_state`, or one point of a `sweep`, with `measure="quantiles"`.
        ax: the matplotlib Axes to draw on (default: those of a new figure).
        metric: "wait" (default) or "fidelity".

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> ring = jaxcd.Network.load("ring:6")
        >>> model = jaxcd.Model(ring, demands=[(0, 3, 0.2)], policy="plan", f_new=0.98)
        >>> result = jaxcd.steady_state(model, measure="quantiles")  # doctest: +SKIP
        >>> jaxcd.plot.distribution(result, metric="fidelity")  # doctest: +SKIP
    """
    is_wait = checks.choice("metric", metric, _METRICS) == "wait"
    name = f"{metric}_quantile"
    source = 'steady_state with measure="quantiles"' + ", of a model with noise" * (not is_wait)
    style.require(result, [name, f"{metric}_cdf"], source)
    if dims := point_dims(result):
        raise InputError(f"this plot needs one point; choose it with result.sel({dims[0]}=...)")
    ax, shown = style.axes_or_new(ax), quantity(result, name)
    edges, shares = result[f"{metric}_up_to"].values * shown.factor, result["share"].values
    value, low, high = (result[name + x].values * shown.factor for x in ("", "_low", "_high"))
    order = np.arange(len(value))
    if len(order) > style.MOST_NAMED:
        order = worst_first(value[:, -1 if is_wait else 0], is_wait)
    labels = [style.as_text(" – ".join(x)) for x in ends_of(result, DEMANDS)]

    colours = {}
    for rank, row in enumerate(order):
        below, is_named = np.r_[0, result[f"{metric}_cdf"].values[row]], rank < style.MOST_NAMED
        colour = f"C{rank}" if is_named else "0.8"
        look: style.Look = {"color": colour, "zorder": 2 + is_named}
        ax.step(np.r_[edges[0], edges], 1 - below if is_wait else below, where="post", **look)
        if is_named:
            colours[labels[row] + " (none served)" * bool(np.isnan(value[row, 0]))] = colour
            reach = value[row] - low[row], high[row] - value[row]
            heights = 1 - shares if is_wait else shares
            ax.errorbar(value[row], heights, xerr=reach, fmt="o", ms=3, elinewidth=0.8, **look)

    if is_wait:
        ax.set(yscale="log", ylim=(_RAREST, 1.2), ylabel="requests served that waited longer")
        tail = (1 - result["wait_cdf"].values >= _RAREST).sum(-1).max()
        end = 1.05 * edges[min(tail, len(edges) - 1)] or shown.factor
        ax.set_xlim(-0.02 * end, end)
        ax.yaxis.set_major_formatter(lambda x, _: f"{100 * x:g}%")
    else:
        ax.set(ylim=(0, 1.03), ylabel="links served with at most this fidelity")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(shown.title)
    style.legend(ax, colours, {"quantile": style.marker("o", color="black", ms=3)})
    return ax


def panels(result: xr.Dataset) -> list["partial[Axes]"]:
    return [partial(distribution, metric=x) for x in _METRICS if f"{x}_cdf" in result]
