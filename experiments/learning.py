"""Learned policies beside the built-in ones."""

import time
from typing import Any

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
    table,
)

CASES: dict[str, tuple[jaxcd.Model, dict[str, Any]]] = {
    "(2,3)-tree, leaves": (TREE, {"users": "leaves"}),
    "100-node random tree": (random_tree(), {}),
    "qnetsur's tree, leaves": (random_tree(DATA / "qnetsur_tree_100.edges"), {"users": "leaves"}),
}


def train(label: str, seed: int) -> tuple[xr.Dataset, float]:
    model, arguments = CASES[label]
    start = time.monotonic()
    return jaxcd.learn(model, seed=seed, progress=False, **arguments), time.monotonic() - start


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=1)
    arguments, first = options.parse_args(), {}
    table("case", "SRS, best q", "spare-first, best single q", "learned, by seed", "seconds")
    for label in CASES:
        runs, seconds = zip(
            *(in_new_process(train, label, seed) for seed in range(arguments.seeds)), strict=True
        )
        first[label] = runs[0]
        baselines = [f"{runs[0].rival_objective.sel(rival=x):.2f}" for x in ("srs", "spare-first")]
        found = (measured(run.objective, run.objective_se, 2) for run in runs)
        row(label, *baselines, ", ".join(found), ", ".join(f"{x:.0f}" for x in seconds))

    figure, axes = panels(1, 2, 6.4, 5.4)
    jaxcd.plot.convergence(first["100-node random tree"], axes[0])
    jaxcd.plot.weights(first["100-node random tree"], axes[1])
    figure.savefig(arguments.out / "learning.png")
