"""Maps of the harm that each cut does and the gain of each addition; and the harm by demand."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.ticker import Formatter, PercentFormatter

from jaxcd import checks
from jaxcd.custom_types import Floats
from jaxcd.engine.measures.definition import DEMANDS
from jaxcd.errors import InputError
from jaxcd.model.cuts import cut_channels
from jaxcd.network.graph import Nodes
from jaxcd.network.repeaters import nodes_along
from jaxcd.plot import style
from jaxcd.plot.canvas import Canvas
from jaxcd.plot.labels import Labels, middle_of
from jaxcd.plot.style import documented
from jaxcd.results import gains, losses
from jaxcd.results.datasets import ends_of, point_dims
from jaxcd.results.description import AddedRecord, Described
from jaxcd.results.focus import CLEAR
from jaxcd.results.provenance import networks_of
from jaxcd.results.quantities import quantity
from jaxcd.variables import ADDITION, OBJECTIVE_GAIN, SCAN, Role

# Without the palest yellow, in which a line is lost on white.
_PALETTE = ListedColormap(colormaps["YlOrRd"](np.linspace(0.2, 1, 256)))
_GAINS = ListedColormap(colormaps["YlGnBu"](np.linspace(0.15, 1, 256))).with_extremes(
    under="tab:red"
)
_WIDTH = 4
_MAX_NUMBERED, _MAX_CUTS, _MAX_DEMANDS = 6, 20, 20
_CUT_OFF = style.marker("X", ms=9, mew=0.8)
_ADDED = style.marker("P", ms=10, mfc="gold", mew=0.8)
_UNUSED = {"not used by the plan": {"color": "0.7", "linewidth": 0.9}}


def _further_axes(
    result: xr.Dataset, own: str = "cut", word: str = "worst"
) -> tuple[list[str], str]:
    """With the words that say that a plot shows the worst over them, or the best."""
    dims = [x for x in point_dims(result) if x != own]
    return dims, f", at the {word} {style.as_text(', '.join(dims))}" if dims else ""


def _course(canvas: Canvas, fibre: tuple[str, str]) -> Floats:
    return canvas.place[nodes_along(canvas.graph, fibre)]


def _mark_fibre(canvas: Canvas, placed: Labels, fibre: tuple[str, str], look: style.Look) -> None:
    middle = middle_of(_course(canvas, fibre))
    canvas.ax.plot(*middle, zorder=4, **look)
    placed.keep_clear(middle, look["ms"] / 2)


def _with_demands(
    ax: Axes | None, result: xr.Dataset, labels: Nodes | None
) -> tuple[Canvas, Labels]:
    graph = networks_of(result)[0]
    canvas = Canvas(style.axes_or_new(ax), graph)
    ends = sorted({graph.index(x) for pair in ends_of(result, DEMANDS) for x in pair})
    canvas.dots_with_ends(ends, 0.5)
    return canvas, canvas.name(labels, ends)


@documented
def cuts(result: xr.Dataset, ax: Axes | None = None, *, labels: Nodes | None = None) -> Axes:
    """Draw the network, with each fibre coloured by the harm that its cut does.

    The harm is the share that is lost of the total rate served, or without demands of the users'
    total v. Of further swept parameters, the worst point counts.

    Args:
        result: a result of `sweep` over cuts.

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> ring = jaxcd.Network.load("ring:6")
        >>> model = jaxcd.Model(ring, demands=[(0, 3, 0.2)], policy="plan")
        >>> jaxcd.plot.cuts(jaxcd.sweep(model, cut="each"))  # doctest: +SKIP
    """
    if not isinstance(result, xr.Dataset) or not losses.has_losses(result):
        raise InputError('this plot needs a sweep over cuts, such as sweep(model, cut="each")')
    result, harm = losses.worst_cut_first(result), losses.harm_measure(result)
    further, worst = _further_axes(result)
    loss, error = Described(result).parts_of(Role.LOSS.of(harm.name))
    lost = losses.counted(result)[[loss, error]].sum(harm.over.dims)
    is_clear = lost[loss] > 2 * lost[error]
    shares = losses.share_lost(result).where(is_clear, 0).max(further).values
    cut_off = losses.is_cut_off(losses.counted(result)).any([*further, *harm.over.dims]).values
    simulated, fibres = result["simulated"].any(further).values, Described(result).settings["cuts"]

    canvas, placed = _with_demands(ax, result, labels)
    legend, graph = canvas.show_cut(result), canvas.graph
    by_channel = np.full(len(graph.edges), np.nan)
    for rank in np.flatnonzero(simulated):
        cut = tuple((a, b) for a, b in fibres[result["cut"].values[rank]])
        is_cut = cut_channels(graph, cut)
        by_channel[is_cut] = np.fmax(by_channel[is_cut], shares[rank])
        for fibre in cut:
            if cut_off[rank]:
                _mark_fibre(canvas, placed, fibre, _CUT_OFF)
                legend[f"cuts a {harm.over.noun} off"] = _CUT_OFF
            if rank < _MAX_NUMBERED and shares[rank] >= 0.005:
                placed.add_on_line(f"{shares[rank]:.0%}", _course(canvas, fibre))
    if not simulated.all():
        legend |= _UNUSED
    label = f"share of the total {harm.word} that a cut loses{worst} (0 if within noise)"
    highest = max(shares.max(), 0.05)  # so that slight harm stays pale
    _colour_channels(canvas, by_channel, highest, label, _PALETTE, PercentFormatter(1, decimals=0))
    style.legend(canvas.ax, {}, legend, below=True)
    return canvas.ax


@documented
def additions(
    result: xr.Dataset,
    ax: Axes | None = None,
    *,
    add: str | None = None,
    labels: Nodes | None = None,
) -> Axes:
    """Draw the network, with each fibre coloured by what an addition to it gains.

    Of a budget, it shows the gains of the first scan, and marks the additions that were made. Of
    further swept parameters, the best point counts.

    Args:
        result: a result of `sweep` with `add`.
        add: "repeater" or "qubit" (default: whichever gains more on each fibre).

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> chain = jaxcd.Network.load("chain:3")
        >>> model = jaxcd.Model(chain, default_length=80, demands=[(0, 2, "max")], policy="plan")
        >>> jaxcd.plot.additions(jaxcd.sweep(model, add="repeater"))  # doctest: +SKIP
    """
    if not isinstance(result, xr.Dataset) or not gains.has_gains(result):
        raise InputError(
            'this plot needs a sweep over additions, such as sweep(model, add="qubit")'
        )
    canvas, placed = _with_demands(ax, result, labels)
    made = Described(result).added if SCAN in result.dims else []
    scan = gains.largest_gain_first(result.isel({SCAN: 0}) if SCAN in result.dims else result)
    kinds = list(dict.fromkeys(scan["add"].values))
    kinds = [checks.choice("addition", add, kinds)] if add else kinds
    (further, best), shown = (
        _further_axes(scan, ADDITION, "best"),
        quantity(scan, OBJECTIVE_GAIN.name),
    )
    interval = shown.interval(scan)
    is_noise = abs(interval["mean"]) <= CLEAR * interval["error"]
    values = interval["mean"].where(~is_noise, 0).where(scan["simulated"]).max(further).values
    highest = style.finite(values).max(initial=0) or 1.0  # of all kinds, so that maps compare

    by_channel, records = (
        np.full(len(canvas.graph.edges), np.nan),
        Described(scan).settings["additions"],
    )
    ranks = np.flatnonzero(scan["add"].isin(kinds))
    for number, rank in enumerate(ranks):
        a, b = records[scan[ADDITION].values[rank]]["fibre"]
        channels = cut_channels(canvas.graph, ((a, b),))
        if number < _MAX_NUMBERED and values[rank] > 0 and np.isnan(by_channel[channels]).all():
            placed.add_on_line(f"+{values[rank]:.2g}", _course(canvas, (a, b)))
        by_channel[channels] = np.fmax(by_channel[channels], values[rank].clip(-highest, highest))
    legend = canvas.show_cut(result) | _mark_added(canvas, placed, made, kinds)
    if (values[ranks] < 0).any():
        legend["a loss"] = {"color": "tab:red", "linewidth": _WIDTH}
    if not scan["simulated"].isel({ADDITION: ranks}).all():
        legend |= _UNUSED
    label = shown.titled(
        f"gain of the {quantity(scan, 'objective').label.removeprefix('objective: ')}"
    )
    _colour_channels(canvas, by_channel, highest, f"{label}{best}; 0 if within noise", _GAINS)
    when = ", in the first scan" if SCAN in result.dims else ""
    canvas.ax.set_title(f"one more {' or '.join(kinds)}{when}")
    style.legend(canvas.ax, {}, legend, below=True)
    return canvas.ax


def _mark_added(
    canvas: Canvas, placed: Labels, made: list[AddedRecord], kinds: list[str]
) -> dict[str, style.Look]:
    """With the numbers of the scans that chose them. Returns the legend."""
    scans: dict[tuple[str, str], list[str]] = {}
    for number, each in enumerate(made, 1):
        if each["add"] in kinds:
            scans.setdefault((each["fibre"][0], each["fibre"][1]), []).append(f"#{number}")
    for fibre, numbers in scans.items():
        _mark_fibre(canvas, placed, fibre, _ADDED)
        placed.add_on_line(" ".join(numbers), _course(canvas, fibre))
    return {"added, in the order of the numbers": _ADDED} if scans else {}


def _colour_channels(
    canvas: Canvas,
    values: Floats,
    highest: float,
    label: str,
    palette: Colormap,
    ticks: Formatter | None = None,
) -> None:
    """A channel whose value is NaN stays as it is."""
    known, edges = np.isfinite(values), canvas.graph.edges
    lines = LineCollection(
        list(canvas.place[edges[known]]),
        array=values[known],
        cmap=palette,
        norm=Normalize(0, highest),
        linewidths=_WIDTH if len(edges) <= 200 else _WIDTH / 2,
        capstyle="round",
        zorder=2,
    )
    canvas.ax.add_collection(lines)
    label = style.wrapped(label)
    canvas.ax.figure.colorbar(lines, ax=canvas.ax, label=label, format=ticks, shrink=0.8)


def by_demand(result: xr.Dataset, ax: Axes) -> Axes:
    """The share of its rate that each demand loses to each of the worst cuts."""
    result, (further, worst) = losses.worst_cut_first(result), _further_axes(result)
    result = result.isel(cut=result["simulated"].any(further).values)
    shares = result["rate_loss"] / result["uncut_rate"].where(result["uncut_rate"] > 0)
    clear = losses.is_clear(result, losses.harm_measure(result)) | losses.is_cut_off(result)
    table = (
        shares.where(clear & (abs(shares) >= 0.005), 0)
        .max(further)
        .transpose("cut", "demand")
        .values[:_MAX_CUTS]
    )
    shown = np.sort(np.argsort(-table.max(0), kind="stable")[:_MAX_DEMANDS])
    table, ends = table[:, shown], ends_of(result, DEMANDS)
    top = max(table.max(), 0.25)
    ax.imshow(np.ma.masked_less_equal(table, 0), cmap=_PALETTE, vmin=0, vmax=top, aspect="auto")
    size = "small" if len(shown) <= style.MOST_NAMED else "xx-small"
    for row, place in np.argwhere(table):
        colour = "white" if table[row, place] > 0.6 * top else "black"
        text = f"{100 * table[row, place]:.0f}"
        ax.text(place, row, text, ha="center", va="center", color=colour, fontsize=size)
    names = [style.as_text(" – ".join(ends[x])) for x in shown]
    ax.set_xticks(range(len(shown)), names, rotation=40, ha="right", fontsize=size)
    fibres = Described(result).settings["cuts"]
    cut = (", ".join(map(" – ".join, fibres[x])) for x in result["cut"].values[: len(table)])
    ax.set_yticks(range(len(table)), list(map(style.as_text, cut)), fontsize="small")
    ax.set_xticks(np.arange(len(shown)) + 0.5, minor=True)
    ax.set_yticks(np.arange(len(table)) + 0.5, minor=True)
    ax.tick_params(which="minor", length=0)
    ax.grid(which="minor", color="0.9")
    ax.set_xlabel("demand" if len(shown) == len(ends) else f"the {len(shown)} demands hit hardest")
    ax.set_ylabel("cut" if len(table) == result.sizes["cut"] else f"the {len(table)} worst cuts")
    ax.set_title(
        f"% of its rate that a demand loses{worst}\n(blank: no clear change; negative: a gain)",
        size="medium",
    )
    return ax
