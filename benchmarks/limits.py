"""How closely commands keep their time limits, and what a loose tolerance saves."""

import contextlib
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr

import jaxcd
from benchmarks.measuring import Options, header, row, use_cores
from jaxcd.engine.running.deadline import clock
from jaxcd.engine.running.work import Watch


def _model(network: str, **values: Any) -> jaxcd.Model:
    return jaxcd.Model(jaxcd.Network.load(network), **values)


def _long_cutoff(**options: Any) -> xr.Dataset:
    """Most of its time would go to the trial of skipping, and to the unused channels."""
    noise = {"f_new": 0.97, "coherence_time": 100, "discard_below": 0.8, "cutoff": 100_000}
    demands = [("Delft", "Amsterdam", 0.01)]
    model = _model("zoo:Surfnet", use_lengths=True, demands=demands, policy="plan", **noise)
    return jaxcd.steady_state(model, metric="rate", **options)


def _resumed(time_limit: float, **options: Any) -> tuple[xr.Dataset, float]:
    """The result of a run that was interrupted halfway, and the clock when it was resumed."""
    model, halfway = _model("tree:2,3", p_cons=0, cutoff=1200), clock() + time_limit / 2

    def interrupt(_: Watch) -> None:
        if clock() > halfway:
            raise KeyboardInterrupt

    with tempfile.TemporaryDirectory() as folder:
        options |= {"time_limit": time_limit, "out": Path(folder, "resumed.nc")}
        with contextlib.suppress(KeyboardInterrupt), mock.patch.object(Watch, "check", interrupt):
            jaxcd.steady_state(model, 1e-5, **options)
        start = clock()
        return jaxcd.steady_state(model, 1e-5, **options), start


def _cases() -> dict[str, tuple[float, Callable[..., Any]]]:
    """Each with its limit in seconds."""
    chain, tree, grid = map(_model, ("chain:3", "tree:2,3", "grid:6,6"))
    large, noisy = _model("grid:60,60"), _model("grid:4,4", f_new=0.95, coherence_time=200)
    rare = _model("chain:9", p_gen=0.02, q=0.5, cutoff=20, max_length=8)
    return {
        "steady, Surfnet with a long cutoff": (10, _long_cutoff),
        "steady, grid:60,60": (5, partial(jaxcd.steady_state, large)),
        "steady, resumed": (10, _resumed),
        "sweep, 101 points": (5, partial(jaxcd.sweep, grid, q=np.linspace(0, 1, 101))),
        "sweep, 1,001 points": (5, partial(jaxcd.sweep, chain, q=np.linspace(0, 1, 1001))),
        "delivery": (5, partial(jaxcd.delivery_time, rare, (0, 8))),
        "optimize, 74 nodes": (20, partial(jaxcd.optimize, _model("grid:2,37"), per_node=True)),
        "frontier": (10, partial(jaxcd.trace_frontier, grid, [0, 14], points=3, per_node=True)),
        "learn": (10, partial(jaxcd.learn, tree, "leaves")),
        "sensitivity": (5, partial(jaxcd.sensitivities, grid)),
        "sensitivity, noise": (
            5,
            partial(jaxcd.sensitivities, noisy, metric="fidelity", wrt="f_new,coherence_time"),
        ),
    }


def time_limits(options: Options) -> None:
    """The time past the compiling, over the limit. It must be at most 1.2, or come with notice."""
    use_cores(2)
    header("case", "limit, s", "time over the limit", "notice after, s", "converged")
    for label, (limit, call) in _cases().items():
        if not options.wants(label):
            continue
        notices: list[float] = []

        def note(message: object, *_: object, times: list[float] = notices) -> None:
            if "cannot be kept" in str(message):
                times.append(clock())

        with warnings.catch_warnings():
            warnings.simplefilter("always", jaxcd.JaxcdWarning)
            warnings.showwarning = note  # type: ignore[assignment]
            start, result = clock(), call(time_limit=limit, progress=False)
        result, start = result if isinstance(result, tuple) else (result, start)
        notice = f"{notices[-1] - start:.1f}" if notices else "none"
        row(label, limit, f"{(clock() - start) / limit:.2f}", notice, bool(result.converged.all()))


def loose_tolerance(options: Options) -> None:
    """With queues: the time past the compiling, and the precision that a run ends with."""
    use_cores(2)
    header("queue", "relative tolerance", "time, s", "widest interval of a rate")
    for queue in (3, 50):
        # Requests come a little faster than links, so a long queue is slow to fill.
        model = _model("grid:4,4", p_gen=0.1, cutoff=20, demands=[(0, 5, 0.04)], queue=queue)
        for tolerance in (0.02, 0.1):
            start = clock()
            result = jaxcd.steady_state(model, relative_tolerance=tolerance, progress=False)
            widest = float((2 * result.rate_se / result.rate).max())
            row(queue, tolerance, f"{clock() - start:.1f}", f"±{widest:.1%}")
