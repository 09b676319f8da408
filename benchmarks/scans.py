"""The cost of scans over groups of nodes, and over additions."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

import jaxcd
from benchmarks.measuring import Options, header, row, use_cores
from jaxcd.engine.running.compiler import programs_made

BELNET = Path(__file__).parents[1] / "tests" / "data" / "belnet.toml"


def _cost(sweep: Callable[[], xr.Dataset]) -> tuple[xr.Dataset, int, float, float]:
    """With the programs that it needed, and its seconds of processor and wall time."""
    programs, cpu, wall = programs_made(), time.process_time(), time.perf_counter()
    result = sweep()
    return result, programs_made() - programs, time.process_time() - cpu, time.perf_counter() - wall


def groups(options: Options) -> None:
    """11 by 11 values of q on Uninett2010; the aim is one program, at the pace of a single q."""
    use_cores(2)
    model = jaxcd.Model(jaxcd.Network.load("zoo:Uninett2010"))
    hubs = np.array(model.network.nodes)[model.network.degrees > 1].tolist()
    sides = {"hubs": hubs, "leaves": "leaves"}
    sweep = partial(jaxcd.sweep, model, q="0:1:0.1", tolerance=0.02, progress=False)
    header("sweep", "points", "new programs", "CPU, s", "for a point, s", "for a sample-slot, µs")
    cases = {"one q, compiling": sweep, "one q": sweep}
    cases["hubs and leaves"] = partial(sweep, groups=sides, users=sides)
    for label, case in cases.items():
        result, programs, cpu, _ = _cost(case)
        points, work = (
            result.converged.size,
            (result.samples * (result.burn_in + result.slots)).sum(),
        )
        row(label, points, programs, f"{cpu:.0f}", f"{cpu / points:.2f}", f"{1e6 * cpu / work:.2f}")


def additions(options: Options) -> None:
    """Repeaters and qubits on Belnet, compiling included; the aims are 120 s and 300 s."""
    use_cores(2)
    model = jaxcd.Scenario.load(BELNET).model
    header("scan", "points", "simulated", "new programs", "CPU, s", "wall on two cores, s")
    for label, budget in (("one scan", None), ("a budget of 3", 3)):
        if options.wants(label):
            sweep = partial(jaxcd.sweep, model, add="repeater,qubit", budget=budget, progress=False)
            result, programs, cpu, wall = _cost(sweep)
            counts = result.simulated.size, int(result.simulated.sum()), programs
            row(label, *counts, f"{cpu:.0f}", f"{wall:.0f}")
