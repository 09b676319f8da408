"""How often the 95% intervals of `steady_state` hold the truth, over many seeds."""

import argparse
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import jaxcd
from experiments.common import TREE

CASES = {
    "baseline, q 0.65": (TREE.replace(q=0.65), 0.01),
    "q 0, p_gen = p_cons = 0.1, cutoff 10^6": (
        TREE.replace(q=0, p_gen=0.1, p_cons=0.1, cutoff=10**6),
        0.01,
    ),
    "q 0.06, p_cons 0, cutoff 411": (TREE.replace(q=0.06, p_cons=0, cutoff=411), 0.03),
    "q 0.3, p_cons 0.005, cutoff 411": (TREE.replace(q=0.3, p_cons=0.005, cutoff=411), 0.03),
    "oscillating (figure 8)": (TREE.replace(q=0.2, p_gen=0.99, p_cons=0.01, cutoff=20), 0.01),
}


def coverage(model: jaxcd.Model, tolerance: float, seeds: int) -> list[str]:
    with ThreadPoolExecutor(2) as pool:
        runs = list(
            pool.map(
                lambda seed: jaxcd.steady_state(model, tolerance, seed, progress=False),
                range(seeds),
            )
        )
    if model.q == 0:
        truth = jaxcd.no_swaps.metrics(
            model.p_gen, np.asarray(model.p_cons), 5, model.network.degrees
        )
    else:
        # Ten times the burn-in, and an error a tenth of one run's.
        burn_in, slots = (
            int(np.median([run[name] for run in runs])) for name in ("burn_in", "slots")
        )
        samples = 10 * int(np.median([run.samples for run in runs]))
        long = jaxcd.steady_state(
            model,
            seed=seeds,
            samples=samples,
            burn_in=10 * burn_in,
            slots=10 * slots,
            progress=False,
        )
        truth = long.v.values, long.k.values
    cells = []
    for name, true in zip("vk", truth, strict=True):
        hits = np.mean([abs(run[name] - true) <= 2 * run[f"{name}_se"] for run in runs], axis=1)
        cells.append(f"{100 * hits.mean():.1f} ± {200 * hits.std() / seeds**0.5:.1f}")
    return [*cells, f"{sum(bool(run.converged) for run in runs)} of {seeds}"]


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--seeds", type=int, default=300)
    seeds = options.parse_args().seeds
    print("| case | tolerance | v covered, % | k covered, % | converged |\n" + "| --- " * 5 + "|")
    for label, (model, tolerance) in CASES.items():
        print(
            f"| {label} | {tolerance} | {' | '.join(coverage(model, tolerance, seeds))} |",
            flush=True,
        )
