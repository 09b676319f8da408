"""How often the 95% intervals of `steady_state` hold the truth, over many seeds."""

import argparse
import warnings
from typing import Any

import numpy as np
import xarray as xr

import jaxcd
from experiments.common import TREE, row, side_by_side, table
from experiments.laboratory import example
from jaxcd.planning.subnetwork import used_part

_DEMANDS = {"demands": {(3, 4): 0.1, (1, 2): 0.3, (5, 0): 0.2}, "queue": 2, "cutoff": 20}
CASES = {
    "baseline, q 0.65": (TREE.replace(q=0.65), 0.01, ("v", "k")),
    "q 0, p_gen = p_cons = 0.1, cutoff 10⁶": (
        TREE.replace(q=0, p_gen=0.1, p_cons=0.1, cutoff=10**6),
        0.01,
        ("v", "k"),
    ),
    "q 0.06, p_cons 0, cutoff 411": (TREE.replace(q=0.06, p_cons=0, cutoff=411), 0.03, ("v", "k")),
    "q 0.3, p_cons 0.005, cutoff 411": (
        TREE.replace(q=0.3, p_cons=0.005, cutoff=411),
        0.03,
        ("v", "k"),
    ),
    "oscillating (figure 8)": (
        TREE.replace(q=0.2, p_gen=0.99, p_cons=0.01, cutoff=20),
        0.01,
        ("v", "k"),
    ),
    "slow links": (TREE.replace(q=1e-4, p_gen=1e-4, p_cons=2e-5, cutoff=20_000), 0.05, ("v", "k")),
    "plan, purification, delays": (
        TREE.replace(policy="plan", p_gen=0.6, f_new=0.95, purify_links=1, delay=1, **_DEMANDS),
        0.01,
        ("service", "key_rate"),
    ),
    "three demands, queue 2": (TREE.replace(p_gen=0.4, **_DEMANDS), 0.01, ("service", "wait")),
    "slow hardware, default tolerance": (
        example("repeater", policy="plan", cutoff="auto"),
        None,
        ("service", "key_rate"),
    ),
    "slow hardware on SURFnet, unused channels apart": (
        example("surfnet_pair", policy="plan", cutoff="auto"),
        0.05,
        ("v", "key_rate"),
    ),
}
RARE = jaxcd.Model(jaxcd.Network.load("chain:2"), p_gen=1e-6, cutoff=1000)
EVENTS = [0.1, 1, 10, 100, 1000]


def runs_of(model: jaxcd.Model, seeds: int, **budget: Any) -> list[xr.Dataset]:
    return side_by_side(
        lambda x: jaxcd.steady_state(model, seed=x, progress=False, **budget), range(seeds)
    )


def covered(runs: list[xr.Dataset], name: str, truth: Any) -> str:
    hits = np.mean([abs(run[name] - truth) <= 2 * run[f"{name}_se"] for run in runs], axis=1)
    return f"{100 * hits.mean():.1f} ± {200 * hits.std() / len(runs) ** 0.5:.1f}"


def truth_of(model: jaxcd.Model, runs: list[xr.Dataset], names: tuple[str, ...]) -> Any:
    """The closed form; or a run with ten times the burn-in and 100 times the work."""
    if np.all(model.q == 0):
        return dict(
            zip(
                "vk",
                jaxcd.no_swaps.metrics(
                    model.p_gen, np.asarray(model.p_cons), 5, model.network.degrees
                ),
                strict=True,
            )
        )
    samples, burn_in, slots = (
        int(np.median([run[x] for run in runs])) for x in ("samples", "burn_in", "slots")
    )
    # Unused channels get a short run however long the rest is, so the truth needs many of those.
    parts = 16 if used_part(model, 8) else 1
    budget: dict[str, Any] = {"samples": 4 * samples, "burn_in": 10 * burn_in}
    budget |= {"slots": 25 * slots // parts, "progress": False}
    # Near a share of 1, controls cut the variance by more than that much work does.
    estimator = "plain" if model.demands is None else "average"
    seeds = range(len(runs), len(runs) + parts)
    found = [jaxcd.steady_state(model, seed=x, estimator=estimator, **budget) for x in seeds]
    return {name: sum(x[name] for x in found) / parts for name in names}


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--seeds", type=int, default=40)
    options.add_argument("--only", default="", help="the cases whose label has this")
    seeds, only = options.parse_args().seeds, options.parse_args().only
    warnings.filterwarnings("ignore", ".*few events", jaxcd.JaxcdWarning)
    table("case", "tolerance", "v or share served, %", "k, key rate or wait, %", "converged")
    for label, (model, tolerance, names) in CASES.items():
        if only not in label:
            continue
        runs = runs_of(model, seeds, tolerance=tolerance)
        truth = truth_of(model, runs, names)
        cells = (covered(runs, name, truth[name]) for name in names)
        row(
            label,
            tolerance or "default",
            *cells,
            f"{sum(bool(run.converged) for run in runs)} of {seeds}",
        )

    table("expected links", *map(str, EVENTS))
    truth = jaxcd.no_swaps.metrics(RARE.p_gen, np.asarray(RARE.p_cons), 5)[0]
    slots = (round(events / 128 / 1e-6) for events in EVENTS)
    row(
        "v covered, %",
        *(covered(runs_of(RARE, seeds, samples=128, slots=x), "v", truth) for x in slots),
    )
