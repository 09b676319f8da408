"""Slow, noisy hardware: the automatic cutoff, and what designs find and how long they take."""

import argparse
import itertools
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jaxcd
from experiments.common import in_new_process, measured, row, table

EXAMPLES = Path(__file__).parents[1] / "examples"
DESIGNS: dict[str, tuple[str, dict[str, Any]]] = {  # each scenario, with its changes
    "repeater": ("repeater", {}),
    "short memory": ("repeater_short_memory", {}),
    "pair": ("surfnet_pair", {}),
    "pair, slot 10 ms": ("surfnet_pair", {"slot_time": "10ms"}),
    "pair, slot 6.25 µs": ("surfnet_pair", {"slot_time": "6.25us"}),
    "queues": ("surfnet_queues", {}),
}


def example(name: str, **changes: Any) -> jaxcd.Model:
    return jaxcd.Scenario.load(EXAMPLES / f"{name}.toml", **changes).model


def timed(ask: Callable[..., Any], model: jaxcd.Model, **arguments: Any) -> tuple[Any, str]:
    """The result, and the seconds by the clock and on all cores together."""
    warnings.simplefilter("ignore", jaxcd.JaxcdWarning)
    start, start_cpu = time.monotonic(), time.process_time()
    result = ask(model, progress=False, **arguments)
    return result, f"{time.monotonic() - start:.0f} ({time.process_time() - start_cpu:.0f})"


def _design(label: str) -> None:
    name, changes = DESIGNS[label]
    model = example(name, **changes)
    best, seconds = timed(jaxcd.design, model, metric="key-rate")
    slot = model.slot_time or 1
    key, error = float(best.objective) / slot, float(best.objective_se) / slot
    cutoff = f"{1000 * jaxcd.model_of(best).cutoff * slot:.3g}"
    row(label, measured(key, error), cutoff, int(best.candidates), bool(best.converged), seconds)


def _steady() -> None:
    model = example("surfnet_queues", policy="plan", cutoff="200ms")
    result, seconds = timed(jaxcd.steady_state, model)
    row("queues, cutoff 200 ms", bool(result.converged), seconds)


def designs(only: list[str]) -> None:
    table("case", "key rate, Hz", "cutoff, ms", "candidates", "converged", "s (CPU s)")
    for label in DESIGNS:
        if not only or label in only:
            in_new_process(_design, label)


def steady(_: list[str]) -> None:
    table("steady state under plan", "converged", "s (CPU s)")
    in_new_process(_steady)


def _share_of_best_key(model: jaxcd.Model) -> float:
    cutoffs = sorted({max(1, round(model.longest_cutoff * 1.5**x)) for x in range(-4, 4)})
    slots = round(200 / float(model.p_gen))
    swept = jaxcd.sweep(model, cutoff=cutoffs, samples=128, slots=slots, progress=False)
    key = swept.key_rate.squeeze()
    return float(key.sel(cutoff=model.cutoff) / key.max())


def cutoffs(_: list[str]) -> None:
    """The key rate at the cutoff `auto`, over that at the best of eight around it."""
    warnings.simplefilter("ignore", jaxcd.JaxcdWarning)
    lengths = range(2, 7)
    table(
        "p_gen", "coherence, in waits for a link", "requests", *(f"{x} channels" for x in lengths)
    )
    cases = [(4, 1.0, 0), (15, 1.0, 0), (15, 0.2, 3)]
    for p_gen, (waits, requests, queue) in itertools.product((0.25, 0.002), cases):
        shares = []
        for channels in lengths:
            model = jaxcd.Model(
                jaxcd.Network.load(f"chain:{channels + 1}"),
                p_gen=p_gen,
                max_length=channels,
                cutoff="auto",
                f_new=0.99,
                coherence_time=waits * channels / p_gen,
                demands=[(0, channels, requests * p_gen if queue else "max")],
                queue=queue,
                policy="plan",
            )
            shares.append(f"{100 * _share_of_best_key(model):.0f}%")
        asked = f"{requests:g} p_gen, queue {queue}" if queue else "max"
        row(p_gen, f"{waits} for each channel", asked, *shares)


if __name__ == "__main__":
    parts = {"cutoffs": cutoffs, "steady": steady, "designs": designs}
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--part", choices=parts, action="append")
    options.add_argument("--only", action="append", default=[], help="the label of one design")
    given = options.parse_args()
    for part in given.part or parts:
        parts[part](given.only)
