"""Figure 5 for other trees, lower consumption and lossy swaps."""

import re

from matplotlib.figure import Figure

import jaxcd
from experiments.common import Q_GRID, TREE
from experiments.paper import drawing
from experiments.paper.claims import LEVELS, Claim, k_falls, statement

VARIATIONS = {
    "(3,3)-tree": (TREE.replace(network=jaxcd.Network.load("tree:3,3")), ["0", "1", "4"]),
    "(2,4)-tree": (TREE.replace(network=jaxcd.Network.load("tree:2,4")), ["0", "1", "3", "7"]),
    "p_cons 0.1": (TREE.replace(p_cons=0.1), LEVELS),
    "p_cons 0.1, p_swap 0.5": (TREE.replace(p_cons=0.1, p_swap=0.5), LEVELS),
}


def run(quick: bool) -> tuple[Figure, list[Claim]]:
    figure, axes = drawing.lettered(4, 2, height=3.4)
    claims = []
    for row, (title, (model, levels)) in zip(axes, VARIATIONS.items(), strict=True):
        q, tolerance = (Q_GRID[::2], 0.04) if quick else (Q_GRID, 0.008)
        scan = jaxcd.sweep(model, q=q, tolerance=tolerance).sel(node=levels)
        for ax, metric in zip(row, "vk", strict=True):
            jaxcd.plot.curve(scan, ax, metric=metric, peaks=metric == "v")
            drawing.against_q(ax, metric)
            ax.set_title(re.sub(r"p_(\w+) ([\d.]+)", r"$p_\\mathrm{\1} = \2$", title))
        drawing.one_legend(*row)
        peaks = scan.v.idxmax("q").values
        ours = "q = " + ", ".join(f"{q:.2f}" for q in peaks)
        claims.append(
            statement(f"{title}: peak of v", "depends on the node", ours, len(set(peaks)) > 1)
        )
        claims.append(k_falls(f"{title}: k", scan))
    return figure, claims
