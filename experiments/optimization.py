"""The optimizer on problems with known answers."""

import time

import jaxcd
from experiments.common import TREE, measured, random_tree

PROBLEMS = {
    "baseline tree, leaves, from q = 0.05": (TREE.replace(q=0.05), "leaves", False),
    "the same, from q = 0.95": (TREE.replace(q=0.95), "leaves", False),
    "the same, p_cons 0, cutoff 411": (TREE.replace(p_cons=0, cutoff=411), "leaves", False),
    "random tree, all nodes, one q": (random_tree(), "all", False),
    "the same, q per node": (random_tree(), "all", True),
}

if __name__ == "__main__":
    print("| problem | q | summed v | sample-slots searched | seconds |\n" + "| --- " * 5 + "|")
    for label, (model, users, per_node) in PROBLEMS.items():
        start = time.monotonic()
        best = jaxcd.optimize(model, users, per_node=per_node, progress=False)
        q = "by node" if per_node else f"{float(best.q):.3f}"
        cost = f"{float(best.step_work[-1]):.1e} | {time.monotonic() - start:.0f}"
        print(
            f"| {label} | {q} | {measured(best.objective, best.objective_se)} | {cost} |",
            flush=True,
        )
