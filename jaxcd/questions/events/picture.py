"""A timeline of one sample's links and requests."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from jaxcd import limits
from jaxcd.errors import warn
from jaxcd.plot import style
from jaxcd.plot.arguments import documented
from jaxcd.plot.figures import Panel
from jaxcd.questions.events.shown import without_max_requests
from jaxcd.results.quantities import quantity

_MOST_ROWS = 30
MARKS: dict[str, style.Look] = {
    "swap": {"marker": "o", "mfc": "white", "mec": "black"},
    "failed_swap": {"marker": "X", "mfc": "tab:red", "mec": "none"},
    "purified": {"marker": "D", "mfc": "white", "mec": "black"},
    "failed_purification": {"marker": "D", "mfc": "tab:red", "mec": "none"},
    "expired": {"marker": "|", "mec": "black"},
    "discarded": {"marker": "x", "mec": "black"},
    "consumed": {"marker": "s", "mfc": "tab:green", "mec": "none"},
    "request": {"marker": "v", "mfc": "white", "mec": "black"},
    "served": {"marker": "^", "mfc": "tab:green", "mec": "none"},
    "lost": {"marker": "v", "mfc": "tab:red", "mec": "none"},
}


class Lifetime(NamedTuple):
    nodes: tuple[int, int]
    length: int
    first: int  # the slot that gave it
    last: int  # the slot that took it, or else the last of the sample
    ending: str  # the kind of the event that took it, if one did


class _TimelineRow(NamedTuple):
    """Rows sort by these fields."""

    is_demand: bool
    length: int  # of the pair's shortest link
    nodes: tuple[int, int]


def nodes_of(result: xr.Dataset) -> list[tuple[int, int]]:
    """Each event's two nodes, as indices in rising order."""
    index = {name: i for i, name in enumerate(result["node"].values)}
    ends = zip(
        *([index[x] for x in result[end].values] for end in ("node_a", "node_b")), strict=True
    )
    return [(min(x), max(x)) for x in ends]


def lifetimes(result: xr.Dataset) -> list[Lifetime]:
    nodes, end = nodes_of(result), int(result["slots"])
    slot, kind, length = (result[x].values for x in ("slot", "kind", "length"))
    return [
        Lifetime(nodes[a], int(length[a]), slot[a], *((slot[b], kind[b]) if b >= 0 else (end, "")))
        for a, b in zip(result["given_by"].values, result["taken_by"].values, strict=True)
    ]


def length_colours(lengths: set[int]) -> dict[int, Any]:
    shades = colormaps["plasma"](np.linspace(0.05, 0.8, len(lengths)))
    return dict(zip(sorted(lengths), map(tuple, shades), strict=True))


def _lanes(links: list[Lifetime]) -> list[int]:
    """For links in the order of their start, the first lane that is free."""
    busy_until: list[int] = []
    lanes = []
    for link in links:
        lanes.append(next((i for i, x in enumerate(busy_until) if x < link.first), len(busy_until)))
        busy_until[lanes[-1] : lanes[-1] + 1] = [link.last]
    return lanes


def _last_slot_shown(result: xr.Dataset) -> int:
    if result.sizes["event"] <= limits.TIMELINE_EVENTS:
        return int(result["slots"])
    last = max(1, int(result["slot"][limits.TIMELINE_EVENTS]) - 1)
    warn(f"the timeline ends at slot {last:,}, since it shows {limits.TIMELINE_EVENTS:,} events")
    return last


