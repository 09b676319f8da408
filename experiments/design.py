"""Designs for many demands on fast links, beside their baselines. The times include compiling."""

from typing import Any

import jaxcd
from experiments.common import DATA, in_new_process, measured, parser, row, table
from experiments.laboratory import timed
from experiments.planning import case


def report(label: str, model: jaxcd.Model, divisor: int = 1, **goal: Any) -> None:
    best, seconds = timed(jaxcd.design, model, **goal)
    cells = map(measured, best.rival_objective / divisor, best.rival_objective_se / divisor)
    row(label, *cells, bool(best.converged), seconds)


def germany() -> None:
    model = case("sndlib:germany50", DATA / "germany50_30.csv", cutoff=60)
    report("germany50, worst share of 30", model, objective="min")


def grid() -> None:
    network, demands = jaxcd.Network.load("grid:22,22"), DATA / "grid22_300.csv"
    model = jaxcd.Model(network, p_gen=0.3, max_length=8, queue=2, demands=demands)
    report("22×22 grid, mean share of 300", model, divisor=300)


if __name__ == "__main__":
    parser(__doc__).parse_args()
    table("case", "design", "untuned plan", "`route`", "converged", "s (CPU s)")
    in_new_process(germany)
    in_new_process(grid)
