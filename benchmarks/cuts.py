"""The time for all the cuts of a backbone."""

import time

import jaxcd
from benchmarks.measuring import Options, header, row, use_cores
from experiments.cuts import nobel_germany


def every_cut(options: Options) -> None:
    """Each fibre of nobel-germany with eight demands, compiling included; the aim is 120 s."""
    use_cores(2)
    header("cuts", "simulated", "converged", "CPU, s", "wall on two cores, s", "times one run")
    model, start = nobel_germany(), (time.process_time(), time.perf_counter())
    cuts = jaxcd.sweep(model, cut="each", progress=False)
    cpu, wall = time.process_time() - start[0], time.perf_counter() - start[1]
    before = time.process_time()
    jaxcd.steady_state(model, progress=False)
    alone = time.process_time() - before
    counts = cuts.sizes["cut"], int(cuts.simulated.sum()), int(cuts.converged.sum())
    row(*counts, f"{cpu:.0f}", f"{wall:.0f}", f"{cpu / alone:.0f}")
