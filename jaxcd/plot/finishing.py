"""What every picture gets last: a warning if its result has not converged, and its fonts."""

import functools
from collections.abc import Callable
from typing import ParamSpec

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxcd.plot import style
from jaxcd.plot.fonts import fit_fonts
from jaxcd.results.focus import convergence_warning

Arguments = ParamSpec("Arguments")
_WARNING: style.Look = {"color": "tab:red", "fontweight": "bold"}


def _warning(subject: object) -> str:
    return convergence_warning(subject) if isinstance(subject, xr.Dataset) else ""


def finish_figure(figure: Figure, subject: object) -> None:
    if text := _warning(subject):
        figure.suptitle(text, **_WARNING)
    fit_fonts(figure)


def finished(plot: Callable[Arguments, Axes]) -> Callable[Arguments, Axes]:
    """A plot of one panel, for use on its own."""

    @functools.wraps(plot)
    def draw(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Axes:
        ax = plot(*arguments, **keywords)
        if text := "".join(map(_warning, [*arguments, *keywords.values()])):
            # Under the axis's label, or under a map's legend, where it hides nothing.
            above = ax.xaxis.label if ax.axison and ax.get_xlabel() else ax.get_legend() or ax
            place: style.Look = {"textcoords": "offset points", "ha": "center", "va": "top"}
            ax.annotate(text, (0.5, 0), (0, -4), above, fontsize="small", **place, **_WARNING)
        fit_fonts(ax)
        return ax

    return draw
