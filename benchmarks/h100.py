"""What each kernel would launch on an H100, and what the host does around it."""

import json
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxcd
from benchmarks.launches import Listing
from benchmarks.measuring import Options, header, row
from benchmarks.programs import SLOTS, Program, StandIn, can_compile

LARGE_BATCH = 2**17
BELNET = Path(__file__).parents[1] / "tests" / "data" / "belnet.toml"
_NETWORKS = "tree:2,3", "zoo:Surfnet", "grid:10,10", str(BELNET)
# The host is timed on one batch, and on the first of these that shows a cost.
_BATCHES = 3, 9, 27, 81


def _weighing(node: jaxcd.NodeView, weights: Any) -> Any:
    first = node.pick(logits=node.weigh(weights[:2], [node.age, node.shared]), none=weights[2])
    return first, node.pick(node.joinable(first))


def _average(model: jaxcd.Model, samples: int, slots: int = SLOTS) -> Any:
    half = slots // 2
    return jaxcd.steady_state(
        model, samples=samples, burn_in=half, slots=half, estimator="plain", progress=False
    )


def _trace(model: jaxcd.Model, samples: int, slots: int = SLOTS) -> Any:
    return jaxcd.evolve(model, samples, slots, progress=False)


def _delivery(model: jaxcd.Model, samples: int, slots: int = SLOTS) -> Any:
    """Between the first demand's nodes, or else the ends of the first channel."""
    ends = (model.network.edges if model.demands is None else model.demands.pairs)[0]
    between = tuple(model.network.nodes[x] for x in ends)
    return jaxcd.delivery_time(
        model, between, samples=samples, max_work=samples * slots, progress=False
    )


def _gradient(model: jaxcd.Model, samples: int, slots: int = SLOTS, wrt: str = "q") -> Any:
    smooth = jaxcd.relax(model, samples, slots // 2, burn_in=slots // 2, horizon=8)
    by_node = np.broadcast_to(model.q, len(model.network.nodes)) if wrt == "q" else None
    return smooth.gradient(lambda v, k: v.sum(), wrt, by_node)


def _policy_gradient(model: jaxcd.Model, samples: int, slots: int = SLOTS) -> Any:
    tunable = model.replace(policy=jaxcd.Policy(_weighing, np.array([0.0, 0.0, 2.0])))
    return _gradient(tunable, samples, slots, "policy")


def _events(model: jaxcd.Model, samples: int, slots: int = SLOTS) -> Any:
    """It always has one sample."""
    return jaxcd.events(model, slots, progress=False)


# Each kernel, with a call of a public function that runs it.
KERNELS: dict[str, Callable[..., Any]] = {
    "average_blocks": _average,
    "trace_blocks": _trace,
    "deliver_blocks": _delivery,
    "score_block": _gradient,
    "reinforce_block": _policy_gradient,
    "record_steps": _events,
}


class KernelRow(NamedTuple):
    kernel: str
    network: str
    samples: int  # in a call
    launches: int  # in a slot
    bytes: int  # for one sample in one slot
    state_bytes: int  # of one sample
    open_loops: int
    host_seconds: float  # for each further sample


def programs_of(kernel: str, model: jaxcd.Model) -> list[Program]:
    """All that a run of a large batch calls: the kernel, and the small programs around it."""
    card = StandIn(set(KERNELS))
    card.host_seconds(partial(KERNELS[kernel], model, LARGE_BATCH))
    return list(card.programs)


def _host_seconds(kernel: str, model: jaxcd.Model, batch: int, repeats: int) -> tuple[float, float]:
    """For each sample, and once for a call of the public function. They come from two sizes."""
    card = StandIn(set(KERNELS))

    def least(samples: int) -> float:
        run, times = partial(KERNELS[kernel], model, samples), list[float]()
        while len(times) < repeats and sum(times) < 5:
            times.append(card.host_seconds(run))
        return min(times)

    one = least(batch)
    if batch == 1:
        return one, 0
    for batches in _BATCHES:
        if (many := least(batches * batch)) >= 1.5 * one:
            each = (many - one) / (batches - 1)
            return each / batch, max(one - each, 0)
    return many / (batches * batch), one  # the difference may be noise, so these are upper bounds


def _details(listing: Listing, samples: int, largest: int) -> Iterator[str]:
    slot = listing.slot()
    for launch, size, times in sorted(slot.launched, key=lambda x: -x.bytes * x.times)[:largest]:
        sources = " ".join(listing.sources(launch)[:8])
        yield f"{size / samples:9,.0f} bytes × {times}: {launch.name} {launch.shape[:60]}"
        yield f"{'':9} from {sources}"
    for loop in slot.open_loops if largest else ():
        yield f"open loop from {' '.join(listing.sources(loop))}"


def _measured(
    kernel: str, network: str, model: jaxcd.Model, options: Options
) -> tuple[KernelRow, float]:
    """With the host's seconds for a call, whatever its samples."""
    program = next(x for x in programs_of(kernel, model) if x.name == kernel)
    listing, samples = program.for_h100(), program.samples
    for line in _details(listing, samples, options.largest):
        print(line, file=sys.stderr)
    slot = listing.slot()
    sizes = round(slot.bytes / samples), round(program.state_bytes / samples)
    host, fixed = _host_seconds(kernel, model, samples, options.repeats)
    counts = samples, slot.launches, *sizes, len(slot.open_loops)
    return KernelRow(kernel, network, *counts, host), fixed


def _cases(options: Options) -> Iterator[tuple[str, str, str]]:
    for source in (*_NETWORKS, *options.further):
        network = Path(source).name
        for kernel in KERNELS:
            if options.wants(f"{kernel} {network}"):
                yield kernel, network, source


def compiled_programs(options: Options) -> None:
    """Each kernel as compiled for an H100. Nothing runs on a card; only the host is timed."""
    if not can_compile():
        raise SystemExit("XLA's compiler for CUDA is missing; scripts/benchmark h100 installs it")
    if not (cases := list(_cases(options))):
        raise SystemExit("--only matches no row; a label is like 'average_blocks tree:2,3'")
    rows = (
        _measured(kernel, network, jaxcd.Scenario.load(source).model, options)
        for kernel, network, source in cases
    )
    if options.json:
        print(json.dumps([each._asdict() for each, _ in rows], indent=1))
        return
    header(
        *("kernel", "network", "samples in a call", "launches in a slot"),
        *("bytes for a sample-slot", "bytes of a sample's state", "open loops"),
        *("host, µs for a sample", "host, ms for a run"),
    )
    for (kernel, network, *counts, host), fixed in rows:
        times = f"{host * 1e6:,.3f}", f"{fixed * 1e3:,.0f}"
        row(kernel, network, *(f"{x:,}" for x in counts), *times)
