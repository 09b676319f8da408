"""Without swaps, the simulation converges to the closed forms."""

from matplotlib.figure import Figure

import jaxcd
from experiments.common import TREE
from experiments.paper import drawing
from experiments.paper.claims import LEVELS, Claim, number


def run(quick: bool) -> tuple[Figure, list[Claim]]:
    model = TREE.replace(q=0, p_gen=0.2, p_cons=0.1, cutoff=221)
    trace = jaxcd.evolve(model, samples=10_000, slots=300 if quick else 600).sel(node=LEVELS)
    exact = jaxcd.no_swaps.metrics(0.2, 0.1, 5, degree=[2, 3, 1])
    figure, axes = drawing.lettered(1, 2)
    claims = []
    for ax, metric, limits in zip(axes, "vk", exact, strict=True):
        drawing.against_time(jaxcd.plot.trace(trace, ax, metric=metric, start=False), metric)
        for level, limit in enumerate(limits):
            ax.axhline(limit, color="0.6", linestyle="-", linewidth=0.7, zorder=1)
            last = trace.isel(slot=-1, node=level)
            what = f"{metric} of level {level} against the closed form"
            claims.append(number(what, limit, 0, last[metric], last[f"{metric}_se"]))
    drawing.one_legend(*axes)
    return figure, claims