def _rows(result: xr.Dataset, last: int) -> dict[_TimelineRow, list[Lifetime]]:
    """A request is drawn as a link with no duration. Demands come first to the rows there are."""
    by_pair, requests = defaultdict(list), defaultdict(list)
    for link in lifetimes(result):
        if link.first <= last:
            by_pair[link.nodes].append(
                link._replace(last=last, ending="") if link.last > last else link
            )
    columns = nodes_of(result), result["slot"].values, result["kind"].values
    for nodes, slot, kind in zip(*columns, strict=True):
        if kind in ("request", "served", "lost") and slot <= last:
            requests[nodes].append(Lifetime(nodes, 0, slot, slot, kind))
    rows = {_TimelineRow(True, 0, nodes): x for nodes, x in requests.items()}
    rows |= {
        _TimelineRow(False, min(y.length for y in x), nodes): x for nodes, x in by_pair.items()
    }
    busiest = Counter({row: len(x) for row, x in rows.items()}).most_common()
    kept = sorted((row for row, _ in busiest), key=lambda row: row.nodes not in requests)
    if len(kept) > _MOST_ROWS:
        warn(f"the timeline shows {_MOST_ROWS} of {len(kept):,} rows: the demands and the busiest")
    return {row: rows[row] for row in sorted(kept[:_MOST_ROWS])}


@documented
def timeline(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw each link of a sample as a bar over time, with a mark for what ended it.

    Each pair of nodes has a row, and so have each demand's requests. It shows the first 2,000
    events and at most 30 rows, and gives a notice if there are more.

    Args:
        result: a result of `events`.

    Returns:
        The Axes.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("chain:4"), p_gen=0.3, qubits=1)
        >>> jaxcd.plot.timeline(jaxcd.events(model, slots=40))  # doctest: +SKIP
    """
    style.require(result, ["event", "given_by"], "events")
    result = without_max_requests(result)
    last, clock = _last_slot_shown(result), quantity(result, "slot")
    rows, ax = _rows(result, last), style.axes_or_new(ax, figure_size(result))
    colours = length_colours({x.length for own in rows.values() for x in own} - {0})
    marks, bars = defaultdict(list), defaultdict(list)
    for place, (row, own) in enumerate(rows.items()):
        lanes = [int(x.ending != "request") for x in own] if row.is_demand else _lanes(own)
        heights = place + 0.8 * ((np.array(lanes) + 0.5) / (max(lanes) + 1) - 0.5)
        for link, height in zip(own, heights, strict=True):
            marks[link.ending].append((link.last * clock.factor, height))
            # A link is made in the course of its slot, so one that goes at once shows too.
            bars[link.length].append((height, link.first - 0.5, link.last))
        ax.axhspan(place - 0.5, place + 0.5, color="0.95" if place % 2 else "white", zorder=0)
    for length, colour in colours.items():
        heights, starts, ends = np.array(bars[length]).T
        ax.hlines(heights, starts * clock.factor, ends * clock.factor, [colour], linewidth=2.5)
    shown: dict[str, style.Look] = {
        x: look | {"linestyle": "", "ms": 5} for x, look in MARKS.items() if x in marks
    }
    for kind, look in shown.items():
        ax.plot(*np.array(marks[kind]).T, clip_on=False, **look)

    nodes = result["node"].values
    labels = ("requests " * x.is_demand + " – ".join(nodes[list(x.nodes)]) for x in rows)
    ax.set_yticks(range(len(rows)), list(map(style.as_text, labels)))
    ax.set(xlim=(0, last * clock.factor), ylim=(max(1, len(rows)) - 0.5, -0.5), xlabel=clock.title)
    if clock.factor == 1:
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    bar_looks = {f"length {x}": {"color": y, "linewidth": 2.5} for x, y in colours.items()}
    style.legend(ax, {}, bar_looks | {x.replace("_", " "): y for x, y in shown.items()})
    return ax


def figure_size(result: xr.Dataset) -> tuple[float, float]:
    """In inches."""
    shown = without_max_requests(result).isel(event=slice(limits.TIMELINE_EVENTS))
    pairs = len(set(nodes_of(shown)))
    return 11, max(3.5, 1 + 0.4 * min(pairs + 1, _MOST_ROWS))


def panels(result: xr.Dataset, full: bool) -> list[Panel]:
    return [timeline]
