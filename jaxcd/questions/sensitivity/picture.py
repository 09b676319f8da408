"""The channels that are most worth upgrading."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd import checks
from jaxcd.engine.measures.definition import CHANNELS
from jaxcd.plot import maps, scales, style
from jaxcd.plot.arguments import documented
from jaxcd.plot.figures import Panel
from jaxcd.questions.sensitivity.table import FURTHER
from jaxcd.results.datasets import ends_of
from jaxcd.results.focus import with_gains
from jaxcd.results.quantities import quantity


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
        scales.few_short_ticks(ax)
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
    value, error = (result[x].values * shown.factor for x in (name, f"{name}_se"))
    sizes = np.nan_to_num(abs(value))
    rows = np.argsort(-sizes, kind="stable")[: min(12, np.count_nonzero(sizes))]
    labels = [style.as_text(places[x]) for x in rows]
    ax.barh(range(len(rows)), value[rows], xerr=2 * error[rows])
    ax.set_yticks(range(len(rows)), labels)
    if not len(rows):
        ax.text(0.5, 0.5, "Each is 0 or unknown.", ha="center", transform=ax.transAxes)
    ax.set(xlabel=style.wrapped(shown.title), ylim=(max(len(rows), 4) - 0.4, -0.6))
    scales.few_short_ticks(ax)
    return ax


def panels(result: xr.Dataset, full: bool) -> list[Panel]:
    shown: list[Panel] = [upgrades] if "d_p_gen" in result else []
    shown += [partial(maps.network, metric=x) for x in ("d_q", "d_p_swap") if x in result]
    shown += [partial(_largest, name=x) for x in FURTHER if x in result]
    return shown or [maps.network]
