"""Where Algorithm 2 finds the start of the steady state."""

from matplotlib.figure import Figure

import jaxcd
from experiments.common import TREE
from experiments.paper import drawing
from experiments.paper.claims import LEVELS, Claim


def run(quick: bool) -> tuple[Figure, list[Claim]]:
    trace = jaxcd.evolve(TREE.replace(q=0.1), samples=1000, slots=560).sel(node=LEVELS)
    found = jaxcd.steady_start(trace, window=112)
    figure, axes = drawing.lettered(1, 2, 5.4)
    claims = []
    for ax, metric in zip(axes, "vk", strict=True):
        drawing.against_time(jaxcd.plot.trace(trace, ax, metric=metric), metric)
        start, widening = found[f"{metric}_start"], float(found[f"{metric}_widening"].max())
        ours = f"slots {', '.join(f'{slot:.0f}' for slot in start.values)}"
        ours += f"; b times {widening:g} at most"
        # The starts depend on the noise, so only their existence is checked.
        verdict = "found, not compared" if start.notnull().all() else "DIFFERS"
        claims.append(Claim(f"start for {metric}", "one for each level", ours, verdict))
    drawing.one_legend(*axes)
    return figure, claims
