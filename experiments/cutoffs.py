"""What the cutoff `auto` gets of the best cutoff's result, on chains with whole protocols.

The result is the key rate, or the rate of links where the demand has a minimum fidelity.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import jaxcd
from experiments.common import row, table

# Each chain's channels, p_gen, f_new and coherence time, and what else it sets. `minimum` and
# `requests` are the demand's fidelity and rate.
Chain = tuple[int, float, float, float, dict[str, Any]]
DEVELOPED_ON: list[Chain] = [
    (2, 0.01, 0.93, 3000, {"rounds": 2}),
    (2, 0.05, 0.95, 300, {"rounds": 1}),
    (2, 0.05, 0.92, 10000, {"rounds": 3}),
    (2, 0.3, 0.95, 500, {"delay": 10, "qubits": 8, "purify_ends": 1}),
    (2, 0.03, 0.95, 1000, {"delay": 2, "qubits": 8, "purify_ends": 1}),
    (2, 0.1, 0.95, 2000, {"delay": 5, "qubits": 8, "purify_ends": 2}),
    (2, 0.005, 0.98, 5000, {"qubits": 1, "minimum": 0.95}),
    (2, 0.01, 0.98, 500, {"qubits": 1, "minimum": 0.85}),
    (2, 0.3, 0.95, 1000, {"delay": 10, "purify_links": 2}),
    (2, 0.03, 0.95, 600, {"delay": 4, "purify_links": 1}),
    (4, 0.05, 0.97, 2000, {"rounds": 1}),
    (4, 0.02, 0.96, 10000, {"rounds": 2}),
    (3, 0.03, 0.99, 1000, {"minimum": 0.93}),
    (3, 0.03, 0.99, 300, {"minimum": 0.8}),
    (3, 0.1, 0.96, 2000, {"delay": 6, "rounds": 1, "purify_ends": 1, "minimum": 0.94}),
    (2, 0.01, 0.98, 1000, {"qubits": 2, "discard_below": 0.93}),
    (2, 0.02, 0.94, 2000, {"rounds": 1, "requests": 0.002, "queue": 2}),
    (2, 0.3, 0.98, 100, {"qubits": 1, "minimum": 0.95}),
    (3, 0.3, 0.99, 300, {"minimum": 0.955}),
    (3, 0.03, 0.99, 1000, {"minimum": 0.96}),
    (2, 0.02, 0.95, 2000, {"rounds": 1, "minimum": 0.92}),
    (2, 0.02, 0.92, 1000, {"rounds": 1}),
    (2, 0.01, 0.98, 2000, {"qubits": 1, "minimum": 0.93, "requests": 0.001}),
    (2, 0.03, 0.96, 800, {"qubits": 2, "purify_ends": 1}),
    (2, 0.9, 0.93, 60, {"rounds": 2}),
    (2, 1.0, 0.95, 200, {"delay": 1, "qubits": 8, "purify_ends": 2}),
]
HELD_BACK: list[Chain] = [
    (2, 0.02, 0.96, 800, {"rounds": 2}),
    (2, 0.1, 0.96, 400, {"delay": 6, "qubits": 8, "purify_ends": 1}),
    (2, 0.02, 0.97, 2000, {"qubits": 1, "minimum": 0.93}),
    (2, 0.1, 0.94, 3000, {"delay": 20, "purify_links": 1}),
    (4, 0.2, 0.97, 600, {"rounds": 1, "p_swap": 0.7}),
    (3, 0.01, 0.99, 5000, {"minimum": 0.955}),
    (3, 0.04, 0.97, 1500, {"delay": 2, "rounds": 1, "purify_ends": 1, "minimum": 0.9}),
    (2, 0.03, 0.98, 200, {"qubits": 2, "discard_below": 0.8}),
    (3, 0.1, 0.97, 1000, {"qubits": 1, "minimum": 0.89}),
    (5, 0.1, 0.98, 5000, {"delay": 3, "rounds": 1}),
]
LONGEST = 4000  # ends every grid, so that chains of one shape share a program


def model_of(chain: Chain) -> jaxcd.Model:
    channels, p_gen, f_new, time, others = chain
    others = dict(others)
    demand = [0, channels, others.pop("requests", "max")]
    if "minimum" in others:
        demand.append(others.pop("minimum"))
    return jaxcd.Model(
        jaxcd.Network.load(f"chain:{channels + 1}"),
        p_gen=p_gen,
        f_new=f_new,
        coherence_time=time,
        max_length=channels,
        demands=[tuple(demand)],
        policy="plan",
        cutoff="auto",
        **others,
    )


def curve_of(chain: Chain) -> dict[str, list[float]]:
    wait = 1 / chain[1] + chain[4].get("delay", 0)
    grid = np.unique(np.geomspace(wait / 8, min(32 * wait, LONGEST / 1.3), 22).round())
    cutoffs = [*map(int, grid[grid > 0]), LONGEST]
    burn_in, slots = int(40 * wait), int(300 * wait)
    swept = jaxcd.sweep(
        model_of(chain), cutoff=cutoffs, samples=64, burn_in=burn_in, slots=slots, progress=False
    )
    names = "rate", "rate_se", "key_rate", "key_rate_se", "demand_fidelity"
    return {x: swept[x].values.ravel().tolist() for x in ("cutoff", *names)}


def share_of_best(chain: Chain, curve: dict[str, list[float]], cutoff: int) -> tuple[int, float]:
    """The best cutoff of the grid, and the share of its result that is interpolated at `cutoff`."""
    result = np.nan_to_num(curve["rate" if "minimum" in chain[4] else "key_rate"])
    reached = np.interp(np.log(cutoff), np.log(curve["cutoff"]), result)
    return int(curve["cutoff"][result.argmax()]), float(reached / result.max())


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--curves", type=Path, help="a JSON file that keeps the simulations")
    saved = options.parse_args().curves
    curves = json.loads(saved.read_text()) if saved and saved.exists() else {}
    warnings.simplefilter("ignore", jaxcd.JaxcdWarning)
    for chains in DEVELOPED_ON, HELD_BACK:
        table("channels", "p_gen", "f_new", "coherence", "protocol", "auto", "best", "share")
        for chain in chains:
            if repr(chain) not in curves:
                curves[repr(chain)] = curve_of(chain)
                if saved:
                    saved.write_text(json.dumps(curves))
            cutoff = model_of(chain).longest_cutoff
            best, share = share_of_best(chain, curves[repr(chain)], cutoff)
            protocol = ", ".join(f"{name} {value}" for name, value in chain[4].items())
            row(*chain[:4], protocol, cutoff, best, f"{share:.0%}")
