"""One sample, played on the network's map."""

from __future__ import annotations

import re
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.animation import FuncAnimation, HTMLWriter, PillowWriter
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from jaxcd import limits
from jaxcd.errors import warn
from jaxcd.plot import style
from jaxcd.plot.arguments import documented
from jaxcd.plot.canvas import Canvas
from jaxcd.plot.fonts import fit_fonts
from jaxcd.questions.events.log import KINDS
from jaxcd.questions.events.picture import MARKS, length_colours, lifetimes, nodes_of
from jaxcd.questions.events.shown import without_max_requests
from jaxcd.results.files import atomically
from jaxcd.results.provenance import networks_of
from jaxcd.results.tables.value_cells import seconds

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
        self._colours = length_colours({x.length for x in self._links})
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
        for slot, kind, at, nodes in zip(*columns, nodes_of(shown), strict=True):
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
            looks = {"link used": {"color": MARKS["served"]["mfc"], "linewidth": 4}} | looks
        style.legend(ax, {f"length {x}": y for x, y in self._colours.items()}, looks)
        self.draw(self.slots[0])

    def _lines(self, slot: int) -> tuple[list[Any], list[Any], list[float]]:
        """The links at the end of a slot, and those that were used in it."""
        arcs, colours, widths, drawn = [], [], [], Counter[tuple[int, int]]()
        for link in self._links:
            is_used = link.last == slot and link.ending in _USED
            if is_used or (link.first <= slot and (slot < link.last or not link.ending)):
                drawn[link.nodes] += 1
                count = drawn[link.nodes]
                bend = (0.25 + 1.1 * count / (3 + count)) * (-1) ** (count + 1)
                arcs.append(self._canvas.arc(*link.nodes, bend))
                colours.append(MARKS["served"]["mfc"] if is_used else self._colours[link.length])
                widths.append(self._width * (2.5 if is_used else 1))
        return arcs, colours, widths

    def draw(self, slot: int) -> list[Any]:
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
