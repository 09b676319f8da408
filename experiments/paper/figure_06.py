"""A leaf's v at its best q, against the fidelity and the rate that applications ask for."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import jaxcd
from experiments.common import LEAVES, TREE, panels
from experiments.paper.claims import Claim, number, statement

MODEL = TREE.replace(f_new=0.95, coherence_time=2000)
PUBLISHED = {
    (0.5, 0.1): 1.886,
    (0.5, 0.3): 1.563,
    (0.8, 0.1): 1.857,
    (0.8, 0.3): 1.544,
    (0.5, 0): 2.11,
}
THEIR_ERROR = 0.014


def at_best_q(f_app: float, p_cons: float, quick: bool) -> xr.Dataset:
    """One run picks q and an independent one measures it, so no lucky point is reported."""
    model = MODEL.replace(f_app=f_app, p_cons=p_cons)
    q = [0.06, *np.arange(1, 9) / 10] if quick else [0.03, 0.06, *np.arange(2, 17) / 20]
    scan = jaxcd.sweep(model, q=q, tolerance=0.04 if quick else 0.02, seed=1, progress=False)
    best = float(scan.v.sel(node=LEAVES).mean("node").idxmax("q"))
    fresh = jaxcd.steady_state(
        model.replace(q=best), 0.02 if quick else 0.006, seed=2, progress=False
    )
    return fresh[["v", "v_se"]].sel(node=["3"]).expand_dims(f_app=[f_app], p_cons=[p_cons])


def gain(what: str, published: float, high: xr.Dataset, low: xr.Dataset) -> Claim:
    ratio = 100 * float(high.v / low.v)
    their_error = ratio * np.hypot(THEIR_ERROR / high.v, THEIR_ERROR / low.v)
    error = ratio * np.hypot(high.v_se / high.v, low.v_se / low.v)
    return number(what, published, float(their_error), ratio - 100, error, digits=1)


def run(quick: bool) -> tuple[Figure, list[Claim]]:
    f_app = [0.5, 0.8] if quick else np.arange(10, 17) / 20
    p_cons = [0, 0.1, 0.3] if quick else np.arange(13) / 40
    cells = [[at_best_q(f, p, quick) for p in p_cons] for f in f_app]
    best = xr.combine_nested(cells, ["f_app", "p_cons"], combine_attrs="override")
    figure, ax = panels(1, 1, 6.4, 4.2)
    jaxcd.plot.heatmap(best, ax, x="p_cons", y="f_app").set_title("v of a leaf at its best q")

    def leaf(f_app: float, p_cons: float) -> xr.Dataset:
        return best.sel(f_app=f_app, p_cons=p_cons, node="3")

    error = 2 * float(best.v_se.max())
    return figure, [
        *(
            number(f"v at F_app {f}, p_cons {p}", v, THEIR_ERROR, leaf(f, p).v, leaf(f, p).v_se)
            for (f, p), v in PUBLISHED.items()
        ),
        gain("% gain, p_cons from 0.3 to 0.1", 20.3, leaf(0.8, 0.1), leaf(0.8, 0.3)),
        gain("% gain, F_app from 0.8 to 0.5", 3.5, leaf(0.5, 0), leaf(0.8, 0)),
        *([] if quick else [statement("error of v", "below 0.015", f"{error:.4f}", error < 0.015)]),
    ]
