"""The course of a search, and what it found."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd import checks
from jaxcd.custom_types import Floats
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.errors import InputError
from jaxcd.plot import figures, maps, style
from jaxcd.plot.figures import Panel
from jaxcd.plot.style import documented
from jaxcd.results.datasets import ends_of
from jaxcd.results.description import Described
from jaxcd.results.focus import compared_measure, with_baseline_rates, worst_first
from jaxcd.results.plan_record import plan_in
from jaxcd.results.quantities import Quantity, quantity, zero_text
from jaxcd.variables import Role

_MOST_KINDS_NAMED = 30

_PROTOCOLS = {
    "design": ("design", "indigo"),
    "plan": ("untuned plan", "orchid"),
    "route": ("route", "0.6"),
}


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
    held = (Described(result)[str(name)] for name in result.data_vars)
    checks.choice("metric", metric, [x.subject for x in held if x.role is Role.STEP])
    shown = quantity(result, metric)
    ax, work = style.axes_or_new(ax), result["step_work"].values
    values = result[Role.STEP.of(metric)].values * shown.factor + shown.offset
    values = np.where(np.isfinite(values), values, np.nan)
    values = values if values.ndim > 1 else values[:, None]

    _draw_steps(ax, result, work, values)
    levels = _fresh_runs(ax, result, shown) if metric == "objective" else []
    if style.spans_decades(everything := [*values.ravel(), *levels]):
        style.make_logarithmic(ax, "y", everything)
    if style.spans_decades(work[work > 0]):
        ax.set_xscale("log")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", loc="best")
    ax.set(xlabel="sample-slots", ylabel=style.wrapped(shown.title))
    return ax


def _draw_steps(ax: Axes, result: xr.Dataset, work: Floats, values: Floats) -> None:
    """`values` has a row for each step, and a column for each line."""
    scan, many = _scanned(result), values.shape[1] > style.MOST_NAMED
    if scan:
        dot = style.marker("o", ms=4, mec="0.4")
        ax.plot(work[:scan], values[:scan, 0], label="coarse scan of q", **dot)
    if Described(result).settings.get("method") == "grid":
        ax.plot(work[scan:], values[scan:], ".", color="C0")
    else:
        form, alpha = ("C0", 0.3) if many else ("-", 1)
        ax.plot(work[scan:], values[scan:], form, linewidth=0.8, alpha=alpha)
    if (lost := np.isnan(values).all(1)).any():
        at_bottom: style.Look = {"transform": ax.get_xaxis_transform(), "label": "no finite value"}
        ax.plot(work[lost], np.full(lost.sum(), 0.02), "x", color="tab:red", ms=4, **at_bottom)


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
        levels.append(level := float(mean) * shown.scale + float(shown.offset))
        if np.isfinite(level):
            half = 2 * float(error) * shown.scale
            is_zero = level == shown.limits[0] == 0
            known = f"{style.number(level, 5)} ± {style.number(half, 2)}"
            label = f"{name}: " + (zero_text(half) if is_zero else known)
            colour = f"C{number}" if number else "black"
            ax.axhline(level, color=colour, linestyle="--", linewidth=1, label=label)
        else:
            ax.plot([], [], " ", label=f"{name}: no finite value")
    return levels


@documented
def weights(result: xr.Dataset, ax: Axes | None = None, *, top: int = 20) -> Axes:
    """Draw the weights of a learned policy, for each kind of node.

    A weight w multiplies the odds of picking a link that has the feature by e^w.

    Args:
        result: a result of `learn`.
        top: how many of the strongest features to show (default: 20).

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
        >>> jaxcd.plot.weights(jaxcd.learn(model), top=10)  # doctest: +SKIP
    """
    style.require(result, ["rival_objective"], "learn")
    if "policy_weights" not in result:
        raise InputError("a built-in policy did better and was returned, so there are no weights")
    table, top = result["policy_weights"].transpose("feature", "kind"), checks.count("top", top)
    strongest = np.argsort(-abs(table.values).max(1), kind="stable")[:top]
    table = table.isel(feature=np.sort(strongest))  # each pick's features stay together
    ax, limit = style.axes_or_new(ax), float(abs(table).max()) or 1
    image = ax.imshow(table, cmap="RdBu", vmin=-limit, vmax=limit, aspect="auto")
    features, kinds = ([*map(style.as_text, table[dim].values)] for dim in ("feature", "kind"))
    ax.set_yticks(range(len(features)), features, fontsize="small")
    step, upright = -(-len(kinds) // _MOST_KINDS_NAMED), 90 if len(kinds) > 3 else 0
    size = "small" if len(kinds) <= 15 else "xx-small"
    ax.set_xticks(range(0, len(kinds), step), kinds[::step], rotation=upright, fontsize=size)
    ax.set_xlabel("nodes")
    ax.figure.colorbar(image, ax=ax, label="weight: avoids (red) or prefers (blue)")
    return ax


def learn_panels(result: xr.Dataset, full: bool) -> list[Panel]:
    learned: list[Panel] = []
    if "policy_weights" in result:
        learned = [weights]
    elif result["q"].dims:
        learned = [figures.q_map]
    return [convergence, *learned, *figures.of_an_optimum(result)]


@documented
def design(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the metric of each demand under the design, the untuned plan and `route`.

    Up to ten demands are bars. Of more, each protocol's are sorted from its worst.

    Args:
        result: a result of `design`.

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("ring:6"), demands=[(0, 3, 0.2)])
        >>> jaxcd.plot.design(jaxcd.design(model))  # doctest: +SKIP
    """
    style.require(result, ["limited_by"], "design")
    result = with_baseline_rates(result)
    ax, shown = (
        style.axes_or_new(ax),
        quantity(result, Role.RIVAL.of(compared_measure(result).name)),
    )
    interval = shown.interval(result)
    places = np.arange(1, result.sizes["demand"] + 1)
    few = len(places) <= style.MOST_NAMED
    for number, (name, (label, colour)) in enumerate(_PROTOCOLS.items()):
        mean, low, high = (interval[x].sel(rival=name).values for x in ("mean", "low", "high"))
        if few:
            look: style.Look = {"color": colour, "label": label, "error_kw": {"linewidth": 0.8}}
            at = places + 0.27 * (number - 1)
            ax.barh(at, mean, 0.25, xerr=(mean - low, high - mean), **look)
            for y, x, end in zip(at, mean, np.nan_to_num(high), strict=True):
                text = " no value" if np.isnan(x) else f" {style.number(x)}"
                ax.text(end, y, text, va="center", fontsize="x-small")
        else:
            order = worst_first(mean, shown.less_is_better)
            ax.plot(mean[order], places, color=colour, label=label)
            ax.fill_betweenx(places, low[order], high[order], color=colour, alpha=0.3, linewidth=0)
    if few:
        names = [style.as_text(" –\n".join(ends)) for ends in ends_of(result, DEMANDS)]
        ax.set_yticks(places, names, fontsize="small")
    else:
        ax.set_ylabel(f"{len(places):,} demands, from the worst")
    ax.margins(x=0.12)
    margin = 0.6 if len(places) > 1 else 0.9  # so that one demand's bars do not fill the height
    ax.set(xlabel=shown.title, xlim=(0, None), ylim=(len(places) + margin, 1 - margin))
    style.few_short_ticks(ax)
    ax.legend(fontsize="small", frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def design_panels(result: xr.Dataset, full: bool) -> list[Panel]:
    return [design, maps.plan] if plan_in(result) else [design]


def optimize_panels(result: xr.Dataset, full: bool) -> list[Panel]:
    q = [figures.q_map] if result["q"].dims else [partial(convergence, metric="q")]
    return [convergence, *q, *figures.of_an_optimum(result)]
