"""Delivery times on chains, beside the exact ones of Iñesta, Vardoyan, Scavuzzo and Wehner.

Their paper is arXiv:2207.06533; its swap-asap policy is SRS with r = 1, q = 1 and p_cons = 0.
"""

import json
from pathlib import Path

import jaxcd
from experiments.common import measured, row, table, verdict

REFERENCE = Path(__file__).parents[1] / "tests" / "data" / "chain_delivery.json"

if __name__ == "__main__":
    table("nodes", "p_gen", "p_swap", "cutoff", "exact", "jaxcd", "verdict")
    for seed, case in enumerate(json.loads(REFERENCE.read_text())):
        nodes, hardware = (
            case["nodes"],
            {name: case[name] for name in ("p_gen", "p_swap", "cutoff")},
        )
        network = jaxcd.Network.load(f"chain:{nodes}")
        model = jaxcd.Model(network, q=1, p_cons=0, qubits=1, max_length=nodes - 1, **hardware)
        found = jaxcd.delivery_time(
            model, (0, nodes - 1), relative_tolerance=0.005, seed=seed, progress=False
        )
        row(
            nodes,
            *hardware.values(),
            f"{case['swap_asap']:.3f}",
            measured(found.time, found.time_se),
            verdict(case["swap_asap"], 0, found.time, found.time_se),
        )
