"""Checking a GPU's results against the CPU's, and timing it beside one core and C."""

import contextlib
import shutil
import signal
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
import xarray as xr

import jaxcd
from benchmarks.h100 import KERNELS
from benchmarks.measuring import Options, c_time, header, jaxcd_time, row, seconds
from jaxcd.engine.running import compiler, devices

# Of eight minutes. The rest is for starting, and for a program that is compiling when time is up.
_SECONDS = 440
_SIGMAS = 4.5
_ROUNDING = 2e-5  # fidelities are summed in steps of 2**-16
_RING = Path(__file__).parents[1] / "examples" / "ring.toml"
_NETWORKS = "tree:2,3", "zoo:Surfnet", "grid:10,10"

_Result = TypeVar("_Result")


class OutOfTime(BaseException):
    """It ends a run as Ctrl-C does."""


def _until(end: float, action: Callable[[], _Result]) -> _Result | None:
    """None if it is broken off, at that time of `time.monotonic`."""

    def interrupt(*_: object) -> None:
        raise OutOfTime

    if (left := end - time.monotonic()) <= 0:
        return None
    before = signal.signal(signal.SIGALRM, interrupt)
    try:
        # It repeats, since Python ignores an exception while it collects garbage.
        signal.setitimer(signal.ITIMER_REAL, left, 10)
        return action()
    except OutOfTime:
        return None
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


class Side(NamedTuple):
    """Where a run takes place."""

    chosen: Callable[[], contextlib.AbstractContextManager[Any]]
    samples: int  # that keep it busy
    threads: int | None = None


def _sides() -> tuple[Side, Side]:
    """The device, and one core of the CPU."""
    try:
        core = Side(partial(jax.default_device, jax.devices("cpu")[0]), 256, threads=1)
    except RuntimeError:
        raise SystemExit("the checks need the CPU too, so unset JAX_PLATFORMS") from None
    if jax.default_backend() == "cpu":
        print("\nJAX sees NO GPU. The CPU takes a GPU's path, so no time below is that of a GPU.")
        return Side(devices.accelerator_path, 1024), core
    print(f"\nDevices: {', '.join(device.device_kind for device in jax.local_devices())}")
    return Side(contextlib.nullcontext, 2**17 * jax.local_device_count()), core


def with_everything() -> jaxcd.Model:
    """A plan, noise, delays and requests, on links so slow that idle slots are skipped."""
    return jaxcd.Model(
        jaxcd.Network.load("chain:5"),
        policy="plan",
        demands={("0", "4"): 1e-3, ("1", "3"): 1e-3},
        queue=2,
        qubits=2,
        q=0.5,
        p_gen=2e-3,
        p_cons=0,
        cutoff=2000,
        delay=3,
        f_new=0.98,
        gate_fidelity=0.99,
        coherence_time=1e5,
    )


def _as_dataset(result: Any) -> xr.Dataset:
    if isinstance(result, xr.Dataset):
        return result
    return xr.Dataset({"slope": ("x", result.gradient), "slope_se": ("x", result.gradient_se)})


def verdict(found: xr.Dataset, expected: xr.Dataset, must_be_identical: bool) -> tuple[bool, str]:
    """Whether a result agrees with the CPU's, and how. Without errors, only the same one does."""
    if not any(np.isfinite(x).any() for x in expected.values() if x.dtype.kind in "fiu"):
        return False, "there is no number to compare"
    if found.equals(expected):
        return True, "identical"
    names = [x for x in expected if f"{x}_se" in expected]
    if must_be_identical or not names or found.sizes != expected.sizes:
        differing = [str(x) for x in expected if x not in found or not found[x].equals(expected[x])]
        return False, f"not identical in {', '.join(differing)}"
    gaps = {name: _gap(found, expected, str(name)) for name in names}
    worst = max(gaps, key=gaps.__getitem__)
    return gaps[worst] <= _SIGMAS, f"{worst} differs by {gaps[worst]:.2g} standard errors"


