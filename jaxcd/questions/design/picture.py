"""A design beside its baselines, demand by demand."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.plot import plans, scales, style
from jaxcd.plot.arguments import documented
from jaxcd.plot.figures import Panel
from jaxcd.results.datasets import ends_of
from jaxcd.results.focus import compared_measure, with_baseline_rates, worst_first
from jaxcd.results.plan_record import plan_in
from jaxcd.results.quantities import quantity

_LOOKS = {
    "design": ("design", "indigo"),
    "plan": ("untuned plan", "orchid"),
    "route": ("route", "0.6"),
}


@documented
def design(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the metric of each demand under the design, the untuned plan and `route`.

    Up to ten demands are bars. Of more, each protocol's are sorted from its worst.

    Args:
        result: a result of `design`.

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("ring:6"), demands=[(0, 3, 0.2)])
        >>> jaxcd.plot.design(jaxcd.design(model))  # doctest: +SKIP
    """
    style.require(result, ["limited_by"], "design")
    result = with_baseline_rates(result)
    ax, shown = style.axes_or_new(ax), quantity(result, f"rival_{compared_measure(result).name}")
    interval = shown.interval(result)
    places = np.arange(1, result.sizes["demand"] + 1)
    few = len(places) <= style.MOST_NAMED
    for number, (name, (label, colour)) in enumerate(_LOOKS.items()):
        mean, low, high = (interval[x].sel(rival=name).values for x in ("mean", "low", "high"))
        if few:
            look: style.Look = {"color": colour, "label": label, "error_kw": {"linewidth": 0.8}}
            at = places + 0.27 * (number - 1)
            ax.barh(at, mean, 0.25, xerr=(mean - low, high - mean), **look)
            for y, x, end in zip(at, mean, np.nan_to_num(high), strict=True):
                text = " no value" if np.isnan(x) else f" {style.number(x)}"
                ax.text(end, y, text, va="center", fontsize="x-small")
        else:
            order = worst_first(mean, shown.less_is_better)
            ax.plot(mean[order], places, color=colour, label=label)
            ax.fill_betweenx(places, low[order], high[order], color=colour, alpha=0.3, linewidth=0)
    if few:
        names = [style.as_text(" –\n".join(ends)) for ends in ends_of(result, DEMANDS)]
        ax.set_yticks(places, names, fontsize="small")
    else:
        ax.set_ylabel(f"{len(places):,} demands, from the worst")
    ax.margins(x=0.12)
    ax.set(xlabel=shown.title, xlim=(0, None), ylim=(max(len(places), 2) + 0.6, 0.4))
    scales.few_short_ticks(ax)
    ax.legend(fontsize="small", frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def panels(result: xr.Dataset, full: bool) -> list[Panel]:
    return [design, *[plans.plan] * bool(plan_in(result))]
