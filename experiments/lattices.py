"""Many swaps per node on the four lattices of Talsma, Iñesta and Wehner (arXiv:2402.01527).

Their optima beside ours; then the qubits needed and one swap beside many.
"""

import time
from typing import Any

import numpy as np
import xarray as xr

import jaxcd
from experiments.common import measured, panels, parser, row, table, verdict

LATTICES = {
    "chain": "ring:7",
    "honeycomb": "periodic-honeycomb:8,8",
    "square": "torus:7,7",
    "triangular": "periodic-triangular:7,7",
}
PUBLISHED = {  # the best v, and its q
    11: [(4.067, 0.11), (6.807, 0.10), (8.624, 0.10), (10.921, 0.10)],
    22: [(4.941, 0.07), (9.183, 0.06), (11.399, 0.06), (14.117, 0.06)],
}
THEIR_ERROR = 0.02  # about two standard errors of their 10,000 runs
Q = [0, 0.02, 0.04, 0.06, 0.07, 0.08, 0.1, 0.11, 0.12, 0.15, 0.2, 0.3, 0.5, 0.75, 1]


def model_of(topology: str, cutoff: int, **changes: Any) -> jaxcd.Model:
    """A register that has as many qubits as the cutoff has slots is never full."""
    model = jaxcd.Model(
        jaxcd.Network.load(topology), p_gen=1, p_cons=0, max_length=3, cutoff=cutoff
    )
    return model.replace(**{"qubits": cutoff, "policy": "many-swaps"} | changes)


def scan(model: jaxcd.Model, q: list[float], seed: int = 0) -> xr.DataArray:
    """All nodes are alike, so v is their mean."""
    samples = 32 if len(model.network.nodes) > 10 else 128
    budget: dict[str, Any] = {
        "samples": samples,
        "burn_in": 4 * model.cutoff,
        "slots": 4 * model.cutoff,
    }
    result = jaxcd.sweep(model, q=q, estimator="plain", seed=seed, progress=False, **budget)
    return result.v.mean("node")


def peak(model: jaxcd.Model, scanned: xr.DataArray) -> tuple[float, float, float]:
    """The best q, and v there with its error from independent runs."""
    q = float(scanned.idxmax("q"))
    runs = np.array([scan(model, [q], seed).item() for seed in range(1, 11)])
    return q, runs.mean(), runs.std(ddof=1) / len(runs) ** 0.5


def optima(axes: Any) -> None:
    table("lattice", "cutoff", "published v (q)", "jaxcd", "verdict")
    for ax, (cutoff, published) in zip(axes, PUBLISHED.items(), strict=True):
        for (name, topology), (v, q) in zip(LATTICES.items(), published, strict=True):
            model = model_of(topology, cutoff)
            scanned = scan(model, Q)
            [line] = ax.plot(scanned.q, scanned, ".-", label=name)
            ax.plot(q, v, "o", mfc="none", color=line.get_color(), ms=10)
            best_q, best, error = peak(model, scanned)
            row(
                name,
                cutoff,
                f"{v} ({q:.2f})",
                f"{measured(best, error)} ({best_q:.2f})",
                verdict(v, THEIR_ERROR, best, error),
            )
        ax.plot([], [], "o", mfc="none", color="grey", ms=10, label="published optimum")
        ax.set(xlabel="swap probability, q", ylabel="partners, v", title=f"cutoff {cutoff}")
    axes[0].legend(frameon=False)


def memory(cutoff: int = 11) -> None:
    q, sizes = (
        [0, 0.05, 0.08, 0.11, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8, 1],
        [1, 2, 3, 5, 6, 7, 8, cutoff],
    )
    table(
        f"best v at cutoff {cutoff}: many swaps / one", *(f"r = {r}" for r in sizes), "r within 5%"
    )

    def best_v(model: jaxcd.Model) -> float:
        return peak(model, scan(model, q))[1]

    for name, topology in LATTICES.items():
        best = np.array(
            [
                [best_v(model_of(topology, cutoff, qubits=r, policy=policy)) for r in sizes]
                for policy in ("many-swaps", "srs")
            ]
        )
        enough = sizes[int((best[0] >= 0.95 * best[0, -1]).argmax())]
        row(name, *(f"{many:.2f} / {one:.2f}" for many, one in best.T), enough)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--no-memory", action="store_true", help="stop after the optima")
    arguments, start = options.parse_args(), time.monotonic()
    figure, axes = panels(1, 2)
    optima(axes)
    figure.savefig(arguments.out / "lattices.png")
    print(f"\nThe optima took {time.monotonic() - start:.0f} s.")
    if not arguments.no_memory:
        memory()
