"""Checking a GPU's results against the CPU's, and timing it beside one core and C."""

import contextlib
import shutil
import signal
import time
import traceback
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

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
_LARGER = "zoo:Surfnet", "grid:10,10"
_Q = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]
_TOLERANCE = 0.002


class OutOfTime(BaseException):
    """It ends a run as Ctrl-C does."""


def _interrupt(*_: object) -> None:
    raise OutOfTime


class Attempts:
    """Runs actions while there is time. One that fails does not keep the others from running."""

    def __init__(self, seconds: float) -> None:
        self._end, self.errors = time.monotonic() + seconds, 0

    def run(self, action: Callable[[], object]) -> str:
        """What kept it from finishing, or an empty text."""
        if (left := self._end - time.monotonic()) <= 0:
            return "out of time"
        before = signal.signal(signal.SIGALRM, _interrupt)
        try:
            # It repeats, since Python ignores an exception while it collects garbage.
            signal.setitimer(signal.ITIMER_REAL, left, 10)
            action()
        except OutOfTime:
            return "out of time"
        except Exception as error:
            self.errors += 1
            traceback.print_exc()
            return type(error).__name__
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, before)
        return ""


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
        q=0.01,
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
    if not any(_is_sharp(expected[x], expected[f"{x}_se"]) for x in names):
        return False, "the errors are too wide to tell"
    gaps = {name: _gap(found, expected, str(name)) for name in names}
    worst = max(gaps, key=gaps.__getitem__)
    return gaps[worst] <= _SIGMAS, f"{worst} differs by {gaps[worst]:.2f} standard errors"


def _is_sharp(values: xr.DataArray, errors: xr.DataArray) -> bool:
    """Whether some value could be told from 0."""
    return bool((abs(values) > _SIGMAS * 2**0.5 * errors).any())


def _gap(found: xr.Dataset, expected: xr.Dataset, name: str) -> float:
    """The largest, in standard errors. A fault cannot excuse itself by wide errors or by NaN."""
    ours, our_error, theirs, error = (
        x[each].values for x in (found, expected) for each in (name, f"{name}_se")
    )
    # A ratio of rare events may be known on one side only.
    known, ours_known = np.isfinite(theirs + error), np.isfinite(ours + our_error)
    if ours_known.sum() < 0.9 * known.sum():
        return np.inf
    allowed = np.hypot(error, np.minimum(our_error, 2 * error[known].max(initial=0)))
    differs = known & ours_known & ~np.isclose(ours, theirs, rtol=_ROUNDING, atol=0)
    with np.errstate(divide="ignore"):
        return float((np.abs(ours - theirs)[differs] / allowed[differs]).max(initial=0))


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


def _check_row(check: Check, device: Side, core: Side, attempts: Attempts) -> bool:
    """Whether it passed. One that does not finish has failed."""
    passed, text = False, ""

    def compare() -> None:
        nonlocal passed, text
        with core.chosen():
            expected = _as_dataset(check.run())
        with device.chosen():
            passed, text = verdict(_as_dataset(check.run()), expected, check.must_be_identical)

    obstacle = attempts.run(compare)
    row(check.kernel, check.model, "passed" if passed else "FAILED", obstacle or text)
    return passed


def _sample_slot(run: Callable[[int, Side], int], options: Options, side: Side) -> float:
    """Seconds, from runs that are made long enough. `run` takes slots, and returns its samples."""
    samples, slots, wanted = run(32, side), 32, 0.3 if options.brief else 1  # it compiles
    while (taken := seconds(partial(run, slots, side))) < wanted:
        slots = 32 * int(slots * min(16, 1.5 * wanted / taken) / 32 + 1)
    again = (seconds(partial(run, slots, side)) for _ in range(0 if options.brief else 2))
    return median([taken, *again]) / (samples * slots)


def _average(model: jaxcd.Model, slots: int, side: Side) -> int:
    jaxcd_time(model, side.samples, slots, threads=side.threads)
    return side.samples


