"""What every picture gets last: a warning if its result has not converged, and its fonts."""

import contextlib
import functools
import warnings
from collections.abc import Callable
from typing import ParamSpec

import xarray as xr
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, fontManager
from matplotlib.text import Text

from jaxcd.errors import listing, warn
from jaxcd.plot import style
from jaxcd.plot.settings import current_options
from jaxcd.results.focus import convergence_warning

Arguments = ParamSpec("Arguments")
_WARNING: style.Look = {"color": "tab:red", "fontweight": "bold"}


def _warning(subject: object) -> str:
    is_marked = current_options().mark_unconverged
    return convergence_warning(subject) if is_marked and isinstance(subject, xr.Dataset) else ""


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
            _write_warning(ax, text)
        fit_fonts(ax)
        return ax

    return draw


def _write_warning(ax: Axes, text: str) -> None:
    look: style.Look = {"textcoords": "offset points", "ha": "center", "va": "top", **_WARNING}
    if style.has_layout_engine(ax):
        # Under the axis's label, or under a map's legend, where it hides nothing.
        has_label = ax.axison and ax.get_xlabel()
        above = ax.xaxis.label if has_label else (ax.get_legend() or ax)
        ax.annotate(text, (0.5, 0), (0, -4), above, fontsize="small", **look)
    else:  # a neighbour could hide it there
        box = {"fc": "white", "ec": "none", "alpha": 0.8, "pad": 1}
        ax.annotate(text, (0.5, 1), (0, -4), ax, fontsize="x-small", bbox=box, zorder=6, **look)


def _glyphs_in(path: str, characters: set[str]) -> set[str]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):
        # It was removed since it was listed, or is of a kind that cannot be drawn.
        return set()
    return {x for x in characters if font.get_char_index(ord(x))}


def _glyphs_of(family: str, characters: set[str]) -> set[str]:
    return _glyphs_in(findfont(FontProperties(family=[family])), characters)


def _installed() -> list[font_manager.FontEntry]:
    """matplotlib lists the fonts only once, so those that were installed since are added."""
    for path in sorted(
        set(font_manager.findSystemFonts()) - {x.fname for x in fontManager.ttflist}
    ):
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)
    # A font of last resort has a box for every character.
    fonts = (x for x in fontManager.ttflist if "lastresort" not in x.name.lower().replace(" ", ""))
    return sorted(fonts, key=lambda x: ("Sans" not in x.name, x.name))


def fit_fonts(picture: Artist) -> None:
    """Add installed fonts for the characters that the usual one lacks, or else give one notice."""
    for axis in picture.findobj(Axis):
        axis.get_ticklabels()  # which fills in their text
    texts = picture.findobj(Text)
    missing = {x for text in texts for x in text.get_text() if not x.isascii()}
    for family in FontProperties().get_family():
        missing -= _glyphs_of(family, missing)
    if not missing:
        return

    added = []
    for font in _installed():
        if (
            missing
            and _glyphs_in(font.fname, missing)
            and (found := _glyphs_of(font.name, missing))
        ):
            added.append(font.name)
            missing -= found
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *added])
    if missing:
        # The picture is drawn later, and matplotlib would then warn of each of these again.
        codes = "|".join(str(ord(x)) for x in sorted(missing))
        warnings.filterwarnings("ignore", rf"Glyph ({codes}) .*missing from", UserWarning)
        warn(
            f"no installed font has {listing(sorted(missing), 5)}, so the picture shows boxes "
            "for them; install one that does, such as a Noto font for that script"
        )
