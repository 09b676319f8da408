"""The course of a search or of a training."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd import checks
from jaxcd.plot import scales, style
from jaxcd.plot.arguments import documented
from jaxcd.results.provenance import settings_of
from jaxcd.results.quantities import Quantity, quantity, zero_text


@documented
def convergence(result: xr.Dataset, ax: Axes | None = None, *, metric: str = "objective") -> Axes:
    """Draw the course of a search or a training, against the work spent.

    Level lines are the objectives of the fresh runs: the optimum's, or the learned policy's and
    those of the built-in policies that it was compared with.

    Args:
        result: a result of `optimize` or `learn`.
        metric: what to show at each step: "objective" (default) or "q".

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.plot.convergence(jaxcd.optimize(model))  # doctest: +SKIP
    """
    style.require(result, ["step"], "optimize or learn")
    known = [str(x).removeprefix("step_") for x in result.data_vars if "step" in result[x].dims]
    checks.choice("metric", metric, known)
    shown = quantity(result, metric)
    ax, work = style.axes_or_new(ax), result["step_work"].values
    values = result[f"step_{metric}"].values * shown.factor + shown.offset
    values = np.where(np.isfinite(values), values, np.nan)
    values = values if values.ndim > 1 else values[:, None]

    scan, many = _scanned(result), values.shape[1] > style.MOST_NAMED
    if scan:
        dot = style.marker("o", ms=4, mec="0.4")
        ax.plot(work[:scan], values[:scan, 0], label="coarse scan of q", **dot)
    if settings_of(result).get("method") == "grid":
        ax.plot(work[scan:], values[scan:], ".", color="C0")
    else:
        form, alpha = ("C0", 0.3) if many else ("-", 1)
        ax.plot(work[scan:], values[scan:], form, linewidth=0.8, alpha=alpha)
    if (lost := np.isnan(values).all(1)).any():
        at_bottom: style.Look = {"transform": ax.get_xaxis_transform(), "label": "no finite value"}
        ax.plot(work[lost], np.full(lost.sum(), 0.02), "x", color="tab:red", ms=4, **at_bottom)

    levels = _fresh_runs(ax, result, shown) if metric == "objective" else []
    if scales.spans_decades(everything := [*values.ravel(), *levels]):
        scales.make_logarithmic(ax, "y", everything)
    if scales.spans_decades(work[work > 0]):
        ax.set_xscale("log")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", loc="best")
    ax.set(xlabel="sample-slots", ylabel=style.wrapped(shown.title))
    return ax


def _scanned(result: xr.Dataset) -> int:
    """How many steps are the coarse scan: the start, then one q for all that rises from 0 to 1."""
    if "step_q" not in result or result.sizes["step"] < 3:
        return 0
    q = result["step_q"].values[1:]
    ends = np.flatnonzero((q == 1).all(1))
    if q[0].any() or not len(ends) or (np.diff(q[: ends[0] + 1], axis=0) <= 0).any():
        return 0
    return int(ends[0]) + 2


def _fresh_runs(ax: Axes, result: xr.Dataset, shown: Quantity) -> list[float]:
    """Draw a line for each, and return their levels."""
    runs = {"fresh run": (result["objective"], result["objective_se"])}
    if "rival_objective" in result:
        runs = {}
        for index, name in enumerate(result["rival"].values):
            own = result.isel(rival=index)
            note = "" if own.get("rival_feasible", True) else ", misses a minimum"
            runs[style.as_text(name) + note] = own["rival_objective"], own["rival_objective_se"]
    levels = []
    for number, (name, (mean, error)) in enumerate(runs.items()):
        levels.append(level := float(mean) * shown.factor + shown.offset)
        if np.isfinite(level):
            half = 2 * float(error) * shown.factor
            is_zero = level == shown.limits[0] == 0
            known = f"{style.number(level, 5)} ± {style.number(half, 2)}"
            label = f"{name}: " + (zero_text(half) if is_zero else known)
            colour = f"C{number}" if number else "black"
            ax.axhline(level, color=colour, linestyle="--", linewidth=1, label=label)
        else:
            ax.plot([], [], " ", label=f"{name}: no finite value")
    return levels
