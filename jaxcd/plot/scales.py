"""When an axis or a colour scale is logarithmic."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from jaxcd.checks import Floats
from jaxcd.plot import style


def finite(values: ArrayLike) -> Floats:
    flat = np.ravel(np.asarray(values, float))
    return flat[np.isfinite(flat)]


def spans_decades(values: ArrayLike) -> bool:
    """Whether a linear scale would squeeze the small values into zero."""
    known = finite(values)
    positive = known[known > 0]
    return bool(len(positive) and known.min() >= 0 and positive.max() >= 100 * positive.min())


def mostly_small(values: ArrayLike) -> bool:
    """As `spans_decades`, but not for a few outliers, which a linear colour scale shows well."""
    known = finite(values)
    return spans_decades(known) and bool(np.quantile(known, 0.25) < known.max() / 30)


def _unevenness(values: Floats) -> float:
    return float(abs((values - values[0]) / np.ptp(values) - np.linspace(0, 1, len(values))).max())


def is_log_spaced(values: ArrayLike) -> bool:
    """A result keeps an axis's values and not how they were written, so they have to tell."""
    if np.asarray(values).dtype.kind not in "if":
        return False
    known = np.unique(finite(values))
    positive = known[known > 0]
    if len(positive) < 3 or len(positive) < len(known):
        if not spans_decades(known):
            return False
        if len(positive) < 3:
            return True
    in_logs = _unevenness(np.log(positive))
    # Rounded to whole numbers, a range is only roughly even. So is 0.1, 0.2, 0.5, by chance.
    roughly = positive[-1] >= 10 * positive[0] and in_logs < 0.5 * _unevenness(positive)
    return bool(roughly or (in_logs < 1e-6 and len(positive) > 3))


def make_logarithmic(ax: Axes, side: Literal["x", "y"], values: ArrayLike) -> None:
    """With limits from the values alone, since their error bands may reach below 0."""
    known = finite(values)
    lowest, highest = known[known > 0].min(), known.max()
    margin = max((highest / lowest) ** 0.06, 1.05)
    set_scale = ax.set_xscale if side == "x" else ax.set_yscale
    if known.min() > 0:
        set_scale("log")
        low = lowest / margin
        if highest < 1000 * lowest:
            _plain_ticks(ax.xaxis if side == "x" else ax.yaxis, known)
    else:
        decade = 10 ** np.floor(np.log10(lowest))
        set_scale("symlog", linthresh=decade, linscale=0.5)
        low = -0.3 * decade
    ax.set(**{f"{side}lim": (low, highest * margin)})


def _plain_ticks(axis: Axis, values: Floats) -> None:
    """Over few decades, matplotlib labels every minor tick, and 2 as 2×10⁰."""
    distinct = np.unique(values)
    gaps = np.diff(np.log(distinct))
    if (
        len(distinct) > 1
        and gaps.min() > gaps.sum() / 8
        and all(float(f"{x:.3g}") == x for x in distinct.round(12))
    ):
        axis.set_ticks(distinct)
    elif distinct[-1] > 5 * distinct[0]:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if gaps.sum() < np.log(100) else (1, 3)))
    else:
        axis.set_major_locator(MaxNLocator(5))
    axis.set_major_formatter(FuncFormatter(lambda x, _: style.number(x)))
    axis.set_minor_formatter(NullFormatter())


def few_short_ticks(ax: Axes, integer: bool = False, count: int = 5) -> None:
    """On a linear x axis, where long labels would run into each other."""
    ax.xaxis.set_major_locator(MaxNLocator(count, steps=[1, 2, 2.5, 5, 10], integer=integer))
    ax.ticklabel_format(axis="x", scilimits=(-3, 5))


def colour_scale(values: ArrayLike, logarithmic: bool, top: float | None = None) -> Normalize:
    """From 0 to `top` if that is given. On a logarithmic scale, 0 gets the lowest colour."""
    known = finite(values)
    if not known.any():
        return Normalize(0, top or 1)
    if logarithmic:
        least = known[known > 0].min()
        return LogNorm(least if known.min() > 0 else least / 3, known.max(), clip=True)
    if known.min() < 0:
        return CenteredNorm(halfrange=abs(known).max())
    if top or not np.ptp(known):
        return Normalize(0, top or known.max())
    # Values that are nearly equal must look it, or the colours would show their noise.
    return Normalize(min(known.min(), 0.75 * known.max()), known.max())
