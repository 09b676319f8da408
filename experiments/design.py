"""A design for 30 demands on fast links, beside its baselines. The time includes compiling."""

import jaxcd
from experiments.common import DATA, measured, parser, row, table
from experiments.laboratory import timed
from experiments.planning import case

if __name__ == "__main__":
    parser(__doc__).parse_args()
    model = case("sndlib:germany50", DATA / "germany50_30.csv", cutoff=60)
    best, seconds = timed(jaxcd.design, model, objective="min")
    table("case", "design", "untuned plan", "`route`", "converged", "s (CPU s)")
    cells = map(measured, best.rival_objective, best.rival_objective_se)
    row("germany50, worst share of 30", *cells, bool(best.converged), seconds)
