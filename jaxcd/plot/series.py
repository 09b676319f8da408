"""Plots over time, over the steps of a search, and over ranked channels."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxcd.api.simulate import steady_start
from jaxcd.network.graph import Nodes
from jaxcd.plot import style
from jaxcd.results.provenance import settings_of


def trace(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    metric: str = "v",
    nodes: Nodes | None = None,
    start: bool = True,
) -> Axes:
    """A metric at each slot. With `start`, a dot marks where Algorithm 2 finds it steady."""
    style.require(result, metric, ["slot"], "evolve")
    ax, names = style.axes_or_new(ax), style.chosen_nodes(result, nodes)
    colours, legend = style.node_colours(result, names)
    crowded, marked = len(names) > style.MOST_NAMED, False
    starts = steady_start(result)[f"{metric}_start"] if start else None
    for name, colour in zip(names, colours, strict=True):
        own = result.sel(node=name)
        style.line_with_band(
            ax, own["slot"], own[metric], own[f"{metric}_se"], crowded, color=colour
        )
        if starts is not None and np.isfinite(slot := float(starts.sel(node=name))):
            height, marked = own[metric].sel(slot=int(slot)), True
            ax.plot(
                slot,
                height,
                "o",
                color=colour,
                mec="black",
                ms=3 if crowded else 7,
                mew=0.6,
                zorder=3,
            )
    dot = {"marker": "o", "linestyle": "", "color": "white", "mec": "black"}
    style.legend(ax, legend, {"steady from here": dot} if marked else None)
    ax.set(xlabel="slot", ylabel=style.title_of(metric))
    return ax


def recovery(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The users' mean v through a disruption, with the margin and the recovery time."""
    style.require(result, "users_v", ["slot"], "recovery")
    ax, settings = style.axes_or_new(ax), settings_of(result)
    target, margin, end = (
        float(result["steady_users_v"]),
        settings["margin"],
        settings["duration"] or 0,
    )
    ax.axhspan(
        target * (1 - margin),
        target * (1 + margin),
        color="C2",
        alpha=0.15,
        linewidth=0,
        label=f"steady ± {100 * margin:g}%",
    )
    if end:
        ax.axvspan(0, end, label="channels down", **style.FORBIDDEN)
    style.line_with_band(ax, result["slot"], result["users_v"], result["users_v_se"], color="C0")
    time, low, high = (float(result[f"recovery_time{x}"]) for x in ("", "_low", "_high"))
    if np.isfinite(time):
        ax.axvline(
            end + time,
            color="black",
            linestyle="--",
            linewidth=1,
            label=f"recovery time: {time:.0f}",
        )
        ax.axvspan(
            end + low,
            end + np.nan_to_num(high, nan=settings["slots"]),
            color="black",
            alpha=0.1,
            linewidth=0,
        )
        ax.set_xlim(0, end + min(settings["slots"], max(20, 4 * np.nan_to_num(high, nan=np.inf))))
    ax.set(xlabel="slots since the disruption began", ylabel="users' mean v")
    ax.legend(fontsize="small", frameon=False, loc="lower right")
    return ax


def convergence(result: xr.Dataset, ax: Axes | None = None, *, metric: str = "objective") -> Axes:
    """The "objective" or the "q" at each step of a search, against the work spent."""
    style.require(result, f"step_{metric}", ["step"], "optimize")
    ax, work, values = style.axes_or_new(ax), result["step_work"], result[f"step_{metric}"]
    if settings_of(result).get("method") == "grid":
        ax.plot(work, values, ".", color="C0")
    else:
        many = values.ndim > 1 and values.shape[1] > style.MOST_NAMED
        ax.plot(work, values, "C0" if many else "-", linewidth=0.8, alpha=0.3 if many else 1)
        ax.set_xscale("log")
    if metric == "objective":
        final, error = float(result["objective"]), 2 * float(result["objective_se"])
        ax.axhline(
            final,
            color="black",
            linestyle="--",
            linewidth=1,
            label=f"fresh run: {final:.5g} ± {error:.1g}",
        )
        ax.legend(fontsize="small", frameon=False, loc="lower right")
    ax.set(xlabel="sample-slots", ylabel=style.title_of(metric))
    return ax


def upgrades(
    result: xr.Dataset, ax: Axes | None = None, *, top: int = 12, relative: bool = False
) -> Axes:
    """The channels whose p_gen the objective gains most from: per unit, or `relative`, per 1%."""
    style.require(result, "d_p_gen", ["channel"], "sensitivities")
    ax, scale = style.axes_or_new(ax), result["p_gen"].values / 100 if relative else 1
    gain, error = result["d_p_gen"].values * scale, result["d_p_gen_se"].values * scale
    best = np.argsort(gain)[-top:]
    labels = [
        style.as_text(f"{result['source'].values[i]} – {result['target'].values[i]}") for i in best
    ]
    ax.barh(range(len(best)), gain[best], xerr=2 * error[best], tick_label=labels)
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel(f"gain in the objective per {'1% more' if relative else 'unit of'} p_gen")
    return ax
