"""The plan beside `route`, and continuous distribution beside distribution on demand."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxcd
from experiments.common import DATA, measured, parser, row, surfnet_with_demands, table

BACKBONE: dict[str, Any] = {"p_gen": 0.3, "p_swap": 0.95, "max_length": 8}


def case(topology: str, demands: Any, **settings: Any) -> jaxcd.Model:
    return jaxcd.Model(jaxcd.Network.load(topology), demands=demands, **BACKBONE | settings)


def own_matrix(name: str, total: float) -> jaxcd.Model:
    return case(f"sndlib:{name}", f"sndlib:{name}", total_rate=total, queue=4, cutoff=100)


def random_pairs(topology: str, count: int, rate: float, **settings: Any) -> jaxcd.Model:
    pairs = list(itertools.combinations(jaxcd.Network.load(topology).nodes, 2))
    chosen = np.random.default_rng(0).choice(len(pairs), count, replace=False)
    return case(topology, {pairs[x]: rate for x in chosen}, **settings)


def cases() -> Iterator[tuple[str, jaxcd.Model]]:
    yield "`chain:9`", case("chain:9", {(0, 8): 1}, p_swap=1, qubits=6, cutoff=1000)
    yield "`grid:3,3`", case("grid:3,3", {(0, 8): 1}, p_swap=1, p_gen=0.5)
    yield "Surfnet, 4 demands", surfnet_with_demands()
    yield "germany50, 30", case("sndlib:germany50", DATA / "germany50_30.csv", cutoff=60)
    yield "nobel-germany, its own 121", own_matrix("nobel-germany", 1.09)
    yield "polska, its own 66", own_matrix("polska", 0.83)
    yield "norway, 15", random_pairs("sndlib:norway", 15, 0.05, qubits=3, queue=1)
    yield "Garr, 8", random_pairs("zoo:Garr201201", 8, 0.05, qubits=8, p_swap=0.8)


def against_route(tolerance: float) -> None:
    table("share served: worst, mean", "`route`", "`plan`", "ceiling")
    for label, model in cases():
        results = [
            jaxcd.steady_state(
                model.replace(policy=policy, q=1), tolerance, metric="service", max_work=2e7
            )
            for policy in ("route", "plan")
        ]
        shares = (f"{float(x.service.min()):.3f}, {float(x.service.mean()):.3f}" for x in results)
        row(label, *shares, f"{float(results[1].ceiling):.2f}")


def against_ceiling() -> None:
    table("p_swap on `chain:9`", "links a slot", "ceiling")
    for p_swap in (0.5, 0.8):
        model = case("chain:9", {(0, 8): 1}, p_swap=p_swap, qubits=6, cutoff=1000, policy="plan")
        result = jaxcd.steady_state(model, samples=128, burn_in=1000, slots=4000).squeeze()
        row(p_swap, measured(result.rate, result.rate_se, 4), f"{float(result.ceiling):.4f}")


def on_demand() -> None:
    table("requests a slot", "stock", "wait, slots", "fidelity")
    for rate in (0.005, 0.15):
        model = case("chain:5", {(0, 4): rate}, policy="plan", queue=20, cutoff=200, f_new=0.99)
        scan = jaxcd.sweep(model.replace(coherence_time=2000), stock=[0, 1, 3], samples=512)
        for stock in scan.stock.values:
            point = scan.sel(stock=stock).squeeze()
            fidelity = measured(point.demand_fidelity, point.demand_fidelity_se)
            row(rate, stock, measured(point.wait, point.wait_se, 2), fidelity)


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--tolerance", type=float, default=0.02)
    against_route(arguments.parse_args().tolerance)
    against_ceiling()
    on_demand()
