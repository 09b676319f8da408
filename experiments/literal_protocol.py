"""One q of figure 5 as the paper ran it: 10^6 samples of 560 slots, the mean at the last.

The usual average over time stands beside it.
"""

import argparse
import time
from typing import Any

import jaxcd
from experiments.common import TREE, measured, row, table

NODES = ["0", "1", "3"]  # one of each level
METHODS: dict[str, dict[str, Any]] = {
    "last slot": {"estimator": "last-slot", "samples": 10**6, "slots": 560},
    "time average": {"tolerance": 0.001, "seed": 1},
}


def report(name: str, q: float) -> None:
    start = time.monotonic()
    result = jaxcd.steady_state(TREE.replace(q=q), **METHODS[name])
    seconds, nodes = time.monotonic() - start, [result.sel(node=x) for x in NODES]
    cells = [measured(node[x], node[f"{x}_se"], 4) for x in "vk" for node in nodes]
    work = int(result.samples) * (int(result.slots) + int(result.burn_in))
    row(name, *cells, f"{work:.2g}", f"{seconds:.0f}")


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--q", type=float, default=0.65)
    q = options.parse_args().q
    titles = (f"{x} of level {level}" for x in "vk" for level in range(len(NODES)))
    table("method", *titles, "sample-slots", "seconds")
    for name in METHODS:
        report(name, q)
