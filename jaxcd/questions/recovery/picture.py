"""The users' v through a disruption."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd.plot import style
from jaxcd.plot.arguments import documented
from jaxcd.plot.figures import Panel
from jaxcd.results.provenance import settings_of
from jaxcd.results.quantities import Quantity, quantity


@documented
def recovery(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the users' mean v through a disruption, with the margin and the recovery time.

    Args:
        result: a result of `recovery`.

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.plot.recovery(jaxcd.recovery(model, flush=[0]))  # doctest: +SKIP
    """
    style.require(result, ["users_v", "slot"], "recovery")
    ax, settings, clock = style.axes_or_new(ax), settings_of(result), quantity(result, "slot")
    target, margin = float(result["steady_users_v"]), settings["margin"]
    end = settings["duration"] or 0
    ax.axhspan(
        target * (1 - margin),
        target * (1 + margin),
        color="C2",
        alpha=0.15,
        linewidth=0,
        label=f"steady ± {100 * margin:g}%",
    )
    if end:
        ax.axvspan(0, end * clock.factor, label="channels down", **style.FORBIDDEN)
    line = quantity(result, "users_v").interval(result)
    style.line_with_band(ax, clock.of(result), line, color="C0")
    verdict = _mark_recovery(ax, result, clock, end, settings["slots"])
    ax.set(xlabel=clock.titled("time since the disruption began"), ylabel="users' mean v")
    ax.legend(title=verdict, title_fontsize="small", fontsize="small", loc="best")
    return ax


def _mark_recovery(ax: Axes, result: xr.Dataset, clock: Quantity, end: int, slots: int) -> str:
    """Draw the recovery time, or return why there is none."""
    time, low, high = (float(result[f"recovery_time{x}"]) for x in ("", "_low", "_high"))
    if np.isnan(time):
        return f"not back within {style.amount(clock, slots)}"
    if time == 0:  # the upper bound then tells of the trace's noise, and not of a recovery
        return "within the margin when the disruption ends"
    ax.axvline(
        (end + time) * clock.factor,
        label=f"recovery time: {style.amount(clock, time)}",
        **style.DASHED,
    )
    last = slots if np.isnan(high) else high
    upper = "more than " * bool(np.isnan(high)) + style.amount(clock, last)
    label = f"its 95% range: {style.number(low * clock.factor)} to {upper}"
    ax.axvspan((end + low) * clock.factor, (end + last) * clock.factor, label=label, **style.RANGE)
    ax.set_xlim(0, (end + min(slots, max(20, 4 * last))) * clock.factor)
    return ""


def panels(result: xr.Dataset, full: bool) -> list[Panel]:
    return [recovery]
