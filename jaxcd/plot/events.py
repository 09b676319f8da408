"""One sample's links and requests, on a timeline or played on the network's map."""

from __future__ import annotations

import re
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps, ticker
from matplotlib.animation import FuncAnimation, HTMLWriter, PillowWriter
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from jaxcd import limits
from jaxcd.custom_types import Floats
from jaxcd.errors import warn
from jaxcd.plot import style
from jaxcd.plot.canvas import Canvas
from jaxcd.plot.figures import Panel
from jaxcd.plot.finishing import fit_fonts
from jaxcd.plot.style import documented
from jaxcd.results.files import atomically
from jaxcd.results.provenance import networks_of
from jaxcd.results.quantities import Quantity, quantity
from jaxcd.results.tables.events import KINDS, without_max_requests
from jaxcd.results.tables.formatting import seconds

_MOST_ROWS = 30
_MARKS: dict[str, style.Look] = {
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

_FRAMES_PER_SECOND, _INCHES, _DPI = 2, (6.4, 4.4), 90
_TITLE_INCHES = 0.55
_USED = "consumed", "served"
_AT_NODES = {  # rings around the node that swaps, or around a demand's two nodes
    "swap": (2.4, "black"),
    "failed_swap": (2.4, "tab:red"),
    "request": (4.0, "tab:cyan"),
    "served": (5.8, "tab:green"),
    "lost": (5.8, "tab:brown"),
}

# matplotlib's player takes its buttons' icons from a web font. These characters stand in for them.
_PAGE_HEAD = """<!DOCTYPE html>
<meta charset="utf-8">
<title>jaxcd events</title>
<style>
.fa { font-style: normal; }
.fa-flip-horizontal { display: inline-block; transform: scaleX(-1); }
.fa-minus::before { content: "−"; }
.fa-plus::before { content: "+"; }
.fa-play::before { content: "►"; }
.fa-pause::before { content: "||"; }
.fa-step-backward::before { content: "<"; }
.fa-step-forward::before { content: ">"; }
.fa-fast-backward::before { content: "|<"; }
.fa-fast-forward::before { content: ">|"; }
</style>
"""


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

    def label(self, names: list[str]) -> str:
        ends = style.as_text(" – ".join(names[x] for x in self.nodes))
        return f"requests {ends}" if self.is_demand else ends


def _nodes_of(result: xr.Dataset) -> list[tuple[int, int]]:
    """Each event's two nodes, as indices in rising order."""
    index = {name: i for i, name in enumerate(result["node"].values)}
    ends = zip(
        *([index[x] for x in result[end].values] for end in ("node_a", "node_b")), strict=True
    )
    return [(min(x), max(x)) for x in ends]


def lifetimes(result: xr.Dataset) -> list[Lifetime]:
    nodes, end = _nodes_of(result), int(result["slots"])
    slot, kind, length = (result[x].values for x in ("slot", "kind", "length"))
    links = []
    for given, taken in zip(result["given_by"].values, result["taken_by"].values, strict=True):
        last, ending = (slot[taken], kind[taken]) if taken >= 0 else (end, "")
        links.append(Lifetime(nodes[given], int(length[given]), slot[given], last, ending))
    return links


def _length_colours(lengths: set[int]) -> dict[int, ColorType]:
    shades = colormaps["plasma"](np.linspace(0.05, 0.8, len(lengths)))
    return dict(zip(sorted(lengths), map(to_rgba, shades), strict=True))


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
    columns = _nodes_of(result), result["slot"].values, result["kind"].values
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
    colours = _length_colours({x.length for own in rows.values() for x in own} - {0})
    marks = _draw_bars(ax, rows, colours, clock)
    shown: dict[str, style.Look] = {
        x: look | {"linestyle": "", "ms": 5} for x, look in _MARKS.items() if x in marks
    }
    for kind, look in shown.items():
        ax.plot(*np.array(marks[kind]).T, clip_on=False, **look)

    nodes = result["node"].values.tolist()
    ax.set_yticks(range(len(rows)), [row.label(nodes) for row in rows])
    ax.set(xlim=(0, last * clock.scale), ylim=(max(1, len(rows)) - 0.5, -0.5), xlabel=clock.title)
    if clock.scale == 1:
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    bar_looks = {f"length {x}": {"color": y, "linewidth": 2.5} for x, y in colours.items()}
    style.legend(ax, {}, bar_looks | {x.replace("_", " "): y for x, y in shown.items()})
    return ax


def _draw_bars(
    ax: Axes,
    rows: dict[_TimelineRow, list[Lifetime]],
    colours: dict[int, ColorType],
    clock: Quantity,
) -> dict[str, list[tuple[float, float]]]:
    """Returns the places of the marks, by their kind."""
    marks, bars = defaultdict(list), defaultdict(list)
    for place, (row, own) in enumerate(rows.items()):
        lanes = [int(x.ending != "request") for x in own] if row.is_demand else _lanes(own)
        heights = place + 0.8 * ((np.array(lanes) + 0.5) / (max(lanes) + 1) - 0.5)
        for link, height in zip(own, heights, strict=True):
            marks[link.ending].append((link.last * clock.scale, height))
            # A link is made in the course of its slot, so one that goes at once shows too.
            bars[link.length].append((height, link.first - 0.5, link.last))
        ax.axhspan(place - 0.5, place + 0.5, color="0.95" if place % 2 else "white", zorder=0)
    for length, colour in colours.items():
        heights, starts, ends = np.array(bars[length]).T
        ax.hlines(heights, starts * clock.scale, ends * clock.scale, [colour], linewidth=2.5)
    return marks


def figure_size(result: xr.Dataset) -> tuple[float, float]:
    """In inches."""
    shown = without_max_requests(result).isel(event=slice(limits.TIMELINE_EVENTS))
    pairs = len(set(_nodes_of(shown)))
    return 11, max(3.5, 1 + 0.4 * min(pairs + 1, _MOST_ROWS))


def events_panels(result: xr.Dataset, full: bool) -> list[Panel]:
    return [timeline]


def _frame_slots(result: xr.Dataset) -> list[int]:
    slots = np.unique(result["slot"]).tolist() or [int(result["slots"])]
    if len(slots) > limits.FRAMES:
        warn(
            f"the animation ends at slot {slots[limits.FRAMES - 1]:,}, since it shows the first "
            f"{limits.FRAMES} slots in which something happens"
        )
    return slots[: limits.FRAMES]


class _Film:
    def __init__(self, result: xr.Dataset, ax: Axes) -> None:
        result = without_max_requests(result)
        self._result, self.slots = result, _frame_slots(result)
        self._links = [x for x in lifetimes(result) if x.first <= self.slots[-1]]
        self._colours = _length_colours({x.length for x in self._links})
        self._canvas = canvas = Canvas(ax, networks_of(result)[0])
        self._width = float(np.clip(canvas.size / 100, 1.5, 2))
        canvas.dots(color="white")
        canvas.name(None, ringed=range(canvas.proper))
        self._arcs = LineCollection([], zorder=2)
        ax.add_collection(self._arcs)

        self._counts: dict[int, Counter[str]] = defaultdict(Counter)
        self._ringed: dict[tuple[int, str], list[int]] = defaultdict(list)
        shown = result.isel(event=result["slot"].values <= self.slots[-1])
        columns = (shown[x].values for x in ("slot", "kind", "at"))
        for slot, kind, at, nodes in zip(*columns, _nodes_of(shown), strict=True):
            self._counts[slot][kind] += 1
            self._ringed[slot, kind] += [canvas.graph.index(at)] if at else nodes
        kinds = set(shown["kind"].values)
        self._rings = {
            kind: ax.scatter([], [], facecolors="none", edgecolors=colour, linewidths=1.6, zorder=4)
            for kind, (_, colour) in _AT_NODES.items()
            if kind in kinds
        }

        # Room for every frame's arcs, so that the map stands still.
        for slot in self.slots:
            for arc in self._lines(slot)[0]:
                ax.update_datalim(arc)
        ax.autoscale_view()
        looks: dict[str, style.Look] = {
            x.replace("_", " "): style.marker("o", mec=_AT_NODES[x][1], ms=9) for x in self._rings
        }
        if kinds.intersection(_USED):
            looks = {"link used": {"color": _MARKS["served"]["mfc"], "linewidth": 4}} | looks
        style.legend(ax, {f"length {x}": y for x, y in self._colours.items()}, looks)
        self.draw(self.slots[0])

    def _lines(self, slot: int) -> tuple[list[Floats], list[ColorType], list[float]]:
        """The links at the end of a slot, and those that were used in it."""
        arcs, colours, widths, drawn = [], [], [], Counter[tuple[int, int]]()
        for link in self._links:
            is_used = link.last == slot and link.ending in _USED
            if is_used or (link.first <= slot and (slot < link.last or not link.ending)):
                drawn[link.nodes] += 1
                count = drawn[link.nodes]
                bend = (0.25 + 1.1 * count / (3 + count)) * (-1) ** (count + 1)
                arcs.append(self._canvas.arc(*link.nodes, bend))
                colours.append(_MARKS["served"]["mfc"] if is_used else self._colours[link.length])
                widths.append(self._width * (2.5 if is_used else 1))
        return arcs, colours, widths

    def draw(self, slot: int) -> list[Artist]:
        canvas, (arcs, colours, widths) = self._canvas, self._lines(slot)
        self._arcs.set(segments=arcs, color=colours, linewidth=widths)
        for kind, rings in self._rings.items():
            nodes = self._ringed[slot, kind]
            rings.set(offsets=canvas.place[nodes], sizes=_AT_NODES[kind][0] * canvas.sizes[nodes])
        counts = self._counts[slot]
        told = ", ".join(f"{counts[x]} {x.replace('_', ' ')}" for x in KINDS if counts[x])
        title = f"slot {slot:,}{seconds(self._result, slot)}\n{told or 'nothing happened'}"
        canvas.ax.set_title(title, loc="left", fontsize="medium")
        return [self._arcs, *self._rings.values()]


@documented
def animation(result: xr.Dataset, ax: Axes | None = None) -> FuncAnimation:
    """Play a sample on the network's map.

    There is a frame for each slot in which something happens, up to 200 of them. It shows the links
    at the end of that slot and those that were used in it. Rings mark swaps and requests.

    Args:
        result: a result of `events`.

    Returns:
        A matplotlib animation. Call its `save`, or in a notebook its `to_jshtml`.

    Example:
        >>> import jaxcd
        >>> model = jaxcd.Model(jaxcd.Network.load("ring:5"), p_gen=0.3, qubits=1)
        >>> film = jaxcd.plot.animation(jaxcd.events(model, slots=20))  # doctest: +SKIP
        >>> film.save("sample.gif", writer="pillow")  # doctest: +SKIP
    """
    style.require(result, ["event", "given_by"], "events")
    is_new, ax = ax is None, style.axes_or_new(ax, _INCHES)
    if is_new:
        _lay_out(ax)
    film, figure = _Film(result, ax), ax.figure.figure
    fit_fonts(ax)
    return FuncAnimation(figure, film.draw, film.slots, interval=1000 / _FRAMES_PER_SECOND)


def _lay_out(ax: Axes) -> None:
    """Once and for all, or the map would move with the length of each frame's title."""
    figure = ax.figure.figure
    figure.set_layout_engine("none")
    ax.set_position((0.02, 0.02, 0.77, 0.98 - _TITLE_INCHES / figure.get_figheight()))


def save_film(result: xr.Dataset, path: Path, inches: tuple[float, float] = _INCHES) -> None:
    """As a GIF, or as a web page that holds its frames and a player."""
    _lay_out(ax := Figure(inches).subplots())
    writer = (
        PillowWriter(_FRAMES_PER_SECOND)
        if path.suffix.lower() == ".gif"
        else HTMLWriter(_FRAMES_PER_SECOND, embed_frames=True, embed_limit=float("inf"))
    )
    # The writers choose the format by the file's name.
    with atomically(path) as temporary, tempfile.TemporaryDirectory() as folder:
        named = Path(folder, f"film{path.suffix.lower()}")
        animation(result, ax).save(named, writer, dpi=_DPI)
        content = named.read_bytes()
        if isinstance(writer, HTMLWriter):
            content = _PAGE_HEAD.encode() + re.sub(rb"<link\b[^>]*>", b"", content)
        temporary.write_bytes(content)
