"""The frontier of levels 1 and 2: scanned, traced with one q, and traced with one per node."""

import numpy as np

import jaxcd
from experiments.common import LEAVES, Q_GRID, TREE, panels, parser

MIDDLE = ["1", "2"]

if __name__ == "__main__":
    out = parser(__doc__).parse_args().out
    share = np.array([0, 0.3, 0.5, 0.65, 0.8, 0.9, 1])
    weights = np.repeat(np.stack([(1 - share) / 2, share / 4], axis=1), [2, 4], axis=1)
    users = MIDDLE + LEAVES
    results = {
        "scan over one q": jaxcd.sweep(TREE, q=Q_GRID[5:16], tolerance=0.003),
        "traced, one q": jaxcd.trace_frontier(TREE, users, weights=weights),
        "traced, q per node": jaxcd.trace_frontier(TREE, users, weights=weights, per_node=True),
    }
    figure, ax = panels(1, 1, 6.4, 4.2)
    scanned = (results["scan over one q"].v.sel(node=users).values @ weights.T).max(0)
    for (label, result), look in zip(results.items(), (".-", "o", "s"), strict=True):
        middle, leaves = (result.v.sel(node=level).mean("node") for level in (MIDDLE, LEAVES))
        ax.plot(middle, leaves, look, label=label, mfc="none")
        gain = (result.v.sel(node=users).values @ weights.T).max(0) - scanned
        print(
            f"{label}: best v {float(middle.max()):.3f} (level 1), "
            f"{float(leaves.max()):.3f} (level 2);"
        )
        print(f"  weighted mean v beyond the scan's best: {gain.min():+.3f} to {gain.max():+.3f}")
    print("q per node, for the leaves:", results["traced, q per node"].q[-1].values.round(2))
    ax.set(xlabel="v of level 1", ylabel="v of level 2")
    ax.legend(frameon=False)
    figure.savefig(out / "frontier.png")
