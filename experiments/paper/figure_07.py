"""The Pareto frontier of levels 1 and 2, with minimums of 3 and 1.6."""

import numpy as np
from matplotlib.figure import Figure

import jaxcd
from experiments.common import panels
from experiments.paper.claims import Claim, baseline_scan, statement


def run(quick: bool) -> tuple[Figure, list[Claim]]:
    result = jaxcd.pareto(baseline_scan(quick), users=[1, 3], min_v=[3, 1.6])
    figure, ax = panels(1, 1, 7.4, 4.4)
    jaxcd.plot.pareto(result, ax).set(xlabel="$v_1$ (level 1)", ylabel="$v_2$ (level 2)")
    ax.lines[0].set_marker(".")  # one for each q
    q, claims = result.q.values, []
    for what, flag, low, high in (
        ("frontier", "pareto", 0.35, 0.65),
        ("optimal region", "optimal", 0.4, 0.65),
    ):
        member, doubt = result[flag].values, result[f"{flag}_uncertain"].values
        ours = f"q {q[member].min():.2f} to {q[member].max():.2f}"
        ours += "".join(f"; {each:.2f} is within sampling error" for each in q[doubt])
        holds = np.all(doubt | (member == ((low <= q) & (q <= high))))
        claims.append(statement(what, f"q {low:.2f} to {high:.2f}", ours, holds))
    return figure, claims
