"""The time to an error bar, and slow links."""

from functools import partial
from statistics import median

import jaxcd
from benchmarks.measuring import (
    Options,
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


def to_tolerance(options: Options) -> None:
    """A whole run to a tolerance on one core, against the least that C's plain average needs."""
    header("network", "tolerance", "C, s", "jaxcd, s", "times C", "variance cut by")
    for label, topology, q, tolerance in _TO_TOLERANCE:
        if not options.wants(label):
            continue
        model = jaxcd.Model(jaxcd.Network.load(topology), q=q)
        run = partial(jaxcd.steady_state, model, tolerance, progress=False)
        use_cores(2)
        needed = [
            float(x.samples * (x.burn_in + x.slots) * (2 * x.v_se.max() / tolerance) ** 2)
            for x in (run(estimator="plain"), run())
        ]
        use_cores(1)
        run()  # one worker takes other blocks than two
        rounds = [(needed[0] * c_time(model, 1024), seconds(run)) for _ in range(options.repeats)]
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


def _slow_cases(options: Options) -> list[tuple[str, float, int, float]]:
    """The network, q, the slots to time, which take about 4,000 jumps, and a tolerance."""
    cases = ("tree:2,3", 4_000_000, 0.015), ("zoo:Surfnet", 400_000, 0.15)
    return [
        (name, q, slots, goal)
        for name, slots, goal in cases
        if options.wants(name)
        for q in (1e-4, 0.5)
    ]


def slow_links(options: Options) -> None:
    """At p_gen 1e-4, p_cons 2e-5 and cutoff 20,000, per core and simulated slot."""
    use_cores(1)
    header(
        "network",
        "q",
        "C by slots, ns",
        "C by events, ns",
        "jaxcd, ns",
        "times slots",
        "times events",
    )
    for topology, q, slots, _ in _slow_cases(options):
        model = _slow(topology, q)
        jaxcd_time(model, 128, 2)
        rounds = [
            (c_time(model, 200_000), c_time(model, slots, True), jaxcd_time(model, 128, slots))
            for _ in range(options.repeats)
        ]
        medians = (f"{median(side) * 1e9:.3g}" for side in zip(*rounds, strict=True))
        ratios = (spread(each[side] / each[2] for each in rounds) for side in (0, 1))
        row(topology, q, *medians, *ratios)


def slower_links(options: Options) -> None:
    """The time to a tolerance with links 100 times slower than those of `slow`, over theirs."""
    use_cores(1)
    header("network", "q", "time over that of slow links")
    for topology, q, _, tolerance in _slow_cases(options):
        slower, slow = (
            partial(jaxcd.steady_state, _slow(topology, q, x), tolerance, progress=False)
            for x in (100, 1)
        )
        slower(max_work=1000)
        row(topology, q, spread(seconds(slower) / seconds(slow) for _ in range(3)))