def _gap(found: xr.Dataset, expected: xr.Dataset, name: str) -> float:
    """The largest, in the CPU's errors, so that a fault cannot excuse itself by wide ones."""
    ours, theirs, error = found[name].values, expected[name].values, expected[f"{name}_se"].values
    same = np.isclose(ours, theirs, rtol=_ROUNDING, atol=0, equal_nan=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps = np.abs(ours - theirs) / (2**0.5 * error)
    return float(
        np.where(same, 0, np.where(np.isfinite(gaps + error), gaps, np.inf)).max(initial=0)
    )


class Check(NamedTuple):
    kernel: str
    model: str
    run: Callable[[], Any]
    must_be_identical: bool


def _checks(device: Side, options: Options) -> Iterator[Check]:
    """The samples make several blocks, of which the last is not full."""
    tree = jaxcd.Model(jaxcd.Network.load("tree:2,3"))
    for kernel, run in KERNELS.items():
        samples = (device.samples if kernel == "average_blocks" else 1024) - 24
        is_whole = kernel not in ("score_block", "reinforce_block")  # its sums are integers
        yield Check(kernel, "the paper's tree", partial(run, tree, samples, 128), is_whole)
    if options.brief:
        return
    # One sample has no errors, and the policy gradient takes no plan.
    for kernel in ("average_blocks", "trace_blocks", "deliver_blocks", "score_block"):
        run = partial(KERNELS[kernel], with_everything(), 232, 4096)
        yield Check(kernel, "plan, noise, delays, requests, skipping", run, False)


def _outcome(check: Check, device: Side, core: Side) -> tuple[bool, str]:
    with core.chosen():
        expected = _as_dataset(check.run())
    with device.chosen():
        return verdict(_as_dataset(check.run()), expected, check.must_be_identical)


def _failed_checks(checks: list[Check], device: Side, core: Side, end: float) -> int:
    """One that there is no time for has failed."""
    header("kernel", "model", "check", "beside the CPU's result")
    failures = 0
    for check in checks:
        passed, text = _until(end, partial(_outcome, check, device, core)) or (False, "out of time")
        failures += not passed
        row(check.kernel, check.model, "passed" if passed else "FAILED", text)
    return failures


def _sample_slot(timed: Callable[[int], float], options: Options) -> float:
    """Seconds, from runs that are made long enough. `timed` gives them for a number of slots."""
    timed(32)  # it compiles
    slots, wanted = 32, 0.3 if options.brief else 1
    while (taken := timed(slots)) < wanted:
        slots = 32 * int(slots * min(16, 1.5 * wanted / taken) / 32 + 1)
    return median([taken, *(timed(slots) for _ in range(0 if options.brief else 2))]) / slots


def _slot(model: jaxcd.Model, options: Options, side: Side) -> float:
    def timed(slots: int) -> float:
        return slots * side.samples * jaxcd_time(model, side.samples, slots, threads=side.threads)

    return _sample_slot(timed, options) / side.samples


def _gradient(model: jaxcd.Model, options: Options, side: Side) -> float:
    def timed(slots: int) -> float:
        half = slots // 2
        smooth = jaxcd.relax(model, side.samples, half, burn_in=half, threads=side.threads)
        return seconds(lambda: smooth.gradient(lambda v, k: v.sum()))

    return _sample_slot(timed, options) / side.samples


def _whole_run(run: Callable[..., object], side: Side) -> float:
    """Seconds, less those in which it waited for a program."""
    before = compiler.seconds_compiling()
    taken = seconds(lambda: run(threads=side.threads, progress=False))
    return taken - (compiler.seconds_compiling() - before)


def _sweep_in_c(model: jaxcd.Model, q: list[float], tolerance: float, core: Side) -> float:
    """The least that its plain average needs, by the errors of a short one."""
    with core.chosen():
        short = jaxcd.sweep(model, q=q, samples=256, slots=1000, estimator="plain", progress=False)
    needed = short.samples * short.slots * (2 * short.v_se.max("node") / tolerance) ** 2
    return float(needed.sum()) * c_time(model, 1024)


class Timing(NamedTuple):
    label: str
    unit: float  # in seconds
    on_side: Callable[[Side], float]
    in_c: Callable[[], float] | None = None


def _time_row(timing: Timing, device: Side, core: Side, end: float) -> list[float]:
    """It returns the times that there was time for: the device's, one core's, and C's."""
    times: list[float] = []

    def measure() -> None:
        for side in (device, core):
            with side.chosen():
                times.append(timing.on_side(side))
        if timing.in_c and shutil.which("cc"):
            times.append(timing.in_c())

    before = compiler.seconds_compiling()
    _until(end, measure)
    cells = [f"{x / timing.unit:,.4g}" for x in times] + ["out of time"] * (2 - len(times))
    gains = [f"{x / times[0]:.3g}" for x in times[1:]]
    compiling = f"{compiler.seconds_compiling() - before:.0f}"
    row(timing.label, *(*cells, "-")[:3], *(*gains, "-", "-")[:2], compiling)
    return times


def _slot_timings(options: Options) -> Iterator[Timing]:
    for source in (*_NETWORKS[: 1 if options.brief else None], *options.further):
        model = jaxcd.Model(jaxcd.Network.load(source))
        label, in_c = f"a sample-slot of {Path(source).name}, ns", partial(c_time, model, 1024)
        yield Timing(label, 1e-9, partial(_slot, model, options), in_c)


def _study_timings(options: Options, slowness: float, core: Side) -> Iterator[Timing]:
    """`slowness` is how many times less work than usual both sides are given."""
    tree, ring = jaxcd.Model(jaxcd.Network.load("tree:2,3")), jaxcd.Scenario.load(_RING).model
    q = np.linspace(0.05, 0.95, max(2, round(19 / slowness**0.5))).tolist()
    tolerance = float(f"{0.002 * slowness**0.5:.1g}")
    yield Timing(
        f"a sweep of tree:2,3 over {len(q)} values of q to ±{tolerance}, s",
        1,
        partial(_whole_run, partial(jaxcd.sweep, tree, q=q, tolerance=tolerance)),
        partial(_sweep_in_c, tree, q, tolerance, core),
    )
    label = "a sample-slot of a gradient of tree:2,3, ns"
    yield Timing(label, 1e-9, partial(_gradient, tree, options))
    work = float(f"{3e7 / slowness:.1g}")
    design = partial(jaxcd.design, ring, max_work=work)
    yield Timing(
        f"a design of ring.toml in {work:,.0f} sample-slots, s", 1, partial(_whole_run, design)
    )


def _print_times(device: Side, core: Side, options: Options, end: float) -> None:
    """The first row tells how much work suits the others. Further networks get the time left."""
    header("task", "device", "one core", "C", "times one core", "times C", "compiling, s")
    first, *networks = _slot_timings(options)
    times = _time_row(first, device, core, end) if options.wants(first.label) else []
    slowness = max(1, times[0] / times[1]) if len(times) > 1 else 1
    for timing in (
        *_study_timings(options, slowness * (8 if options.brief else 1), core),
        *networks,
    ):
        if options.wants(timing.label):
            _time_row(timing, device, core, end)
    print("\nThe times leave out compiling. The last column is the wait for it, on both sides.")


def checks_and_times(options: Options) -> None:
    """A GPU's results beside the CPU's, and its times beside one core and C, in eight minutes."""
    start = time.monotonic()
    device, core = _sides()
    checks = [x for x in _checks(device, options) if options.wants(f"{x.kernel} {x.model}")]
    failures = _failed_checks(checks, device, core, start + _SECONDS)
    _print_times(device, core, options, start + _SECONDS)
    summary = f"{len(checks) - failures} of {len(checks)} checks passed"
    print(f"{summary}. It all took {time.monotonic() - start:.0f} s.")
    if failures:
        raise SystemExit(1)
