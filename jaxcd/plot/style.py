"""What the plots share: axes, legends, bands and plain text."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from jaxcd.checks import rounded
from jaxcd.errors import InputError
from jaxcd.results.quantities import Quantity

Look = dict[str, Any]  # arguments of a line

MOST_NAMED = 10
DASHED: Look = {"color": "black", "linestyle": "--", "linewidth": 1}
RANGE: Look = {"color": "black", "alpha": 0.1, "linewidth": 0}
FORBIDDEN: Look = {"color": "tab:red", "alpha": 0.1, "linewidth": 0, "zorder": 0}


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
    return f"{number(stored * shown.factor)} {shown.unit}".strip()


def axes_or_new(ax: Axes | None, inches: tuple[float, float] | None = None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=inches, layout="constrained")[1]


def require(result: object, names: Iterable[str], source: str) -> None:
    """`names` are variables or dimensions that the plot cannot do without."""
    if not isinstance(result, xr.Dataset) or not set(names) <= {*result.dims, *result.data_vars}:
        raise InputError(f"this plot needs a result of {source}")


def marker(shape: str, **look: Any) -> Look:
    return {"marker": shape, "linestyle": "", "color": "white", "mec": "black"} | look


def legend(
    ax: Axes,
    colours: Mapping[str, ColorType],
    others: dict[str, Look] | None = None,
    below: bool = False,
) -> None:
    """Beside the plot or below it, where it hides nothing."""
    looks = {label: {"color": x} for label, x in colours.items()} | (others or {})
    place: Look = (
        {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 2}
        if below
        else {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    )
    if looks:
        handles = [Line2D([], [], **look) for look in looks.values()]
        ax.legend(handles, list(looks), fontsize="small", frameon=False, **place)


def line_with_band(
    ax: Axes, x: ArrayLike, values: xr.Dataset, crowded: bool = False, **style: Any
) -> None:
    """`values` has the `mean`, and the `low` and `high` ends of its interval."""
    mean, low, high = (values[name].values for name in ("mean", "low", "high"))
    ax.plot(x, mean, linewidth=0.7 if crowded else 1.5, alpha=0.7 if crowded else 1, **style)
    ax.fill_between(x, low, high, color=style["color"], alpha=0.08 if crowded else 0.2, linewidth=0)
