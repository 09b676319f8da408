"""The optimizer on problems with known answers."""

import time
from typing import Any

import jaxcd
from experiments.common import (
    TREE,
    in_new_process,
    measured,
    random_tree,
    row,
    surfnet_with_demands,
    table,
)

_SLOW_3 = jaxcd.Model(jaxcd.Network.load("chain:3"), p_gen=1e-3, p_cons=1e-4, cutoff=10_000)
_SLOW_5 = jaxcd.Model(jaxcd.Network.load("chain:5"), p_gen=1e-2, p_cons=1e-3, cutoff=1000)
_SLOWER_3 = _SLOW_3.replace(p_gen=1e-6, p_cons=1e-7, cutoff=10**7)
_WORST_DEMAND = {"metric": "service", "objective": "min", "per_node": True, "tolerance": 0.01}
PROBLEMS: dict[str, tuple[jaxcd.Model, dict[str, Any]]] = {
    "baseline tree, leaves": (TREE, {"users": "leaves"}),
    "the same, p_cons 0, cutoff 411": (TREE.replace(p_cons=0, cutoff=411), {"users": "leaves"}),
    "chain:3, p_gen 10⁻³, p_cons 10⁻⁴, cutoff 10⁴": (_SLOW_3, {}),
    "the same, on a grid": (_SLOW_3, {"method": "grid"}),
    "the same, 1,000 times slower": (_SLOWER_3, {}),
    "chain:5, p_gen 10⁻², p_cons 10⁻³, cutoff 10³": (_SLOW_5, {}),
    "that one on a grid": (_SLOW_5, {"method": "grid"}),
    "100-node random tree, one q": (random_tree(), {}),
    "the same, q per node": (random_tree(), {"per_node": True}),
    "random-tree:1000, q per node, tolerance 0.02": (
        random_tree("random-tree:1000"),
        {"per_node": True, "tolerance": 0.02},
    ),
    "four Surfnet demands, route, worst share, q per node": (
        surfnet_with_demands().replace(policy="route"),
        _WORST_DEMAND,
    ),
}


def solve(label: str) -> None:
    model, arguments = PROBLEMS[label]
    start = time.monotonic()
    best = jaxcd.optimize(model, progress=False, **arguments)
    q = "by node" if best.q.ndim else f"{float(best.q):.3g}"
    work = f"{float(best.step_work[-1]):.1e}"
    row(
        label,
        q,
        measured(best.objective, best.objective_se),
        work,
        f"{time.monotonic() - start:.0f}",
    )


if __name__ == "__main__":
    table("problem", "q", "objective", "sample-slots searched", "seconds")
    for label in PROBLEMS:
        in_new_process(solve, label)
