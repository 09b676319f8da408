"""Timing jaxcd and the C baseline on the same model."""

import json
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import jaxcd

REPEATS = 5
C_FLAGS = ["-O3", "-march=native"]
CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
_build_folder = tempfile.TemporaryDirectory()


def use_cores(count: int) -> None:
    """Confine every thread of this process, XLA's too, and the programs it starts."""
    if not CORES:
        raise SystemExit("figures per core need Linux; try: scripts/benchmark device")
    for thread in os.listdir("/proc/self/task"):
        try:
            os.sched_setaffinity(int(thread), CORES[:count])
        except ProcessLookupError:
            continue


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def qubits_of(model: jaxcd.Model) -> int:
    return int(2 * len(model.network.edges) * model.qubits)


@cache
def _c_program() -> Path:
    if not shutil.which("cc"):
        raise SystemExit("the C baseline needs a C compiler named cc")
    program, source = Path(_build_folder.name, "srs"), Path(__file__).with_name("srs.c")
    subprocess.run(["cc", *C_FLAGS, "-o", program, source, "-lm"], check=True)
    return program


def c_time(model: jaxcd.Model, slots: int) -> float:
    """Seconds per sample-slot, over about half a second."""
    network, samples = model.network, max(1, round(3e7 / qubits_of(model) / slots))
    sizes = len(network.nodes), len(network.edges), model.qubits, model.cutoff, model.max_length
    run = model.p_gen, model.p_swap, model.p_cons, samples, slots // 2, slots // 2, 1
    numbers = *sizes, *run, *np.broadcast_to(model.q, len(network.nodes)), *network.edges.flat
    output = subprocess.check_output(_c_program(), input=" ".join(map(str, numbers)), text=True)
    return float(json.loads(output)["seconds_per_slot"])


def jaxcd_time(model: jaxcd.Model, samples: int, slots: int, **options: Any) -> float:
    """Seconds per sample-slot of a whole call of `steady_state`, by default the plain average."""
    budget: dict[str, Any] = {"samples": samples, "burn_in": slots // 2, "slots": slots // 2}
    options = {"estimator": "plain"} | options
    return seconds(lambda: jaxcd.steady_state(model, progress=False, **budget, **options)) / (
        samples * slots
    )


def compile_time(model: jaxcd.Model, samples: int, slots: int, **options: Any) -> float:
    """What the first call takes beyond the second."""
    first, second = (jaxcd_time(model, samples, slots, **options) for _ in range(2))
    return (first - second) * samples * slots


def spread(ratios: Iterable[float]) -> str:
    values = sorted(ratios)
    return f"{statistics.median(values):.2f} ({values[0]:.2f} to {values[-1]:.2f})"


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))
