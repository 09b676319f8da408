"""The default plan beside `route` and every uniform stock, on random small networks."""

import argparse
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

import jaxcd
from experiments.common import row, table
from jaxcd.engine.measures.catalogue import MEASURES
from jaxcd.engine.measures.measure_set import MeasureSet
from jaxcd.engine.running.runner import Runner
from jaxcd.estimates.budget import Budget
from jaxcd.estimates.steady import estimate_steady

# Each family compiles once: a topology, its qubits, its number of demands, and any purification.
FAMILIES: list[tuple[str, int, int, dict[str, Any]]] = [
    ("chain:5", 5, 1, {}),
    ("chain:7", 3, 1, {}),
    ("chain:5", 1, 1, {}),
    ("chain:6", 2, 1, {}),
    ("chain:4", 4, 1, {"f_new": 0.96, "purify_ends": 1}),
    ("chain:6", 4, 2, {"f_new": 0.96, "purify_links": 1}),
    ("chain:5", 8, 1, {"delay": 2}),
    ("ring:6", 5, 2, {}),
    ("grid:3,3", 4, 3, {}),
]
STOCKS = 1, 2, 3, 5, 8


def random_models(family: int, count: int, seed: int) -> Iterator[jaxcd.Model]:
    """Links from certain to one in 300 slots, and demands from light to far too heavy."""
    topology, qubits, demands, settings = FAMILIES[family]
    network, rng = jaxcd.Network.load(topology), np.random.default_rng([seed, family])
    last = len(network.nodes) - 1
    pairs = [(0, last // 2 + 1 if topology.startswith("ring") else last), (1, last), (2, last - 2)]
    for _ in range(count):
        speed = rng.choice([1, 0.7, 0.3, 0.03, 0.003])
        p_gen = speed * rng.uniform(rng.choice([0.4, 1]), 1, len(network.edges))
        rates = np.minimum(
            1, speed * rng.choice([0.05, 0.2, 0.5, 3]) * rng.uniform(0.5, 1, demands)
        )
        yield jaxcd.Model(
            network,
            p_gen=p_gen,
            p_swap=rng.choice([1, 0.9, 0.6]),
            qubits=qubits,
            max_length=8,
            cutoff=int(rng.choice([4, 15, 50]) / speed) + 10,
            demands=dict(zip(pairs, rates, strict=False)),
            queue=rng.choice([0, 0, 2]),
            policy="plan",
            **settings,
        )


def share_of_best_baseline(model: jaxcd.Model, seed: int) -> tuple[float, str]:
    """The plan's mean share served, over that of the best rival; and that rival's name."""
    assert model.demands is not None
    baselines = {f"stock {x}": model.replace(stock=x) for x in STOCKS}
    baselines["route"] = model.replace(policy="route", q=1)
    measured = [
        MeasureSet(x, [MEASURES["service"]], only=True) for x in (model, *baselines.values())
    ]
    slots = (
        int(max(200 / np.mean(model.p_gen), 60 / model.demands.rates.min()))
        + 2 * model.longest_cutoff
    )
    budget = Budget(samples=64, burn_in=2 * model.longest_cutoff, slots=slots, plain=True)
    # Fast and slow links then share one program, and compiling takes most of the time.
    always_skipping = mock.patch("jaxcd.model.timescales.is_mostly_idle", return_value=True)
    with always_skipping, Runner(progress=False, threads=1) as runner:
        estimates = estimate_steady(measured, budget, seed, runner)
    own, *others = (float(x.values["service"].mean()) for x in estimates)
    best, name = max(zip(others, baselines, strict=True))
    return own / best if best else 1, name


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--models", type=int, default=8, help="in each family")
    arguments.add_argument("--seed", type=int, default=1, help="0 was used to choose the rules")
    options = arguments.parse_args()
    table("family", "models with 95% of the best rival", "lowest share of it", "that rival")
    for family, (topology, qubits, demands, settings) in enumerate(FAMILIES):
        models = random_models(family, options.models, options.seed)
        found = [share_of_best_baseline(x, options.seed) for x in models]
        label = f"`{topology}`, r = {qubits}, demands: {demands} {settings or ''}"
        enough = sum(share >= 0.95 for share, _ in found)
        row(label, f"{enough} of {len(found)}", f"{min(found)[0]:.3f}", min(found)[1])
