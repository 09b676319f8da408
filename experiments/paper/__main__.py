"""Regenerate the paper's figures, and print each published number beside ours."""

import importlib
import sys
import time

from experiments.common import parser

FIGURES = (4, 5, 6, 7, 8, 10, 11, 13, 14)


def main() -> int:
    options = parser(__doc__)
    options.add_argument("figures", nargs="*", type=int, help=f"any of {FIGURES}; by default all")
    options.add_argument(
        "--quick", action="store_true", help="coarser and noisier, in about a minute"
    )
    arguments = options.parse_args()
    if unknown := set(arguments.figures) - set(FIGURES):
        options.error(f"figure {unknown.pop()} holds no results; choose from {FIGURES}")

    print("| figure | what | published | jaxcd | verdict |\n| --- | --- | --- | --- | --- |")
    start, verdicts = time.monotonic(), []
    for number in arguments.figures or FIGURES:
        script = importlib.import_module(f"experiments.paper.figure_{number:02}")
        figure, claims = script.run(arguments.quick)
        figure.savefig(arguments.out / f"figure_{number:02}.png")
        for claim in claims:
            print(f"| {number} | {' | '.join(claim)} |", flush=True)
            verdicts.append(claim.verdict)
    print(f"Wrote {arguments.out} in {time.monotonic() - start:.0f} s.", file=sys.stderr)
    return int("DIFFERS" in verdicts)


if __name__ == "__main__":
    sys.exit(main())
