"""Labels on a map that keep clear of its nodes and of each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation, Text

from jaxcd.checks import Floats

_GAPS = np.array([1.5, 8, 16, 26, 40, 60])  # points from a dot's rim
_TURNS = np.radians([90, 270, 0, 180, 45, 135, 315, 225, 20, 160, 340, 200, 70, 110, 290, 250])
_WAYS = np.stack([np.cos(_TURNS), np.sin(_TURNS)], axis=1)


class Labels(Artist):
    """Moves its labels just before they are drawn: only then is the map's size on paper known."""

    zorder = 0

    def __init__(self, ax: Axes, dots: Floats, radii: Floats) -> None:
        """`radii` are in points."""
        super().__init__()
        self._ax, self._dots, self._radii = ax, dots, radii
        self._labels: list[tuple[Annotation, float]] = []
        self.set_in_layout(False)
        ax.add_artist(self)

    def add(self, text: str, point: Sequence[float] | Floats, radius: float, **look: Any) -> None:
        """Earlier labels get the better places."""
        label = self._ax.annotate(
            text,
            (point[0], point[1]),
            (0, radius + 6),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize="small",
            path_effects=[patheffects.withStroke(linewidth=2, foreground="white")],
            arrowprops={"arrowstyle": "-", "lw": 0.5, "shrinkA": 0, "shrinkB": radius},
            zorder=5,
            in_layout=False,
            **look,
        )
        self._labels.append((label, radius))

    def draw(self, renderer: RendererBase) -> None:
        pixels, to_paper = np.asarray(renderer.points_to_pixels(1)), self._ax.transData.transform
        frame = self._ax.bbox.get_points() / pixels
        # What is in the way, as boxes in points. Hiding a label is worse than hiding one dot.
        middles, halves = to_paper(self._dots) / pixels, np.stack([self._radii] * 2, axis=1)
        harm = np.ones(len(middles))
        for label, radius in self._labels:
            anchor = to_paper(label.xy) / pixels
            label.update_positions(renderer)
            half = Text.get_window_extent(label, renderer).size / pixels / 2 + 0.5
            # From a box's middle to its rim, in each direction.
            rim = 1 / (abs(_WAYS) / (half + radius)).max(1)
            offsets = ((rim + _GAPS[:, None])[..., None] * _WAYS).reshape(-1, 2)
            spots = anchor + offsets
            hidden = (abs(spots[:, None] - middles) < half + halves).all(2) @ harm
            outside = ((spots - half < frame[0]) | (spots + half > frame[1])).any(1)
            best = int((hidden + 3 * outside).argmin())  # of equals, the nearest
            label.xyann = tuple(offsets[best])
            if label.arrow_patch:
                label.arrow_patch.set_visible(best >= len(_WAYS))
            middles, halves = np.vstack([middles, spots[best]]), np.vstack([halves, half])
            harm = np.append(harm, 10)
