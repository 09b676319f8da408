"""A nearly deterministic network oscillates before it settles."""

import numpy as np
from matplotlib.figure import Figure

import jaxcd
from experiments.common import TREE
from experiments.paper import drawing
from experiments.paper.claims import LEVELS, Claim, statement


def run(quick: bool) -> tuple[Figure, list[Claim]]:
    model = TREE.replace(p_gen=0.99, p_cons=0.01, q=0.2, cutoff=20)
    trace = jaxcd.evolve(model, samples=10_000, slots=200).sel(node=LEVELS)
    figure, axes = drawing.lettered(1, 2)
    for ax, metric in zip(axes, "vk", strict=True):
        drawing.against_time(jaxcd.plot.trace(trace, ax, metric=metric, start=False), metric)
    drawing.one_legend(*axes)
    wave = trace.v.values[20:, 1] - trace.v.values[100:, 1].mean()
    frequencies = np.fft.rfftfreq(4096)
    power = np.where(frequencies > 1 / 100, abs(np.fft.rfft(wave, 4096)), 0)
    period, early, late = 1 / frequencies[power.argmax()], np.ptp(wave[:40]), np.ptp(wave[-40:])
    return figure, [
        statement("period", "near the cutoff, 20", f"{period:.1f}", abs(period - 20) < 2),
        statement(
            "swing of v of level 1", "fades", f"{early:.2f}, later {late:.2f}", late < early / 2
        ),
    ]
