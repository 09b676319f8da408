"""What the plots share: their arguments, axes, scales, legends and bands."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from jaxcd.checks import rounded
from jaxcd.custom_types import Floats
from jaxcd.docstrings import with_arguments
from jaxcd.errors import InputError
from jaxcd.results.quantities import Quantity

Look = dict[str, Any]  # keyword arguments of matplotlib, whose types differ by name

MOST_NAMED = 10
DASHED: Look = {"color": "black", "linestyle": "--", "linewidth": 1}
RANGE: Look = {"color": "black", "alpha": 0.1, "linewidth": 0}
FORBIDDEN: Look = {"color": "tab:red", "alpha": 0.1, "linewidth": 0, "zorder": 0}

# The arguments that several plots share, described once.
documented = with_arguments(
    {
        "ax": "the matplotlib Axes to draw on (default: those of a new figure)",
        "metric": 'the name or word of the measure to show, such as "v" or "key-rate" '
        "(default: the one that the result was found for)",
        "nodes": "the nodes to show, or the nodes whose demands, channels or pairs to show "
        "(default: the result's users, or else all but the repeaters)",
        "demands": 'the demands to show, each as a pair of nodes or as "A,B" (default: all)',
        "labels": "the nodes to name on the map (default: all of a small network; of a large one "
        "the users or the demands' ends, or else the best-connected nodes)",
        "x": "the swept parameter on the horizontal axis (default: the one with most values)",
    }
)


def as_text(name: object) -> str:
    """A user's name as matplotlib must get it to show it unchanged, and not as mathematics."""
    return str(name).replace("$", r"\$")


def wrapped(label: str) -> str:
    """In lines that are no longer than a panel is high."""
    return textwrap.fill(label, 50)


def number(value: float, digits: int = 3) -> str:
    """A few digits, without turning thousands into powers of ten."""
    return rounded(value, digits) if abs(value) < 1e7 else f"{value:.{digits}g}"


def amount(shown: Quantity, stored: float) -> str:
    return f"{number(stored * shown.scale)} {shown.unit}".strip()


def axes_or_new(ax: Axes | None, inches: tuple[float, float] | None = None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=inches, layout="constrained")[1]


def subdivided(ax: Axes, rows: int, columns: int, **grid: Any) -> list[Axes]:
    """Several Axes in the place of one, which becomes the first. One on no grid stays alone."""
    if (place := ax.get_subplotspec()) is None:
        return [ax]
    gaps: Look = {} if has_layout_engine(ax) else {"wspace": 0.9, "hspace": 0.9}
    cells = place.subgridspec(rows, columns, **grid | gaps)
    ax.set_subplotspec(cells[0])
    return [ax, *(ax.figure.add_subplot(cells[x]) for x in range(1, rows * columns))]


def require(result: object, names: Iterable[str], source: str) -> None:
    """`names` are variables or dimensions that the plot cannot do without."""
    if not isinstance(result, xr.Dataset) or not set(names) <= {*result.dims, *result.data_vars}:
        raise InputError(f"this plot needs a result of {source}")


def marker(shape: str, **look: object) -> Look:
    return {"marker": shape, "linestyle": "", "color": "white", "mec": "black"} | look


def line_look(colour: ColorType) -> Look:
    """A colour such as "C1" brings the dashes or the marker that the user's cycle has with it."""
    if not isinstance(colour, str) or not colour.startswith("C"):
        return {"color": colour}
    cycle = list(rcParams["axes.prop_cycle"])
    return {**cycle[int(colour[1:]) % len(cycle)], "color": colour}


def has_layout_engine(ax: Axes) -> bool:
    """Only then does the figure make room for what stands outside the Axes."""
    engine = ax.figure.figure.get_layout_engine()
    return isinstance(engine, ConstrainedLayoutEngine | TightLayoutEngine)


def legend_place(ax: Axes) -> Look:
    """Beside the plot if there is room. Else inside, where no neighbour can hide it."""
    is_alone_with_margin = len(ax.figure.figure.axes) == 1 and ax.get_position().x1 <= 0.8
    if has_layout_engine(ax) or is_alone_with_margin:
        beside: Look = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        return {"fontsize": "small", "frameon": False, **beside}
    return {"fontsize": "x-small", "loc": "best", "framealpha": 0.7}


def legend(
    ax: Axes,
    colours: Mapping[str, ColorType],
    others: dict[str, Look] | None = None,
    below: bool = False,
) -> None:
    """Beside the plot or below it, where it hides nothing."""
    looks = {label: line_look(x) for label, x in colours.items()} | (others or {})
    if not looks:
        return
    # With the usual caps, a thick line would reach into its label.
    square_ends: Look = {"solid_capstyle": "butt"}
    handles = [Line2D([], [], **square_ends | look) for look in looks.values()]
    if not below:
        ax.legend(handles, list(looks), **legend_place(ax))
        return
    place: Look = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 2}
    drawn = ax.legend(handles, list(looks), fontsize="small", frameon=False, **place)
    if not has_layout_engine(ax):  # so the map gives up some of its own height
        left, bottom, width, height = ax.get_position(original=True).bounds
        share = min(drawn.get_window_extent().height / ax.bbox.height, 0.5)
        ax.set_position((left, bottom + share * height, width, (1 - share) * height))
        ax.set_in_layout(True)


def line_with_band(
    ax: Axes, x: ArrayLike, values: xr.Dataset, crowded: bool = False, **style: Any
) -> None:
    """`values` has the `mean`, and the `low` and `high` ends of its interval."""
    mean, low, high = (values[name].values for name in ("mean", "low", "high"))
    usual: Look = {"linewidth": 0.7, "alpha": 0.7} if crowded else {"linewidth": 1.5}
    ax.plot(x, mean, **usual | style)
    ax.fill_between(x, low, high, color=style["color"], alpha=0.08 if crowded else 0.2, linewidth=0)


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
    axis.set_major_formatter(FuncFormatter(lambda x, _: number(x)))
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
