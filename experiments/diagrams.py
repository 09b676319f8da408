"""The manual's diagrams: one slot, a tree of swaps, and the timing of a herald.

They illustrate the rules, and simulate nothing. `--out docs/figures` replaces those in the manual.
"""

from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Arc, FancyBboxPatch

from experiments.common import panels, parser

KEPT, NEW, GONE = "tab:blue", "tab:orange", "0.55"
LOOKS: dict[str, dict[str, Any]] = {
    KEPT: {"color": KEPT, "linewidth": 2},
    NEW: {"color": NEW, "linewidth": 3},
    GONE: {"color": GONE, "linewidth": 1.5, "linestyle": "--"},
}
CENTRED: dict[str, Any] = {"ha": "center", "va": "center"}
ON_WHITE: dict[str, Any] = {"bbox": {"color": "white", "pad": 1}}


class Link(NamedTuple):
    """Between two qubits, each given as its node and its place there, from the left."""

    left: tuple[int, int]
    right: tuple[int, int]
    age: int
    look: str = KEPT


# On the chain A-B-C-D with r = 2, places 0 and 1 face left, and places 2 and 3 face right.
AB_INNER, AB_OUTER = ((0, 3), (1, 0)), ((0, 2), (1, 1))
BC, AC = ((1, 3), (2, 0)), ((0, 2), (2, 0))
CD_INNER, CD_OUTER = ((2, 3), (3, 0)), ((2, 2), (3, 1))
CD = [Link(*CD_INNER, 1), Link(*CD_OUTER, 2)]
STEPS = {
    "Before the slot\nEach number is the age of a link.": [
        Link(*AB_INNER, 3),
        Link(*AB_OUTER, 1),
        Link(*CD_INNER, 0),
        Link(*CD_OUTER, 1),
    ],
    "Step 1, cutoff\nAll links age. One reaches the cutoff of 4.": [
        Link(*AB_INNER, 4, GONE),
        Link(*AB_OUTER, 2),
        *CD,
    ],
    "Step 2, generation\nA–B and B–C succeed. C–D has no free qubit.": [
        Link(*AB_INNER, 0, NEW),
        Link(*AB_OUTER, 2),
        Link(*BC, 0, NEW),
        *CD,
    ],
    "Step 4, swaps\nB swaps, which makes A–C. C does not swap.": [
        Link(*AB_INNER, 0),
        Link(*AB_OUTER, 2, GONE),
        Link(*BC, 0, GONE),
        Link(*AC, 2, NEW),
        *CD,
    ],
    "Step 6, consumption\nA and B consume their link.": [
        Link(*AB_INNER, 0, GONE),
        Link(*AC, 2),
        *CD,
    ],
    "Step 7, measurement\nEach node counts its partners v and its links k.": [Link(*AC, 2), *CD],
}


def qubit_x(node: int, place: int) -> float:
    return 3 * node + (-0.65, -0.3, 0.3, 0.65)[place]


def draw_chain(axes: Axes, links: list[Link]) -> None:
    occupied = {end: x.look for x in links if x.look != GONE for end in (x.left, x.right)}
    axes.plot([0, 9], [0, 0], color="0.8", linewidth=4, zorder=0)
    for node, name in enumerate("ABCD"):
        places = {0: (2, 3), 3: (0, 1)}.get(node, (0, 1, 2, 3))
        left, right = qubit_x(node, places[0]), qubit_x(node, places[-1])
        box = FancyBboxPatch((left, 0), right - left, 0, "round,pad=0.24", fc="0.94", ec="0.4")
        axes.add_patch(box)
        axes.text((left + right) / 2, -0.55, name, fontsize=12, weight="bold", **CENTRED)
        for place in places:
            fill = occupied.get((node, place), "white")
            axes.plot(qubit_x(node, place), 0, "o", markersize=8, mfc=fill, mec="0.2", zorder=3)
    for link in links:
        left, right = qubit_x(*link.left), qubit_x(*link.right)
        height = {AB_INNER: 0.55, CD_INNER: 0.55, BC: 0.55, AC: 1.75}.get(link[:2], 1.05)
        middle = (left + right) / 2
        axes.add_patch(Arc((middle, 0), right - left, 2 * height, theta2=180, **LOOKS[link.look]))
        axes.text(middle, height, str(link.age), fontsize=11, **CENTRED, **ON_WHITE)
    axes.set(xlim=(-0.3, 9.3), ylim=(-1.3, 2), aspect="equal")
    axes.set_axis_off()


