"""Learned policies beside the built-in ones, and one of them on a tree that it has not seen."""

import time
from typing import Any

import numpy as np
import xarray as xr

import jaxcd
from experiments.common import (
    DATA,
    TREE,
    in_new_process,
    measured,
    panels,
    parser,
    random_tree,
    row,
    surfnet_with_demands,
    table,
)

CASES: dict[str, tuple[jaxcd.Model, dict[str, Any]]] = {
    "(2,3)-tree, leaves": (TREE, {"users": "leaves"}),
    "100-node random tree": (random_tree(), {}),
    "qnetsur's tree, leaves": (random_tree(DATA / "qnetsur_tree_100.edges"), {"users": "leaves"}),
    "torus:6,6": (jaxcd.Model(jaxcd.Network.load("torus:6,6")), {}),
    "four Surfnet demands, worst share": (
        surfnet_with_demands(),
        {"metric": "service", "objective": "log"},
    ),
}


def train(label: str, seed: int) -> tuple[xr.Dataset, float]:
    model, arguments = CASES[label]
    start = time.monotonic()
    return jaxcd.learn(model, seed=seed, progress=False, **arguments), time.monotonic() - start


def transfer(learned: xr.Dataset) -> None:
    model = random_tree("random-tree:1000")
    table("summed v on random-tree:1000", "value")
    best = jaxcd.optimize(model.replace(policy="spare-first"), per_node=True, tolerance=0.03)
    row("spare-first, best q for each node", measured(best.objective, best.objective_se, 1))
    # Independent runs give the sum its error.
    runs = [
        jaxcd.steady_state(model.replace(policy=learned), samples=64, slots=112, seed=x)
        for x in range(6)
    ]
    sums = np.array([run.v.sum() for run in runs])
    row(
        "learned on the 100-node tree",
        measured(sums.mean(), sums.std(ddof=1) / len(sums) ** 0.5, 1),
    )


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=3)
    arguments, first = options.parse_args(), {}
    table("case", "SRS, best q", "spare-first, best single q", "learned, by seed", "seconds")
    for label in CASES:
        runs, seconds = zip(
            *(in_new_process(train, label, seed) for seed in range(arguments.seeds)), strict=True
        )
        first[label], by_demand = runs[0], "service" in runs[0]
        rivals = [
            "-" if by_demand else f"{float(runs[0].rival_objective.sel(rival=x)):.2f}"
            for x in ("srs", "spare-first")
        ]
        found = (
            f"{float(run.service.min()):.3f}" if by_demand else f"{float(run.objective):.2f}"
            for run in runs
        )
        row(label, *rivals, ", ".join(found), ", ".join(f"{x:.0f}" for x in seconds))

    figure, axes = panels(1, 2, 6.4, 5.4)
    jaxcd.plot.convergence(first["100-node random tree"], axes[0])
    jaxcd.plot.weights(first["100-node random tree"], axes[1])
    figure.savefig(arguments.out / "learning.png")
    transfer(first["100-node random tree"])
