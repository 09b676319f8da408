"""The paper's symbols and panel letters, and lines that can be told apart in grey."""

import string
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from experiments.common import panels
from jaxcd.plot.style import legend_place

STYLE: dict[Any, object] = {
    "axes.prop_cycle": cycler(
        color=["#440154", "#2a6ebb", "#2f9e5b", "#d9730d", "#777777"],
        linestyle=["-", "--", "-.", (0, (1, 1)), (0, (6, 1, 1, 1, 1, 1))],
        marker=["none"] * 5,
    ),
    "font.size": 11,
    "legend.handlelength": 3,
    "savefig.dpi": 110,
}
P_GEN, P_CONS = r"p_\mathrm{gen}", r"p_\mathrm{cons}"
_NOUNS = {"v": "virtual neighbourhood size", "k": "virtual node degree"}


def lettered(rows: int, columns: int, width: float = 5, height: float = 3.6) -> tuple[Figure, Any]:
    figure, axes = panels(rows, columns, width, height)
    for letter, ax in zip(string.ascii_lowercase, axes.flat, strict=False):
        ax.set_title(f"({letter})", loc="left", fontweight="bold")
    return figure, axes


def against_q(ax: Axes, metric: str) -> None:
    ax.set(xlabel="probability of attempting a swap, $q$", ylabel=f"{_NOUNS[metric]}, ${metric}_i$")
    _name_levels(ax)


def against_time(ax: Axes, metric: str) -> None:
    ax.set(xlabel="time, $t$ (slots)", ylabel=rf"{_NOUNS[metric]}, $\mathbb{{E}}[{metric}_i(t)]$")
    _name_levels(ax)


def _name_levels(ax: Axes) -> None:
    """One node of each level is drawn, so the legend can name the levels."""
    legend = ax.get_legend()
    for level, text in enumerate(legend.get_texts() if legend else []):
        if text.get_text().startswith("node"):
            text.set_text(f"level {level}")


def one_legend(*row: Axes) -> None:
    """The first panel's legend serves the whole row, from beside its last."""
    legends = [ax.get_legend() for ax in row]
    assert legends[0] is not None
    handles, texts = legends[0].legend_handles, [x.get_text() for x in legends[0].get_texts()]
    for legend in filter(None, legends):
        legend.remove()
    row[-1].legend(filter(None, handles), texts, **legend_place(row[-1]))
