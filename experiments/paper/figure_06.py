"""A leaf's v at its best q, against the fidelity and the rate that applications ask for."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import jaxcd
from experiments.common import LEAVES, TREE, panels, side_by_side
from experiments.paper import drawing
from experiments.paper.claims import Claim, number, precision

MODEL = TREE.replace(f_new=0.95, coherence_time=2000)
PUBLISHED = {
    (0.5, 0.1): 1.886,
    (0.5, 0.3): 1.563,
    (0.8, 0.1): 1.857,
    (0.8, 0.3): 1.544,
    (0.5, 0): 2.11,
}
THEIR_ERROR = 0.014


def best_q(model: jaxcd.Model, guess: float) -> float:
    """The top of a parabola in log q, through four points that move until it lies among them."""
    steps = np.array([-0.25, -0.08, 0.08, 0.25])
    if np.asarray(model.p_cons) < 0.03:  # with links that last, a second peak grows at small q
        scan = jaxcd.sweep(model, q=[0.08, 0.2, guess], samples=128, slots=600, progress=False)
        guess = float(scan.v.sel(node=LEAVES).mean("node").idxmax("q"))
    last = 0.0
    for _ in range(10):
        q = np.minimum(1, guess * np.exp(steps))
        scan = jaxcd.sweep(model, q=q, samples=128, slots=600, seed=1, progress=False)
        v = scan.v.sel(node=LEAVES)
        curve, slope, _ = np.polyfit(np.log(q / guess), v.mean("node"), 2)
        move = float(np.clip(slope / (2 * max(-curve, 1e-9)), -0.4, 0.4))
        turned = move * last < 0  # on a flat top, it would go to and fro
        guess, last = min(1, guess * np.exp(move / 2 if turned else move)), move
        if turned or abs(move) < 0.2:
            break
    return guess


def at_best_q(f_app: float, p_cons: Any, quick: bool) -> list[xr.Dataset]:
    """One run picks q and an independent one measures it, so no lucky point is reported."""
    cells, q = [], 0.6
    goal: dict[str, Any] = {"relative_tolerance": 0.007 if quick else 0.0017, "progress": False}
    for each in p_cons[::-1]:  # the best q falls with p_cons, so each is a start for the next
        model = MODEL.replace(f_app=f_app, p_cons=each)
        q = best_q(model, q)
        # The four leaves are alike, so their mean is a leaf's v with less noise.
        fresh = jaxcd.sweep(model, q=[q], seed=2, users=LEAVES, objective="sum", **goal)
        leaf = fresh[["objective", "objective_se"]].squeeze("q", drop=True) / len(LEAVES)
        leaf = leaf.rename(objective="v", objective_se="v_se").assign_attrs(fresh.attrs)
        cells.append(leaf.expand_dims(f_app=[f_app], p_cons=[each], node=["3"]))
    return cells[::-1]


def gain(what: str, published: float, high: xr.Dataset, low: xr.Dataset) -> Claim:
    ratio = 100 * float(high.v / low.v)
    their_error = ratio * np.hypot(THEIR_ERROR / high.v, THEIR_ERROR / low.v)
    error = ratio * np.hypot(high.v_se / high.v, low.v_se / low.v)
    return number(what, published, float(their_error), ratio - 100, error, digits=1)


def run(quick: bool) -> tuple[Figure, list[Claim]]:
    f_app = [0.5, 0.8] if quick else np.arange(10, 17) / 20
    p_cons = [0, 0.1, 0.3] if quick else np.arange(13) / 40
    cells = side_by_side(lambda each: at_best_q(each, p_cons, quick), f_app)
    best = xr.combine_nested(cells, ["f_app", "p_cons"], combine_attrs="override")
    figure, ax = panels(1, 1, 6.4, 4.2)
    jaxcd.plot.heatmap(best, ax, x="p_cons", y="f_app")
    ax.set_xlabel(f"consumption rate, ${drawing.P_CONS}$")
    ax.set_ylabel(r"application fidelity, $F_\mathrm{app}$")
    figure.axes[-1].set_ylabel(r"$\mathrm{max}_q \, v_i$ of a leaf")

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
        *([] if quick else [precision("error of v", 0.015, error)]),
    ]
