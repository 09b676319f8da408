"""What a gradient, further measures and starting the command cost."""

import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxcd
from benchmarks.measuring import REPEATS, header, qubits_of, row, seconds, spread, use_cores
from benchmarks.speed import RANDOM_TREE
from experiments.common import SURFNET_DEMANDS
from jaxcd.api.arguments import requirements_of
from jaxcd.policies.softmax import starting_weights
from jaxcd.policies.stored import SOFTMAX, stored_policy
from jaxcd.studies.learning import starting_policy
from jaxcd.studies.problem import Problem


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
        plain = partial(
            jaxcd.steady_state, model, samples=256, slots=slots, estimator="plain", progress=False
        )

        def total(q: jax.Array, smooth: Any = smooth) -> jax.Array:
            return jnp.sum(smooth(q)[0])

        jitted = _waiting(jax.jit(jax.grad(total)), q)
        row(
            label,
            _ratio(_waiting(jax.grad(total), q), plain),
            _ratio(jitted, _waiting(jax.jit(total), q)),
            _ratio(jitted, plain),
        )


def _feature_cases(further: list[str]) -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    """Each with the arguments of `steady_state` that have the feature, and those that lack it."""
    model = jaxcd.Model(jaxcd.Network.load("zoo:Surfnet"), f_new=0.95, coherence_time=2000)
    plain = {"model": model}
    yield "the default estimator", plain | {"estimator": "average"}, plain
    for name in ("served", "fidelity", "pairs"):
        yield f"measure {name}", plain | {"measure": name}, plain
    for name in ("spare-first", "within-reach"):
        yield f"policy {name}", {"model": model.replace(policy=name)}, plain
    yield "memory pool", {"model": model.replace(memory="pool")}, plain

    # What a policy costs does not depend on the values of its weights.
    learned = stored_policy(SOFTMAX, 1, {}, starting_weights(None, None))
    yield "a learned policy", {"model": model.replace(policy=learned)}, plain
    routed = jaxcd.Model(model.network, **SURFNET_DEMANDS)
    yield "four demands", {"model": routed}, {"model": routed.replace(demands=None)}
    yield "policy route, with those", {"model": routed.replace(policy="route")}, {"model": routed}
    learned = starting_policy(
        Problem(routed, requirements_of(routed, "all", "service", {}), "log", None), False
    )
    yield (
        "a learned policy, with those",
        {"model": routed.replace(policy=learned)},
        {"model": routed},
    )

    torus = jaxcd.Model(jaxcd.Network.load("torus:7,7"), 0.1, 1, 1, 0, 11, 3, 11)
    yield (
        "many-swaps on torus:7,7, r = 11",
        {"model": torus.replace(policy="many-swaps")},
        {"model": torus},
    )
    for source in further:
        large = jaxcd.Model(jaxcd.Network.load(source))
        ends = np.random.default_rng(0).permutation(large.network.nodes)[:200]
        demands = dict.fromkeys(zip(ends[::2], ends[1::2], strict=False), 0.1)
        yield (
            f"{len(demands)} demands on {Path(source).stem}",
            {"model": large.replace(demands=demands)},
            {"model": large},
        )


def features(further: list[str]) -> None:
    """Each feature's time over the plain average of SRS without it, on Surfnet unless named."""
    use_cores(2)
    header("feature", "time over plain SRS")
    for label, *sides in _feature_cases(further):
        slots = 500_000 // qubits_of(sides[1]["model"])
        budget: dict[str, Any] = {
            "samples": 256,
            "burn_in": slots // 2,
            "slots": slots,
            "estimator": "plain",
            "progress": False,
        }
        row(label, _ratio(*(partial(jaxcd.steady_state, **budget | side) for side in sides)))


def startup(further: list[str]) -> None:
    """`jaxcd steady tree:2,3`, beside a Python that imports JAX and adds two numbers with it."""
    use_cores(2)
    compileall.compile_dir(Path(jaxcd.__file__).parent, quiet=1)  # as installing does
    with tempfile.TemporaryDirectory() as cache:
        call = partial(
            subprocess.run, check=True, capture_output=True, env=os.environ | {"JAXCD_CACHE": cache}
        )
        command = partial(call, [sys.executable, "-m", "jaxcd", "steady", "tree:2,3"])
        bare = partial(call, [sys.executable, "-c", "import jax; print(jax.numpy.ones(1) + 1)"])
        first = seconds(command)
        rounds = [(seconds(command), seconds(bare)) for _ in range(REPEATS)]
    header("first run, s", "repeated, s", "JAX alone, s", "repeated over JAX alone")
    medians = (f"{median(each[side] for each in rounds):.2f}" for side in (0, 1))
    row(f"{first:.1f}", *medians, spread(a / b for a, b in rounds))
