"""Timing jaxcd and the C baselines on the same model."""

import json
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxcd

C_FLAGS = ["-O3", "-march=native"]
CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
_build_folder = tempfile.TemporaryDirectory()


class Options(NamedTuple):
    further: Sequence[str]  # networks
    only: Sequence[str]  # pieces of the labels of the rows to measure
    brief: bool
    json: bool = False
    largest: int = 0  # launches to list

    @property
    def repeats(self) -> int:
        return 3 if self.brief else 5

    def wants(self, label: str) -> bool:
        return not self.only or any(x.casefold() in label.casefold() for x in self.only)


def use_cores(count: int) -> None:
    """Confine every thread of this process, XLA's too, and the programs it starts."""
    if not CORES:
        raise SystemExit("figures per core need Linux; try: scripts/benchmark device")
    for thread in os.listdir("/proc/self/task"):
        try:
            os.sched_setaffinity(int(thread), CORES[-count:])  # the first also serves interrupts
        except ProcessLookupError:
            continue


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def qubits_of(model: jaxcd.Model) -> int:
    return int(2 * len(model.network.edges) * model.qubits)


@cache
def _c_program(name: str) -> Path:
    if not shutil.which("cc"):
        raise SystemExit("the C baseline needs a C compiler named cc")
    program, source = Path(_build_folder.name, name), Path(__file__).with_name(f"{name}.c")
    subprocess.run(["cc", *C_FLAGS, "-o", program, source, "-lm"], check=True)
    return program


def c_time(model: jaxcd.Model, slots: int, by_events: bool = False) -> float:
    """Seconds per sample-slot, over about half a second. Events cost as often as links are made."""
    work = qubits_of(model) * slots * (4 * float(model.p_gen) if by_events else 1)
    network, samples = model.network, max(1, round(3e7 / work))
    sizes = len(network.nodes), len(network.edges), model.qubits, model.cutoff, model.max_length
    run = model.p_gen, model.p_swap, model.p_cons, samples, slots // 2, slots // 2, 1
    numbers = *sizes, *run, *np.broadcast_to(model.q, len(network.nodes)), *network.edges.flat
    program = _c_program("events" if by_events else "srs")
    output = subprocess.check_output(program, input=" ".join(map(str, numbers)), text=True)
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
    middle = statistics.median(values)
    low, typical, high = (
        f"{x:.{2 if middle > 0.2 else 3}f}" for x in (values[0], middle, values[-1])
    )
    return f"{typical} ({low} to {high})" if len(values) > 1 else typical


def ratio(action: Callable[[], object], baseline: Callable[[], object], repeats: int) -> str:
    """After a call of each, which compiles."""
    action(), baseline()
    return spread(seconds(action) / seconds(baseline) for _ in range(repeats))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))
