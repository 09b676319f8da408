"""v and k of each level of the baseline tree against q."""

from matplotlib.figure import Figure

import jaxcd
from experiments.paper import claims, drawing


def run(quick: bool) -> tuple[Figure, list[claims.Claim]]:
    scan = claims.baseline_scan(quick).sel(node=claims.LEVELS)
    figure, axes = drawing.lettered(1, 2)
    for ax, metric in zip(axes, "vk", strict=True):
        drawing.against_q(jaxcd.plot.curve(scan, ax, metric=metric, peaks=metric == "v"), metric)
    drawing.one_legend(*axes)
    found = [
        claims.peak(f"q at which v of level {level} peaks", q, scan.isel(node=level))
        for level, q in enumerate([0.25, 0.35, 0.65])
    ]
    found.append(claims.k_falls("k of each level", scan))
    for metric, limit in () if quick else (("v", 0.003), ("k", 0.006)):
        error = 2 * float(scan[f"{metric}_se"].max())
        found.append(claims.precision(f"error of {metric}", limit, error))
    return figure, found
