"""The factors, and what the network delivers before and after them."""

import json
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd import checks
from jaxcd.checks import rounded
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.plot import scales, style
from jaxcd.plot.arguments import documented
from jaxcd.plot.figures import Panel
from jaxcd.questions.least_hardware.table import is_out_of_reach, outcomes_of, value_text
from jaxcd.results.focus import worst_first
from jaxcd.results.quantities import quantity


@documented
def factors(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the improvement factor of each parameter, with its values before and after.

    Args:
        result: a result of `least_hardware`.

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:3"), p_gen=0.01, demands=[(0, 2, 1)])
        >>> least = jaxcd.least_hardware(model, "p_gen", min_rate=0.05)  # doctest: +SKIP
        >>> jaxcd.plot.factors(least)  # doctest: +SKIP
    """
    style.require(result, ["factor", "parameter"], "least_hardware")
    ax, improved = style.axes_or_new(ax), json.loads(result.attrs["improved"])
    if is_out_of_reach(result):
        verdict = f"Out of reach, even with perfect\n{style.wrapped(', '.join(improved))}"
        ax.text(0.5, 0.5, verdict, ha="center", va="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return ax
    labels = [
        f"{name}\n"
        + " → ".join(dict.fromkeys(value_text(result, name, x[end]) for end in ("from", "to")))
        for name, x in improved.items()
    ]
    bars = ax.barh(range(len(labels)), result["factor"].values, 0.6, color="indigo")
    ax.bar_label(bars, [style.number(x) for x in result["factor"].values], padding=3)
    ax.set_yticks(range(len(labels)), labels, fontsize="small")
    ax.axvline(1, color="0.6", linestyle=":")
    ax.margins(x=0.12)
    ax.set(xlabel="improvement factor (1 is today)", ylim=(max(len(labels), 3) - 0.5, -0.5))
    ax.set_title(
        f"cost {rounded(float(result['cost']), 4)}" + ", but infeasible" * (not result["feasible"])
    )
    return ax


@documented
def before_and_after(
    result: xr.Dataset, ax: Axes | None = None, *, metric: str | None = None
) -> Axes:
    """Draw a measure on today's hardware and on the improved one, beside its minimums.

    Of more than ten demands or users, the ten worst are shown.

    Args:
        result: a result of `least_hardware`.
        metric: a measure that has a minimum, or "fidelity" (default: the first with a minimum).

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:3"), p_gen=0.01, demands=[(0, 2, 1)])
        >>> least = jaxcd.least_hardware(model, "p_gen", min_rate=0.05)  # doctest: +SKIP
        >>> jaxcd.plot.before_and_after(least, metric="rate")  # doctest: +SKIP
    """
    style.require(result, ["before", "outcome"], "least_hardware")
    held = {word: x for x in result["outcome_measure"].values for word in (MEASURES[x].word, x)}
    name = held[checks.choice("metric", (metric or next(iter(held))).replace("-", "_"), held)]
    ax, shown, after = (
        style.axes_or_new(ax),
        quantity(result, name),
        outcomes_of(result, name, "after"),
    )
    rows = np.sort(worst_first(after[name].values, shown.less_is_better)[: style.MOST_NAMED])
    places, improved = np.arange(len(rows)), "perfect" if is_out_of_reach(result) else "improved"
    for when, label, colour, shift in (
        ("before", "today", "0.55", -0.15),
        ("after", improved, "indigo", 0.15),
    ):
        interval = shown.interval(outcomes_of(result, name, when))
        mean, low, high = (interval[x].values[rows] for x in ("mean", "low", "high"))
        ax.errorbar(
            mean, places + shift, xerr=(mean - low, high - mean), fmt="o", color=colour, label=label
        )
        for y, x in zip(places + shift, mean, strict=True):
            look: style.Look = {"fontsize": "x-small", "color": colour, "va": "center"}
            if np.isnan(x):
                ax.text(0.02, y, "no value", transform=ax.get_yaxis_transform(), **look)
            else:
                ax.annotate(style.number(x), (x, y), (8, 5), textcoords="offset points", **look)
    if np.isfinite(bounds := after["bound"].values[rows] * shown.factor).any():
        label = "maximum" if shown.less_is_better else "minimum"
        ax.vlines(bounds, places - 0.4, places + 0.4, color="tab:red", label=label)
    names = [style.as_text(x).replace(" - ", " –\n") for x in after["outcome_of"].values[rows]]
    ax.set_yticks(places, names, fontsize="small")
    ax.margins(x=0.15)
    ax.set(xlabel=shown.title, ylim=(len(rows) - 0.3, -0.7))
    scales.few_short_ticks(ax)
    ax.legend(fontsize="small", frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def panels(result: xr.Dataset, full: bool) -> list[Panel]:
    measures = dict.fromkeys(result["outcome_measure"].values)
    return [factors, *(partial(before_and_after, metric=x) for x in measures)]
