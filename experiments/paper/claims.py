"""Published statements beside ours, with computed verdicts."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import jaxcd
from experiments.common import Q_GRID, TREE, measured, side_by_side, verdict

LEVELS = ["0", "1", "3"]
_ERRORS = {"v": 0.0012, "k": 0.0031}  # two standard errors to aim for


class Claim(NamedTuple):
    what: str
    published: str
    ours: str
    verdict: str


def number(
    what: str, published: float, their_error: float, mean: Any, se: Any, digits: int = 3
) -> Claim:
    theirs = f"{published:.{digits}f}" + (f" ± {their_error:.{digits}f}" if their_error else "")
    return Claim(
        what, theirs, measured(mean, se, digits), verdict(published, their_error, mean, se)
    )


def statement(what: str, published: str, ours: str, holds: Any) -> Claim:
    return Claim(what, published, ours, "agrees" if holds else "DIFFERS")


def precision(what: str, published: float, error: float) -> Claim:
    """Our error bar depends on how long we run, so it is no evidence of agreement."""
    verdict = "as precise" if error < published else "DIFFERS"
    return Claim(what, f"below {published}", f"{error:.4f}", verdict)


def peak(what: str, published: float, node: xr.Dataset) -> Claim:
    """Agrees if the published q is among those within sampling error of the best."""
    best = node.isel(q=int(np.argmax(node.v.values)))
    tied = node.q.values[best.v - node.v <= 2 * np.hypot(best.v_se, node.v_se)]
    ours = f"{' or '.join(f'{q:.2f}' for q in tied)}, v = {measured(best.v, best.v_se, 4)}"
    return statement(what, f"{published:.2f}", ours, published in tied)


def k_falls(what: str, scan: xr.Dataset) -> Claim:
    steps = (scan.k.diff("q") / scan.k_se.isel(q=slice(1, None))).values
    ours = f"{(steps < 0).sum()} of {steps.size} steps fall"
    return statement(what, "falls with q", ours, (steps < 4).all() and (steps < 0).mean() > 0.9)


@cache
def baseline_scan(quick: bool) -> xr.Dataset:
    """A short scan tells how many slots each q needs; it is all that a quick run gets."""
    samples, slots = 512, 2000 if quick else 400
    short = jaxcd.sweep(
        TREE, q=Q_GRID, samples=samples, slots=slots, seed=int(not quick), progress=False
    )
    if quick:
        return short
    needs = [
        (2 * short[f"{x}_se"].sel(node=LEVELS).max("node") / error) ** 2
        for x, error in _ERRORS.items()
    ]

    def longer(q: float, *factors: float) -> xr.Dataset:
        length = math.ceil(slots * max(1, *factors))
        return jaxcd.sweep(TREE, q=[q], samples=samples, slots=length, progress=False)

    return xr.concat(side_by_side(longer, Q_GRID, *(x.values for x in needs)), "q")
