"""Time per sample-slot beside the C baseline."""

from collections.abc import Iterator
from pathlib import Path
from statistics import median

import jaxcd
from benchmarks.measuring import (
    CORES,
    Options,
    c_time,
    compile_time,
    header,
    jaxcd_time,
    qubits_of,
    row,
    spread,
    use_cores,
)

RANDOM_TREE = Path(__file__).parents[1] / "experiments" / "data" / "random_tree_100.edges"
_CASES = [
    ("(2,3)-tree", "tree:2,3", 5),
    ("10×10 grid", "grid:10,10", 5),
    ("100-node random tree", str(RANDOM_TREE), 5),
    ("Surfnet", "zoo:Surfnet", 5),
    ("2,047-node binary tree", "tree:2,11", 5),
    ("star with 100 leaves", "star:101", 5),
    ("(2,3)-tree, r = 100", "tree:2,3", 100),
    ("waxman:300", "waxman:300", 5),
]


def models(options: Options) -> Iterator[tuple[str, jaxcd.Model]]:
    for label, topology, qubits in [*_CASES, *((Path(x).stem, x, 5) for x in options.further)]:
        if options.wants(label):
            yield label, jaxcd.Model(jaxcd.Network.load(topology), qubits=qubits)


def per_core(options: Options) -> None:
    """One core against C on one core, and two cores against one."""
    header("network", "C, µs", "jaxcd, µs", "times C", "two cores over one", "compile, s")
    for label, model in models(options):
        slots = 2048 if qubits_of(model) < 200 else 1024 if qubits_of(model) < 2000 else 192
        samples = 128 * max(1, round(4e8 / qubits_of(model) / slots / 256) * 2)
        use_cores(2)
        compiling = compile_time(model, samples, 2)
        rounds = []
        for _ in range(options.repeats):
            use_cores(1)
            c, one = c_time(model, slots), jaxcd_time(model, samples, slots)
            use_cores(2)
            rounds.append((c, one, jaxcd_time(model, samples, slots)))
        row(
            label,
            *(f"{median(each[side] for each in rounds) * 1e6:.3g}" for side in (0, 1)),
            spread(c / one for c, one, _ in rounds),
            spread(one / two for _, one, two in rounds) if len(CORES) > 1 else "-",
            f"{compiling:.1f}",
        )