def one_slot() -> Figure:
    figure, grid = panels(3, 2, width=5, height=2.3)
    for axes, (title, links) in zip(grid.flat, STEPS.items(), strict=True):
        draw_chain(axes, links)
        axes.set_title(title, loc="left", fontsize=11)
    pairs = [{x.left[0], x.right[0]} for x in links]
    for node, x in enumerate((0.5, 3, 6, 8.5)):
        own = [frozenset(pair) for pair in pairs if node in pair]
        axes.text(x, -1.05, f"v = {len(set(own))}, k = {len(own)}", **CENTRED)
    for look, label in {KEPT: "link", NEW: "made in this step", GONE: "gone in this step"}.items():
        axes.plot([], [], label=label, **LOOKS[look])
    axes.plot([], [], "o", markersize=8, mfc="white", mec="0.2", label="free qubit")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def tree_of_swaps() -> Figure:
    figure, axes = panels(1, 1, width=8, height=3.6)
    names = "ABCDE"
    for level, length in enumerate((1, 2, 4)):
        for start in range(0, 4, length):
            end, middle = start + length, start + length / 2
            axes.plot([start + 0.07, end - 0.07], [level] * 2, "o-", **LOOKS[KEPT])
            axes.text(middle, level + 0.14, f"{names[start]}–{names[end]}", **CENTRED)
            if level:
                swap = {"boxstyle": "round", "fc": "white", "ec": NEW, "linewidth": 2}
                label = f"{names[int(middle)]} swaps"
                axes.text(middle, level - 0.4, label, bbox=swap, **CENTRED)
                for side in (-1, 1):
                    part = (middle + side * length / 4, level - 0.75)
                    axes.plot(*zip(part, (middle, level - 0.4), strict=True), color=NEW)
                arrow = {"arrowstyle": "->", "color": NEW, "linewidth": 1.5}
                axes.annotate("", (middle, level), (middle, level - 0.3), arrowprops=arrow)
    for level, label in enumerate(("elementary links", "two parts", "end-to-end link")):
        axes.text(-0.2, level, label, ha="right", va="center", fontsize=11)
    axes.plot(range(5), [-0.5] * 5, "o-", color="0.8", lw=4, markersize=22, mfc="0.94", mec="0.4")
    for node, name in enumerate(names):
        axes.text(node, -0.5, name, fontsize=12, weight="bold", **CENTRED)
    axes.set(xlim=(-1.2, 4.2), ylim=(-0.8, 2.3))
    axes.set_axis_off()
    return figure


def herald() -> Figure:
    figure, axes = panels(1, 1, width=8, height=3.9)
    delays = {"A": 1, "B": 0, "C": -3}  # from B, with a sign for the side
    wait = max(map(abs, delays.values()))
    axes.axvspan(0, wait, color="0.92")
    for name, place in delays.items():
        axes.axhline(place, color="0.4", linewidth=1)
        if place:
            arrow = {"arrowstyle": "-|>", "color": NEW, "linewidth": 2}
            axes.annotate("", (abs(place), place), (0, 0), arrowprops=arrow)
            news = f"{name} has the outcome"
            axes.text(abs(place) + 0.06, place + 0.12, news, va="bottom")
    axes.plot(0, 0, "o", color=NEW, markersize=10)
    axes.text(-0.08, 0.12, "B swaps", ha="right", va="bottom")
    axes.text(-0.5, 0.72, "delay 1", color="0.35", **CENTRED)
    axes.text(-0.5, -1.5, "delay 3", color="0.35", **CENTRED)
    axes.text(wait / 2, 2, "A–C is not yet heralded:\nit ages, and holds its qubits", **CENTRED)
    axes.text(wait + 1, 2, "A–C is heralded:\nit counts, and can be used", **CENTRED)
    axes.set_yticks(list(delays.values()), list(delays), fontsize=12, weight="bold")
    axes.set(xlim=(-1, wait + 2), ylim=(-3.4, 2.6), xticks=range(wait + 3))
    axes.set_xlabel("slots since the swap")
    axes.spines[["left", "top", "right"]].set_visible(False)
    axes.tick_params(left=False)
    return figure


if __name__ == "__main__":
    folder = parser(__doc__).parse_args().out
    for draw in (one_slot, tree_of_swaps, herald):
        draw().savefig(folder / f"{draw.__name__}.png")
