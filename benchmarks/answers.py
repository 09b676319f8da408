"""The time to an error bar, and slow links."""

from functools import partial
from statistics import median

import jaxcd
from benchmarks.measuring import (
    REPEATS,
    c_time,
    header,
    jaxcd_time,
    row,
    seconds,
    spread,
    use_cores,
)
from benchmarks.speed import RANDOM_TREE

_TO_TOLERANCE = [
    ("(2,3)-tree, q 0.65", "tree:2,3", 0.65, 0.001),
    ("100-node random tree", str(RANDOM_TREE), 0.5, 0.006),
    ("Surfnet", "zoo:Surfnet", 0.5, 0.006),
    ("10×10 grid", "grid:10,10", 0.5, 0.01),
]


def to_tolerance(further: list[str]) -> None:
    """A whole run to a tolerance on one core, against the least that C's plain average needs."""
    header("network", "tolerance", "C, s", "jaxcd, s", "times C", "variance cut by")
    for label, topology, q, tolerance in _TO_TOLERANCE:
        model = jaxcd.Model(jaxcd.Network.load(topology), q=q)
        run = partial(jaxcd.steady_state, model, tolerance, progress=False)
        use_cores(2)
        needed = [
            float(x.samples * (x.burn_in + x.slots) * (2 * x.v_se.max() / tolerance) ** 2)
            for x in (run(estimator="plain"), run())
        ]
        use_cores(1)
        run()  # one worker takes other blocks than two
        rounds = [(needed[0] * c_time(model, 1024), seconds(run)) for _ in range(REPEATS)]
        medians = (f"{median(each[side] for each in rounds):.2f}" for side in (0, 1))
        row(
            label,
            tolerance,
            *medians,
            spread(c / ours for c, ours in rounds),
            f"{needed[0] / needed[1]:.1f}",
        )


def _slow(topology: str, q: float, slower: int = 1) -> jaxcd.Model:
    return jaxcd.Model(
        jaxcd.Network.load(topology),
        q=q if q == 0.5 else q / slower,
        p_gen=1e-4 / slower,
        p_cons=2e-5 / slower,
        cutoff=20_000 * slower,
    )


def slow_links(further: list[str]) -> None:
    """At p_gen 1e-4, p_cons 2e-5 and cutoff 20,000, per core and simulated slot."""
    use_cores(1)
    header(
        "network",
        "q",
        "C, ns",
        "jaxcd, ns",
        "times C",
        "time to a tolerance, 100 times slower over this",
    )
    for topology, slots, tolerance in (
        ("tree:2,3", 4_000_000, 0.015),
        ("zoo:Surfnet", 100_000, 0.15),
    ):
        for q in (1e-4, 0.5):
            model = _slow(topology, q)
            jaxcd_time(model, 128, 2)
            rounds = [
                (c_time(model, 200_000), jaxcd_time(model, 128, slots)) for _ in range(REPEATS)
            ]
            runs = [
                partial(jaxcd.steady_state, x, tolerance, progress=False)
                for x in (_slow(topology, q, 100), model)
            ]
            runs[0](max_work=1000)
            medians = (f"{median(each[side] for each in rounds) * 1e9:.3g}" for side in (0, 1))
            slower = spread(seconds(runs[0]) / seconds(runs[1]) for _ in range(3))
            row(topology, q, *medians, spread(c / ours for c, ours in rounds), slower)
