"""What a gradient, further measures, policies and physics cost."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxcd
from benchmarks.measuring import Options, header, qubits_of, ratio, row, use_cores
from benchmarks.speed import RANDOM_TREE
from experiments.common import surfnet_with_demands
from jaxcd.policies.softmax import starting_weights
from jaxcd.policies.stored import SOFTMAX, stored_policy
from jaxcd.questions.arguments import requirements_of
from jaxcd.questions.learn import starting_policy
from jaxcd.search.problem import Problem

# A label, the arguments of `steady_state` that have a feature, and those that lack it.
_Case = tuple[str, dict[str, Any], dict[str, Any]]


def _waiting(function: Callable[..., Any], *arguments: Any) -> Callable[[], object]:
    return lambda: jax.block_until_ready(function(*arguments))


def gradient(options: Options) -> None:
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
    ][: 2 if options.brief else None]:
        if not options.wants(label):
            continue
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
            ratio(_waiting(jax.grad(total), q), plain, options.repeats),
            ratio(jitted, _waiting(jax.jit(total), q), options.repeats),
            ratio(jitted, plain, options.repeats),
        )


def _feature_cases(further: Sequence[str]) -> Iterator[_Case]:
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
    routed = surfnet_with_demands()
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


def _compare(title: str, cases: Iterable[_Case], options: Options) -> None:
    use_cores(2)
    header(title, "ratio of times")
    for label, *sides in cases:
        if not options.wants(label):
            continue
        slots = 500_000 // qubits_of(sides[1]["model"])
        budget: dict[str, Any] = {
            "samples": 256,
            "burn_in": slots // 2,
            "slots": slots,
            "estimator": "plain",
        }
        feature, baseline = (
            partial(jaxcd.steady_state, progress=False, **budget | x) for x in sides
        )
        row(label, ratio(feature, baseline, options.repeats))


def features(options: Options) -> None:
    """Each feature's time over the plain average of SRS without it, on Surfnet unless named."""
    _compare("feature", _feature_cases(options.further), options)


def plan(options: Options) -> None:
    """A slot with the planned policy, on Surfnet with four demands, over plain SRS."""
    routed = surfnet_with_demands()
    planned = {"model": routed.replace(policy="plan")}
    cases = [
        ("over SRS with the same demands", planned, {"model": routed}),
        ("over SRS without demands", planned, {"model": routed.replace(demands=None)}),
    ]
    _compare("policy plan", cases, options)


def physics(options: Options) -> None:
    """A slot of SRS on Surfnet with four demands, over the same with Werner links' fidelity."""
    werner = surfnet_with_demands().replace(f_new=0.96, coherence_time=2000)
    noisy = werner.replace(
        gate_fidelity=0.998, measurement_fidelity=0.998, dephasing_time=2000, phase_flip=0.01
    )
    models = {
        "all the noise": noisy,
        "purification too": noisy.replace(purify_links=1),
        "delays alone": werner.replace(delay=1),
    }
    _compare("with", [(x, {"model": y}, {"model": werner}) for x, y in models.items()], options)


def requests(options: Options) -> None:
    """A slot on Surfnet with four demands, over the same with single requests and no deadline."""
    for policy in ("srs", "plan"):
        plain = surfnet_with_demands().replace(
            f_new=0.96, coherence_time=2000, queue=8, policy=policy
        )
        rich = plain.replace(request_size=3, serve="youngest", burst=2, deadline=40)
        label = f"size 3, youngest, bursts, a deadline and quantiles; {policy}"
        _compare(
            "with", [(label, {"model": rich, "measure": "quantiles"}, {"model": plain})], options
        )
