"""Time, memory and compile time from 100 to 10,000 nodes."""

import subprocess
import sys
from statistics import median

import jax

import jaxcd
from benchmarks.measuring import (
    Options,
    c_time,
    compile_time,
    header,
    jaxcd_time,
    qubits_of,
    row,
    use_cores,
)

_FAMILIES = [
    ["random-tree:100", "random-tree:1000", "random-tree:10000"],
    ["torus:10,10", "torus:25,40", "torus:100,100"],
]
_SAMPLES = 64
_PEAK_MEMORY = """
import sys, jaxcd
model = jaxcd.Model(jaxcd.Network.load(sys.argv[1]))
jaxcd.steady_state(model, samples=64, burn_in=48, slots=16, threads=1, progress=False)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def _bytes_per_sample(model: jaxcd.Model) -> float:
    """All arrays of one compiled slot, by the compiler's own account."""
    engine, parameters = jaxcd.prepare(model, max_cutoff=model.longest_cutoff)
    state = jaxcd.initial_state(engine, _SAMPLES)
    sizes = jax.jit(jaxcd.step).lower(engine, parameters, state).compile().memory_analysis()
    assert sizes is not None
    total = sizes.argument_size_in_bytes + sizes.temp_size_in_bytes + sizes.output_size_in_bytes
    return float(total / _SAMPLES)


def _with_growth(values: list[float], index: int, scale: float) -> str:
    growth = f" (×{values[index] / values[index - 1]:.1f})" if index else ""
    return f"{values[index] * scale:,.1f}{growth}"


def growth(options: Options) -> None:
    """In brackets, the factor over the row above."""
    header(
        "network", "C, µs", "jaxcd, µs", "kB per sample", "peak of the process, MB", "compile, s"
    )
    for family in _FAMILIES:
        names = list(filter(options.wants, family[:2] if options.brief else family))
        models = [jaxcd.Model(jaxcd.Network.load(name)) for name in names]
        block = {"block_size": _SAMPLES, "threads": 1}
        use_cores(2)
        compiling = [compile_time(model, _SAMPLES, 2, **block) for model in models]
        use_cores(1)
        rounds = [
            [
                (c_time(model, 256), jaxcd_time(model, _SAMPLES, slots, **block))
                for model in models
                for slots in [256 * max(1, 16_000 // qubits_of(model))]
            ]
            for _ in range(options.repeats)
        ]
        c, ours = (
            [median(each[i][side] for each in rounds) for i in range(len(names))] for side in (0, 1)
        )
        memory = [_bytes_per_sample(model) for model in models]
        for index, name in enumerate(names):
            peak = int(
                subprocess.check_output([sys.executable, "-Wignore", "-c", _PEAK_MEMORY, name])
            )
            columns = (
                _with_growth(x, index, scale)
                for x, scale in ((c, 1e6), (ours, 1e6), (memory, 1e-3))
            )
            row(name, *columns, f"{peak / 1024:.0f}", f"{compiling[index]:.1f}")
