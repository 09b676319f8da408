"""The upgrades that gain most, and the least hardware that is enough."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from jaxcd import checks
from jaxcd.checks import rounded
from jaxcd.custom_types import Floats
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.definition import CHANNELS
from jaxcd.plot import maps, style
from jaxcd.plot.figures import Panel
from jaxcd.plot.style import documented
from jaxcd.results.datasets import ends_of
from jaxcd.results.description import Described
from jaxcd.results.focus import with_gains, worst_first
from jaxcd.results.quantities import quantity
from jaxcd.results.tables.hardware import is_out_of_reach, outcomes_of, value_text
from jaxcd.variables import Placement, Role

_MOST_STACKED = 4  # rows of all measures together, that share one panel


@documented
def upgrades(
    result: xr.Dataset, ax: Axes | None = None, *, top: int = 12, relative: bool | None = None
) -> Axes:
    """Draw the channels from which the objective gains most with 1% more p_gen.

    Only gains that stand out from noise are shown.

    Args:
        result: a result of `sensitivities` with derivatives in p_gen.
        top: how many channels to show (default: 12).
        relative: with False, the gains are per unit of p_gen and ranked as such (default: per 1%
            more).

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.plot.upgrades(jaxcd.sensitivities(model), top=5)  # doctest: +SKIP
    """
    style.require(result, ["d_p_gen", "channel"], "sensitivities")
    top, per_unit = checks.count("top", top), relative is not None and not relative
    ax, goal, result = style.axes_or_new(ax), quantity(result, "gain"), with_gains(result)
    # A clear gain is positive also where less is better, and its derivative is not.
    gain = abs(result["d_p_gen" if per_unit else "gain"].values) * goal.factor
    error = result["d_p_gen_se" if per_unit else "gain_se"].values * goal.factor
    clear = np.flatnonzero(result["gain_is_clear"].values)
    best, ends = clear[np.argsort(gain[clear])][-top:], ends_of(result, CHANNELS)
    unknown = int(result["d_p_gen"].isnull().sum())
    if len(best):
        labels = [style.as_text(" – ".join(ends[i])) for i in best]
        ax.barh(range(len(best)), gain[best], xerr=2 * error[best], tick_label=labels)
        ax.set_ylim(len(best) - max(len(best), 4) - 0.6, len(best) - 0.4)
        style.few_short_ticks(ax)
    else:
        advice = "No gain stands out from noise.\nMore samples or slots may reveal one."
        ax.text(0.5, 0.5, advice, ha="center", va="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
    counts = {"with no clear gain": len(gain) - len(clear) - unknown, "unknown": unknown}
    if left_out := ", ".join(f"{count} {why}" for why, count in counts.items() if count):
        ax.set_title(f"of {len(gain)} channels: {left_out}", fontsize="small")
    step = "unit of" if per_unit else "1% more"
    ax.set_xlabel(goal.titled(f"gain in the objective per {step} p_gen"))
    return ax


def _largest(result: xr.Dataset, ax: Axes, name: str) -> Axes:
    """The nodes or channels on which the objective depends most, in one parameter."""
    shown, is_by_node = quantity(result, name), result[name].dims == ("node",)
    places = (
        result["node"].values if is_by_node else list(map(" – ".join, ends_of(result, CHANNELS)))
    )
    value, error = (result[x].values * shown.factor for x in Described(result).parts_of(name))
    sizes = np.nan_to_num(abs(value))
    rows = np.argsort(-sizes, kind="stable")[: min(12, np.count_nonzero(sizes))]
    labels = [style.as_text(places[x]) for x in rows]
    ax.barh(range(len(rows)), value[rows], xerr=2 * error[rows])
    ax.set_yticks(range(len(rows)), labels)
    if not len(rows):
        ax.text(0.5, 0.5, "Each is 0 or unknown.", ha="center", transform=ax.transAxes)
    ax.set(xlabel=style.wrapped(shown.title), ylim=(max(len(rows), 4) - 0.4, -0.6))
    style.few_short_ticks(ax)
    return ax


def sensitivity_panels(result: xr.Dataset, full: bool) -> list[Panel]:
    described = Described(result)
    by_node = described.shown(Placement.BESIDE_NODES)
    shown: list[Panel] = [upgrades] if "d_p_gen" in result else []
    shown += [
        partial(maps.network, metric=x) for x in by_node if described[x].role is Role.DERIVATIVE
    ]
    shown += [partial(_largest, name=x) for x in described.shown(Placement.RANKED)]
    return shown or [maps.network]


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
    ax, improved = style.axes_or_new(ax), Described(result).improved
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
    cost = f"cost {rounded(float(result['cost']), 4)}"
    ax.set_title(cost if result["feasible"] else f"{cost}, but infeasible")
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
    ax, shown = style.axes_or_new(ax), quantity(result, name)
    after = outcomes_of(result, name, "after")
    rows = np.sort(worst_first(after[name].values, shown.less_is_better)[: style.MOST_NAMED])
    places, improved = np.arange(len(rows)), "perfect" if is_out_of_reach(result) else "improved"
    for when, label, colour, shift in (
        ("before", "today", "0.55", -0.15),
        ("after", improved, "indigo", 0.15),
    ):
        interval = shown.interval(outcomes_of(result, name, when))
        mean, low, high = (interval[x].values[rows] for x in ("mean", "low", "high"))
        reach = mean - low, high - mean
        ax.errorbar(mean, places + shift, xerr=reach, fmt="o", color=colour, label=label)
        _write_values(ax, mean, places + shift, colour)
    if np.isfinite(bounds := after["bound"].values[rows] * shown.factor).any():
        label = "maximum" if shown.less_is_better else "minimum"
        ax.vlines(bounds, places - 0.4, places + 0.4, color="tab:red", label=label)
    names = [style.as_text(x).replace(" - ", " –\n") for x in after["outcome_of"].values[rows]]
    ax.set_yticks(places, names, fontsize="small")
    ax.margins(x=0.15)
    ax.set(xlabel=shown.title, ylim=(len(rows) - 0.3, -0.7))
    style.few_short_ticks(ax)
    ax.legend(fontsize="small", frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def _write_values(ax: Axes, values: Floats, heights: NDArray[np.floating], colour: str) -> None:
    look: style.Look = {"fontsize": "x-small", "color": colour, "va": "center"}
    for x, y in zip(values, heights, strict=True):
        if np.isnan(x):
            ax.text(0.02, y, "no value", transform=ax.get_yaxis_transform(), **look)
        else:
            ax.annotate(style.number(x), (x, y), (8, 5), textcoords="offset points", **look)


def _stacked(result: xr.Dataset, ax: Axes, measures: list[str]) -> Axes:
    for own, name in zip(style.subdivided(ax, len(measures), 1), measures, strict=True):
        before_and_after(result, own, metric=name)
    return ax


def least_hardware_panels(result: xr.Dataset, full: bool) -> list[Panel]:
    """A measure with one or two rows would leave a whole panel nearly empty."""
    measures = list(dict.fromkeys(result["outcome_measure"].values))
    if result.sizes["outcome"] <= _MOST_STACKED:
        return [factors, partial(_stacked, measures=measures)]
    return [factors, *(partial(before_and_after, metric=x) for x in measures)]
