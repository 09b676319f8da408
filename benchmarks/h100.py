"""What each kernel would launch on an H100."""

import argparse
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import jaxcd
from benchmarks.programs import first_program
from jaxcd.engine.running import program_choice

SAMPLES = 2**17
NETWORKS: dict[str, Callable[[], jaxcd.Model]] = {
    "tree": lambda: jaxcd.Model(jaxcd.Network.load("tree:2,3")),
    "surfnet": lambda: jaxcd.Model(jaxcd.Network.load("zoo:Surfnet")),
    "grid": lambda: jaxcd.Model(jaxcd.Network.load("grid:10,10")),
    "belnet": lambda: (
        jaxcd.Scenario.load(Path(__file__).parents[1] / "tests/data/belnet.toml").model
    ),
}


def _tunable(node: jaxcd.NodeView, weights: Any) -> Any:
    first = node.pick(logits=node.weigh(weights, [node.age, node.shared]), none=0.0)
    return first, node.pick(node.joinable(first))


def _gradient(model: jaxcd.Model, wrt: str) -> object:
    return jaxcd.relax(model, SAMPLES, 64).gradient(lambda v, k: v.sum(), wrt)


KERNELS: dict[str, Callable[[jaxcd.Model], object]] = {
    "average_blocks": lambda x: jaxcd.steady_state(
        x, samples=SAMPLES, burn_in=16, slots=16, estimator="plain", progress=False
    ),
    "trace_blocks": lambda x: jaxcd.evolve(x, SAMPLES, 32, progress=False),
    "deliver_blocks": lambda x: jaxcd.delivery_time(x, (0, 2), samples=SAMPLES, progress=False),
    "score_block": lambda x: _gradient(x, "q"),
    "reinforce_block": lambda x: _gradient(
        x.replace(policy=jaxcd.Policy(_tunable, np.zeros(2))), "policy"
    ),
    "record_steps": lambda x: jaxcd.events(x, 16, progress=False),
}


def describe(kernel: str, model: jaxcd.Model, largest: int = 0) -> dict[str, object]:
    warnings.simplefilter("ignore", jaxcd.JaxcdWarning)
    program_choice.COMPILING = 0
    program = first_program(kernel, lambda: KERNELS[kernel](model))
    listing = program.for_h100()
    slot, samples = listing.slot(), program.samples
    for x in sorted(slot.launched, key=lambda x: -x.bytes * x.times)[:largest]:
        one = x.instruction
        print(f"{x.bytes / samples:9,.0f} B x{x.times} {one.name} {one.shape[:70]}")
        print("           ", one.operation[-50:], *listing.sources(one)[:8])
    for one in slot.open_loops:
        print(
            "open:",
            one.name,
            one.operation[-50:],
            *listing.sources(one._replace(attributes=one.attributes.partition("metadata")[2])),
        )
    return {
        "samples": samples,
        "launches": slot.launches,
        "bytes": round(slot.bytes / samples),
        "state_bytes": round(program.state_bytes / samples),
        "open_loops": len(slot.open_loops),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("kernel", choices=KERNELS)
    parser.add_argument("network", choices=NETWORKS)
    parser.add_argument("--largest", type=int, default=0)
    arguments = parser.parse_args()
    print(json.dumps(describe(arguments.kernel, NETWORKS[arguments.network](), arguments.largest)))
