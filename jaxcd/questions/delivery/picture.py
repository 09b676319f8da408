"""The distribution of the delivery time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd.checks import rounded
from jaxcd.plot import style
from jaxcd.plot.arguments import documented
from jaxcd.plot.figures import Panel
from jaxcd.questions.delivery.table import links_asked
from jaxcd.results.provenance import settings_of
from jaxcd.results.quantities import quantity


@documented
def delivery(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the share of the samples that have delivered by each time, with mean and quantiles.

    Args:
        result: a result of `delivery_time`.

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.plot.delivery(jaxcd.delivery_time(model, between=(0, 2)))  # doctest: +SKIP
    """
    style.require(result, ["delivered", "time_quantile"], "delivery_time")
    ax, clock = style.axes_or_new(ax), quantity(result, "slot")
    times, shares = np.r_[0, clock.of(result)], np.r_[0, result["delivered"]]
    ax.plot(times, shares, drawstyle="steps-post", color="C0")
    ax.fill_between(times, shares, step="post", color="C0", alpha=0.12, linewidth=0)

    quantiles = result["time_quantile"].dropna("share")
    for share, slot in zip(quantiles["share"].values, quantiles.values, strict=True):
        label = f"{100 * share:g}% by {style.amount(clock, slot)}"
        ax.plot(slot * clock.factor, share, label=label, **style.marker("o", ms=5, zorder=3))

    mean, error = float(result["time"]), 2 * float(result["time_se"])
    missing, samples = int(result["undelivered"]), int(result["samples"])
    if missing:
        label = f"mean: at least {style.amount(clock, mean)}"
        share = f"undelivered: {100 * missing / samples:.3g}% ({missing:,} of {samples:,})"
        ax.axhspan(1 - missing / samples, 1, label=share, **style.FORBIDDEN)
    else:
        label = (
            f"mean: {style.number(mean * clock.factor)} "
            f"± {rounded(error * clock.factor, 2)} {clock.unit}"
        )
        ax.axvspan((mean - error) * clock.factor, (mean + error) * clock.factor, **style.RANGE)
    ax.axvline(mean * clock.factor, label=label, **style.DASHED)
    between = style.as_text(" and ".join(settings_of(result).get("between", ["the two nodes"])))
    ax.set(xlim=(0, None), ylim=(0, 1.03), ylabel="share delivered")
    ax.set_xlabel(clock.titled(f"time until {between} share {links_asked(result)}"))
    ax.legend(fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def panels(result: xr.Dataset, full: bool) -> list[Panel]:
    return [delivery]
