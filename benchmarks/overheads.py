"""What a gradient, further measures and starting the command cost."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import jax
import jax.numpy as jnp

import jaxcd
from benchmarks.measuring import REPEATS, header, row, seconds, spread, use_cores
from benchmarks.speed import RANDOM_TREE


def _ratio(action: Callable[[], object], baseline: Callable[[], object]) -> str:
    action(), baseline()
    return spread(seconds(action) / seconds(baseline) for _ in range(REPEATS))


def _waiting(function: Callable[..., Any], *arguments: Any) -> Callable[[], object]:
    return lambda: jax.block_until_ready(function(*arguments))


def gradient(further: list[str]) -> None:
    """The whole per-node gradient of the summed v, over a plain run of the same size."""
    use_cores(2)
    header(
        "network",
        "grad over steady_state",
        "jit(grad) over jit(value)",
        "jit(grad) over steady_state",
    )
    for label, topology, slots in [
        ("(2,3)-tree", "tree:2,3", 20_000),
        ("100-node random tree", RANDOM_TREE, 1500),
        ("1,000-node random tree", "random-tree:1000", 200),
    ]:
        model = jaxcd.Model(jaxcd.Network.load(str(topology)))
        smooth, q = jaxcd.relax(model, slots=slots), jnp.full(len(model.network.nodes), 0.5)
        plain = partial(jaxcd.steady_state, model, samples=256, slots=slots, progress=False)

        def total(q: jax.Array, smooth: Any = smooth) -> jax.Array:
            return jnp.sum(smooth(q)[0])

        jitted = _waiting(jax.jit(jax.grad(total)), q)
        row(
            label,
            _ratio(_waiting(jax.grad(total), q), plain),
            _ratio(jitted, _waiting(jax.jit(total), q)),
            _ratio(jitted, plain),
        )


def features(further: list[str]) -> None:
    """Each feature's time over plain SRS, on Surfnet."""
    use_cores(2)
    model = jaxcd.Model(jaxcd.Network.load("zoo:Surfnet"), f_new=0.95, coherence_time=2000)
    run = partial(jaxcd.steady_state, samples=256, slots=1000, progress=False)
    variants = {
        **{
            f"measure {name}": partial(run, model, measure=name)
            for name in ("served", "fidelity", "pairs")
        },
        **{
            f"policy {name}": partial(run, model.replace(policy=name))
            for name in ("spare-first", "within-reach")
        },
        "memory pool": partial(run, model.replace(memory="pool")),
    }
    header("feature", "time over plain SRS")
    for label, variant in variants.items():
        row(label, _ratio(variant, partial(run, model)))


def startup(further: list[str]) -> None:
    """`jaxcd steady tree:2,3`, beside a Python that only imports the same libraries."""
    use_cores(2)
    with tempfile.TemporaryDirectory() as cache:
        call = partial(
            subprocess.run, check=True, capture_output=True, env=os.environ | {"JAXCD_CACHE": cache}
        )
        command = partial(call, [sys.executable, "-m", "jaxcd", "steady", "tree:2,3"])
        imports = partial(
            call, [sys.executable, "-c", "import jax, scipy.special, xarray; xarray.DataArray([0])"]
        )
        first = seconds(command)
        rounds = [(seconds(command), seconds(imports)) for _ in range(REPEATS)]
    header("first run, s", "repeated, s", "imports alone, s", "repeated over imports")
    medians = (f"{median(each[side] for each in rounds):.1f}" for side in (0, 1))
    row(f"{first:.1f}", *medians, spread(a / b for a, b in rounds))
