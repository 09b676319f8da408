"""One q of figure 5 as the paper ran it: 10^6 samples of 560 slots, the mean at the last."""

import argparse
import resource
import sys
import time

import jaxcd
from experiments.common import TREE, measured

if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--q", type=float, default=0.65)
    model, start = TREE.replace(q=options.parse_args().q), time.monotonic()
    result = jaxcd.steady_state(model, estimator="last-slot", samples=10**6, slots=560)
    for level, name in enumerate(["0", "1", "3"]):
        node = result.sel(node=name)
        print(
            f"level {level}: v = {measured(node.v, node.v_se, 4)}, "
            f"k = {measured(node.k, node.k_se, 4)}"
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 2**10
    )
    print(f"{time.monotonic() - start:.0f} s, peak memory {peak:.0f} MB")