def _sweep(model: jaxcd.Model, slots: int, side: Side) -> int:
    """Only its points together fill the device."""
    samples, half = max(128, side.samples // len(_Q)), slots // 2
    budget: dict[str, Any] = {"samples": samples, "burn_in": half, "slots": half}
    jaxcd.sweep(model, q=_Q, estimator="plain", threads=side.threads, progress=False, **budget)
    return samples * len(_Q)


def _gradient(model: jaxcd.Model, slots: int, side: Side) -> int:
    half = slots // 2
    smooth = jaxcd.relax(model, side.samples, half, burn_in=half, threads=side.threads)
    smooth.gradient(lambda v, k: v.sum())
    return side.samples


def _whole_run(run: Callable[..., object], side: Side) -> float:
    """Seconds, less those in which it waited for a program."""
    before = compiler.seconds_compiling()
    taken = seconds(lambda: run(threads=side.threads, progress=False))
    return taken - (compiler.seconds_compiling() - before)


def _sweep_in_c(model: jaxcd.Model, core: Side) -> float:
    """The least that its plain average needs, by the errors of a short one."""
    with core.chosen():
        short = jaxcd.sweep(model, q=_Q, samples=256, slots=1000, estimator="plain", progress=False)
    needed = short.samples * short.slots * (2 * short.v_se.max("node") / _TOLERANCE) ** 2
    return float(needed.sum()) * c_time(model, 1024)


class Timing(NamedTuple):
    label: str
    unit: float  # in seconds
    on_side: Callable[[Side], float]
    in_c: Callable[[], float] | None = None


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _time_row(timing: Timing, device: Side, core: Side, attempts: Attempts) -> list[float]:
    """It returns the times that there was time for: the device's, one core's, and C's."""
    times: list[float] = []

    def measure() -> None:
        for side in (device, core):
            with side.chosen():
                times.append(timing.on_side(side))
        if timing.in_c and shutil.which("cc"):
            times.append(timing.in_c())

    before = compiler.seconds_compiling()
    obstacle = attempts.run(measure)
    cells = [_figure(x / timing.unit) for x in times] + [obstacle] * (2 - len(times))
    gains = [_figure(x / times[0]) for x in times[1:]]
    compiling = f"{compiler.seconds_compiling() - before:.0f}"
    row(timing.label, *(*cells, "-")[:3], *(*gains, "-", "-")[:2], compiling)
    return times


def _slot_timing(source: str, options: Options) -> Timing:
    model = jaxcd.Model(jaxcd.Network.load(source))
    on_side = partial(_sample_slot, partial(_average, model), options)
    label = f"a sample-slot of {Path(source).name}, ns"
    return Timing(label, 1e-9, on_side, partial(c_time, model, 1024))


def _further_timings(options: Options, slowness: float, core: Side) -> Iterator[Timing]:
    """The most telling come first. `slowness` is the device's time for a slot over one core's."""
    tree, ring = jaxcd.Model(jaxcd.Network.load("tree:2,3")), jaxcd.Scenario.load(_RING).model
    sweep, gradient = (
        partial(_sample_slot, partial(x, tree), options) for x in (_sweep, _gradient)
    )
    yield Timing("a sample-slot of a sweep, ns", 1e-9, sweep, partial(c_time, tree, 1024))
    yield Timing("a sample-slot of a gradient, ns", 1e-9, gradient)
    work = float(f"{(3e6 if options.brief else 3e7) / max(1, slowness):.1g}")
    design = partial(_whole_run, partial(jaxcd.design, ring, max_work=work))
    yield Timing(f"a design of ring.toml in {work:,.0f} sample-slots, s", 1, design)
    if slowness <= 1 and not options.brief:  # it takes thousands of samples, at any tolerance
        whole = partial(_whole_run, partial(jaxcd.sweep, tree, q=_Q, tolerance=_TOLERANCE))
        yield Timing(f"a sweep to ±{_TOLERANCE}, s", 1, whole, partial(_sweep_in_c, tree, core))
        yield from (_slot_timing(x, options) for x in _LARGER)
    yield from (_slot_timing(x, options) for x in options.further)


def _print_times(device: Side, core: Side, options: Options, attempts: Attempts) -> None:
    """The first row tells how much work suits the others."""
    header("task", "device", "one core", "C", "times one core", "times C", "compiling, s")
    first = _slot_timing("tree:2,3", options)
    if not any(options.wants(x.label) for x in (first, *_further_timings(options, 1, core))):
        return
    times = _time_row(first, device, core, attempts)
    for timing in _further_timings(options, times[0] / times[1] if times[1:] else 1, core):
        if options.wants(timing.label):
            _time_row(timing, device, core, attempts)
    print(f"\nThe sweeps, over {len(_Q)} values of q, and the gradient are those of tree:2,3.")
    print("The times leave out compiling. The last column is the wait for it, on both sides.")


def checks_and_times(options: Options) -> None:
    """A GPU's results beside the CPU's, and its times beside one core and C, in eight minutes."""
    start, attempts = time.monotonic(), Attempts(_SECONDS)
    device, core = _sides()
    header("kernel", "model", "check", "beside the CPU's result")
    checks = (x for x in _checks(device, options) if options.wants(f"{x.kernel} {x.model}"))
    passed = [_check_row(check, device, core, attempts) for check in checks]
    _print_times(device, core, options, attempts)
    taken = time.monotonic() - start
    print(f"\n{sum(passed)} of {len(passed)} checks passed. It all took {taken:.0f} s.")
    if attempts.errors or not all(passed):
        raise SystemExit(1)
