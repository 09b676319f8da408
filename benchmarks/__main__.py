"""Print the tables of docs/performance.md. Close other programs first."""

import argparse
import os
import platform
import warnings

import jax

import jaxcd
from benchmarks import (
    answers,
    compiling,
    cuts,
    device,
    growth,
    h100,
    limits,
    measuring,
    overheads,
    planned_channels,
    reading,
    scans,
    speed,
    startup,
)
from jaxcd.engine.running import program_choice

PARTS = {
    "speed": speed.per_core,
    "tolerance": answers.to_tolerance,
    "slow": answers.slow_links,
    "slower": answers.slower_links,
    "cuts": cuts.every_cut,
    "groups": scans.groups,
    "additions": scans.additions,
    "apart": planned_channels.planned_channels,
    "growth": growth.growth,
    "gradient": overheads.gradient,
    "features": overheads.features,
    "plan": overheads.plan,
    "physics": overheads.physics,
    "requests": overheads.requests,
    "limits": limits.time_limits,
    "loose": limits.loose_tolerance,
    "startup": startup.startup,
    "first": startup.first_answer,
    "compiling": compiling.beside_last_release,
    "reading": reading.tables,
    "h100": h100.compiled_programs,
    "device": device.checks_and_times,
}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default speed, or device on a GPU"
    )
    parser.add_argument("--network", action="append", default=[], help="a further network to time")
    parser.add_argument("--only", action="append", default=[], help="rows whose label has this")
    parser.add_argument("--brief", action="store_true", help="fewer repeats, and no huge networks")
    parser.add_argument("--avx2", action="store_true", help="hold jaxcd and C to AVX2")
    parser.add_argument("--json", action="store_true", help="h100: print only a list of the rows")
    parser.add_argument(
        "--largest", type=int, default=0, metavar="N", help="h100: list a slot's N largest launches"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - PARTS.keys():
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    if {"h100", "device"} <= set(arguments.parts):
        parser.error("h100 hides any GPU from JAX, so run device by itself")
    if (arguments.json or arguments.largest) and arguments.parts != ["h100"]:
        parser.error("--json and --largest apply to the part h100 alone")
    return arguments


def main() -> None:
    arguments = _arguments()
    if arguments.avx2:
        os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} --xla_cpu_max_isa=AVX2"
        measuring.C_FLAGS[-1] = "-march=haswell"
    jax.devices()  # XLA counts the cores once, so before any part keeps to one of them
    program_choice.COMPILING = 0  # so that short runs take the programs of long ones
    # Runs here are timed, not converged.
    warnings.simplefilter("ignore", jaxcd.JaxcdWarning)
    options = measuring.Options(
        arguments.network, arguments.only, arguments.brief, arguments.json, arguments.largest
    )
    if options.json:
        h100.compiled_programs(options)
        return
    print(f"jaxcd {jaxcd.__version__}, JAX {jax.__version__}, {platform.machine()}.")
    parts = arguments.parts or ["speed" if jax.default_backend() == "cpu" else "device"]
    if not set(parts) <= {"h100", "device"}:
        print("Ratios are medians of interleaved repeats, with their range.")
    # Reading goes first, since a child's peak memory starts from its parent's.
    for part in sorted(parts, key=lambda name: name != "reading"):
        print(f"\n{part}: {PARTS[part].__doc__}")
        PARTS[part](options)


if __name__ == "__main__":
    main()
