"""Labels that keep clear of each other, of the dots and, where they can, of the lines."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation, Text
from matplotlib.typing import ColorType

from jaxcd.custom_types import Booleans, Floats

_GAPS = np.array([1.5, 8, 16, 26, 40, 60])  # points from a dot's rim
_TURNS = np.radians([90, 270, 0, 180, 45, 135, 315, 225, 20, 160, 340, 200, 70, 110, 290, 250])
_WAYS = np.stack([np.cos(_TURNS), np.sin(_TURNS)], axis=1)
_STOPS = np.array([0.5, 0.4, 0.6, 0.3, 0.7])  # along a line, in the order of preference

# The harm of hiding each thing, and of each step away from the dot.
_HARM_OF_LABEL, _HARM_OF_FRAME, _HARM_OF_DOT, _HARM_OF_LINE, _HARM_OF_GAP = 10, 3, 1, 0.1, 0.06
_LINE_STEP, _MOST_STEPS = 4, 200  # a line is in the way as points, so many points apart


class _Label(NamedTuple):
    text: Annotation
    radius: float  # of what it points at, in points
    line: Floats | None  # that it belongs to


def _along(line: Floats, shares: Floats) -> Floats:
    """The points at these shares of a line's length."""
    reach = np.append(0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum())
    return np.stack([np.interp(shares * reach[-1], reach, x) for x in line.T], axis=1)


def middle_of(line: Floats) -> Floats:
    return np.asarray(_along(line, _STOPS[:1])[0])


class _Obstacles:
    """What is in a label's way. All is in points on the paper."""

    def __init__(self, frame: Floats, dots: Floats, radii: Floats, lines: list[Floats]) -> None:
        self._frame, self._middles, self._halves = frame, dots, np.stack([radii] * 2, axis=1)
        self._harm = np.full(len(dots), float(_HARM_OF_DOT))
        traces = [np.zeros((0, 2))]
        for line in lines:
            length = np.nan_to_num(np.linalg.norm(np.diff(line, axis=0), axis=1).sum())
            steps = min(2 + int(length / _LINE_STEP), _MOST_STEPS)
            traces.append(_along(line, np.linspace(0, 1, steps)))
        self._traces = np.concatenate(traces)

    def harm(self, spots: Floats, half: Floats) -> Floats:
        """Of a label whose half width and height are `half`, at each of the spots."""
        hidden = (abs(spots[:, None] - self._middles) < half + self._halves).all(2) @ self._harm
        low, high = spots - half, spots + half
        outside = ((low < self._frame[0]) | (high > self._frame[1])).any(1)
        near = self._traces[((self._traces > low.min(0)) & (self._traces < high.max(0))).all(1)]
        crossed = (abs(spots[:, None] - near) < half + 1).all(2).any(1)
        return np.asarray(hidden + _HARM_OF_FRAME * outside + _HARM_OF_LINE * crossed)

    def add_label(self, spot: Floats, half: Floats) -> None:
        self._middles = np.vstack([self._middles, spot])
        self._halves = np.vstack([self._halves, half])
        self._harm = np.append(self._harm, _HARM_OF_LABEL)


class Labels(Artist):
    """Moves its labels just before they are drawn: only then is the plot's size on paper known."""

    zorder = 0

    def __init__(self, ax: Axes, dots: Floats, radii: Floats, lines: Iterable[Floats]) -> None:
        """`radii` are in points."""
        super().__init__()
        self._ax, self._dots, self._radii, self._lines = ax, dots, radii, list(lines)
        self._labels: list[_Label] = []
        self.set_in_layout(False)
        ax.add_artist(self)

    def keep_clear(self, point: Floats, radius: float) -> None:
        self._dots, self._radii = np.vstack([self._dots, point]), np.append(self._radii, radius)

    def add(
        self, text: str, point: Sequence[float] | Floats, radius: float, colour: ColorType = "black"
    ) -> None:
        """Beside a dot. Earlier labels get the better places."""
        label = self._annotate(text, point, radius)
        label.set(color=colour, path_effects=[patheffects.withStroke(linewidth=2, foreground="w")])
        self._labels.append(_Label(label, radius, None))

    def add_on_line(self, text: str, line: Floats) -> None:
        """On the line itself, or else joined to it, so that it cannot seem to be another's."""
        label = self._annotate(text, middle_of(line), 0)
        box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "0.3", "lw": 0.5}
        label.set(fontweight="bold", fontsize="x-small", bbox=box)
        self._labels.append(_Label(label, 2, line))

    def _annotate(self, text: str, point: Sequence[float] | Floats, radius: float) -> Annotation:
        return self._ax.annotate(
            text,
            (point[0], point[1]),
            (0, radius + 6),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize="small",
            arrowprops={"arrowstyle": "-", "lw": 0.6, "shrinkA": 0, "shrinkB": radius},
            zorder=5,
            in_layout=False,
        )

    def draw(self, renderer: RendererBase) -> None:
        pixels = float(np.asarray(renderer.points_to_pixels(1)))

        def on_paper(points: Floats) -> Floats:
            return np.asarray(self._ax.transData.transform(points) / pixels)

        frame, lines = self._ax.bbox.get_points() / pixels, list(map(on_paper, self._lines))
        obstacles = _Obstacles(frame, on_paper(self._dots), self._radii, lines)
        # Those on lines have the fewest places to choose from.
        for text, radius, line in sorted(self._labels, key=lambda x: x.line is None):
            anchor = on_paper(np.array(text.xy))
            text.update_positions(renderer)
            half = np.asarray(Text.get_window_extent(text, renderer).size) / pixels / 2
            half += 0.5 if line is None else 1.5
            offsets, harm, is_joined = _around_a_dot(half, radius)
            if line is not None:
                # Away from its line, it needs a gap in which the joining stroke shows.
                stops, far = _along(on_paper(line), _STOPS) - anchor, is_joined
                offsets = np.vstack([stops, offsets[far]])
                harm = np.append(np.zeros(len(stops)), harm[far] + _HARM_OF_LINE)
                is_joined = harm > 0
            best = int((harm + obstacles.harm(anchor + offsets, half)).argmin())
            text.xyann = tuple(offsets[best])
            if text.arrow_patch:
                text.arrow_patch.set_visible(bool(is_joined[best]))
            obstacles.add_label(anchor + offsets[best], half)


def _around_a_dot(half: Floats, radius: float) -> tuple[Floats, Floats, Booleans]:
    """The offsets that a label may have, their harm, and whether they need a joining stroke."""
    rim = 1 / (abs(_WAYS) / (half + radius)).max(1)  # from the label's middle, in each direction
    offsets = ((rim + _GAPS[:, None])[..., None] * _WAYS).reshape(-1, 2)
    steps = np.repeat(np.arange(len(_GAPS)), len(_WAYS))
    return offsets, np.where(steps > 0, _HARM_OF_GAP * (steps + 1), 0), steps > 0
